// Runs the recipes of the manual. Those for ThingsBoard and Home Assistant are run with the rest of their tests.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { execFileSync } from "node:child_process";
import { connect } from "node:net";
import { createServer } from "node:tls";
import sparkplug from "sparkplug-payload";
import { decodePayload } from "../../core/dialects/kura/decode.ts";
import { freePort, tempDirectory, until } from "../support/basics.ts";
import { gatewayWithTank } from "../support/manual_device.ts";
import { iotHub } from "../support/platforms/iot_hub.ts";
import { Process, runToEnd } from "../support/process.ts";
import { recipe, SECRET } from "../support/recipes.ts";
import { scriptedBroker } from "../support/scripted_broker.ts";
import { startMosquitto, subscribe } from "./peers.ts";

const POINTS = { level: { type: "float32", unit: "V" }, limit: { type: "int16", writable: true } };
const publish = ({ url }, topic, payload, ...more) =>
  runToEnd(["mosquitto_pub", "-L", `${url}/${topic}`, "-m", payload, ...more]);

async function run(title, changes) {
  const sluice = await gatewayWithTank(POINTS, { mqtt: { ...recipe(title), ...changes } });
  sluice.tank.read({ level: 1.5, limit: 2 });
  return sluice;
}

Deno.test("the recipe for Mosquitto", async () => {
  using directory = tempDirectory();
  await using broker = await startMosquitto(directory);
  await using subscriber = await subscribe(broker);
  await using _sluice = await run("Mosquitto", { url: broker.url });
  assert.deepEqual(JSON.parse(await until("it", () => subscriber.payloads("acme/gw1/tank/data")[0])).metrics, {
    level: 1.5,
    limit: 2,
  });
});

Deno.test("the recipe for Kapua", async () => {
  await using broker = await scriptedBroker(({ cmd, protocolVersion, password }, client) =>
    cmd === "connect" && (protocolVersion > 4 || `${password}` !== SECRET) && client.hangUp()
  );
  await using _sluice = await run("Kapua", { url: broker.url });
  await until("both", () => broker.of("publish").length === 2);
  const [birth, data] = broker.of("publish");
  assert.deepEqual([birth.topic, data.topic, data.payload[0] === 0x7b], [
    "$EDC/acme/gw1/MQTT/BIRTH",
    "acme/gw1/tank/data",
    false,
  ]);
  assert.equal((await decodePayload(data.payload)).metrics.level, 1.5);
});

Deno.test("the recipe for AWS IoT Core", async () => {
  using directory = tempDirectory();
  const make = (name, ...more) =>
    execFileSync("openssl", [
      "req",
      "-x509",
      "-newkey",
      "ec",
      "-pkeyopt",
      "ec_paramgen_curve:P-256",
      "-nodes",
      "-subj",
      `/CN=${name}`,
      "-keyout",
      `${name}.key`,
      "-out",
      `${name}.pem`,
      ...more,
    ], { cwd: directory.path, stdio: "ignore" });
  make("ca");
  for (const name of ["broker", "gateway"]) {
    make(
      name,
      "-CA",
      "ca.pem",
      "-CAkey",
      "ca.key",
      "-addext",
      "basicConstraints=CA:false",
      "-addext",
      "subjectAltName=IP:127.0.0.1",
    );
  }
  await using broker = await scriptedBroker(({ topic, qos, will }, client) =>
    /^\$/.test(topic ?? will?.topic) ? client.hangUp() : qos === 2
  );
  const [cert, key] = ["broker.pem", "broker.key"].map((name) => Deno.readTextFileSync(directory.file(name)));
  const front = createServer({ cert, key, ALPNProtocols: ["x-amzn-mqtt-ca"] }, (near) => {
    if (near.alpnProtocol !== "x-amzn-mqtt-ca") return near.destroy();
    const far = connect(broker.port, "127.0.0.1").on("error", () => {});
    near.on("error", () => {}).on("close", () => far.destroy()).pipe(far).pipe(near);
  });
  const port = freePort();
  front.listen(port, "127.0.0.1");
  await using _front = { [Symbol.asyncDispose]: () => new Promise((resolve) => front.close(resolve)) };
  const { alpn, ...names } = recipe("AWS IoT Core").tls;
  const tls = { alpn, ...Object.fromEntries(Object.entries(names).map(([key, name]) => [key, directory.file(name)])) };
  await using sluice = await run("AWS IoT Core", { url: `mqtts://127.0.0.1:${port}`, tls });
  await sluice.api("POST", "/api/messages", { topic: "note", payload: "", qos: 2 });
  await until("both", () => sluice.gateway.uplink.status().confirmed === 2);
  assert.deepEqual([broker.clients.length, broker.of("publish").map(({ qos }) => qos)], [1, [1, 1]]);
});

