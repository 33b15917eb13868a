// When a store counts as full, what it says then, and what new limits change.

import assert from "node:assert/strict";
import {
  capacityOf,
  isOversized,
  limitAgainstRow,
  limitReached,
  roomForSeries,
  ROW_BYTES,
} from "../../../../core/pipeline/store/capacity.ts";
import { approximateBytes, approximateDiskBytes } from "../../../../core/pipeline/store/message.ts";
import { limitAgainst } from "../../../../core/pipeline/store/queue/limits.ts";
import { metric, Metrics } from "../../../../core/pipeline/points/metrics.ts";
import { message, reading } from "./support.ts";
import { MIB, readingOf, virtualStore } from "./virtual_store.ts";

const KIB = 1024;
const many = (count, payload = "a") => Array.from({ length: count }, () => message(payload));

Deno.test("maxBytes is shared out between the rows, the log and the reserve", () => {
  const sharesOf = (maxBytes) => {
    const capacity = capacityOf({ maxMessages: 1, maxBytes });
    const names = ["maxUsedBytes", "transactionBytes", "transactionLogBytes", "checkpointBytes", "maxRecordedBytes"];
    return [...names.map((name) => capacity[name] / KIB), capacity.maxDroppedRows];
  };
  assert.deepEqual(sharesOf(MIB), [576, 8, 80, 64, 32, 512]);
  assert.deepEqual(sharesOf(undefined), [Infinity, 1024, 2112, 4096, Infinity, 10_000]);
});

Deno.test("a row needs room for twice its size, and for three times if it is beyond a transaction", () => {
  const [refusing, dropping] = ["refuse", "dropOldest"].map((whenFull) =>
    capacityOf({ maxMessages: 10, maxBytes: MIB, whenFull })
  );
  const against = (capacity, rowKib, usedKib, messages = 0) =>
    limitAgainstRow(rowKib * KIB, { messages, bytes: usedKib * KIB }, capacity);
  assert.deepEqual([40 * KIB, 40 * KIB + 1].map((bytes) => isOversized(bytes, refusing)), [false, true]);
  const cases = [[40, 496], [40, 497], [50, 426], [50, 427], [1, 0, 10], [50, 0, 10]];
  assert.deepEqual(
    cases.map((each) => against(refusing, ...each)),
    [undefined, "maxBytes", undefined, "maxBytes", "maxMessages", "maxMessages"],
  );
  assert.deepEqual(
    cases.map((each) => against(dropping, ...each)),
    [undefined, undefined, undefined, "maxBytes", undefined, undefined],
  );
  assert.equal(limitReached({ messages: 4, bytes: 289 * KIB }, refusing, 0.5), "maxBytes");
  assert.deepEqual([10, 100, 200, 600].map((kib) => roomForSeries(kib * KIB, refusing) / KIB), [20, 300, 512, 600]);
});

Deno.test("the size of a reading counts its values, its texts and its body", () => {
  const sizesOf = (metrics, body?) =>
    [approximateBytes, approximateDiskBytes].map((sizeOf) => sizeOf({ topic: "t", reading: { metrics, body } }));
  const layout = [{ name: "a", type: "string" }, { name: "b", type: "int16" }];
  const { contentLength } = new Metrics(layout, ["x".repeat(100), 1]);
  assert(contentLength >= 100);
  assert.deepEqual(
    sizesOf(new Metrics(layout, ["x".repeat(100), 1]), new Uint8Array(1000)),
    [48, 6].map((bytes) => bytes + contentLength + 1000),
  );
  assert.deepEqual(sizesOf(Metrics.of([metric("a", "int16", 1)])), [72, 3]);
  assert.deepEqual([approximateBytes(message("abcde")), approximateDiskBytes(message("abcde"))], [8, 8]);
});

Deno.test("a payload or a reading of over 1 MiB is refused and counted", async () => {
  await using box = await virtualStore();
  const withBody = (bytes) => ({ ...reading(), reading: { ...reading().reading, body: new Uint8Array(bytes) } });
  for (const each of [message("a".repeat(MIB + 1)), message("€".repeat(MIB / 3 + 1)), withBody(MIB)]) {
    await assert.rejects(box.add(each), { kind: "tooLarge" });
  }
  await box.add(message("a".repeat(MIB)), withBody(MIB - 100));
  assert.deepEqual([box.store.status().refused, box.store.status().messages], [3, 2]);
});

