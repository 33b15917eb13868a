// Everything is decoded, and every command encoded, by Eclipse Tahu's sparkplug-payload.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import sparkplug from "sparkplug-payload";
import { decodeSparkplug } from "../../../../core/dialects/sparkplug/payload.ts";
import { metric } from "../../../../core/pipeline/points/metrics.ts";
import { freePort, until } from "../../../support/basics.ts";
import { gatewayWithTank } from "../../../support/manual_device.ts";
import { TahuHost } from "../../../support/platforms/tahu_host.ts";
import { scriptedBroker } from "../../../support/scripted_broker.ts";
import { testBroker } from "../../../support/servers.ts";

const { decodePayload, encodePayload } = sparkplug.get("spBv1.0");
const POINTS = { level: { type: "float32", unit: "m" }, limit: { type: "int16", writable: true } };
const mqtt = (url, rest = {}) => ({ mqtt: { url, encoding: "sparkplug", maxReconnectDelayMs: 100, ...rest } });

/** Waits for `count` messages, and gives each as its type, its seq and its metrics. Historical ones have a star. */
async function transcript(broker, count) {
  await until(`${count} messages`, () => broker.control.length >= count);
  return broker.control.splice(0, count).map(({ topic, payload }) => {
    const { seq, metrics } = decodePayload(Buffer.from(payload));
    const shown = metrics.map(({ name, value, isHistorical }) => `${name}=${value}${isHistorical ? "*" : ""}`);
    return [topic.split("/")[2], seq ?? "-", ...shown].join(" ");
  });
}
const nbirth = (bdSeq) => `NBIRTH 0 bdSeq=${bdSeq} Node Control/Rebirth=false`;

Deno.test("births, data, a device's death and return, an event, a rebirth, the will and a goodbye", async () => {
  await using broker = await testBroker();
  {
    await using sluice = await gatewayWithTank(POINTS, mqtt(broker.url));
    await until("the births", () => broker.control.length === 2);
    assert.deepEqual(broker.control.map(({ topic }) => topic), [
      "spBv1.0/acme/NBIRTH/gw1",
      "spBv1.0/acme/DBIRTH/gw1/tank",
    ]);
    assert.equal(decodePayload(Buffer.from(broker.control[1].payload)).metrics[0].properties.engUnit.value, "m");
    assert.deepEqual(await transcript(broker, 2), [nbirth(0), "DBIRTH 1 level=null limit=null"]);
    sluice.tank.read({ level: 1.5, limit: -7 });
    assert.deepEqual(await transcript(broker, 1), ["DDATA 2 level=1.5 limit=-7"]);
    await until("an empty store", () => sluice.gateway.store.status().messages === 0);
    sluice.tank.read({ level: null, limit: null });
    assert.deepEqual(await transcript(broker, 2), ["DDATA 3 level=null limit=null", "DDEATH 4"]);
    sluice.tank.read({ level: null, limit: null });
    await until("an empty store", () => sluice.gateway.store.status().messages === 0);
    sluice.tank.read({ level: 2, limit: 0 });
    assert.deepEqual(await transcript(broker, 2), ["DBIRTH 5 level=2 limit=0", "DDATA 6 level=2* limit=0*"]);
    await sluice.tank.context.publish({ subtopic: "counts", metrics: [metric("in", "uint32", 3)] });
    assert.deepEqual(await transcript(broker, 3), [
      "DDEATH 7",
      "DBIRTH 8 level=2 limit=0 counts/in=null",
      "DDATA 9 counts/in=3",
    ]);

    const rebirth = { metrics: [{ name: "Node Control/Rebirth", type: "Boolean", value: true }] };
    await broker.publish("spBv1.0/acme/NCMD/gw1", encodePayload(rebirth));
    assert.deepEqual(await transcript(broker, 2), [nbirth(0), "DBIRTH 1 level=2 limit=0 counts/in=null"]);
    broker.cut();
    assert.deepEqual((await transcript(broker, 3)).slice(0, 2), ["NDEATH - bdSeq=0", nbirth(1)]);
  }
  assert.deepEqual(await transcript(broker, 1), ["NDEATH - bdSeq=1"]);
});