Deno.test("the recipe for Azure IoT Hub, and its token is renewed", async () => {
  await using broker = await iotHub("127.0.0.1", "gw1");
  await using sluice = await run("Azure IoT Hub", {
    url: broker.url,
    sas: { ...recipe("Azure IoT Hub").sas, lifetimeMs: 1500 },
    batch: { maxMs: 100 },
  });
  await until("a renewal", () => broker.of("connect").length === 2);
  const expiries = broker.of("connect").map(({ username, password, protocolVersion }) => {
    const [, resource, signature, expiry] = /^SharedAccessSignature sr=(.*)&sig=(.*)&se=(\d+)$/.exec(`${password}`);
    const key = `hexkey:${Buffer.from(SECRET, "base64").toString("hex")}`;
    const expected = execFileSync("openssl", ["dgst", "-sha256", "-mac", "HMAC", "-macopt", key, "-binary"], {
      input: `${resource}\n${expiry}`,
    });
    assert.deepEqual([username, protocolVersion, resource, decodeURIComponent(signature)], [
      "127.0.0.1/gw1/?api-version=2021-04-12",
      4,
      "127.0.0.1%2Fdevices%2Fgw1",
      expected.toString("base64"),
    ]);
    return Number(expiry);
  });
  assert.deepEqual([expiries[1] > expiries[0], broker.messages.length, broker.of("disconnect").length, broker.faults], [
    true,
    1,
    1,
    [],
  ]);
  assert.doesNotMatch(sluice.logLines.join() + (await sluice.api("GET", "/api/config")).text, /c2VjcmV0|SharedAccess/);
});

Deno.test("the recipe for Ignition, and nothing is lost while Mosquitto's rules forbid the node's topics", async () => {
  using directory = tempDirectory();
  const rules = (access) => directory.write("rules", `topic spBv1.0/STATE/#\ntopic ${access} spBv1.0/acme/#\n`);
  await using broker = await startMosquitto(directory, freePort(), [
    `acl_file ${rules("read")}`,
    "max_queued_messages 100",
  ]);
  await using subscriber = new Process(["mosquitto_sub", "-L", `${broker.url}/spBv1.0/acme/DDATA/+/+`, "-F", "%x"]);
  await publish(broker, "spBv1.0/STATE/scada", '{"online":true,"timestamp":1}', "-r");
  await using sluice = await run("Ignition", { url: broker.url });
  await until("the refusal", () => /refuses the topics.*Not authorized/.test(sluice.gateway.uplinkStatus().reason));
  assert.equal(sluice.gateway.store.status().messages, 1);
  rules("readwrite");
  broker.child.kill("SIGHUP");
  const { metrics } = sparkplug.get("spBv1.0").decodePayload(
    Buffer.from(await until("the data", () => subscriber.lines[0]), "hex"),
  );
  assert.deepEqual(metrics.map(({ name, value }) => [name, value]), [["level", 1.5], ["limit", 2]]);
});

Deno.test("by default, nothing is lost to a wrong rule of Mosquitto's, nor to its narrow window at QoS 2", async () => {
  for (
    const [mqtt, access] of [[{}, "read"], [{ qos: 2, maxInFlight: 100 }, "readwrite"], [{
      qos: 2,
      maxInFlight: 100,
      version: "3.1.1",
    }, "readwrite"]]
  ) {
    using directory = tempDirectory();
    const rules = (access) => directory.write("rules", `topic ${access} #\n`);
    await using broker = await startMosquitto(directory, freePort(), [
      `acl_file ${rules(access)}`,
      "max_inflight_messages 5",
    ]);
    await using subscriber = await subscribe(broker);
    await using sluice = await gatewayWithTank(POINTS, { mqtt: { url: broker.url, ...mqtt } });
    const levels = Array.from({ length: 100 }, (_, level) => (sluice.tank.read({ level }), level));
    if (access === "read") {
      await until("the refusal", () => /queue is kept.*Not authorized/.test(sluice.gateway.uplinkStatus().reason));
      assert.deepEqual([sluice.gateway.store.status().messages, sluice.gateway.store.status().setAside], [100, 0]);
      rules("readwrite");
      broker.child.kill("SIGHUP");
    }
    await until("all of them", () => subscriber.lines.length >= 100);
    assert.deepEqual(
      subscriber.payloads("acme/gw1/tank/data").map((payload) => JSON.parse(payload).metrics.level),
      levels,
    );
  }
});
