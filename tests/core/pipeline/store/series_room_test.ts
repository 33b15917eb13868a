// Small stores whose room goes mostly to the names of points, in virtual time.

import assert from "node:assert/strict";
import { forecast } from "../../../../core/gateway/forecast/forecast.ts";
import { metric, Metrics } from "../../../../core/pipeline/points/metrics.ts";
import { loadSections } from "../../../support/modbus_virtual.ts";
import { simulatedGateway } from "../uplink/simulation.ts";

const MIB = 1024 * 1024;
const OUTAGE_MS = 4000;
const nameOf = (index) => `a_point_with_a_long_name_${`${index}`.padStart(5, "0")}`;
const bytesIn = (path) =>
  [...Deno.readDirSync(path)].reduce((sum, { name }) => sum + Deno.statSync(`${path}/${name}`).size, 0);

/** Polls every device once, and resolves to how many of the readings were safe a second later. */
async function pollAll(gateway, devices, points) {
  const metrics = Array.from({ length: points }, (_, index) => metric(nameOf(index), "uint16", index));
  let safe = 0;
  for (let device = 0; device < devices; device++) {
    gateway.publisher.publish(`d${device}`, "data", { sentOn: Date.now(), metrics })
      .then(() => safe++, ({ kind }) => assert.equal(kind, "storeFull"));
  }
  await gateway.runFor(1000, () => assert(bytesIn(gateway.path) <= gateway.maxBytes, `${bytesIn(gateway.path)} bytes`));
  return safe;
}

for (const [maxBytes, devices, points] of [[MIB, 60, 200], [2 * MIB, 120, 300], [MIB, 3, 4000]]) {
  for (const whenFull of ["refuse", "dropOldest"]) {
    Deno.test(`${devices} x ${points} points, ${whenFull}: the files keep their limit, and once drained take all`, async () => {
      using gateway = await simulatedGateway(1, () => ({
        mqtt: { maxReconnectDelayMs: 500 },
        brokers: [{ faults: [{ kind: "down", fromMs: 0, toMs: OUTAGE_MS }] }],
        limits: { maxBytes, whenFull },
        maxBytes,
      }));
      while (performance.now() < OUTAGE_MS - 1000) await pollAll(gateway, devices, points);
      const { state, messages } = gateway.store.status();
      assert.equal(state, "full");
      assert(messages >= devices / 3, `${messages} are kept`);
      assert(await gateway.runFor(10_000, gateway.isDrained));
      assert.equal(gateway.brokers[0].delivered.length, messages);
      await gateway.runFor(1000);
      for (let poll = 0; poll < 5; poll++) assert.equal(await pollAll(gateway, devices, points), devices);
      assert.equal(gateway.store.status().state, "ok");
      gateway.post("t", 20_000);
      await gateway.runFor(1000);
      assert.equal(gateway.accepted.size, 1);
    });
  }
}

Deno.test("a reading that is in flight is kept in memory while its series has no room, and arrives", async () => {
  const silence = { kind: "quota", by: "silence", fromMs: 0, toMs: 3000 };
  using gateway = await simulatedGateway(1, () => ({
    brokers: [{ faults: [silence] }],
    limits: { maxBytes: MIB },
    maxBytes: MIB,
  }));
  await gateway.runFor(100);
  assert.equal(await pollAll(gateway, 3, 4000), 1);
  assert(await gateway.runFor(60_000, gateway.isDrained));
  assert.deepEqual([gateway.brokers[0].delivered.length, gateway.store.status().refused], [3, 0]);
});

Deno.test("the forecast counts the names of the points", async () => {
  const linesFor = async (devices) => {
    const points = Object.fromEntries(Array.from({ length: 200 }, (_, address) => [nameOf(address), { address }]));
    const entry = { driver: "modbus", host: "127.0.0.1", table: "holding", points };
    const entries = Array.from({ length: devices }, (_, index) => [`d${index}`, { ...entry, unitId: index + 1 }]);
    return forecast(await loadSections({ store: { maxBytes: MIB }, devices: Object.fromEntries(entries) }));
  };
  assert.match((await linesFor(60))[0], /room for an outage of about 2 seconds/);
  assert.match((await linesFor(70))[0], /no room for an outage.*Raise store.maxBytes/);
});

/** Publishes a reading of one large device every 40 ms, and resolves to how many were refused. */
async function pollLarge(gateway, points, polls) {
  let refused = 0;
  const layout = Array.from({ length: points }, (_, index) => ({ name: nameOf(index), type: "uint16" }));
  for (let poll = 0; poll < polls; poll++) {
    const metrics = new Metrics(layout, layout.map(() => Math.floor(Math.random() * 65_536)));
    gateway.publisher.publish("d", "data", { sentOn: Date.now(), metrics }).catch(() => refused++);
    await gateway.runFor(40, () => void (gateway.mostBytes = Math.max(gateway.mostBytes ?? 0, bytesIn(gateway.path))));
  }
  await gateway.runFor(1000);
  return refused;
}

for (const [maxBytes, points] of [[MIB, 1500], [4 * MIB, 5000]]) {
  Deno.test(`dropOldest makes room for the new series of ${points} points, after drift and after a restart`, async () => {
    const limits = { maxBytes, whenFull: "dropOldest" };
    const brokers = [{ faults: [{ kind: "down", fromMs: 0, toMs: Infinity }] }];
    using gateway = await simulatedGateway(1, () => ({ brokers, limits }));
    const refusedAtFirst = await pollLarge(gateway, points, 250);
    await gateway.crash();
    assert.deepEqual([refusedAtFirst, await pollLarge(gateway, points, 50)], [0, 0]);
    const { messages, dropped } = gateway.store.status();
    assert(messages > 50 && dropped > 0, `${messages} are kept, and ${dropped} dropped`);
    assert(gateway.mostBytes <= maxBytes, `${gateway.mostBytes} bytes`);
  });
}

for (const whenFull of ["refuse", "dropOldest"]) {
  Deno.test(`${whenFull}: the smallest store takes the readings of the largest device, and at QoS 2 they arrive`, async () => {
    const plan = { mqtt: { qos: 2 }, brokers: [{}], limits: { maxBytes: MIB, whenFull } };
    using gateway = await simulatedGateway(1, () => plan);
    assert.deepEqual([await pollLarge(gateway, 5000, 20), gateway.brokers[0].delivered.length], [0, 20]);
  });
}

Deno.test("the records of QoS 2 flights do not take the files over their limit while a backlog drains", async () => {
  const brokers = [{ faults: [{ kind: "down", fromMs: 0, toMs: 10_000 }] }];
  using gateway = await simulatedGateway(1, () => ({ mqtt: { qos: 2 }, brokers, limits: { maxBytes: 2 * MIB } }));
  const refused = await pollLarge(gateway, 2000, 200);
  assert(await gateway.runFor(60_000, () => (assert(bytesIn(gateway.path) <= 2 * MIB), gateway.isDrained())));
  assert.equal(gateway.brokers[0].delivered.length, 200 - refused);
});
