// Group commit by itself: what goes into which transaction, and what follows from each outcome.

import assert from "node:assert/strict";
import { ROW_BYTES } from "../../../../core/pipeline/store/capacity.ts";
import { idAt, positionOf } from "../../../../core/pipeline/store/message.ts";
import { Committer } from "../../../../core/pipeline/store/queue/committer.ts";
import { virtualTime } from "../../../support/virtual_time.ts";

const [POSTED, LIVE, SENT] = [{}, { isLive: true }, { isLive: true, isSentFirst: true }];
const NOTHING_PENDING = { messages: 0, diskBytes: 0, setAside: 0, removedBytes: 0 };
const LATER_MS = 100_000;
const at = (id) => positionOf(7, id);
const idsOf = (messages) => messages.map(({ position }) => idAt(position));
/** A message whose row takes `bytes`. */
const sized = (id, bytes = 100, topic = "t") => ({
  position: at(id),
  topic,
  payload: "x".repeat(bytes - ROW_BYTES - topic.length),
});

/** Each write lasts until `succeed` or `fail`. `told` has what the owner has been told. */
function driven(transactionBytes = 1000) {
  const time = virtualTime(0);
  let answer;
  const box = {
    commits: [],
    told: [],
    outcomes: {},
    isBeingSent: false,
    pass: (ms = 0) => time.run(performance.now() + ms),
    add(message, handling = POSTED, withinMs = 0, states = []) {
      committer.add(message, states, handling, withinMs, (is) => box.outcomes[idAt(message.position)] = is);
      return message;
    },
    async succeed({ noRoom = [], deferred = [], addingFailure } = {}) {
      await box.pass();
      answer.resolve({ unwritten: { noRoom: noRoom.map(at), deferred: deferred.map(at) }, addingFailure });
      await box.pass();
    },
    async fail() {
      await box.pass();
      answer.reject(new Error("I/O error"));
      await box.pass();
    },
    /** An object that says whether the promise has resolved. */
    watch(promise) {
      const watched = { isOver: false };
      promise.then(() => watched.isOver = true);
      return watched;
    },
    added: () => box.commits.map(({ added }) => idsOf(added)),
    [Symbol.dispose]: () => time[Symbol.dispose](),
  };
  const committer = new Committer(transactionBytes, {
    toRow: (message) => message,
    write: (commit) => (box.commits.push(structuredClone(commit)), answer = Promise.withResolvers()).promise,
    committed: (_result, added, states) => box.told.push(`committed ${idsOf(added)} ${states}`.trim()),
    wrote: (hasAdded) => box.told.push(`wrote ${hasAdded}`),
    isBeingSent: () => box.isBeingSent,
    refusedForRoom: (refused) => box.told.push(`no room for ${idsOf(refused)}`),
    failed: (reason, refused) => box.told.push(`${reason} ${idsOf(refused)}`.trim()),
  });
  return Object.assign(box, { committer });
}

Deno.test("one transaction is written at a time, and takes as many messages as fit, but at least one", async () => {
  using box = driven();
  [400, 600, 100, 1500, 100].forEach((bytes, index) => box.add(sized(index + 1, bytes)));
  assert.deepEqual(box.committer.pending, { ...NOTHING_PENDING, messages: 5, diskBytes: 2700 });
  await box.pass(5000);
  assert.deepEqual([box.added(), box.outcomes], [[[1, 2]], {}]);
  for (let turn = 0; turn < 4; turn++) await box.succeed();
  assert.deepEqual([box.added(), box.committer.pending], [[[1, 2], [3], [4], [5]], NOTHING_PENDING]);
  assert.deepEqual(box.told.slice(0, 2), ["committed 1,2", "wrote true"]);
});

