import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { decodePayload } from "../../core/dialects/kura/decode.ts";
import { encodeKuraProtobuf } from "../../core/dialects/kura/kura_protobuf.ts";
import { metric, Metrics } from "../../core/pipeline/points/metrics.ts";
import { tempDirectory, until } from "../support/basics.ts";
import { Process } from "../support/process.ts";
import { installPacked, peerFile, startLibmodbusServer, startMosquitto } from "./peers.ts";

const protoc = (direction, input) =>
  execFileSync("protoc", [`--${direction}=Payload`, "kura_payload.proto"], { input, cwd: peerFile("").pathname });
const inflate = (bytes) => execFileSync("gzip", ["--decompress", "--force"], { input: bytes });
const asText = (bytes) => `${protoc("decode", inflate(bytes))}`.replace(/\s+/g, " ").trim();

const TEXT = `timestamp: 1797832556036
position { latitude: 0 longitude: -13.5 altitude: 300 precision: 1.2 heading: 90 speed: 4 timestamp: 7 satellites: 9 status: 4 }
metric { name: "zero" type: DOUBLE double_value: 0 }
metric { name: "float" type: FLOAT float_value: 229.5 }
metric { name: "long" type: INT64 long_value: -9223372036854775808 }
metric { name: "int" type: INT32 int_value: -7 }
metric { name: "bool" type: BOOL bool_value: false }
metric { name: "text" type: STRING string_value: "T\\303\\274r" }
metric { name: "bytes" type: BYTES bytes_value: "\\000\\377" }
body: "hello"`.replaceAll("\n", " ");
const METRICS = [
  metric("zero", "float64", 0),
  metric("float", "float32", 229.5),
  metric("long", "int64", -(2n ** 63n)),
  metric("int", "int16", -7),
  metric("bool", "bool", false),
  metric("text", "string", "Tür"),
  metric("bytes", "bytes", Uint8Array.of(0, 255)),
];
const REST = {
  sentOn: 1797832556036,
  position: {
    latitude: 0,
    longitude: -13.5,
    altitude: 300,
    precision: 1.2,
    heading: 90,
    speed: 4,
    timestamp: 7,
    satellites: 9,
    status: 4,
  },
  body: new TextEncoder().encode("hello"),
};

Deno.test("protoc decodes our Kura payloads, plain and compressed", () => {
  assert.equal(asText(encodeKuraProtobuf({ ...REST, metrics: Metrics.of(METRICS) }, false)), TEXT);
  const wide = [
    metric("u32", "uint32", 2 ** 32 - 1),
    metric("u64", "uint64", 2n ** 64n - 1n),
    metric("s", "string", "x".repeat(99)),
  ];
  const compressed = encodeKuraProtobuf({ metrics: Metrics.of(wide) }, true);
  assert.deepEqual([...compressed.subarray(0, 2)], [0x1f, 0x8b]);
  assert.match(asText(compressed), /INT64 long_value: 4294967295 .* STRING string_value: "18446744073709551615"/);
});

Deno.test("we decode protoc's, plain and through gzip, with an extension and a metric that has no value", async () => {
  const encoded = protoc("encode", `${TEXT} extension: "skipped" metric { name: "empty" type: STRING }`);
  for (const bytes of [encoded, execFileSync("gzip", { input: encoded })]) {
    const { metrics, ...rest } = await decodePayload(new Uint8Array(bytes));
    assert.deepEqual(rest, REST);
    assert.deepEqual({ ...metrics }, {
      ...Object.fromEntries(METRICS.map(({ spec, value }) => [spec.name, value])),
      empty: "",
    });
  }
});

Deno.test("through Mosquitto: a birth, a write to libmodbus by ASSET-V1, the reading that follows, and the will", async () => {
  using directory = tempDirectory();
  await using meter = await startLibmodbusServer();
  await using broker = await startMosquitto(directory);
  const address = ["-h", "127.0.0.1", "-p", `${broker.port}`];
  await using watcher = new Process([
    "mosquitto_sub",
    ...address,
    "-i",
    "watcher",
    "-t",
    "$EDC/#",
    "-t",
    "#",
    "-F",
    "%t %x",
  ]);
  await broker.expect("stderr", /watcher 0 #/);
  const next = (topic) => {
    const from = watcher.lines.length;
    return until(topic, () => watcher.lines.slice(from).find((line) => line.startsWith(`${topic} `)))
      .then((line) => asText(Uint8Array.fromHex(line.split(" ")[1])));
  };
  const birth = next("$EDC/acme/gw1/MQTT/BIRTH");
  const points = { limit: { table: "holding", address: 0, type: "int16", writable: true } };
  await using sluice = await (await installPacked(directory)).start({
    mqtt: { url: broker.url, encoding: "kura" },
    ports: { bus: { path: meter.path, baud: 115200 } },
    devices: { meter: { driver: "modbus", port: "bus", everyMs: 100, points } },
  });
  assert.match(await birth, /"payload_encoding" type: STRING string_value: "KURA_PROTOBUF"/);
  await next("acme/gw1/meter/data");

  const reply = next("$EDC/acme/ops/ASSET-V1/REPLY/42");
  const body = JSON.stringify([{ name: "meter", channels: [{ name: "limit", type: "INTEGER", value: "-5" }] }]);
  const input = protoc(
    "encode",
    `timestamp: ${Date.now()} metric { name: "request.id" type: STRING string_value: "42" }
     metric { name: "requester.client.id" type: STRING string_value: "ops" } body: ${JSON.stringify(body)}`,
  );
  execFileSync("mosquitto_pub", [...address, "-t", "$EDC/acme/gw1/ASSET-V1/EXEC/write", "-s"], { input });
  assert.match(await reply, /"response.code" type: INT32 int_value: 200 .*value\\":\\"-5/);
  await until("the new value", async () => /"limit" type: INT32 int_value: -5/.test(await next("acme/gw1/meter/data")));
  const will = next("$EDC/acme/gw1/MQTT/LWT");
  await sluice.stop("SIGKILL");
  assert.equal(await will, "");
});
