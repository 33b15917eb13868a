import assert from "node:assert/strict";
import { decodePayload } from "../../../../core/dialects/kura/decode.ts";
import { encodeKuraJson } from "../../../../core/dialects/kura/kura_json.ts";
import { encodeKuraProtobuf } from "../../../../core/dialects/kura/kura_protobuf.ts";
import { typedMetrics } from "../../../../core/pipeline/points/payload.ts";
import { pause, until } from "../../../support/basics.ts";
import { testGateway } from "../../../support/gateway.ts";
import { gatewayWithTank } from "../../../support/manual_device.ts";
import { scriptedBroker } from "../../../support/scripted_broker.ts";
import { modbusTcpServer, testBroker } from "../../../support/servers.ts";

const POINTS = {
  level: { type: "float32", unit: "m" },
  limit: { type: "int16", writable: true },
  total: { type: "uint64", writable: true },
  pump: { type: "bool", writable: true },
};
const control = (broker, suffix) => until(suffix, () => broker.control.find(({ topic }) => topic.endsWith(suffix)));
let nextRequestId = 0;

function requestPayload(requestId, body, sentOn?) {
  const metrics = typedMetrics({ "request.id": requestId, "requester.client.id": "ops" });
  return {
    sentOn,
    metrics,
    body: body && new TextEncoder().encode(typeof body === "string" ? body : JSON.stringify(body)),
  };
}

async function ask(broker, path, body?, { sentOn = undefined, encode = encodeKuraJson } = {}) {
  const id = `r${nextRequestId++}`;
  await broker.publish(`$EDC/acme/gw1/ASSET-V1/${path}`, encode(requestPayload(id, body, sentOn)));
  const reply = await decodePayload((await control(broker, `$EDC/acme/ops/ASSET-V1/REPLY/${id}`)).payload);
  const { "response.code": code, "response.exception.message": error } = reply.metrics;
  return { code, error, body: reply.body && JSON.parse(new TextDecoder().decode(reply.body)) };
}

async function connected(broker, mqtt = {}, options = {}) {
  const sluice = await gatewayWithTank(POINTS, { mqtt: { url: broker.url, ...mqtt } }, options);
  await control(broker, "/BIRTH");
  return sluice;
}

const write = (...channels) => [{ name: "tank", channels: channels.map(([name, value]) => ({ name, value })) }];

Deno.test("the life cycle: BIRTH, APPS when the list changes, LWT on a cut and DC on a stop", async () => {
  await using broker = await testBroker();
  {
    await using sluice = await connected(broker, { displayName: "Bus 12", controlPrefix: "$EDC" });
    sluice.gateway.applications.register("echo", {});
    await control(broker, "/APPS");
    broker.cut();
    await until("a second birth", () => broker.control.length === 4);
  }
  await control(broker, "/DC");
  assert.deepEqual(
    broker.control.map(({ topic, qos }) => `${topic} ${qos}`),
    ["BIRTH 1", "APPS 1", "LWT 0", "BIRTH 1", "DC 0"].map((kind) => `$EDC/acme/gw1/MQTT/${kind}`),
  );
  const [birth, apps, , , goodbye] = await Promise.all(broker.control.map(({ payload }) => decodePayload(payload)));
  const { display_name, application_ids, payload_encoding } = birth.metrics;
  assert.deepEqual([display_name, application_ids, payload_encoding], [
    "Bus 12",
    "tank,ASSET-V1,INVENTORY-V1",
    "SIMPLE_JSON",
  ]);
  assert(Object.values(birth.metrics).every((value) => typeof value === "string") && birth.sentOn > 0);
  assert.deepEqual([apps.metrics.application_ids, Object.keys(goodbye.metrics)], ["tank,ASSET-V1,INVENTORY-V1,echo", [
    "uptime",
    "display_name",
  ]]);
});