Deno.test("a commit starts when its most urgent message is due, or when the messages fill it", async () => {
  using box = driven();
  [300, 100, 200].forEach((withinMs, index) => box.add(sized(index + 1), POSTED, withinMs));
  await box.pass(99);
  assert.deepEqual(box.added(), []);
  await box.pass(1);
  await box.succeed();
  box.add(sized(4, 900), POSTED, LATER_MS);
  await box.pass(1000);
  assert.deepEqual(box.added(), [[1, 2, 3]]);
  box.add(sized(5, 100), POSTED, LATER_MS);
  await box.pass();
  assert.deepEqual(box.added(), [[1, 2, 3], [4, 5]]);
});

Deno.test("a commit starts when its messages take 8 MiB of memory", async () => {
  using box = driven(Infinity);
  box.add(sized(1, 7 * 2 ** 20), POSTED, LATER_MS);
  await box.pass();
  assert.deepEqual(box.added(), []);
  box.add(sized(2, 2 * 2 ** 20), POSTED, LATER_MS);
  await box.succeed();
  box.add(sized(3), POSTED, LATER_MS);
  await box.pass();
  assert.deepEqual(box.added(), [[1, 2]]);
});

Deno.test("removals are split over transactions, and leave less room for new messages", async () => {
  using box = driven();
  const { committer } = box;
  committer.remove(sized(1, 1200), "confirmed", 7);
  committer.remove(sized(2, 500), "dropped");
  committer.remove(sized(3, 500), "setAside");
  committer.remove(sized(4, 600), "dropped");
  committer.recordFlight(8, { positions: [], bytes: { payload: "x".repeat(200) } });
  committer.recordFlight(9, null);
  box.add(sized(5, 200));
  box.add(sized(6, 100));
  assert.deepEqual(committer.pending, { messages: 2, diskBytes: 300, setAside: 1, removedBytes: 2300 });
  assert.deepEqual([...committer.pendingRemovals].map(idAt), [1, 2, 3, 4]);
  for (let turn = 0; turn < 4; turn++) await box.succeed();
  const contents = box.commits.map(({ confirmed, dropped, setAside, flights, added }) =>
    [...[confirmed, dropped, setAside].map((positions) => positions.map(idAt)), [...flights.keys()], idsOf(added)]
      .join("|")
  );
  assert.deepEqual(contents, ["1|||7|", "|2|3||", "|4||8,9|5", "||||6"]);
  assert.deepEqual([committer.pending, committer.pendingRemovals.size], [NOTHING_PENDING, 0]);
});

Deno.test("confirmations wait for others, unless they fill a transaction", async () => {
  using box = driven();
  box.committer.remove(sized(1, 600), "confirmed");
  await box.pass(1);
  assert.equal(box.commits.length, 0);
  box.committer.remove(sized(2, 600), "confirmed");
  await box.succeed();
  assert.deepEqual([box.commits.length, box.told], [1, ["committed", "wrote false"]]);
  await box.pass(LATER_MS);
  assert.equal(box.commits.length, 2);
});

Deno.test("the record of a flight is never split from the removals before it", async () => {
  using box = driven();
  box.committer.remove(sized(1, 900), "confirmed");
  const record = box.watch(box.committer.recordFlight(1, { positions: [], bytes: { payload: "x".repeat(900) } }));
  await box.succeed();
  assert.deepEqual([box.commits.length, record.isOver], [1, true]);
});

Deno.test("a message that is confirmed before its commit is never written, and one that is dropped is", async () => {
  using box = driven();
  const [first, second] = [1, 2].map((id) => box.add(sized(id), SENT, 100));
  box.committer.remove(first, "confirmed");
  box.committer.remove(second, "dropped");
  await box.pass(99);
  assert.deepEqual([box.outcomes, box.committer.pending.messages, box.added()], [{ 1: "safe" }, 0, []]);
  await box.pass(1);
  await box.succeed();
  await box.succeed();
  assert.deepEqual([box.added(), box.commits[1].dropped, box.told[0]], [[[2], []], [at(2)], "committed"]);
  assert.deepEqual(box.committer.pending, NOTHING_PENDING);
});

