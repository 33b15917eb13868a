import assert from "node:assert/strict";
import { pause, tempDirectory, until } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { sumOf, testCounter, traffic } from "../../support/pcn.ts";
import { scriptedBroker } from "../../support/scripted_broker.ts";

const counts = (broker) =>
  broker.of("publish").filter(({ topic }) => topic.endsWith("/counts")).map(({ payload }) =>
    JSON.parse(payload).metrics
  );
const inAndOut = async (broker, expected) =>
  (await until("the counts", () => counts(broker).length >= expected && counts(broker))).map((
    each,
  ) => [each.in, each.out]);
const gatewayWith = (broker, devices, rest = {}) => testGateway({ mqtt: { url: broker.url }, devices, ...rest });

Deno.test("the manual's flow without its resets: a closed door gives a count with its times and the position", async () => {
  await using broker = await scriptedBroker();
  await using counter = await testCounter();
  counter.totals = { in: 100, out: 90 };
  await using sluice = await gatewayWith(broker, { door1: counter.entry({ statusEveryMs: 1 }) });
  sluice.gateway.position.update("gps", { latitude: 46, longitude: 13 }, 60_000);
  const startMs = Date.now();
  await counter.cycle(3, 1);
  const { topic, payload } = await until(
    "it",
    () => broker.of("publish").find(({ topic }) => topic.endsWith("counts")),
  );
  const { sentOn, position, metrics: { started_at, ended_at, count_id, ...metrics } } = JSON.parse(payload);
  assert.deepEqual([topic, position, metrics], ["acme/gw1/door1/counts", { latitude: 46, longitude: 13 }, {
    in: 3,
    out: 1,
    door_seen: true,
    incomplete: false,
    quality: "regular",
  }]);
  assert.match(count_id, /^[\da-f-]{36}$/);
  assert(startMs <= started_at && started_at < ended_at && ended_at === sentOn);
  assert.deepEqual(counter.commands.slice(0, 5), ["sdatetime", "diagnostic_en", "version", "gdoorstatus", "gcounters"]);
  assert(!counter.commands.includes("reset"));

  counter.diagnosis = 3;
  await sluice.reaches("door1", "degraded");
  const values = Object.entries(await sluice.points("door1")).map(([name, { value }]) => `${name}=${value}`);
  assert.equal(
    values.join(),
    "door_open=false,total_in=103,total_out=91,input0=false,input1=false,healthy=false,diagnosis=both sensors occluded",
  );
  assert.equal(sluice.gateway.status().hosts[counter.host].state, "up");
  await counter[Symbol.asyncDispose]();
  await until("the loss", () => sluice.gateway.status().hosts[counter.host].state === "down");
  assert(
    Object.values(await sluice.points("door1")).every(({ value, quality }) => value === null && quality === "bad"),
  );
});

Deno.test("the counter's clock is set only once ours can be trusted", async () => {
  await using counter = await testCounter();
  const TrueDate = Date;
  globalThis.Date = class extends TrueDate {
    constructor(time = 60_000) {
      super(time);
    }
    static now = () => 60_000;
  };
  using _restore = { [Symbol.dispose]: () => globalThis.Date = TrueDate };
  await using _ = await testGateway({ devices: { door: counter.entry() } });
  await counter.seen();
  assert(!counter.commands.includes("sdatetime"));
  globalThis.Date = TrueDate;
  await counter.seen();
  assert.equal(counter.commands.filter((name) => name === "sdatetime").length, 1);
});

Deno.test("resetAfterRead resets at the start and after each count", async () => {
  await using broker = await scriptedBroker();
  await using counter = await testCounter();
  counter.totals = { in: 100, out: 90 };
  await using _ = await gatewayWith(broker, { door: counter.entry({ resetAfterRead: true }) });
  await counter.seen();
  for (const people of [2, 2, 5]) await counter.cycle(people, 1);
  assert.deepEqual([await inAndOut(broker, 3), counter.totals], [[[2, 1], [2, 1], [5, 1]], { in: 0, out: 0 }]);
  assert.equal(counter.commands.filter((name) => name === "reset").length, 4);
});

