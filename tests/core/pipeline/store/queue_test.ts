// What the store gives its consumer, what it tells its listeners, and how it ends.

import assert from "node:assert/strict";
import { idAt, positionOf } from "../../../../core/pipeline/store/message.ts";
import { LEASED_IDS } from "../../../../core/pipeline/store/queue/id_lease.ts";
import { message, reading, textOf } from "./support.ts";
import { ioError, readingOf, replaced, virtualStore } from "./virtual_store.ts";

const at = (id) => positionOf(7, id);
const idsOf = (messages) => messages.map(({ position }) => idAt(position));
const posts = (payloads) => [...payloads].map((payload) => message(payload));
const storeTwo = (store) => Promise.all(posts("ab").map((each) => store.append(each, "now")));

Deno.test("a message that is taken again by name is in flight, and does not come in its turn", async () => {
  await using box = await virtualStore();
  const { store } = box;
  await box.add(...posts("abc"));
  const [a, b, c] = await box.takeAll();
  for (const { position } of [a, b, c]) store.requeue(position);
  store.takeAgain(b);
  assert.deepEqual([store.status().inFlight, store.take(a.position), store.isDrained], [1, undefined, false]);
  assert.deepEqual(idsOf(await box.takeAll()), [1, 3]);
});

Deno.test("only a message in flight can be removed or given back", async () => {
  await using box = await virtualStore({}, { before: storeTwo });
  const { store } = box;
  store.remove(at(1), "dropped");
  store.requeue(at(2));
  assert.deepEqual([idsOf(await box.takeAll()), store.status().dropped, box.events], [[1, 2], 0, []]);
  store.remove(at(1), "confirmed");
  assert.deepEqual([store.status().dropped, box.events], [0, []]);
  store.remove(at(2), "dropped");
  assert.deepEqual([store.status().dropped, box.events], [1, ["gap"]]);
});

Deno.test("saved flights come back once, with their bytes, and their messages are in flight", async () => {
  const bytes = { topic: "t", payload: Uint8Array.of(1, 2), retain: true };
  const records = [
    { packetId: 4, positions: [], isReleased: true, bytes: undefined },
    { packetId: 3, positions: [at(1), at(2)], isReleased: false, bytes },
    { packetId: 2, positions: [at(3)], isReleased: false, bytes: { ...bytes, retain: false } },
  ];
  await using box = await virtualStore({}, {
    async before(store) {
      await Promise.all(posts("abcd").map((each) => store.append(each, "now")));
      for (const record of [...records, { packetId: 9, positions: [at(4)], isReleased: false }]) {
        await store.recordFlight(record.packetId, record);
      }
      await store.recordFlight(9, null);
    },
  });
  const { store } = box;
  const flights = store.takeSavedFlights();
  assert.deepEqual(flights.map(({ messages: _, ...record }) => record), records);
  assert.deepEqual(flights.map(({ messages }) => messages.map(textOf).join("")), ["", "ab", "c"]);
  assert.deepEqual([store.takeSavedFlights(), idsOf(await box.takeAll()), store.status().alarm], [[], [4], null]);
});

Deno.test("a live reading is given out before it is written only if nothing speaks against that", async () => {
  const cases = [
    [true, {}, [reading(), "grouped"]],
    [false, { sendFirst: false }, [reading(), "grouped"]],
    [false, {}, [reading(), "now"]],
    [false, {}, [message("a"), "grouped"]],
    [false, {}, [reading(), "grouped", [["key", "1"]]]],
    [false, {}, [{ ...reading(), followsStates: true }, "grouped"]],
    [false, {}, [readingOf("unwanted"), "grouped"]],
  ];
  for (const [index, [isGiven, settings, args]] of cases.entries()) {
    await using box = await virtualStore(settings);
    const { store } = box;
    store.consumer.wouldSendFirst = ({ topic }) => topic !== "+unwanted/data";
    await box.takeAll();
    box.readyCalls = 0;
    store.append(...args);
    const isLive = args[0].reading !== undefined && args[1] !== "now";
    assert.deepEqual([store.isDrained, box.readyCalls, store.take(at(1))], [false, Number(isLive), undefined]);
    assert.equal(store.take() !== undefined, isGiven, `case ${index}`);
    await box.finish(store.flush());
    assert.equal((await box.takeAll()).length, Number(!isGiven), `case ${index}`);
  }
});

Deno.test("readings in memory keep their order through a rewind, and do not overtake the disk", async () => {
  await using box = await virtualStore({ groupCommitMs: 5000 }, { before: storeTwo });
  const { store } = box;
  store.consumer.wouldSendFirst = () => true;
  for (const priority of [9, 8, 9, 8, 8]) store.append({ ...reading(), priority }, "grouped");
  assert.equal(store.take(), undefined);
  const taken = await box.takeAll();
  assert.deepEqual(idsOf(taken), [1, 2, 4, 6, 7, 3, 5]);
  store.remove(taken[2].position, "dropped");
  for (const { position } of taken.slice(4)) store.skip(position);
  store.rewind();
  assert.deepEqual(idsOf(await box.takeAll()), [7, 3, 5]);
  store.takeAgain(taken[4]);
  for (const { position } of taken.slice(4)) store.requeue(position);
  store.takeAgain(taken[5]);
  assert.deepEqual(idsOf(await box.takeAll()), [7, 5]);
});