Deno.test("a reading that is being sent joins a commit only for its source's order, when due, or in a flush", async () => {
  using box = driven();
  box.add(sized(1, 100, "a"), SENT, LATER_MS);
  box.add(sized(2, 100, "b"), SENT, LATER_MS);
  box.add(sized(3, 100, "b"), LIVE);
  await box.succeed();
  box.add(sized(4, 100, "c"), SENT, 10);
  await box.pass(10);
  await box.succeed();
  box.add(sized(5, 100, "d"), SENT, LATER_MS);
  const flush = box.watch(box.committer.flush());
  await box.pass();
  assert.deepEqual([box.added(), flush.isOver], [[[2, 3], [1, 4], [5]], false]);
  await box.succeed();
  assert(flush.isOver);
});

Deno.test("a flush waits for the changes before it, and not for those after it", async () => {
  using box = driven();
  const { committer } = box;
  const idle = box.watch(committer.flush());
  await box.pass();
  assert.deepEqual([idle.isOver, box.commits.length], [true, 0]);
  committer.saveState(["key", "1"], LATER_MS);
  const flush = box.watch(committer.flush());
  await box.pass();
  box.add(sized(1));
  assert.deepEqual([flush.isOver, box.commits.length], [false, 1]);
  await box.succeed();
  assert.deepEqual([flush.isOver, box.outcomes], [true, {}]);
});

Deno.test("a flush waits for the removal of a message that left while it was being written", async () => {
  using box = driven();
  const message = box.add(sized(1), SENT);
  const flush = box.watch(box.committer.flush());
  await box.pass();
  box.committer.remove(message, "confirmed");
  await box.succeed();
  assert.deepEqual([flush.isOver, box.commits[1].confirmed], [false, [at(1)]]);
  await box.succeed();
  assert(flush.isOver);
});

Deno.test("a failed commit refuses posts, ends flushes, and is tried again after 500 ms with all else", async () => {
  using box = driven();
  const { committer } = box;
  const [, , confirmed] = [POSTED, LIVE, LIVE].map((handling, index) => box.add(sized(index + 1), handling));
  const [state, flush] = [committer.saveState(["key", "1"], 0), committer.flush()].map(box.watch);
  await box.pass();
  committer.remove(confirmed, "confirmed");
  await box.fail();
  assert.deepEqual([box.outcomes, box.told], [{ 1: "failed", 3: "safe" }, ["I/O error 1"]]);
  assert.deepEqual([committer.isDiskUnwritable, state.isOver, flush.isOver], [true, false, true]);
  box.add(sized(4));
  await box.pass(499);
  assert.equal(box.commits.length, 1);
  await box.pass(1);
  await box.succeed();
  assert.deepEqual([box.added()[1], box.told[1]], [[2, 4], "committed 2,4 key,1"]);
  assert.deepEqual([committer.isDiskUnwritable, state.isOver, committer.pending], [false, true, NOTHING_PENDING]);
});

Deno.test("a commit that leaves out its messages has still written its changes", async () => {
  using box = driven();
  box.add(sized(1), POSTED, 0, [["own", "1"]]);
  const state = box.watch(box.committer.saveState(["key", "1"], 0));
  await box.succeed({ addingFailure: "the disk is full" });
  assert.deepEqual([box.told, box.outcomes], [["committed  key,1", "the disk is full 1"], { 1: "failed" }]);
  assert.deepEqual([state.isOver, box.committer.isDiskUnwritable], [true, false]);
});

Deno.test("room is tested only by a commit that has nothing else, and only once", async () => {
  const others = [
    (box) => box.add(sized(1)),
    ({ committer }) => committer.remove(sized(1), "dropped"),
    ({ committer }) => committer.saveState(["key", "1"], 0),
    ({ committer }) => committer.recordFlight(1, null),
  ];
  for (const [first, second] of others.flatMap((first) => others.map((second) => [first, second]))) {
    using box = driven();
    box.committer.request({ testsRoom: true });
    for (const other of new Set([first, second])) other(box);
    await box.pass();
    assert.equal(box.commits[0].testsRoom, false);
  }
  using box = driven();
  box.committer.request({ testsRoom: true, alarm: null });
  await box.fail();
  assert.equal(box.committer.isDiskUnwritable, false);
  await box.pass(500);
  await box.succeed();
  box.committer.request({ testsRoom: true });
  await box.succeed();
  assert.deepEqual(box.commits.map(({ testsRoom, alarm }) => [testsRoom, alarm]), [
    [true, null],
    [undefined, null],
    [true, undefined],
  ]);
  assert.deepEqual(box.told.filter((text) => text.startsWith("wrote")), ["wrote false", "wrote true"]);
});

