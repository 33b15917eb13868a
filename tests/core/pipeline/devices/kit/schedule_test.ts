import assert from "node:assert/strict";
import { Backoff } from "../../../../../core/base/backoff.ts";
import { Schedule } from "../../../../../core/pipeline/devices/kit/schedule.ts";

Deno.test("a schedule does not drift with the time that each turn takes", () => {
  const schedule = new Schedule(100, { atMs: 1000 });
  assert.deepEqual([1030, 1101, 1299].map((nowMs) => schedule.nextDelayMs(nowMs)), [70, 99, 1]);
  assert.equal(schedule.overruns, 0);
});

Deno.test("after a stall a schedule runs one turn at once, counts the rest and returns to its grid", () => {
  const schedule = new Schedule(100, { atMs: 0 });
  assert.deepEqual([550, 560].map((nowMs) => schedule.nextDelayMs(nowMs)), [0, 40]);
  assert.equal(schedule.overruns, 4);
});

Deno.test("schedules that start together wake together, and one that is stopped takes no other with it", async () => {
  const [stopped, running] = [new AbortController(), new AbortController()];
  const woken = [];
  const turns = [stopped, running, running].map(({ signal }, index) =>
    new Schedule(30).nextTurn(signal).then(() => woken.push(index))
  );
  stopped.abort();
  await turns[0];
  assert.deepEqual(woken, [0]);
  await Promise.all(turns);
  assert.deepEqual(woken, [0, 1, 2]);
  // The test's sanitizer would find this one's timer.
  const last = new Schedule(60_000).nextTurn(running.signal);
  running.abort();
  await last;
});

Deno.test("backoff doubles up to its cap, within the upper half of each step, and starts again on reset", () => {
  const delays = (backoff: Backoff) => Array.from({ length: 5 }, () => backoff.nextDelayMs());
  assert.deepEqual(delays(new Backoff(100, 500, () => 0)), [50, 100, 200, 250, 250]);
  const longest = new Backoff(100, 500, () => 1);
  assert.deepEqual(delays(longest), [100, 200, 400, 500, 500]);
  longest.reset();
  assert.equal(longest.nextDelayMs(), 100);
  assert.equal(new Set(Array.from({ length: 10 }, () => new Backoff(100, 500).nextDelayMs())).size, 10);
});