Deno.test("while the disk cannot be read, a reading does not wait for the older messages on it", async () => {
  await using box = await virtualStore({ groupCommitMs: 5000 }, { before: storeTwo, instead: { page: ioError } });
  const { store } = box;
  store.consumer.wouldSendFirst = () => true;
  store.append(reading(), "grouped");
  assert.deepEqual(idsOf(await box.takeAll()), [3]);
  box.instead = {};
  await box.pass(1000);
  assert.deepEqual([store.isReading, idsOf(await box.takeAll()), store.isReading], [true, [1, 2], false]);
});

Deno.test("a message whose commit has failed is never given out, and the disk is tested every 5 s", async () => {
  const commit = (call, { added, testsRoom }) => added || testsRoom ? ioError() : call();
  await using box = await virtualStore({}, { instead: { commit } });
  await box.takeAll();
  box.readyCalls = 0;
  await assert.rejects(box.add(message("a")), { kind: "unavailable" });
  assert.deepEqual([box.store.isDrained, box.readyCalls], [true, 1]);
  await box.pass(16_000);
  assert.equal(box.callsOf("commit").filter(({ testsRoom }) => testsRoom).length, 3);
});

Deno.test("a store that opens late records the ids that it has leased", async () => {
  const open = (call) => ({ ...call(), contents: undefined, failure: "I/O error" });
  await using box = await virtualStore({}, { instead: { open } });
  await box.pass(1000);
  assert.deepEqual(box.callsOf("saveNextId"), [box.store.nextId + LEASED_IDS]);
});

Deno.test("a state is the latest from when it is saved, is synced later, and is gone once it is erased", async () => {
  await using box = await virtualStore();
  const { store } = box;
  const view = () => [store.state("a/1"), store.latestState("a/1"), Object.fromEntries(store.statesUnder("a/"))];
  await box.finish(Promise.all([store.saveState(["a/2", "2"]), store.saveState(["b", "3"])]));
  const saving = store.saveState(["a/1", "1"]);
  assert.deepEqual(view(), [undefined, "1", { "a/1": "1", "a/2": "2" }]);
  await box.finish(saving);
  await box.finish(store.append(message("a"), "now", [["a/1", "4"]]));
  assert.deepEqual(view(), ["4", "4", { "a/1": "4", "a/2": "2" }]);
  const erasing = store.saveState(["a/1", "null"]);
  assert.deepEqual(view(), ["4", undefined, { "a/2": "2" }]);
  await box.finish(erasing);
  assert.deepEqual(view(), [undefined, undefined, { "a/2": "2" }]);
});

Deno.test("the state of a live reading is the latest at once, and is written once, with the reading", async () => {
  await using box = await virtualStore();
  const appending = box.store.append(reading(), "grouped", [["key", "1"]]);
  assert.equal(box.store.latestState("key"), "1");
  await box.finish(appending);
  await box.pass(5000);
  assert.deepEqual([box.store.state("key"), box.callsOf("commit").length], ["1", 1]);
});

Deno.test("the state of a reading that is refused for lack of room is not saved", async () => {
  await using box = await virtualStore({ maxBytes: 2 ** 20 });
  await assert.rejects(box.finish(box.store.append(readingOf("d", 600_000), "soon", [["key", "1"]])));
  await box.pass(5000);
  assert.equal(box.store.latestState("key"), undefined);
});

Deno.test("settling what is set aside counts the drops, and tells the listeners and the consumer", async () => {
  await using box = await virtualStore();
  const { store } = box;
  await box.add(...[..."xyxy"].map((topic) => message("a", { topic })));
  for (const { position } of await box.takeAll()) store.remove(position, "setAside");
  const settle = async (fate, settlement?) => {
    const lasts = [];
    [box.readyCalls, box.events] = [0, []];
    const { count, last } = await box.finish(store.settleSetAside(fate, settlement, (last) => lasts.push(idAt(last))));
    const { dropped, setAside } = store.status();
    assert.equal(box.readyCalls, 1);
    return [count, idAt(last), lasts, box.events, dropped, setAside, idsOf(await box.takeAll())];
  };
  assert.deepEqual(await settle("retry", { source: "z" }), [0, 0, [], [], 0, 4, []]);
  assert.deepEqual(await settle("retry", { source: "x", after: at(1) }), [1, 3, [3], ["gap"], 0, 3, [3]]);
  assert.deepEqual(await settle("drop", { source: "y" }), [2, 4, [4], ["gap"], 2, 1, []]);
  assert.deepEqual(await settle("retry"), [1, 1, [1], ["gap", "settled"], 2, 0, [1]]);
});