Deno.test("a backlog is flagged historical and keeps its times, and seq wraps after 255", async () => {
  const port = freePort();
  await using sluice = await gatewayWithTank({ n: { type: "uint32" } }, mqtt(`mqtt://127.0.0.1:${port}`));
  for (let n = 0; n < 300; n++) sluice.tank.read({ n }, 1_800_000_000_000 + n);
  await using broker = await testBroker({}, port);
  await until("the backlog", () => broker.control.length === 302);
  sluice.tank.read({ n: 300 });
  assert.equal(Number(decodePayload(Buffer.from(broker.control[2].payload)).metrics[0].timestamp), 1_800_000_000_000);
  const expected = Array.from({ length: 301 }, (_, n) => `DDATA ${(n + 2) % 256} n=${n}${n < 300 ? "*" : ""}`);
  assert.deepEqual((await transcript(broker, 303)).slice(1), ["DBIRTH 1 n=299", ...expected]);
});

Deno.test("every type of value reaches a host exactly, and a bad one has its quality", async () => {
  await using broker = await testBroker();
  const values = {
    bool: true,
    int16: -32768,
    uint16: 65535,
    int32: -1,
    uint32: 2 ** 32 - 1,
    int64: -(2n ** 63n),
    uint64: 2n ** 64n - 1n,
    float32: 0.25,
    float64: 0.1,
    string: "Tür",
  };
  const points = Object.fromEntries(Object.keys(values).map((type) => [type, { type }]));
  await using sluice = await gatewayWithTank({ ...points, bad: { type: "int16" } }, mqtt(broker.url));
  sluice.tank.read({ ...values, bad: null });
  const { payload } = await until("data", () => broker.control.find(({ topic }) => topic.includes("DDATA")));
  const { metrics } = decodePayload(Buffer.from(payload));
  const bad = metrics.pop();
  assert.deepEqual(metrics.map(({ value }) => `${value}`), Object.values(values).map(String));
  assert.equal(
    metrics.map(({ type }) => type).join(),
    "Boolean,Int16,UInt16,Int32,UInt32,Int64,UInt64,Float,Double,String",
  );
  assert.deepEqual([bad.value, bad.properties.Quality.value, bad.properties.reason.value], [null, 0, "no answer"]);
});

Deno.test("a command writes only writable points, and only while it is fresh", async () => {
  await using broker = await testBroker();
  await using sluice = await gatewayWithTank(POINTS, mqtt(broker.url));
  await transcript(broker, 2);
  const command = (device, name, value, timestamp = Date.now()) =>
    broker.publish(
      `spBv1.0/acme/DCMD/gw1/${device}`,
      encodePayload({ timestamp, metrics: [{ name, type: "Int16", value }] }),
    );
  await command("tank", "level", 1);
  await command("tank", "limit", 2, Date.now() - 100_000);
  await command("other", "limit", 3);
  await broker.publish("spBv1.0/acme/DCMD/gw1/tank", "garbage");
  await command("tank", "limit", -4);
  await until("all five", () => sluice.tank.writes.length > 0 && sluice.gateway.uplink.status().discarded === 4);
  assert.deepEqual(sluice.tank.writes, [["limit", -4]]);
});