Deno.test("a full store counts as full until less than 85 % is used, and then tells of the gap", async () => {
  await using box = await virtualStore({ maxMessages: 20 });
  const { store } = box;
  await box.add(...many(20));
  await assert.rejects(box.add(message("a")), { message: /20 messages are waiting, so new ones are refused/ });
  const states = (await box.takeAll()).slice(0, 5).map(({ position }) => {
    store.remove(position, "confirmed");
    return store.status().state;
  });
  assert.deepEqual([states, box.events], [["full", "full", "full", "ok", "ok"], ["gap"]]);
});

Deno.test("messages that the broker rejects may fill nine tenths of the store", async () => {
  await using box = await virtualStore({ maxMessages: 10 });
  box.store.consumer.wouldSetAside = ({ topic }) => topic === "a/b";
  await box.add(...many(9));
  await assert.rejects(box.add(message("a")), { kind: "storeFull" });
  assert.deepEqual(await box.add(message("a", { topic: "other" })), [10]);
});

Deno.test("messages count against maxBytes before they are written, and no longer once they are confirmed", async () => {
  await using box = await virtualStore({ maxBytes: MIB });
  const { store } = box;
  const appends = many(30, "a".repeat(30_000)).map((each) => store.append(each, "now"));
  const outcomes = await box.finish(Promise.allSettled(appends));
  assert.equal(outcomes.filter(({ value }) => value).length, 9);
  assert.match(outcomes.at(-1).reason.message, /1048576 bytes leave no room .* raise store\.maxBytes/);
  await assert.rejects(box.add(message("a".repeat(150_000))), { kind: "storeFull" });
  for (const { position } of await box.takeAll()) store.remove(position, "confirmed");
  await box.add(message("a".repeat(150_000)));
  await assert.rejects(box.add(message("a".repeat(150_000))), { kind: "storeFull" });
  assert.equal(store.status().maxBytes, MIB);
});

Deno.test("new limits end a full state only if they leave room", async () => {
  await using box = await virtualStore({ maxMessages: 2 });
  const { store } = box;
  const after = async (settings) => {
    await box.finish(store.configure(settings));
    return [store.status().state, store.status().maxMessages, box.events.splice(0)];
  };
  await box.add(...many(2));
  assert.deepEqual(await after({ maxMessages: 2 }), ["ok", 2, []]);
  await assert.rejects(box.add(message("a")), { kind: "storeFull" });
  assert.deepEqual(await after({ maxMessages: 1 }), ["full", 1, []]);
  assert.deepEqual(await after({ maxMessages: 3 }), ["ok", 3, ["gap"]]);
  assert.deepEqual(await after({ maxMessages: 4 }), ["ok", 4, []]);
  assert.deepEqual(await box.add(message("a")), [3]);
});

Deno.test("new settings decide what is dropped, how large a transaction is, and how long a commit waits", async () => {
  await using box = await virtualStore();
  const { store } = box;
  await box.finish(store.configure({ maxMessages: 3, maxBytes: MIB, whenFull: "dropOldest", groupCommitMs: 7000 }));
  await box.add(...many(4, "a".repeat(3000)));
  assert.deepEqual([box.callsOf("commit").length, store.status().dropped, store.maxRecordedBytes], [2, 1, MIB / 32]);
  store.append(message("a"), "grouped");
  await box.pass(6999);
  assert.equal(box.callsOf("commit").length, 2);
  await box.pass(2);
  assert.equal(box.callsOf("commit").length, 3);
});