Deno.test("many messages that are set aside are settled in small steps, and no more than were asked for", async () => {
  await using box = await virtualStore({ maxBytes: 2 ** 20 });
  const { store } = box;
  await box.add(...[..."abcdefg"].map((topic) => message("a".repeat(3000), { topic })));
  for (const { position } of await box.takeAll()) store.remove(position, "setAside");
  assert.deepEqual(await box.finish(store.setAsideSources(3)), ["a", "b", "c"]);
  const lasts = [];
  const { count } = await box.finish(store.settleSetAside("retry", { maxMessages: 5 }, (last) => lasts.push(last)));
  assert.deepEqual([count, lasts.map(idAt), box.callsOf("settleSetAside").length], [5, [2, 4, 5], 3]);
  assert.deepEqual(await box.finish(store.setAsideSources(3)), ["f", "g"]);
});

Deno.test("an alarm is logged once, and damaged rows count as dropped", async () => {
  const page = (call) => {
    const result = call();
    return { ...result, damaged: 2, totals: { ...result.totals, alarm: "bad disk" } };
  };
  await using box = await virtualStore({}, { instead: { page } });
  await box.takeAll();
  box.store.rewind();
  await box.takeAll();
  assert.deepEqual([box.logLines, box.store.status().dropped, box.events], [["error alarm: bad disk"], 4, [
    "gap",
    "gap",
  ]]);
  await box.add(message("a"));
  assert.equal(box.logLines.length, 1);
});

Deno.test("after a salvage, new messages get ids beyond those that it has given out", async () => {
  const nextId = 5 * LEASED_IDS;
  await using box = await virtualStore();
  let totals;
  box.instead = {
    page: (call) => (totals = call().totals, call()),
    salvage: () => ({ totals: { ...totals, salvages: 1, nextId } }),
  };
  await box.takeAll();
  await box.finish(box.store.salvage("other.db"));
  assert.equal(box.store.nextId, nextId);
});

Deno.test("a store is stalled once its thread has not answered for a minute", async () => {
  const answer = Promise.withResolvers();
  await using box = await virtualStore({}, { instead: { commit: (call) => answer.promise.then(call) } });
  box.store.append(message("a"), "now");
  await box.pass(60_000);
  assert(!box.store.isStalled);
  await box.pass(1);
  assert(box.store.isStalled);
  answer.resolve();
  await box.pass(1);
  assert(!box.store.isStalled);
});

Deno.test("a store that stops writes what it has accepted, and refuses all else", async () => {
  await using box = await virtualStore({ groupCommitMs: 60_000 });
  const { store } = box;
  const appending = store.append(message("a"), "grouped");
  await box.finish(store.stopAccepting());
  assert.equal(await box.finish(appending), 1);
  await assert.rejects(box.add(message("b")), { kind: "unavailable", message: "The gateway is stopping." });
  await box.finish(store.close());
  await assert.rejects(box.finish(store.setAsideSources(1)), { message: "The gateway is stopping." });
  assert.deepEqual(box.callsOf("close"), [2]);
});

Deno.test("a store that closes on a failing disk gives up its readings, and tries nothing more", async () => {
  await using box = await virtualStore({}, { instead: { commit: ioError, page: ioError } });
  const { store } = box;
  let fired = 0;
  using _timers = replaced(globalThis, "setTimeout", (start, work, ms) => start(() => (fired++, work()), ms));
  const outcome = store.append(reading(), "soon").catch(({ kind }) => kind);
  store.take();
  await box.pass(1);
  await box.finish(store.close());
  assert.equal(await box.finish(outcome), "unavailable");
  fired = 0;
  await box.pass(60_000);
  assert.equal(fired, 0);
});

Deno.test("the consumer is told of a commit only if it has written a message", async () => {
  await using box = await virtualStore();
  await box.finish(box.store.saveState(["key", "1"]));
  assert.equal(box.readyCalls, 0);
  await box.add(message("a"));
  assert.equal(box.readyCalls, 1);
});

Deno.test("a test for room that another change has displaced is made right after that", async () => {
  await using box = await virtualStore({}, { instead: { commit: (call, { added }) => added ? ioError() : call() } });
  await assert.rejects(box.add(message("a")));
  box.store.saveState(["key", "1"], "now");
  await box.pass(1000);
  await box.finish(box.store.configure({ maxMessages: 9, groupCommitMs: 60_000 }));
  box.store.saveState(["key", "2"], "grouped");
  await box.pass(5000);
  assert.deepEqual([box.store.state("key"), box.store.status().state], ["2", "ok"]);
});

Deno.test("a store knows what it holds from its opening, and counts a message as set aside at once", async () => {
  await using box = await virtualStore({ maxMessages: 2 }, { before: storeTwo });
  const counts = () => [box.store.status().messages, box.store.status().setAside];
  assert.deepEqual(counts(), [2, 0]);
  box.store.remove((await box.takeAll())[0].position, "setAside");
  assert.deepEqual(counts(), [1, 1]);
  await assert.rejects(box.add(message("c")), { kind: "storeFull" });
});
