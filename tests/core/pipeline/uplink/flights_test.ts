// The book-keeping of flights by itself: their steps, their packet ids, and what they ask of the store.

import assert from "node:assert/strict";
import { newSendGroup } from "../../../../core/pipeline/uplink/send/flight.ts";
import { Flights } from "../../../../core/pipeline/uplink/send/flights.ts";
import { PacketIds } from "../../../../core/pipeline/uplink/send/packet_ids.ts";

const publication = (topic, payload = "x") => ({ topic, payload, qos: 2, retain: false });

/** `asked()` gives what the store has been asked since the last time. `sync()` ends the writing of records. */
function rig({ lastPacketId = 10, setAside = 0, spilled } = {}) {
  const [log, writes, freed] = [[], [], []];
  const note = (name) => (...args) => void log.push([name, ...args].join(" ").trim());
  const store = {
    ...{ canRecord: true, maxRecordedBytes: 10, records: new Map(), remove: note("remove") },
    ...{ requeue: note("requeue"), skip: note("skip"), isOnDisk: (position) => position < 100 },
    state: () => spilled,
    status: () => ({ setAside }),
    recordFlight(packetId, record) {
      log.push(record ? `${record.isReleased ? "release" : "record"} ${packetId}` : `erase ${packetId}`);
      store.records.set(packetId, record);
      return new Promise((resolve) => writes.push(resolve));
    },
  };
  const shaper = {
    isBatched: ({ isBatched }) => isBatched,
    shape: ({ parts = 1 }) => Array.from({ length: parts }, () => ({ ...publication("shaped"), qos: 1 })),
  };
  const packetIds = new PacketIds(lastPacketId);
  const free = packetIds.free.bind(packetIds);
  packetIds.free = (packetId) => (freed.push(packetId), free(packetId));
  const flights = new Flights(store, shaper, packetIds, note("warn"));
  const box = {
    ...{ flights, store, freed, synced: [], idle: 0 },
    asked: () => log.splice(0).join(", "),
    steps: () => flights.all().map(({ packetId, step }) => `${packetId} ${step}`).join(", "),
    async sync(count = Infinity) {
      for (const resolve of writes.splice(0, count)) resolve();
      await Promise.resolve();
    },
    launch(positions, { parts = 1, isRecorded = true, payload, ...traits } = {}) {
      const group = newSendGroup(positions.map((position) => ({ position, ...traits })), parts > 1);
      flights.launch(group, Array.from({ length: parts }, (_, part) => publication(`p${part}`, payload)), isRecorded);
      return group;
    },
    async sendAll() {
      await box.sync();
      while (flights.nextDue?.can("send")) flights.shiftDue();
      log.length = box.synced.length = 0;
    },
    /** Launches a group, and defers it after a connection has ended with it unanswered. */
    async park(positions, options?, outcome = "skipped") {
      const group = box.launch(positions, options);
      await box.sendAll();
      flights.leaveWire();
      flights.end(group, outcome);
      return group;
    },
  };
  flights.onSynced = ({ packetId }) => box.synced.push(packetId);
  flights.onIdle = () => box.idle++;
  return box;
}

Deno.test("a recorded flight waits for the disk before its PUBLISH and its PUBREL, and ends with its message", async () => {
  const box = rig();
  const { flights, store } = box;
  const group = box.launch([1, 2], { reading: {} });
  const [flight] = group.flights;
  assert.deepEqual([box.steps(), flight.mayHaveBeenSent, flight.isInDoubt], ["1 recording", false, false]);
  assert.deepEqual(store.records.get(1), { positions: [1, 2], bytes: publication("p0"), isReleased: false });
  await box.sync();
  assert.deepEqual([box.steps(), box.synced, flights.onWire, flights.isActive(group)], ["1 ready", [1], 0, true]);
  flight.readMs = 1;
  flights.shiftDue();
  assert.deepEqual([flights.onWire, flight.sentMs > 0, flight.readMs], [1, true, undefined]);
  for (let turn = 0; turn < 2; turn++) flights.receive(flight);
  assert.deepEqual([box.steps(), box.asked()], ["1 recordingRelease", "record 1, release 1"]);
  assert.equal(store.records.get(1).bytes, undefined);
  await box.sync();
  assert.deepEqual([box.steps(), flights.isSettled, box.idle], ["1 releaseDue", false, 0]);
  flights.end(group, "confirmed");
  assert.deepEqual([box.asked(), box.freed], ["remove 1 confirmed, remove 2 confirmed 1", [1]]);
  assert.deepEqual([flights.isSettled, flights.isActive(group), box.idle], [true, false, 1]);
});

