// What the sender learns about a broker's window, rate, delays and largest batch.

import assert from "node:assert/strict";
import { Batcher } from "../../../../core/pipeline/uplink/send/batcher.ts";
import { Pace } from "../../../../core/pipeline/uplink/send/pace.ts";
import { virtualTime } from "../../../support/virtual_time.ts";

function accept(pace, nowMs, count = 1, inFlight = 1) {
  for (let turn = 0; turn < count; turn++) pace.accepted(nowMs, nowMs, undefined, inFlight);
}

/** Spends every token. Returns the rate limit, as the wait for the next one shows it. */
function rateOf(pace, nowMs) {
  for (let turn = 0; turn < 2000; turn++, pace.spend()) {
    const waitMs = pace.waitMs(nowMs);
    if (waitMs === 0) continue;
    pace.spend();
    return Math.round(100_000 / (pace.waitMs(nowMs) - waitMs)) / 100;
  }
  return Infinity;
}

/** A pace whose broker has stalled at time 0, having taken this many in a second. */
function stalledAfter(count) {
  const pace = new Pace();
  accept(pace, 0, count);
  pace.stalled(0, 8);
  return pace;
}

Deno.test("the window is halved by trouble, grows by one a round while it is used, and narrows for slow answers", () => {
  const pace = new Pace();
  const windowAfter = (work) => (work(), pace.window);
  assert.deepEqual([windowAfter(() => pace.stalled(0, 16)), windowAfter(() => pace.stalled(0, 100))], [8, 4]);
  assert.deepEqual([windowAfter(() => accept(pace, 0, 50, 3)), windowAfter(() => accept(pace, 0, 5, 4))], [4, 5]);
  const slowly = (inFlight, ms = 10_001) => windowAfter(() => pace.accepted(5000 + ms, 5000, undefined, inFlight));
  assert.deepEqual([slowly(1, 10_000), slowly(9), slowly(4), slowly(1)], [5, 4, 3, 2]);
  assert.equal(windowAfter(() => pace.stalled(0, 1)), 1);
});

Deno.test("the time for an answer doubles while none comes, and is three times the slowest that has come", () => {
  const pace = stalledAfter(1);
  const timeouts = Array.from({ length: 5 }, () => [pace.answerTimeoutMs, pace.stalled(0, 1)][0]);
  assert.deepEqual(timeouts, [5000, 10_000, 20_000, 40_000, 40_000]);
  const after = (ms) => (pace.accepted(1000 + ms, 0, 1000, 1), pace.answerTimeoutMs);
  assert.deepEqual([100, 3000, 100, 20_000].map(after), [5000, 9000, 9000, 40_000]);
});

Deno.test("the first rate limit is 70 % of what the broker took in this second or the last, and at least 5", () => {
  const rateAfter = (...bursts) => {
    const pace = new Pace();
    for (const [atMs, count] of bursts) accept(pace, atMs, count);
    pace.stalled(9000, 1);
    return rateOf(pace, 9000);
  };
  assert.equal(rateAfter(), Infinity);
  assert.equal(rateAfter([5000, 2]), 5);
  assert.equal(rateAfter([5000, 50], [5999, 50]), 70);
  assert.equal(rateAfter([5000, 100], [6000, 10]), 70);
  assert.equal(rateAfter([5000, 100], [7000, 10]), 7);
});

Deno.test("a rate limit falls with each stall in which something was taken, to one message in 10 s", () => {
  const pace = stalledAfter(10);
  const after = (count) => (accept(pace, 0, count), pace.stalled(0, 1), rateOf(pace, 0));
  assert.deepEqual([0, 100, 1].map(after), [7, 4.9, 0.7]);
  assert.equal(Array.from({ length: 10 }, () => after(1)).at(-1), 0.1);
});

