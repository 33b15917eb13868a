// The mqtt section: its rules, its URLs, and the settings that come of it.

import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { validate } from "../../../../core/input/validate.ts";
import { KnownBroker } from "../../../../core/pipeline/uplink/connect/brokers.ts";
import { readBrokerUrl, readProxyUrl } from "../../../../core/pipeline/uplink/mqtt/broker_url.ts";
import { mqttEntry, uplinkSettings } from "../../../../core/pipeline/uplink/mqtt_entry.ts";
import { tempDirectory } from "../../../support/basics.ts";
import { certify } from "../../../support/pki.ts";

const DIALECTS = {
  json: {},
  other: {
    ownKeys: { aliases: ["it is only for the other", "remove it"] },
    needsCleanSession: true,
    check: ({ has, report }) => has("retain") && report("retain", "the other cannot retain", "remove it"),
  },
};
const entryOf = (mqtt) => validate(mqttEntry(DIALECTS), { url: "mqtts://hub.test", ...mqtt }, "mqtt");
const settingsOf = (mqtt, context = {}, deliveries?) =>
  uplinkSettings(entryOf(mqtt), { id: "g" }, DIALECTS, context, deliveries);

Deno.test("keys that do not go together are reported, and their nearest neighbours are not", () => {
  const sas = { secret: "c2VjcmV0" };
  const cases = [
    [{ tls: { cert: "c" } }, /needs its key/, { tls: { cert: "c", key: "k" } }],
    [{ tls: { key: "k" } }, /needs its certificate/, { tls: {} }],
    [{ tls: { keyPassword: "p" } }, /there is no key/, { tls: { cert: "c", key: "k", keyPassword: "p" } }],
    [{ tls: {}, url: "mqtt://h" }, /asks for no encryption/, { url: "mqtt://h" }],
    [{ minReconnectDelayMs: 10_001 }, /longer than maxReconnectDelayMs/, { minReconnectDelayMs: 10_000 }],
    [{ sas, username: "u", password: "p" }, /takes the place of the password/, { sas, username: "u" }],
    [{ sas, url: "mqtts://u:p@h" }, /takes the place of the password/, { url: "mqtts://u:p@h" }],
    [{ controlPrefix: "#client-id" }, /cannot have tokens/, { controlPrefix: "EDC" }],
    [{ remoteConfig: true, commands: false }, /commands is off/, { remoteConfig: true }, { commands: false }],
    [{ username: "u", url: "mqtts://u@h" }, /the URL has one too/, { password: "p", url: "mqtts://u@h" }],
    [{ password: "p" }, /only with a user name/, { username: "u", password: "p" }],
    [{ rateLimit: { perSecond: 1e-6 } }, /less than one message a day/, { rateLimit: { perSecond: 1e-5 } }],
    [{ aliases: true }, /only for the other/, { aliases: true, encoding: "other" }],
    [{ aliases: true, encoding: "json" }, /only for the other/, { retain: true }],
    [{ retain: true, encoding: "other" }, /the other cannot retain/],
    [{ aliases: true, encoding: "none" }, /^(?!.*only for the other).*encoding/],
  ];
  for (const [faulty, fault, ...sound] of cases) {
    assert.throws(() => entryOf(faulty), fault, JSON.stringify(faulty));
    sound.forEach(entryOf);
  }
});

Deno.test("the version, the session and the window follow from what the section says", async () => {
  const cases = [
    [{}, [undefined, true, 10]],
    [{ version: "5", qos: 2 }, [5, false, 10]],
    [{ version: "3.1.1", qos: 2, encoding: "other" }, [4, true, 1]],
    [{ version: "3.1.1", brokerMaxInFlight: 7, cleanSession: false }, [4, false, 7]],
    [{}, [undefined, false, 10], [{ qos: 1 }, { qos: 2 }]],
  ];
  for (const [mqtt, expected, deliveries] of cases) {
    const { version, cleanSession, unannouncedMaxInFlight } = await settingsOf(mqtt, {}, deliveries);
    assert.deepEqual([version, cleanSession, unannouncedMaxInFlight], expected);
  }
  assert.equal((await settingsOf({})).will, undefined);
  assert.deepEqual((await settingsOf({ will: { topic: "w" } })).will, {
    topic: "w",
    payload: "",
    qos: 0,
    retain: false,
  });
});