Deno.test("a record is erased by itself if its message is not on disk, or has other flights", () => {
  const box = rig();
  const askedFor = (group) => (box.asked(), box.flights.end(group, "dropped"), box.asked());
  assert.equal(askedFor(box.launch([100])), "remove 100 dropped, erase 1");
  assert.equal(askedFor(box.launch([1], { parts: 2 })), "remove 1 dropped, erase 2, erase 3");
  assert.equal(askedFor(box.launch([1], { isRecorded: false })), "remove 1 dropped");
  assert.equal(askedFor(box.launch([])), "erase 5");
  assert.deepEqual([box.freed, box.flights.nextDue, box.store.records.size], [[1, 2, 3, 4, 5], undefined, 4]);
});

Deno.test("a flight that has ended is not announced when its record is synced, and a post's record has no bytes", async () => {
  const box = rig();
  const group = box.launch([1]);
  assert.equal(box.store.records.get(1).bytes, undefined);
  box.flights.end(group, "requeued");
  await box.sync();
  assert.deepEqual([box.synced, box.asked()], [[], "record 1, erase 1, requeue 1"]);
});

Deno.test("no flight waits for a disk that takes no writes", async () => {
  const box = rig();
  const { flights } = box;
  const [first, second, third] = [1, 2, 3].map((position) => [...box.launch([position]).flights][0]);
  await box.sendAll();
  flights.receive(first);
  box.launch([4], { parts: 2 });
  box.store.canRecord = false;
  flights.receive(second);
  box.asked();
  flights.stopWaitingForDisk();
  assert.deepEqual([box.steps(), box.synced], ["1 releaseDue, 2 releaseDue, 3 sent", [2, 1]]);
  assert.deepEqual([box.asked(), third.isOnWire], ["erase 4, erase 5, requeue 4", true]);
});

Deno.test("flights that must go again are due in the order of their launch, and only a lost one is in doubt", async () => {
  const box = rig();
  const { flights } = box;
  const all = [1, 2, 3].map((position) => [...box.launch([position], { isRecorded: false }).flights][0]);
  const dueIds = () =>
    Array.from({ length: flights.size - flights.onWire }, () => [flights.nextDue.packetId, flights.shiftDue()][0]);
  await box.sendAll();
  for (const index of [2, 0, 1, 0]) flights.sendAgain(all[index]);
  assert.deepEqual([box.steps(), dueIds()], ["1 ready, 2 ready, 3 ready", [1, 2, 3]]);
  flights.sendAgain(all[1]);
  flights.receive(all[2]);
  flights.leaveWire();
  assert.deepEqual([box.steps(), all.map(({ isInDoubt }) => isInDoubt)], ["1 ready, 2 ready, 3 releaseDue", [
    true,
    false,
    false,
  ]]);
  assert.deepEqual([all.some(({ isOnWire }) => isOnWire), dueIds(), box.asked()], [false, [1, 2, 3], ""]);
});

Deno.test("there is no room for a message while the records are large, or the packet ids few", () => {
  const box = rig();
  const hasRoom = () => box.flights.hasRoomForMessage;
  box.launch([1], { payload: "x".repeat(100), isRecorded: false });
  box.launch([2], { payload: "x".repeat(9) });
  assert(hasRoom());
  const last = box.launch([3]);
  assert(!hasRoom());
  box.flights.end(last, "confirmed");
  box.launch([4], { parts: 3, isRecorded: false });
  assert(hasRoom());
  box.launch([5], { isRecorded: false });
  assert(!hasRoom());
});

Deno.test("parts beyond a message's share of the packet ids wait their turn, and not beyond the message's end", () => {
  const box = rig();
  const group = box.launch([1], { parts: 7, isRecorded: false });
  const topics = () => box.flights.all().map(({ publication }) => publication.topic).join();
  assert.equal(topics(), "p0,p1,p2,p3");
  for (const outcome of ["confirmed", "rejected"]) box.flights.endPart(box.flights.all()[0], outcome);
  assert.deepEqual([topics(), box.freed, group.rejectedParts.length, group.flights.size], [
    "p2,p3,p4,p5",
    [1, 2],
    1,
    4,
  ]);
  box.flights.end(group, "requeued");
  assert.deepEqual([box.freed, group.waitingParts, group.rejectedParts], [[1, 2, 3, 4, 5, 6], [], []]);
});

Deno.test("a rejected part keeps its record and its packet id until its reading ends", async () => {
  const box = rig();
  const group = box.launch([1], { parts: 3 });
  await box.sendAll();
  for (const outcome of ["rejected", "confirmed"]) box.flights.endPart(box.flights.all()[0], outcome);
  assert.deepEqual([box.asked(), box.freed], ["erase 2", [2]]);
  box.flights.end(group, "confirmed");
  assert.deepEqual([box.asked(), box.freed], ["remove 1 confirmed 3, erase 1", [2, 3, 1]]);
});