Deno.test("with a primary host, nothing is sent until it is online, and its death moves the node to the next broker", async () => {
  await using first = await testBroker();
  await using second = await testBroker();
  const state = (broker, online, timestamp) =>
    broker.publish("spBv1.0/STATE/scada", JSON.stringify({ online, timestamp }), { retain: true, qos: 1 });
  await state(first, false, 5);
  await state(second, true, 5);
  await using sluice = await gatewayWithTank(POINTS, mqtt([first.url, second.url], { primaryHost: "scada" }));
  sluice.tank.read({ level: 1, limit: 1 });
  await until("the state", () => sluice.gateway.uplink.status().arrived === 1);
  assert.deepEqual([first.control, sluice.gateway.store.status().messages], [[], 1]);
  await state(first, true, 10);
  assert.deepEqual(await transcript(first, 3), [nbirth(0), "DBIRTH 1 level=1 limit=1", "DDATA 2 level=1* limit=1*"]);
  await state(first, false, 9);
  sluice.tank.read({ level: 2, limit: 2 });
  assert.deepEqual(await transcript(first, 1), ["DDATA 3 level=2 limit=2"]);
  await state(first, false, 10);
  assert.deepEqual([await transcript(first, 1), await transcript(second, 1)], [["NDEATH - bdSeq=0"], [nbirth(1)]]);
});

Deno.test("data at QoS 0 stays stored until the broker has answered a later ping", async () => {
  const data = () => broker.of("publish").filter(({ topic }) => topic.includes("DDATA"));
  await using broker = await scriptedBroker(({ cmd }) => cmd === "pingreq" && data().length === 1);
  await using sluice = await gatewayWithTank(POINTS, mqtt(broker.url));
  sluice.tank.read({ level: 1, limit: 1 });
  await until("the data", () => data().length === 1 && broker.packets.at(-1).cmd === "pingreq");
  assert.equal(sluice.gateway.store.status().messages, 1);
  sluice.tank.read({ level: 2, limit: 2 });
  await until("more data", () => data().length === 2);
  broker.cut();
  await until("an empty store", () => sluice.gateway.store.status().messages === 0);
  assert.deepEqual(data().map(({ qos, payload }) => [qos, decodePayload(payload).metrics[0].value]), [[0, 1], [0, 2], [
    0,
    1,
  ], [0, 2]]);
});

Deno.test("a backlog follows a change of the identity, and of the encoding", async () => {
  await using broker = await testBroker();
  await using sluice = await gatewayWithTank(POINTS, mqtt(broker.url, { encoding: "json", autoConnect: false }));
  sluice.tank.read({ level: 1, limit: 1 });
  await sluice.api("PATCH", "/api/config", {
    gateway: { id: "gw2" },
    mqtt: { encoding: "sparkplug", autoConnect: true },
  });
  await until("the data", () => broker.control.length === 3);
  assert.equal(broker.control[2].topic, "spBv1.0/acme/DDATA/gw2/tank");
  assert.equal((await transcript(broker, 3))[2], "DDATA 2 level=1* limit=1*");
});

Deno.test("with aliases, a birth has both, data has only the alias, and a command may use it", async () => {
  await using broker = await testBroker();
  await using sluice = await gatewayWithTank(POINTS, mqtt(broker.url, { aliases: true, idMetric: "id" }));
  sluice.tank.read({ level: 1.5, limit: 2 });
  await until("the data", () => broker.control.length === 3);
  const [, birth, data] = broker.control.map(({ payload }) => Buffer.from(payload));
  assert.deepEqual(decodePayload(birth).metrics.map(({ name, alias }) => `${name} ${alias}`), [
    "level 1",
    "limit 2",
    "id 3",
  ]);
  assert.deepEqual([
    decodeSparkplug(data, (alias) => ({ name: alias })).metrics.map(({ name, value }) => [name, value]),
    data.includes("level"),
  ], [[[1, 1.5], [2, 2], [3, sluice.gateway.store.nextId - 1]], false]);
  await broker.publish(
    "spBv1.0/acme/DCMD/gw1/tank",
    encodePayload({ timestamp: Date.now(), metrics: [{ alias: 2, type: "Int16", value: -4 }] }),
  );
  assert.deepEqual(await until("the write", () => sluice.tank.writes[0]), ["limit", -4]);
});