Deno.test("the periodic mode never asks about the door", async () => {
  await using broker = await scriptedBroker();
  await using counter = await testCounter();
  await using sluice = await gatewayWith(broker, { hall: counter.entry({ periodMs: 100 }) });
  await counter.seen();
  for (const direction of ["in", "in", "out"]) counter.pass(direction);
  await until("two more periods", () => sumOf(counts(broker)).in === 2 && counts(broker).at(-1).in === 0);
  assert.deepEqual(sumOf(counts(broker)), { in: 2, out: 1 });
  assert(!counter.commands.includes("gdoorstatus") && !("door_open" in await sluice.points("hall")));
  assert.equal(counts(broker).at(-1).started_at, counts(broker).at(-2).ended_at);
});

Deno.test("a count that a full store refuses is kept, and goes out once there is room", async () => {
  await using broker = await scriptedBroker();
  await using counter = await testCounter();
  const mqtt = { url: broker.url, autoConnect: false };
  await using sluice = await gatewayWith(broker, { door: counter.entry() }, { mqtt, store: { maxMessages: 1 } });
  // The first count takes the place of a raw reading, and the others find none.
  for (const people of [[7], [2], [3, 1]]) await counter.cycle(...people);
  await sluice.api("POST", "/api/uplink/connect");
  assert.deepEqual(await inAndOut(broker, 2), [[7, 0], [5, 1]]);
});

Deno.test("a restart of both in mid-cycle keeps who was seen, and the occupancy of two doors", async () => {
  using directory = tempDirectory();
  await using broker = await scriptedBroker();
  await using front = await testCounter();
  await using rear = await testCounter();
  const start = () =>
    gatewayWith(broker, { front: front.entry({ zone: "bus" }), rear: rear.entry({ zone: "bus" }) }, {
      gateway: { account: "acme", id: "gw1", stateDir: directory.path },
    });
  {
    await using _ = await start();
    await front.cycle(10);
    await rear.cycle(0, 4);
    front.isDoorOpen = true;
    front.pass("in");
    await front.seen();
  }
  Object.assign(front, { isDoorOpen: false, totals: { in: 0, out: 0 } });
  await using sluice = await start();
  await inAndOut(broker, 4);
  await rear.cycle(0, 50);
  await front.cycle(2);
  await inAndOut(broker, 6);
  assert.deepEqual(counts(broker).map(({ occupancy, incomplete }) => [occupancy, incomplete]), [
    [10, false],
    [6, false],
    [7, true],
    [7, true],
    [0, false],
    [2, false],
  ]);
  const occupancyIs = (people) =>
    until(`${people}`, async () => (await sluice.points("rear")).occupancy.value === people);
  await sluice.api("POST", "/api/devices/front/commands/resetOccupancy", { value: 9 });
  await occupancyIs(9);
  broker.clients.at(-1).send({ cmd: "publish", topic: "$EDC/acme/gw1/front/resetOccupancy", payload: "" });
  await occupancyIs(0);
});

Deno.test("a stray byte that shifts every later reply invents no passenger", async () => {
  await using broker = await scriptedBroker();
  await using counter = await testCounter();
  counter.totals = { in: 7, out: 5 };
  await using sluice = await gatewayWith(broker, { door: counter.entry() });
  await counter.seen();
  // Each reply's last byte is held until the next request, so no single reply looks too long.
  let [shifted, held] = [undefined, 0];
  const record = counter.intercept;
  counter.intercept = (name, reply, socket) => {
    if ((shifted ??= socket) !== socket) return record(name, reply);
    const stream = Uint8Array.of(held, ...reply);
    held = stream.at(-1);
    return stream.subarray(0, -1);
  };
  await counter.cycle(1);
  assert.deepEqual([await inAndOut(broker, 1), sluice.deviceStatus("door").counters.strayBytes], [[[1, 0]], 1]);
});