Deno.test("a deferred message keeps its packet id only if it is recorded and in doubt, and a batch then stays whole", async () => {
  const cases = [
    [[1], {}, "skipped", "skip 1", true],
    [[1], {}, "setAside", "remove 1 setAside", true],
    [[1, 2], {}, "setAside", "skip 1", true],
    [[1, 2], { isRecorded: false }, "setAside", "requeue 2, remove 1 setAside", false],
  ];
  for (const [positions, options, outcome, asked, isParked] of cases) {
    const box = rig();
    await box.park(positions, options, outcome);
    const { flights } = box;
    assert.deepEqual([box.asked(), flights.isParked({ position: 1 }), flights.isSettled], [asked, isParked, !isParked]);
    assert.deepEqual([flights.size, flights.nextDue, box.freed], [0, undefined, isParked ? [] : [1]]);
  }
  const box = rig();
  box.flights.end(box.launch([1]), "skipped");
  assert.equal(box.asked(), "record 1, erase 1, skip 1");
});

Deno.test("a parked message goes on under its packet ids, and is shaped anew only if it is a single message", async () => {
  const cases = [
    [[1], {}, {}, ["shaped"]],
    [[1], {}, { parts: 2 }, ["p0"]],
    [[1], {}, { isBatched: true }, ["p0"]],
    [[1, 2], {}, {}, ["p0"]],
    [[1], { parts: 2 }, {}, ["p0", "p1"]],
  ];
  for (const [positions, options, traits, topics] of cases) {
    const box = rig();
    const group = await box.park(positions, options);
    assert.equal(box.flights.unpark({ position: 9 }), undefined);
    assert.equal(box.flights.unpark({ position: 1, ...traits }), group);
    assert.deepEqual(
      box.flights.all().map(({ packetId, step, publication: { topic, qos } }) => [packetId, step, topic, qos]),
      topics.map((topic, index) => [index + 1, "ready", topic, 2]),
    );
    assert.deepEqual([group.messages.length, box.flights.isParked({ position: 1 })], [positions.length, false]);
  }
});

Deno.test("a part that is parked on the wire, with its release not yet synced, waits for that when it goes on", async () => {
  const box = rig();
  const { flights } = box;
  const group = box.launch([1], { parts: 2 });
  await box.sendAll();
  flights.leaveWire();
  await box.sendAll();
  flights.receive(flights.get(1));
  flights.end(group, "skipped");
  flights.unpark({ position: 1 });
  assert.deepEqual([box.steps(), flights.all().some(({ isOnWire }) => isOnWire)], [
    "1 recordingRelease, 2 ready",
    false,
  ]);
  await box.sync();
  assert.deepEqual([box.steps(), box.synced], ["1 releaseDue, 2 ready", [1]]);
});

Deno.test("parked single messages are abandoned by releasing their packet ids, and a batch is not", async () => {
  const box = rig();
  await box.park([1]);
  await box.park([2, 3]);
  box.asked();
  box.flights.abandonParked();
  assert.deepEqual([box.asked(), box.steps(), box.store.records.get(1).positions], [
    "release 1",
    "1 recordingRelease",
    [],
  ]);
  assert.deepEqual([1, 2].map((position) => box.flights.isParked({ position })), [false, true]);
});

Deno.test("when parked messages keep over half of the packet ids, the oldest gives its own up", async () => {
  const box = rig();
  const { flights } = box;
  const isParked = () => [1, 3, 4].map((position) => flights.isParked({ position }));
  await box.park([1, 2]);
  const split = await box.park([3], { parts: 4 });
  flights.unpark({ position: 3 });
  flights.endPart(flights.get(2), "rejected");
  flights.end(split, "skipped");
  assert.deepEqual(isParked(), [true, true, false]);
  await box.park([4]);
  assert.match(box.asked(), /^warn too many .* may arrive twice, requeue 2, release 1, skip 4$/);
  assert.deepEqual(isParked(), [false, true, true]);
  flights.abandonParked();
  assert.deepEqual([box.freed, flights.size], [[2], 5]);
});

Deno.test("at most 200 messages are parked", async () => {
  const box = rig({ lastPacketId: 1000 });
  for (let position = 1; position <= 201; position++) await box.park([position]);
  assert.deepEqual([1, 2].map((position) => box.flights.isParked({ position })), [false, true]);
});