Deno.test("a broker's URL gives its port, its path and its login, and only WebSocket has a path", () => {
  const partsOf = (url) => {
    const broker = readBrokerUrl(url);
    return broker && [broker.port, broker.isSecure, broker.path, broker.username, broker.password].join();
  };
  assert.deepEqual(["tcp://h/", "SSL://m%40e:p%3A@h", "ws://h", "wss://h:1/a"].map(partsOf), [
    "1883,false,,,",
    "8883,true,,m@e,p:",
    "80,false,/mqtt,,",
    "1,true,/a,,",
  ]);
  for (const url of ["h", "http://h", "mqtt://h/a", "mqtt://h:99999"]) assert.equal(partsOf(url), undefined, url);
});

Deno.test("a proxy's URL has the port of its protocol, and a SOCKS5 login has at most 255 bytes", () => {
  const long = "p".repeat(256);
  const urls = ["h", "socks5h://h", `socks5://u:${long.slice(1)}@h`, `http://u:${long}@h`, "h:99999", "ftp://h"];
  assert.deepEqual(urls.map((url) => readProxyUrl(url)?.port), [80, 1080, 1080, 80, undefined, undefined]);
  assert.throws(() => entryOf({ proxy: `socks5://u:${long}@h` }), /the password is too long/);
  assert.throws(() => entryOf({ proxy: "http://u:%@h" }), /not followed by two hex digits/);
});

Deno.test("a shared access key gives each connection a token for its hub, its device and its lifetime", async () => {
  for (const [policy, username] of [[undefined, undefined], ["a b", "other.test/g"]]) {
    const settings = await settingsOf({ sas: { secret: btoa("secret"), policy, lifetimeMs: 60_000 }, username });
    const [broker] = await KnownBroker.all(settings);
    const beforeMs = Date.now();
    const login = broker.options(undefined, true);
    const { sr, sig, se, skn } = Object.fromEntries(new URLSearchParams(login.password.split(" ")[1]));
    assert.equal(login.username, username ?? "hub.test/g/?api-version=2021-04-12");
    assert.deepEqual([sr, skn], [`${username ? "other" : "hub"}.test/devices/g`, policy]);
    assert(se * 1000 >= beforeMs + 60_000 && se * 1000 <= Date.now() + 61_000);
    assert.equal(sig, createHmac("sha256", "secret").update(`${encodeURIComponent(sr)}\n${se}`).digest("base64"));
  }
});

Deno.test("the gateway's own certificate goes first in its chain, and files that are wrong are reported", async () => {
  using directory = tempDirectory();
  const authority = await certify("CA", { isAuthority: true });
  const own = await certify("g", { issuer: authority });
  const files = { ca: authority.pem, chain: `${authority.pem}\n${own.pem}`, key: own.keyPem };
  for (const [name, content] of Object.entries(files)) directory.write(name, content);
  const read = async (tls) => {
    const faults = [];
    const report = (path, fault) => faults.push(`${path.join(".")}: ${fault}`);
    return { faults, ...await settingsOf({ tls }, { resolvePath: directory.file, report }) };
  };
  const { tls, certExpiresMs, faults } = await read({ cert: "chain", key: "key", serverName: "n", alpn: "p" });
  const bare = (pem) => pem.replace(/\s/g, "");
  assert.deepEqual([bare(tls.cert), tls.serverName, tls.alpn, faults], [bare(own.pem + authority.pem), "n", ["p"], []]);
  assert(certExpiresMs > Date.now());
  assert.deepEqual(Object.keys((await read({ ca: "ca" })).tls), ["ca", "cert", "key"]);
  assert.match((await read({ cert: "ca", key: "key" })).faults.join("\n"), /^tls\.key: it is not the key of[^\n]*$/);
  assert.match((await read({ cert: "none", key: "key" })).faults.join("\n"), /^tls\.cert: [^\n]*$/);
});