Deno.test("data is kept while its birth is too large, failed dials use up no bdSeq, and the goodbye asks for the will", async () => {
  const port = freePort();
  const points = Object.fromEntries(Array.from({ length: 200 }, (_, index) => [`point${index}`, { type: "int16" }]));
  await using sluice = await gatewayWithTank(points, mqtt(`mqtt://127.0.0.1:${port}`, { maxPacketBytes: 2000 }), {
    entry: { report: { when: "change" } },
  });
  sluice.tank.read({ point0: 1 });
  sluice.tank.read({ point0: 2 });
  await until("a failed dial", () => sluice.gateway.uplinkStatus().reason);
  await using broker = await scriptedBroker(undefined, port);
  await until("both to be kept", () => sluice.gateway.store.status().setAside === 2);
  assert.match(sluice.gateway.uplinkStatus().reason, /the birth of tank is over the broker's limit/);
  await sluice.gateway.uplink.disconnect(0);
  assert.deepEqual(broker.of("publish").filter(({ topic }) => topic.includes("/tank")), []);
  assert.deepEqual([
    `${decodePayload(broker.of("connect")[0].will.payload).metrics[0].value}`,
    broker.of("disconnect")[0].reasonCode,
  ], ["0", 4]);
});

Deno.test("it says that it is waiting for the primary host, which may be one of Sparkplug 2.2", async () => {
  await using broker = await scriptedBroker();
  await using sluice = await gatewayWithTank(POINTS, mqtt(broker.url, { primaryHost: "scada" }));
  assert.match(await until("a reason", () => sluice.gateway.uplinkStatus().reason), /waiting for the primary host/);
  await until(
    "the subscription",
    () => broker.of("subscribe").some(({ subscriptions }) => subscriptions[0].topic === "STATE/scada"),
  );
  broker.clients[0].send({ cmd: "publish", topic: "STATE/scada", payload: "ONLINE" });
  await until("the birth", () => broker.of("publish").length > 0 && sluice.gateway.uplinkStatus().reason === null);
});

Deno.test("Tahu's host takes every birth of a device that dies, returns and shows new metrics, and learns each kind", async () => {
  await using broker = await testBroker();
  const points = { ...POINTS, energy: { type: "uint32", kind: "counter" } };
  await using sluice = await gatewayWithTank(points, mqtt(broker.url, { aliases: true }));
  const sent = (type) => broker.control.filter(({ topic }) => topic.includes(type)).length;
  for (const deaths of [1, 2]) {
    sluice.tank.read({ level: deaths, limit: 0, energy: 1 });
    await until("a birth", () => sent("DBIRTH") === deaths);
    sluice.tank.read({ level: null, limit: null, energy: null });
    await until("a death", () => sent("DDEATH") === deaths);
  }
  sluice.tank.read({ level: 7, limit: 0, energy: 1 });
  await sluice.tank.context.publish({ subtopic: "counts", metrics: [metric("in", "uint32", 3)] });
  await until("an empty store", () => sluice.gateway.store.status().messages === 0);
  const host = new TahuHost();
  for (const { topic, payload } of broker.control) host.receive(topic, decodePayload(Buffer.from(payload)));
  const { isOnline, metrics } = host.devices.get("tank");
  assert.deepEqual([host.rebirths, isOnline, metrics.get("level").value], [[], true, 7]);
  assert.equal(metrics.get("energy").properties.kind.value, "counter");
});

Deno.test("a broker that rewrites the dot in the namespace, as RabbitMQ does, is named in the uplink's reason", async () => {
  await using broker = await scriptedBroker(({ cmd, subscriptions }, client) => {
    if (cmd !== "subscribe" || subscriptions[0].topic !== "spBv1.0/STATE/scada") return;
    client.send({ cmd: "publish", topic: "spBv1/0/STATE/scada", payload: '{"online":true,"timestamp":1}' });
  });
  await using sluice = await gatewayWithTank(POINTS, mqtt(broker.url, { primaryHost: "scada" }));
  await until("the reason", () => /mqtt.sparkplug = true/.test(sluice.gateway.uplinkStatus().reason));
  assert.deepEqual([sluice.gateway.uplink.status().discarded, broker.of("publish")], [1, []]);
});