for (const [encoding, encode] of [["json", encodeKuraJson], ["kura", (payload) => encodeKuraProtobuf(payload, true)]]) {
  Deno.test(`ASSET-V1 lists, reads and writes, in the ${encoding} encoding`, async () => {
    await using broker = await testBroker();
    await using sluice = await connected(broker, { encoding });
    sluice.tank.read({ level: 1.5, limit: null, total: 2n ** 63n + 1n }, 5);
    const { body: [listed] } = await ask(broker, "GET/assets", undefined, { encode });
    assert.deepEqual(listed.channels.slice(0, 2), [
      { name: "level", type: "FLOAT", mode: "READ" },
      { name: "limit", type: "INTEGER", mode: "READ_WRITE" },
    ]);
    const channels = [{ name: "level" }, { name: "limit" }, { name: "total" }];
    assert.deepEqual((await ask(broker, "EXEC/read", [{ name: "tank", channels }, { name: "x" }], { encode })).body, [
      {
        name: "tank",
        channels: [
          { name: "level", timestamp: 5, type: "FLOAT", value: "1.5", unit: "m" },
          { name: "limit", timestamp: 5, error: "no answer" },
          { name: "total", timestamp: 5, type: "STRING", value: "9223372036854775809" },
        ],
      },
      { name: "x", error: "Asset not found" },
    ]);
    const writes = write(["limit", "-7"], ["level", "1"], ["total", "9007199254740993"], ["pump", "TRUE"], [
      "limit",
      "",
    ], ["no", "1"]);
    const { code, body: [written] } = await ask(broker, "EXEC/write", writes, { encode });
    assert.deepEqual([code, sluice.tank.writes], [200, [["limit", -7], ["total", 9007199254740993n], ["pump", true]]]);
    assert.match(
      written.channels.map(({ error }) => error).join("|"),
      /^\|.*read-only.*\|\|\|.*not a number.*\|Channel not found$/,
    );
  });
}

Deno.test("a bad request gets 400, and one that cannot be answered is only counted", async () => {
  await using broker = await testBroker();
  await using sluice = await connected(broker);
  for (
    const [path, body] of [["FETCH/assets"], ["GET/other"], ["EXEC/read", "[oops"], ["EXEC/write", { name: "tank" }]]
  ) {
    assert.equal((await ask(broker, path, body)).code, 400, path);
  }
  for (const payload of ["", "\xff", encodeKuraJson(requestPayload("a/+", write(["limit", "1"])))]) {
    await broker.publish("$EDC/acme/gw1/ASSET-V1/EXEC/write", payload);
  }
  await until("three", () => sluice.gateway.uplink.status().discarded === 3);
  assert.deepEqual(sluice.tank.writes, []);
});

Deno.test("a stale command is never carried out: old, retained, or overtaken by its limit midway", async () => {
  await using broker = await testBroker();
  const retained = encodeKuraJson(requestPayload("kept", write(["limit", "1"]), Date.now()));
  await broker.publish("$EDC/acme/gw1/ASSET-V1/EXEC/write", retained, { retain: true });
  await broker.publish("$EDC/acme/gw1/tank/forward", '{"metrics": {"message": "old"}}', { retain: true });
  await using sluice = await connected(broker, { maxCommandAgeMs: 700 }, { onWrite: () => pause(750) });
  await control(broker, "/REPLY/kept");
  const old = await ask(broker, "EXEC/write", write(["limit", "2"]), { sentOn: Date.now() - 2000 });
  assert.deepEqual([old.code, /stale: it is \d+ ms old/.test(old.error)], [400, true]);
  const { body: [{ channels }] } = await ask(broker, "EXEC/write", write(["limit", "3"], ["limit", "4"]));
  assert.match(channels[1].error, /stale/);
  assert.deepEqual([sluice.tank.writes, sluice.tank.received], [[["limit", 3]], []]);
});

Deno.test("a command that waited in a persistent session is stale, unless its own time shows it fresh", async () => {
  await using broker = await scriptedBroker(({ cmd }, client) => {
    if (cmd !== "connect" || broker.clients.length === 1) return;
    client.send({ cmd: "connack", returnCode: 0, reasonCode: 0, sessionPresent: true });
    for (const [message, sentOn] of [["undated"], ["future", Date.now() + 1e9], ["fresh", Date.now()]]) {
      client.send({
        cmd: "publish",
        topic: "$EDC/acme/gw1/tank/forward",
        payload: JSON.stringify({ sentOn, metrics: { message } }),
      });
    }
    return true;
  });
  await using sluice = await gatewayWithTank(POINTS, { mqtt: { url: broker.url, cleanSession: false } });
  await until("a ping", () => broker.of("pingreq").length > 0);
  broker.cut();
  await until("a command", () => sluice.tank.received.length > 0);
  assert.deepEqual(sluice.tank.received, [["forward", { message: "fresh" }, undefined]]);
  assert.equal(broker.of("subscribe")[0].subscriptions[0].qos, 0);
});