Deno.test("a limit that holds messages back rises by 10 %, doubles beyond the old trouble, and is then lifted", () => {
  const pace = stalledAfter(100);
  const rateAfter = (nowMs) => (accept(pace, nowMs), rateOf(pace, nowMs));
  assert.deepEqual([2000, 2001].map(rateAfter), [70, 77]);
  assert.deepEqual([4000, 4001].map(rateAfter), [77, 84.7]);
  accept(pace, 6001);
  assert.equal(rateAfter(9000), 93.17);
  const rates = Array.from({ length: 7 }, (_, turn) => Math.round(rateAfter(10_000 + 2000 * turn)));
  assert.deepEqual(rates, [102, 113, 124, 136, 150, 300, 600]);
  const last = Array.from({ length: 8 }, (_, turn) => rateAfter(23_000 + 1000 * turn));
  assert.deepEqual([Math.round(last[0]), last[6] > 50_000, last[7]], [1200, true, Infinity]);
});

Deno.test("each stall doubles the wait for a raise, up to a minute, until the limit is lifted", () => {
  const pace = stalledAfter(100);
  const isRaisedAt = (nowMs) => {
    const before = rateOf(pace, nowMs);
    accept(pace, nowMs);
    return rateOf(pace, nowMs) > before;
  };
  for (let turn = 0; turn < 6; turn++) pace.stalled(0, 1, accept(pace, 0, 100));
  assert.deepEqual([59_999, 60_000].map(isRaisedAt), [false, true]);
  pace.liftRateLimit();
  assert.equal(rateOf(pace, 60_000), Infinity);
  pace.stalled(60_000, 1);
  assert.deepEqual([61_999, 62_000].map(isRaisedAt), [false, true]);
});

Deno.test("a busy broker gets ever longer pauses, and the fifth in a row lifts the rate limit", () => {
  using _time = virtualTime(0);
  Math.random = () => 1;
  const pace = new Pace();
  let nowMs = 1000;
  const pause = () => {
    pace.busy(nowMs, 64);
    pace.busy(nowMs + 1, 1);
    const waitMs = pace.waitMs(nowMs);
    return [waitMs, rateOf(pace, nowMs += waitMs), pace.window];
  };
  accept(pace, nowMs, 10);
  assert.deepEqual([pause(), pause()], [[250, 7, 32], [500, 7, 16]]);
  accept(pace, nowMs, 10);
  assert.deepEqual(Array.from({ length: 5 }, pause).map(([waitMs, rate]) => [waitMs, rate]), [
    ...[250, 500, 1000, 2000].map((waitMs) => [waitMs, 4.9]),
    [4000, Infinity],
  ]);
});

Deno.test("a batch is due when its oldest reading has waited long enough, wherever it has waited", async () => {
  using time = virtualTime(0);
  await time.run(500);
  const batcher = new Batcher();
  const dueAfter = (ageMs) => (batcher.add({ reading: { sentOn: Date.now() - ageMs } }, 1, 1000), batcher.dueMs);
  assert.deepEqual([-5000, 300, 100].map(dueAfter), [1500, 1200, 1200]);
  assert.deepEqual([batcher.take().length, batcher.dueMs, batcher.messages], [3, Infinity, []]);
});

Deno.test("a batch holds 130,000 bytes, or one reading of any size", () => {
  const batcher = new Batcher();
  const add = (bytes) => batcher.add({ reading: {} }, bytes, 1000);
  assert.deepEqual([batcher.hasRoomFor(1e6), add(100_000)], [true, false]);
  assert.deepEqual([batcher.hasRoomFor(30_001), batcher.hasRoomFor(30_000), add(30_000)], [false, true, true]);
});

Deno.test("a rejected batch halves the length, which doubles again after four times as many acceptances", () => {
  const batcher = new Batcher();
  const lengthAfter = (accepted) => {
    for (let turn = 0; turn < accepted; turn++) batcher.accepted();
    while (!batcher.add({ reading: {} }, 10, 1000));
    return batcher.take().length;
  };
  batcher.halve(1200);
  assert.deepEqual([999, 1].map(lengthAfter), [600, 1200]);
  batcher.halve(5);
  assert.equal(lengthAfter(7), 2);
  batcher.halve(100);
  assert.deepEqual([7, 1, 15, 1].map(lengthAfter), [2, 4, 4, 8]);
  batcher.halve(1);
  assert.deepEqual([3, 1].map(lengthAfter), [1, 2]);
});

Deno.test("a limit that has held nothing back is not raised", () => {
  const pace = stalledAfter(100);
  assert.equal(pace.waitMs(5000), 0);
  accept(pace, 5000);
  assert.equal(rateOf(pace, 5000), 70);
});
