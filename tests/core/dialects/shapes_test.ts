import assert from "node:assert/strict";
import { gunzipSync } from "node:zlib";
import { metric } from "../../../core/pipeline/points/metrics.ts";
import { until } from "../../support/basics.ts";
import { gatewayWithTank } from "../../support/manual_device.ts";
import { scriptedBroker } from "../../support/scripted_broker.ts";
import { testBroker } from "../../support/servers.ts";

const POINTS = {
  level: { type: "float32", unit: "V" },
  limit: { type: "int16", writable: true },
  pump: { type: "bool", writable: true },
};
const TIME_MS = 1_780_000_000_000;
const next = async (
  broker,
  count,
) => (await until(`${count} messages`, () => broker.messages.length >= count), broker.messages.splice(0, count));
const lines = (messages) =>
  messages.map(({ topic, payload, retain }) => `${topic} ${payload}${retain ? " retained" : ""}`);

async function connected(broker, mqtt, entry = {}) {
  const sluice = await gatewayWithTank(POINTS, { mqtt: { url: broker.url, ...mqtt } }, { entry });
  await until("the subscriptions", () => sluice.gateway.uplink.hearsCommands);
  return sluice;
}

Deno.test("plain: a topic for each point, an event whole, and writes that obey writable, staleness and the audit", async () => {
  await using broker = await testBroker();
  await broker.publish("acme/gw1/tank/limit/set", "99", { retain: true });
  await using sluice = await connected(broker, { encoding: "plain" });
  sluice.tank.read({ level: 1.5, limit: null, pump: true });
  await sluice.tank.context.publish({ subtopic: "counts", metrics: [metric("in", "uint32", 3)] });
  assert.deepEqual(lines(await next(broker, 5)), [
    "acme/gw1/$state online retained",
    "acme/gw1/tank/level 1.5",
    "acme/gw1/tank/limit_error no answer",
    "acme/gw1/tank/pump true",
    'acme/gw1/tank/counts {"metrics":{"in":3}}',
  ]);
  for (const [point, text] of [["level", "1"], ["limit", ""], ["other", "1"], ["limit", " -4\n"], ["pump", "ON"]]) {
    await broker.publish(`acme/gw1/tank/${point}/set`, text);
  }
  await until("all six", () => sluice.tank.writes.length === 2 && sluice.gateway.uplink.status().discarded === 4);
  assert.deepEqual(sluice.tank.writes, [["limit", -4], ["pump", true]]);
  assert.match((await sluice.api("GET", "/api/audit")).text, /"mqtt".*tank\/pump.*tank\/limit.*tank\/level.*read-only/);
});

Deno.test("a device's own topic, QoS and retain flag take the place of the section's", async () => {
  await using broker = await testBroker();
  await using sluice = await connected(broker, {}, { topic: "site/{device}", qos: 2, retain: true });
  sluice.tank.read({ level: 1 });
  const [{ topic, qos, retain }] = await next(broker, 1);
  assert.deepEqual([topic, qos, retain, sluice.gateway.uplink.settings.cleanSession], ["site/tank", 2, true, false]);
});

Deno.test("a batch is one array, gzipped if asked, and an event of its priority does not overtake it", async () => {
  await using broker = await scriptedBroker();
  await using sluice = await connected(broker, { batch: { maxMs: 60_000, gzip: true }, lifecycle: false });
  for (const level of [1, 2]) sluice.tank.read({ level, limit: 0, pump: false });
  await sluice.tank.context.publish({ subtopic: "counts", metrics: [], priority: 7 });
  await until("both", () => broker.of("publish").length === 2);
  const [batch, event] = broker.of("publish");
  assert.deepEqual([batch.topic, event.topic], ["acme/gw1/batch", "acme/gw1/tank/counts"]);
  const readings = JSON.parse(`${gunzipSync(batch.payload)}`);
  assert.deepEqual([Object.keys(readings[0]), readings.map(({ device, metrics }) => device + metrics.level)], [[
    "device",
    "sentOn",
    "metrics",
  ], ["tank1", "tank2"]]);
});

Deno.test("thingsboard: a batch is grouped by device, and leaves when its time is up", async () => {
  await using broker = await testBroker();
  await using sluice = await connected(broker, { encoding: "thingsboard", lifecycle: false, batch: { maxMs: 50 } });
  const nowMs = Date.now();
  for (const level of [1, 2]) sluice.tank.read({ level, limit: 0, pump: false }, nowMs + level);
  const [{ topic, payload }] = await next(broker, 1);
  const entry = (level) => ({ ts: nowMs + level, values: { level, limit: 0, pump: false } });
  assert.deepEqual([topic, JSON.parse(payload)], ["v1/gateway/telemetry", { tank: [entry(1), entry(2)] }]);
});

Deno.test("with offlineReason: once, a dead device says why once, and again after it has been back", async () => {
  await using broker = await testBroker();
  await using sluice = await connected(broker, { offlineReason: "once" });
  const [dead, alive] = [{ level: null, limit: null, pump: null }, { level: 1, limit: null, pump: true }];
  for (const values of [dead, dead, dead, alive, dead]) sluice.tank.read(values, TIME_MS);
  assert.deepEqual((await next(broker, 3)).map(({ payload }) => JSON.parse(payload).metrics), [
    { device_error: "no answer" },
    { level: 1, limit_error: "no answer", pump: true },
    { device_error: "no answer" },
  ]);
});

Deno.test("MQTT 5: reason strings are shown, a retained will is lowered, and a refused birth is a problem", async () => {
  await using broker = await scriptedBroker(({ cmd, will, messageId }, client) => {
    if (cmd === "connect" && will.retain) {
      return !client.send({ cmd: "connack", reasonCode: 0x9a, sessionPresent: false });
    }
    return cmd === "publish" && messageId !== undefined &&
      !client.send({ cmd: "puback", messageId, reasonCode: 0x87, properties: { reasonString: "rule 7\n" } });
  });
  await using sluice = await connected(broker, { will: { topic: "gone", retain: true } });
  sluice.tank.read({ level: 1 });
  assert.match(
    await until("a reason", () => sluice.gateway.uplinkStatus().reason),
    /queue is kept.*Not authorized \(it says "rule 7/,
  );
  assert.match(
    sluice.gateway.problems.list().find(({ part }) => part === "birth").message,
    /MQTT\/BIRTH: Not authorized/,
  );
});

Deno.test("a broker that hangs up a moment after Kura's birth still gets the readings", async () => {
  const timers = [];
  await using broker = await scriptedBroker(({ topic }, client) => {
    if (topic?.startsWith("$EDC")) client.isDoomed = timers.push(setTimeout(client.hangUp, 50));
    return topic !== undefined && client.isDoomed;
  });
  await using sluice = await gatewayWithTank(POINTS, {
    mqtt: { url: broker.url, minReconnectDelayMs: 10, maxReconnectDelayMs: 100 },
  });
  for (let level = 0; level < 10; level++) sluice.tank.read({ level });
  await until("the readings", () => sluice.gateway.uplink.status().confirmed === 10);
  assert.match(sluice.gateway.uplinkStatus().reason, /refuses Kura's control topics/);
  timers.forEach(clearTimeout);
});