Deno.test("a store that drops the oldest names the limit that it has reached", async () => {
  await using box = await virtualStore({ maxMessages: 3, whenFull: "dropOldest" });
  const { store } = box;
  await box.add(...many(3));
  for (const { position } of (await box.takeAll()).slice(0, 2)) store.remove(position, "setAside");
  await box.add(message("a"));
  const { messages, setAside, dropped, reason } = store.status();
  assert.deepEqual([messages, setAside, dropped], [2, 1, 1]);
  assert.match(reason, /^3 messages are waiting, so the oldest are dropped/);
  await box.finish(store.configure({ maxMessages: 100, maxBytes: MIB, whenFull: "dropOldest" }));
  await box.add(...many(25, "a".repeat(30_000)));
  assert.match(store.status().reason, /^1048576 bytes leave no room for more messages, so the oldest are dropped/);
});

Deno.test("a reading whose series has no room is refused, and is never given out", async () => {
  await using box = await virtualStore({ maxBytes: MIB });
  const { store } = box;
  await box.takeAll();
  await assert.rejects(box.add(readingOf("d", 600_000)), { kind: "storeFull", message: /raise store\.maxBytes/ });
  const { state, messages, refused } = store.status();
  assert.deepEqual([state, messages, refused, store.isDrained, await box.takeAll()], ["full", 0, 1, true, []]);
});

Deno.test("a reading whose series has no room is kept while it is in flight, or could be sent at once", async () => {
  for (const isTaken of [true, false]) {
    await using box = await virtualStore({ maxBytes: MIB });
    const { store } = box;
    await box.takeAll();
    store.consumer.wouldSendFirst = () => true;
    const appending = store.append(readingOf("d", 600_000), "grouped");
    if (isTaken) store.consumer.wouldSendFirst = (store.take(), () => false);
    await box.finish(store.flush());
    store.consumer.wouldSendFirst = () => false;
    store.rewind();
    assert.deepEqual([store.status().state, store.status().messages], ["ok", 1]);
    assert.equal((await box.takeAll()).length, isTaken ? 0 : 1);
    const [[position]] = box.callsOf("commit").map(({ added }) => added.positions);
    store.remove(position, "confirmed");
    assert.equal(await box.finish(appending), 1);
  }
});

Deno.test("states may take a quarter of the store, and at most 16 MiB", async () => {
  await using box = await virtualStore({ maxBytes: MIB });
  const { store } = box;
  const usedAfter = async (state) => (await box.finish(store.saveState(state)), 144 * KIB - store.stateRoomBytes);
  assert.deepEqual(
    [await usedAfter(["key", "12345"]), await usedAfter(["b", "1"]), await usedAfter(["key", "12"])],
    [8, 10, 7],
  );
  assert.equal(await usedAfter(["key", "null"]), 2);
  await box.finish(store.configure({ maxMessages: 1 }));
  assert.equal(store.stateRoomBytes, 16 * MIB - 2);
});

Deno.test("a store that only series have filled is no longer full once they are swept", async () => {
  await using box = await virtualStore({ maxBytes: MIB });
  const { store } = box;
  await box.add(readingOf("d", 510_000));
  await assert.rejects(box.add(message("a".repeat(40_000))), { kind: "storeFull" });
  store.remove((await box.takeAll())[0].position, "confirmed");
  assert.equal(store.status().state, "full");
  await box.finish(store.flush());
  assert.equal(store.status().state, "ok");
});

Deno.test("a refusal makes no commit unless a sweep could make room", async () => {
  await using box = await virtualStore({ maxBytes: MIB, maxMessages: 1 });
  const commitsFor = async (each) => {
    box.calls.length = 0;
    await assert.rejects(box.add(each), { kind: "storeFull" });
    await box.pass(1000);
    return box.callsOf("commit").length;
  };
  assert.equal(await commitsFor(message("a".repeat(300_000))), 0);
  await box.add(message("a"));
  box.store.remove((await box.takeAll())[0].position, "confirmed");
  await box.add(message("a"));
  assert.equal(await commitsFor(message("a")), 0);
});

Deno.test("a message needs room for its row's overhead too", () => {
  const capacity = capacityOf({ maxMessages: 9, maxBytes: MIB });
  const limitAt = (freeBytes) =>
    limitAgainst(message("a"), false, { messages: 0, bytes: capacity.maxUsedBytes - freeBytes }, capacity);
  assert.deepEqual([0, -1].map((less) => limitAt(2 * (4 + ROW_BYTES) + less)), [undefined, "maxBytes"]);
});