Deno.test("a device gets what arrives on its control topic, in order, and plain text as the body", async () => {
  await using broker = await testBroker();
  await using sluice = await connected(broker);
  await broker.publish("$EDC/acme/gw1/tank/a/b", encodeKuraProtobuf({ metrics: typedMetrics({ n: 1n }) }, false));
  await broker.publish("$EDC/acme/gw1/tank/forward", "hi");
  await until("both", () => sluice.tank.received.length === 2);
  assert.deepEqual(sluice.tank.received, [["a/b", { n: 1n }, undefined], ["forward", {}, Uint8Array.of(104, 105)]]);
});

Deno.test("the prefix, the will, the template, the id metric, the position and the report filter follow their settings", async () => {
  await using broker = await scriptedBroker();
  const will = { topic: "#account-name/gone", payload: "bye", qos: 1, retain: true };
  const mqtt = {
    url: broker.url,
    controlPrefix: "EDC",
    commands: false,
    will,
    topic: "v1/{device}/#client-id",
    idMetric: "seq",
  };
  const entry = { attachPosition: true, report: { when: "change", deadband: 1 } };
  await using sluice = await gatewayWithTank({ a: { type: "int16" }, b: { type: "int16" } }, { mqtt }, { entry });
  assert.equal((await sluice.api("GET", "/api/position")).status, 503);
  sluice.tank.read({ a: 1, b: 1 }, 1_800_000_000_000);
  sluice.tank.read({ a: 2, b: 1 });
  sluice.gateway.position.update("gps", { latitude: 46.4, longitude: 13 }, 60_000);
  sluice.tank.read({ a: 3, b: 1 }, 7);
  await until("three messages", () => broker.of("publish").length === 3);
  assert.deepEqual(broker.of("publish").map(({ topic }) => topic), [
    "EDC/acme/gw1/MQTT/BIRTH",
    "v1/tank/gw1",
    "v1/tank/gw1",
  ]);
  const id = sluice.gateway.store.nextId - 2;
  assert.deepEqual(broker.payloads().slice(1), [
    `{"sentOn":1800000000000,"metrics":{"a":1,"b":1,"seq":${id}}}`,
    `{"sentOn":7,"position":{"latitude":46.4,"longitude":13},"metrics":{"a":3,"clock_unset":true,"seq":${id + 1}}}`,
  ]);
  const [{ will: { topic, payload, retain } }] = broker.of("connect");
  assert.deepEqual([topic, `${payload}`, retain, broker.of("subscribe")], ["acme/gone", "bye", true, []]);
  assert.deepEqual((await sluice.api("GET", "/api/position")).body, { latitude: 46.4, longitude: 13 });
});

Deno.test("with rawWrites, an asset's write reaches the register without the point's scale", async () => {
  for (const [rawWrites, register] of [[false, 70], [true, 7]]) {
    const written = [];
    await using meter = await modbusTcpServer((_unitId, pdu) =>
      pdu[0] === 3 ? [3, 2, 0, 0] : (written.push(pdu[4]), pdu)
    );
    await using broker = await testBroker();
    const points = { limit: { table: "holding", address: 0, scale: 0.1, writable: true } };
    const tank = { driver: "modbus", host: `127.0.0.1:${meter.port}`, points, asset: { rawWrites } };
    await using sluice = await testGateway({ mqtt: { url: broker.url }, devices: { tank } });
    await Promise.all([control(broker, "/BIRTH"), sluice.reaches("tank", "online")]);
    await ask(broker, "EXEC/write", write(["limit", "7"]));
    assert.deepEqual(written, [register]);
  }
});