Deno.test("without its session, a message is sent anew or dropped, and only an unrecorded split reading goes on", async () => {
  for (const isRepublished of [true, false]) {
    const box = rig({ lastPacketId: 100 });
    const { flights } = box;
    await box.park([1, 2]);
    const kept = box.launch([3], { parts: 2, isRecorded: false });
    box.launch([4], { isRecorded: false });
    box.launch([5], { parts: 2 });
    const received = box.launch([6], { parts: 2, isRecorded: false });
    await box.sendAll();
    flights.receive([...received.flights][0]);
    box.launch([7], { isRecorded: false });
    flights.leaveWire();
    flights.forgetSession(isRepublished, ({ isSplit }) => isSplit);
    const fates = isRepublished
      ? "requeue 4, erase 5, erase 6, requeue 5, requeue 6"
      : "remove 3 dropped, remove 4 dropped, remove 5 dropped, erase 5, erase 6, remove 6 dropped";
    assert.deepEqual([box.asked(), flights.isActive(kept)], [`erase 1, requeue 2, ${fates}, requeue 7`, isRepublished]);
    assert(!flights.isParked({ position: 1 }) && !flights.all().some(({ mayHaveBeenSent }) => mayHaveBeenSent));
  }
});

Deno.test("saved flights go on from their step, and one whose message is gone only releases its packet id", () => {
  const saved = (packetId, position, rest = {}) => ({
    packetId,
    positions: position ? [position] : [],
    messages: position ? [{ position }] : [],
    isReleased: false,
    ...rest,
  });
  for (const setAside of [0, 1]) {
    const box = rig({ lastPacketId: 100, setAside, spilled: "[6]" });
    const { flights } = box;
    flights.resume([
      saved(11, 1),
      saved(12, 2, { isReleased: true }),
      saved(13, 3, { bytes: publication("a") }),
      saved(14, 3, { bytes: publication("b") }),
      saved(15),
      saved(16),
      saved(17, 4, { messages: [], isReleased: true }),
      saved(18, 6),
      saved(19, 5, { messages: [] }),
    ]);
    const steps = "11 ready, 12 releaseDue, 13 ready, 14 ready, 15 releaseDue, 16 releaseDue, 17 releaseDue";
    assert.deepEqual([box.steps(), box.asked()], [
      setAside ? steps : `${steps}, 19 releaseDue`,
      "remove 6 confirmed 18",
    ]);
    assert.deepEqual(
      flights.all().slice(0, 6).map(({ publication, group }) =>
        [publication?.topic, publication?.qos, group.isSplit].join()
      ),
      ["shaped,2,false", ",,false", "a,2,true", "b,2,true", ",,false", ",,false"],
    );
    assert(flights.all().every(({ mayHaveBeenSent, isInDoubt }) => mayHaveBeenSent && isInDoubt));
    const message = { position: 5 };
    assert.deepEqual(flights.unpark(message)?.messages, setAside ? [message] : undefined);
    assert.equal(flights.get(19).publication?.topic, setAside ? "shaped" : undefined);
    assert.deepEqual([...box.launch([7]).flights].map(({ packetId }) => packetId), [20]);
  }
});

Deno.test("rejected parts are stored with a note of their reading, which lasts until its removal is synced", async () => {
  const { flights: { rejectedParts }, store } = rig();
  const log = [];
  let flushed;
  store.append = ({ topic }, _when, states) => {
    log.push(`${topic} ${states.map(([, json]) => json)}`.trim());
    return topic === "full" ? Promise.reject(new Error("full")) : Promise.resolve();
  };
  store.flush = () => (flushed = Promise.withResolvers()).promise;
  store.saveState = ([, json]) => log.push(`state ${json}`);
  const storing = async (position, ...topics) => {
    const parts = topics.map((topic) => ({ publication: { topic, raisesFlag: topic === "flag" } }));
    const isWhole = await rejectedParts.store(
      { messages: [{ position }], rejectedParts: parts },
      () => log.push("remove"),
    );
    return [isWhole, log.splice(0)];
  };
  assert.deepEqual(await storing(1, "a", "b", "flag"), [true, ["a", "b [1]", "remove"]]);
  assert.deepEqual(await storing(2, "full", "a"), [false, ["full", "a [1,2]", "state [1]"]]);
  await flushed.resolve();
  assert.deepEqual(await storing(3, "a"), [true, ["a [3]", "remove"]]);
});

Deno.test("a flight that has been parked takes its old place in the order when the connection ends", async () => {
  const box = rig();
  await box.park([1]);
  box.launch([2]);
  assert(!box.flights.isSettled);
  box.flights.unpark({ position: 1 });
  box.flights.leaveWire();
  assert.equal(box.flights.nextDue.packetId, 1);
});