Deno.test("the API runs the counter's commands, and the dangerous ones only when confirmed", async () => {
  await using broker = await scriptedBroker();
  await using counter = await testCounter();
  await using sluice = await gatewayWith(broker, { door: counter.entry({ everyMs: 60_000 }) });
  await sluice.reaches("door", "online");
  const run = (name, body?) => sluice.api("POST", `/api/devices/door/commands/${name}`, body);
  assert.deepEqual((await run("enable_pc", { value: true })).body, { result: { reply: "counting started" } });
  await run("sdatetime", { value: "2014-05-21T15:39" });
  assert.deepEqual((await run("gdatetime")).body.result, { date: "21/05/2014", time: "15.39" });
  const refused = [["sled"], ["sled", { value: 256 }], ["sdatetime", { value: "2014-02-30T00:00" }], ["reboot"], [
    "restore",
    { confirm: "no" },
  ]];
  for (const request of refused) assert.equal((await run(...request)).status, 400, request[0]);
  assert.equal((await sluice.api("PUT", "/api/devices/door/files/updateF", "abc")).status, 400);
  assert.deepEqual(counter.commands.filter((name) => /sled|reboot|restore|update/.test(name)), []);

  const uploaded = await sluice.api("PUT", "/api/devices/door/files/updateI?confirm=true", "x".repeat(300_000));
  assert.deepEqual(uploaded.body.result, { status: 300_000, succeeded: true });
  assert.equal(sluice.deviceStatus("door").counters.transferredBytes, 300_000);
  const log = await fetch(`${sluice.adminUrl}/api/devices/door/files/rdsave`, {
    headers: { authorization: `Bearer ${sluice.adminToken}` },
  });
  assert.equal(await log.text(), "simulated counter\n");
  assert.equal((await sluice.api("GET", "/api/devices/door/files/updateI")).status, 404);

  // Whoever passed since the last poll is read before a command clears the totals.
  for (const [name, body] of [["reset"], ["reboot", { confirm: true }]]) {
    counter.pass("in");
    assert.equal((await run(name, body)).status, 200);
    await until("the reset", () => counter.totals.in === 0);
  }
  await sluice.gateway.store.stopAccepting();
  assert.deepEqual(JSON.parse(sluice.gateway.store.state(`pcn/counter/${counter.host}`)).pending, { in: 2, out: 0 });
});

Deno.test("10,000 door cycles over connections that keep dropping, and across the 32-bit wrap, add up exactly", async () => {
  const DOORS = 20;
  await using broker = await scriptedBroker();
  await using counters = new AsyncDisposableStack();
  const doors = await Promise.all(Array.from({ length: DOORS }, async () => counters.use(await testCounter())));
  for (const door of doors) door.totals = { in: 2 ** 32 - 100, out: 2 ** 32 - 300 };
  const entry = { everyMs: 1, statusEveryMs: 60_000, report: { when: "change", minIntervalMs: 60_000 } };
  await using sluice = await gatewayWith(
    broker,
    Object.fromEntries(doors.map((door, index) => [index, door.entry({ ...entry, zone: `car ${index >> 1}` })])),
  );
  for (const index of doors.keys()) await sluice.reaches(`${index}`, "online");
  let drops = 0;
  const worlds = doors.map((door, seed) => {
    const world = traffic(door, 10_000 / DOORS, seed);
    let calm = 0;
    door.intercept = (name, reply, socket) => {
      // Mostly each poll finds the door moved. Now and then, people and whole cycles pass between any two requests.
      const wasOpen = door.isDoorOpen;
      while (name === "gdoorstatus" && door.isDoorOpen === wasOpen && world.cyclesLeft > 0) world.advance(1);
      if (world.random(40) === 0) world.advance(world.random(12));
      if (++calm < 30 || world.random(30) > 0) return reply;
      [drops, calm] = [drops + 1, 0];
      socket.end(reply.subarray(0, world.random(reply.length + 1)));
      return new Uint8Array();
    };
    return world;
  });
  await until("the last cycle", () => worlds.every(({ cyclesLeft }) => cyclesLeft === 0), 200_000);
  const passed = sumOf(worlds.map((world) => world.passed));
  await until("the last count", () => sumOf(counts(broker)).in >= passed.in && sumOf(counts(broker)).out >= passed.out);
  await pause(100);
  console.log(`${counts(broker).length} counts, ${drops} dropped connections`, passed);
  assert.deepEqual(sumOf(counts(broker)), passed);
  assert(drops > 500 && counts(broker).length > 7000 && doors.every(({ totals }) => totals.out < 2 ** 31));
});

Deno.test("the counter's clock is left alone with setClock off", async () => {
  for (const setClock of [true, false]) {
    await using counter = await testCounter();
    await using _ = await testGateway({ devices: { door: counter.entry({ setClock }) } });
    await counter.seen();
    assert.equal(counter.commands.includes("sdatetime"), setClock);
  }
});
