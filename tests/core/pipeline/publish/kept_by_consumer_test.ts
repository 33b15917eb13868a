// What the gateway adds to readings, and takes back.

import assert from "node:assert/strict";
import { freePort, tempDirectory, until } from "../../../support/basics.ts";
import { handClocks, manualPlant } from "../../../support/manual_plant.ts";
import { testBroker } from "../../../support/servers.ts";

const TYPES = { m: { x: "int16", secret: "int16" } };

/** Polls, and resolves to the messages that came of it once they have been confirmed. */
async function exchange(plant, broker, values) {
  await until("the connection", () => plant.gateway.uplink.isConnected);
  const before = broker.messages.length;
  plant.poll("m", values);
  await until("the reading", () => broker.messages.length > before && plant.gateway.store.status().messages === 0);
  return broker.messages.slice(before).filter(({ topic }) => !/\$state|connect/.test(topic));
}

Deno.test("in plain with retain, the topic that no longer holds is cleared once, also after a restart", async () => {
  using directory = tempDirectory();
  await using broker = await testBroker();
  const mqtt = { url: broker.url, encoding: "plain", retain: true };
  const start = () => manualPlant(TYPES, { mqtt, gateway: { account: "a", id: "g", stateDir: directory.path } });
  const sent = async (plant, x) =>
    (await exchange(plant, broker, { x })).map(({ topic, payload, retain }) =>
      `${retain && topic.slice(6)}=${payload}`
    );
  {
    await using plant = await start();
    assert.deepEqual(await sent(plant, 5), ["x=5"]);
    assert.deepEqual(await sent(plant, null), ["x_error=no answer", "x="]);
    assert.deepEqual(await sent(plant, null), ["x_error=no answer"]);
  }
  await using plant = await start();
  assert.deepEqual(await sent(plant, 6), ["x=6", "x_error="]);
  assert.deepEqual(await sent(plant, 7), ["x=7"]);
});

Deno.test("ThingsBoard is told once that the clock is set and a point is good, at QoS 1 at least", async () => {
  await using broker = await testBroker();
  using clocks = handClocks(60_000);
  await using plant = await manualPlant(TYPES, { mqtt: { url: broker.url, encoding: "thingsboard", qos: 0 } });
  const sent = async (x) =>
    (await exchange(plant, broker, { x })).map(({ payload, qos }) => [JSON.parse(payload).m[0].values, qos]);
  assert.deepEqual(await sent(null), [[{ x_error: "no answer", clock_unset: true }, 0]]);
  clocks.wallMs = Date.UTC(2027, 0);
  assert.deepEqual(await sent(1), [[{ x: 1, x_error: "", clock_unset: false }, 1]]);
  assert.deepEqual(await sent(2), [[{ x: 2 }, 0]]);
});

Deno.test("a device that reports only changes sends its values again once the clock is set", async () => {
  await using broker = await testBroker();
  using clocks = handClocks(60_000);
  const mqtt = { url: broker.url, encoding: "thingsboard" };
  await using plant = await manualPlant(TYPES, { mqtt, devices: { m: { report: { when: "change" } } } });
  const sent = async () =>
    (await exchange(plant, broker, { x: 1 })).map(({ payload }) => JSON.parse(payload).m[0].values);
  assert.deepEqual(await sent(), [{ x: 1, clock_unset: true }]);
  clocks.wallMs = Date.UTC(2027, 0);
  assert.deepEqual(await sent(), [{ x: 1, clock_unset: false }]);
});

Deno.test("the backlog of a device that is gone keeps its topic and its asset, across a restart", async () => {
  using directory = tempDirectory();
  const port = freePort();
  const sections = {
    gateway: { account: "a", id: "g", stateDir: directory.path },
    mqtt: { url: `mqtt://127.0.0.1:${port}` },
  };
  const m = { topic: "billing/meter7", asset: { rename: { x: "Energy" }, omit: ["secret"], timestamps: "none" } };
  {
    await using plant = await manualPlant(TYPES, { ...sections, devices: { m } });
    plant.poll("m", { x: 1, secret: 2 });
    assert.equal((await plant.api("PATCH", "/api/config", { devices: { m: null } })).status, 200);
  }
  await using broker = await testBroker({}, port);
  await using _plant = await manualPlant({}, sections);
  const { topic, payload } = await until("the reading", () => broker.messages[0]);
  assert.deepEqual([topic, JSON.parse(payload).metrics], ["billing/meter7", { Energy: 1 }]);
});

Deno.test("a point with a name that the gateway uses is warned of, and is what the consumer gets", async () => {
  await using broker = await testBroker();
  const warningsOf = (plant) => plant.gateway.openProblems().map(({ part, message }) => `${part}: ${message}`).join();
  {
    await using plant = await manualPlant({ m: { id: "int16" } }, { mqtt: { url: broker.url, idMetric: "id" } });
    assert.match((await exchange(plant, broker, { id: 7 }))[0].payload, /"metrics":\{"id":7\}/);
    assert.match(warningsOf(plant), /device m: the metric id has the same name as mqtt.idMetric/);
  }
  for (const [encoding, name] of [["plain", "alarm"], ["thingsboard", "alarm_active"], ["json", "clock_unset"]]) {
    const devices = { k: { driver: "computed", points: { [name]: { expr: "m.x > 1", alarm: {} } } } };
    await using plant = await manualPlant(TYPES, { mqtt: { url: broker.url, encoding }, devices });
    assert.match(warningsOf(plant), new RegExp(`device k: the metric ${name} has the same name as`));
  }
});