Deno.test("a state that is saved during a write joins the next, and replaces what has not been written", async () => {
  using box = driven();
  const { committer } = box;
  committer.saveState(["a", "1"], 0);
  await box.pass();
  const second = box.watch(committer.saveState(["a", "2"], 0));
  box.add(sized(1), POSTED, 0, [["a", "3"], ["b", "3"]]);
  committer.saveState(["b", "4"], LATER_MS);
  await box.succeed();
  assert.deepEqual([box.told[0], second.isOver], ["committed  a,1", false]);
  await box.succeed();
  assert.deepEqual([box.told[2], second.isOver], ["committed 1 a,2,b,4,a,3,b,4", true]);
});

Deno.test("of the states that are saved around a failed commit, only the last is written", async () => {
  using box = driven();
  const { committer } = box;
  committer.saveState(["a", "1"], 0);
  await box.pass();
  committer.saveState(["a", "2"], 0);
  committer.saveState(["b", "2"], 0);
  await box.fail();
  committer.saveState(["a", "3"], 0);
  await box.pass(500);
  await box.succeed();
  await box.succeed();
  assert.deepEqual(box.commits.slice(1).map(({ states }) => Object.fromEntries(states)), [{ a: "3", b: "2" }, {}]);
});

Deno.test("a deferred reading comes in the next commit, and one with no room is refused unless it has arrived", async () => {
  using box = driven();
  const messages = [1, 2, 3, 4, 5, 6].map((id) => box.add(sized(id), LIVE));
  await box.pass();
  box.committer.remove(messages[3], "confirmed");
  box.committer.remove(messages[4], "setAside");
  await box.succeed({ deferred: [2, 6], noRoom: [3, 4] });
  assert.deepEqual(box.outcomes, { 1: "safe", 3: "noRoom", 4: "safe", 5: "safe" });
  assert.deepEqual([box.told.slice(0, 2), box.added()[1]], [["no room for 3", "committed 1"], [2, 6]]);
  assert.equal(box.committer.pending.setAside, 1);
  box.committer.remove(messages[1], "setAside");
  box.isBeingSent = true;
  await box.succeed({ noRoom: [2], deferred: [6] });
  await box.succeed({ deferred: [6] });
  await box.succeed();
  assert.deepEqual([box.outcomes[2], box.outcomes[6], box.committer.pending], ["noRoom", "safe", NOTHING_PENDING]);
  assert.equal(box.told.filter((text) => text.startsWith("no room")).length, 2);
});

Deno.test("a reading with no room that is being sent is tried every 500 ms, and holds up no flush", async () => {
  using box = driven();
  box.isBeingSent = true;
  box.add(sized(1), LIVE);
  const flush = box.watch(box.committer.flush());
  await box.succeed({ noRoom: [1] });
  box.add(sized(2));
  await box.succeed();
  await box.pass(499);
  assert.deepEqual([flush.isOver, box.added(), box.outcomes], [true, [[1], [2]], { 2: "safe" }]);
  await box.pass(1);
  assert.deepEqual(box.added(), [[1], [2], [1]]);
});

Deno.test("once stopped, it fails the messages that wait, and writes nothing more", async () => {
  for (const withinMs of [0, 100]) {
    using box = driven();
    box.add(sized(1), LIVE, withinMs);
    box.committer.saveState(["key", "1"], withinMs);
    box.committer.stop();
    box.committer.recordFlight(1, null);
    await box.pass(1000);
    assert.deepEqual([box.outcomes, box.commits], [{ 1: "failed" }, []]);
  }
});
