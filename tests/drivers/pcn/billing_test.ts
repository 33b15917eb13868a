import assert from "node:assert/strict";
import { pause, tempDirectory, until } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { sumOf, testCounter } from "../../support/pcn.ts";
import { scriptedBroker } from "../../support/scripted_broker.ts";

/** A broker, two counters, and gateways that follow one another on one state directory. */
async function vehicle() {
  const stack = new AsyncDisposableStack();
  const directory = stack.use(tempDirectory());
  const broker = stack.use(await scriptedBroker());
  const [front, rear] = [stack.use(await testCounter()), stack.use(await testCounter())];
  const gateway = { account: "acme", id: "gw1", stateDir: directory.path };
  const sent = (end) => broker.of("publish").filter(({ topic }) => topic.endsWith(end));
  const metrics = (end = "/counts") => sent(end).map(({ payload }) => JSON.parse(payload).metrics);
  return {
    front,
    rear,
    sent,
    metrics,
    arrival: (count, end = "/counts") => until(`${count} of ${end}`, () => sent(end).length >= count && sent(end)),
    start: (devices, rest = {}) => testGateway({ gateway, mqtt: { url: broker.url, qos: 2 }, devices, ...rest }),
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

Deno.test("a rename with the door open, and its rollback, count everyone once", async () => {
  await using bus = await vehicle();
  for (const [name, people] of [["first", 6], ["second", 10], ["first", 1]]) {
    await using _ = await bus.start({ [name]: bus.front.entry() });
    await bus.front.seen();
    bus.front.isDoorOpen = true;
    bus.front.totals = { in: bus.front.totals.in + people, out: 0 };
    await bus.front.seen();
  }
  bus.front.isDoorOpen = false;
  await using _ = await bus.start({ first: bus.front.entry() });
  await bus.arrival(4);
  assert.deepEqual(bus.metrics().map((count) => count.in), [6, 10, 1, 0]);
});

Deno.test("a blind sensor makes a count defect and incomplete, and a dim one only lowers its quality", async () => {
  await using bus = await vehicle();
  await using _ = await bus.start({ door: bus.front.entry({ statusEveryMs: 60_000 }) });
  for (const diagnosis of [3, 4, 0]) {
    bus.front.diagnosis = diagnosis;
    await bus.front.cycle(1);
  }
  await bus.arrival(3);
  assert.deepEqual(bus.metrics().map((count) => [count.quality, count.incomplete, count.incomplete_reason]), [
    ["defect", true, "both sensors occluded"],
    ["other", false, undefined],
    ["regular", false, undefined],
  ]);
});

Deno.test("a period that is longer than any run is published", async () => {
  await using bus = await vehicle();
  let people = 0;
  while (bus.sent("/counts").length === 0) {
    assert(people < 20);
    await using _ = await bus.start({ hall: bus.front.entry({ periodMs: 1500 }) });
    await bus.front.seen();
    bus.front.totals = { in: ++people, out: 0 };
    await pause(200);
  }
  const [count] = bus.metrics();
  assert(count.in >= people - 2 && count.in > 0 && count.ended_at - count.started_at >= 1490);
});

Deno.test("people who have been read are published when their counter dies", async () => {
  await using bus = await vehicle();
  await using _ = await bus.start({ door: bus.front.entry() });
  await bus.front.seen();
  Object.assign(bus.front, { isDoorOpen: true, totals: { in: 7, out: 0 } });
  await bus.front.seen();
  // It keeps its port, which another test's counter could otherwise get.
  bus.front.intercept = (_name, _reply, socket) => void socket.destroy();
  await until("the count", () => bus.metrics().length > 0, 30_000);
  assert.deepEqual(bus.metrics().map((count) => [count.in, count.incomplete_reason]), [
    [7, "the counter stopped answering"],
  ]);
});

Deno.test("a stop waits for every door, outlives a restart, and has the position and the occupancy", async () => {
  await using bus = await vehicle();
  const { front, rear } = bus;
  const start = (stopAfterMs) =>
    bus.start({ rear: rear.entry({ zone: "bus", stopAfterMs }), front: front.entry({ zone: "bus", stopAfterMs }) });
  {
    await using sluice = await start(0);
    sluice.gateway.position.update("gps", { latitude: 60, longitude: 25 }, 60_000);
    await rear.seen();
    Object.assign(rear, { isDoorOpen: true, totals: { in: 1, out: 2 } });
    await front.cycle(5);
    await front.cycle(1);
    assert.equal(bus.sent("/stops").length, 0);
    rear.isDoorOpen = false;
    await bus.arrival(1, "/stops");
  }
  {
    await using _ = await start(60_000);
    await rear.cycle(0, 3);
  }
  await using _ = await start(0);
  const [{ topic, payload }] = await bus.arrival(2, "/stops");
  assert.deepEqual([topic, JSON.parse(payload).position], ["acme/gw1/front/stops", { latitude: 60, longitude: 25 }]);
  assert.deepEqual(bus.metrics("/stops").map((stop) => [stop.zone, stop.in, stop.out, stop.cycles, stop.occupancy]), [
    ["bus", 7, 2, 3, 5],
    ["bus", 0, 3, 1, 2],
  ]);
  assert.deepEqual(sumOf(bus.metrics("/stops")), sumOf(bus.metrics()));
});

Deno.test("counts go out in Waltti's and Ruter's formats, and wait for a store that is full", async () => {
  await using bus = await vehicle();
  const devices = {
    front: bus.front.entry({ operator: { format: "HSL", vendor: "acme", system: "bus-7", door: 1 } }),
    rear: bus.rear.entry({ operator: { format: "ruter", door: 2, cumulative: true } }),
  };
  {
    await using _ = await bus.start(devices, { mqtt: undefined, store: { maxMessages: 1 } });
    // The first count takes the place of a raw reading, and the others find none.
    for (const people of [[7], [1], [2, 1]]) await bus.front.cycle(...people);
  }
  await using sluice = await bus.start(devices);
  const [, waltti] = await bus.arrival(2, "bus-7");
  const { APC: { messageId, tst, ...apc } } = JSON.parse(waltti.payload);
  const countquality = sluice.gateway.publisher.clock.isTrusted ? "regular" : "other";
  assert.deepEqual([waltti.topic, waltti.qos, waltti.retain, apc], [
    "apc-from-vehicle/v1/fi/waltti/acme/bus-7",
    1,
    false,
    {
      schemaVersion: "1-2-0",
      countingSystemId: "bus-7",
      vehiclecounts: { countquality, doorcounts: [{ door: "1", count: [{ class: "adult", in: 3, out: 1 }] }] },
    },
  ]);
  assert.match(`${messageId} ${tst}`, /^\w{8}-\w{4}-4\w{3}-\w{4}-\w{12} 20\d\d-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$/);
  await bus.rear.cycle(2);
  bus.rear.diagnosis = 1;
  await bus.rear.cycle(1, 4);
  const { eventTimestamp, ...ruter } = JSON.parse((await bus.arrival(2, "apc/2/json"))[1].payload);
  assert.deepEqual(ruter, {
    doorId: 2,
    passengerCounting: [{ objectClass: "ADULT", doorPassengerIn: 3, doorPassengerOut: 4 }],
    doorCountQuality: "DEFECT",
  });
  assert(Date.parse(eventTimestamp) >= Date.parse(tst) && bus.sent("/counts").length === 0);
});

Deno.test("an operator's entry says what it lacks", async () => {
  const start = (operator) => testGateway({ devices: { door: { driver: "pcn", host: "127.0.0.1:1", operator } } });
  await assert.rejects(start({ format: "waltti", door: 1, cumulative: true }), /vendor[^]*system[^]*no use/);
  await assert.rejects(start({ format: "ruter", door: "front", cumulative: false }), /write 1 to 10/);
  await assert.rejects(start({ format: "ruter", door: 1, cumulative: false, topic: "a/#" }), /only for subscribing/);
});

Deno.test("a tally of format 1 keeps its people, its totals and its zone", async () => {
  await using bus = await vehicle();
  {
    await using sluice = await bus.start({});
    const counts = { totals: { in: 50, out: 40 }, pending: { in: 4, out: 1 } };
    const tally = { format: 1, host: bus.front.host, ...counts, startedMs: 5, isDoorOpen: true, wasDoorSeen: true };
    await sluice.gateway.store.saveState(["pcn/door/door", JSON.stringify(tally)]);
    await sluice.gateway.store.saveState(["pcn/zone/bus", "9"]);
  }
  bus.front.totals = { in: 52, out: 40 };
  for (const run of [1, 2]) {
    await using _ = await bus.start({ door: bus.front.entry({ zone: "bus" }) });
    if (run === 2) await bus.front.cycle(1);
    await bus.arrival(run);
  }
  assert.deepEqual(bus.metrics().map((count) => [count.in, count.out, count.occupancy]), [[6, 1, 14], [1, 0, 15]]);
});
