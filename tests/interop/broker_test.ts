import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { freePort, tempDirectory, until } from "../support/basics.ts";
import { installPacked, startMosquitto, subscribe } from "./peers.ts";

const post = (sluice, payload, rest = {}) => sluice.api("POST", "/api/messages", { topic: "t", payload, ...rest });
const status = async (sluice) => (await sluice.api("GET", "/api/status")).body;
const FAST = { minReconnectDelayMs: 20, maxReconnectDelayMs: 100 };

/** An authority, a broker named localhost, a gateway with an encrypted key, and an authority that signed neither. */
function makeCertificates({ path: cwd }) {
  const make = (name, ...more) =>
    execFileSync("openssl", [
      "req",
      "-x509",
      "-newkey",
      "rsa:2048",
      "-subj",
      `/CN=${name}`,
      "-keyout",
      `${name}.key`,
      "-out",
      `${name}.pem`,
      ...more,
    ], { cwd, stdio: "ignore" });
  const leaf = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:false"];
  make("ca", "-nodes");
  make("stranger", "-nodes");
  make("broker", ...leaf, "-nodes", "-addext", "subjectAltName=DNS:localhost");
  make("gateway", ...leaf, "-passout", "pass:hunter2");
}

Deno.test("TCP, TLS and WebSocket, in both versions and at each QoS, with a client certificate and a verified name", async () => {
  using directory = tempDirectory();
  makeCertificates(directory);
  const [ws, mqtts, wss] = [freePort(), freePort(), freePort()];
  const secure = [
    `cafile ${directory.file("ca.pem")}`,
    `certfile ${directory.file("broker.pem")}`,
    `keyfile ${directory.file("broker.key")}`,
    "require_certificate true",
  ];
  // Mosquitto's WebSocket listeners keep to the address only with this.
  const webSocket = ["protocol websockets", "socket_domain ipv4"];
  await using broker = await startMosquitto(directory, freePort(), [
    ...[`listener ${ws} 127.0.0.1`, ...webSocket],
    ...[`listener ${mqtts} 127.0.0.1`, ...secure],
    ...[`listener ${wss} 127.0.0.1`, ...webSocket, ...secure],
  ]);
  await using subscriber = await subscribe(broker);
  const packed = await installPacked(directory);
  const tls = { ca: "ca.pem", cert: "gateway.pem", key: "gateway.key", keyPassword: "hunter2" };
  const working = [
    { url: broker.url, version: 5 },
    { url: `ws://127.0.0.1:${ws}` },
    { url: `mqtts://localhost:${mqtts}`, tls },
    { url: `mqtts://127.0.0.1:${mqtts}`, tls: { ...tls, serverName: "localhost" }, version: 5, qos: 2 },
    { url: `wss://localhost:${wss}/any/path`, tls, version: 5 },
  ];
  for (const [turn, mqtt] of working.entries()) {
    await using sluice = await packed.start({ mqtt });
    const payloads = [0, 1, 2].map((qos) => `${turn} ${qos} ${"x".repeat(qos * 100_000)}`);
    for (const [qos, payload] of payloads.entries()) await post(sluice, payload, { qos });
    await until(mqtt.url, () => payloads.every((payload) => subscriber.payloads("t").includes(payload)));
    assert.equal((await sluice.stop()).code, 0);
    assert.doesNotMatch(sluice.stderr, /warn|hunter2/);
  }
  const failing = [
    [{ url: `mqtts://127.0.0.1:${mqtts}`, tls }, /another name.*mqtt.tls.serverName/],
    [{ url: `wss://127.0.0.1:${wss}`, tls }, /another name/],
    [{ url: `mqtts://localhost:${mqtts}`, tls: { ...tls, serverName: "other.example" } }, /another name/],
    [{ url: `mqtts://localhost:${mqtts}`, tls: { ...tls, ca: "stranger.pem" } }, /not signed by.*mqtt.tls.ca/],
    [{ url: `mqtts://localhost:${mqtts}` }, /not signed by/],
    [{ url: `mqtts://localhost:${mqtts}`, tls: { ca: "ca.pem" } }, /mqtt.tls.cert|closed|reset/],
  ];
  for (const [mqtt, expected] of failing) {
    await using sluice = await packed.start({ mqtt });
    assert.match(await until("a reason", async () => (await status(sluice)).uplink.reason), expected);
    assert.equal((await status(sluice)).uplink.connections, 0);
  }
  // Or it would fall back to the last of those.
  Deno.removeSync(directory.file("state/config"), { recursive: true });
  await assert.rejects(
    packed.start({ mqtt: { ...working[2], tls: { ...tls, keyPassword: "wrong" } } }),
    /tls.key: .* with this password/,
  );
  await assert.rejects(
    packed.start({ mqtt: { ...working[2], tls: { ...tls, key: "ca.key" } } }),
    /tls.key: it is not the key of/,
  );
});

for (const [version, qos] of [["3.1.1", 1], ["3.1.1", 2], ["5", 1]]) {
  Deno.test(`MQTT ${version}, QoS ${qos}: a message over Mosquitto's size limit is set aside, and can be sent later`, async () => {
    using directory = tempDirectory();
    const port = freePort();
    await using strict = await startMosquitto(directory, port, ["max_packet_size 5000"]);
    await using subscriber = await subscribe(strict);
    await using sluice = await (await installPacked(directory)).start({
      mqtt: { url: strict.url, version, qos, ...FAST },
    });
    const large = "x".repeat(6000);
    for (const payload of ["before", large, "after"]) await post(sluice, payload);
    await until("the last", () => subscriber.payloads("t").includes("after"));
    assert.deepEqual((await sluice.api("GET", "/api/messages?state=set-aside")).body.ids, [2]);
    await strict.stop();
    await using _ = await startMosquitto(directory, port);
    await until("a connection", async () => (await status(sluice)).uplink.connected);
    await sluice.api("POST", "/api/messages/set-aside/retry");
    await until("the large one", () => subscriber.payloads("t").includes(large));
  });
}

Deno.test("a user whom Mosquitto's access rules keep off the control topics still delivers", async () => {
  using directory = tempDirectory();
  execFileSync("mosquitto_passwd", ["-c", "-b", directory.file("passwords"), "me", "hunter2"]);
  const rules = directory.write("rules", "topic read #\nuser me\ntopic write t\n");
  await using broker = await startMosquitto(directory, freePort(), [
    `password_file ${directory.file("passwords")}`,
    `acl_file ${rules}`,
  ]);
  await using subscriber = await subscribe(broker);
  await using sluice = await (await installPacked(directory)).start({
    mqtt: { url: broker.url, username: "me", password: "hunter2", ...FAST },
  });
  await post(sluice, "a");
  assert(await until("it", () => subscriber.payloads("t").includes("a")));
});
