import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { until } from "../support/basics.ts";
import { testGateway } from "../support/gateway.ts";
import { testBroker } from "../support/servers.ts";

const METER = { driver: "modbus", host: "127.0.0.1:1", points: { a: { register: 40001 } } };
const list = (name, version) => ({ base64: btoa(`name,register,type\n${name},40001,uint16\n`), version });
const set = (path, value) => ({ path: path.split("."), value });

Deno.test("a draft applies edits and lists as one, leaves no other file, and is refused if a list has changed", async () => {
  await using sluice = await testGateway({ devices: { meter: METER } });
  const { api, directory } = sluice;
  const lists = () =>
    readdirSync(directory.path, { recursive: true }).filter((name) => /^[^/]+\.csv$|\/\.(draft|test)/.test(name));
  const draft = {
    edits: [set("devices.meter.points", "m.csv")],
    files: { "m.csv": list("b"), "unused.csv": list("c") },
  };
  assert.deepEqual((await api("POST", "/api/config/draft/check", draft)).body.pointCounts, { meter: 1 });
  const broken = { ...draft, files: { "m.csv": { base64: btoa("name,register,type\nb,none,uint16\n") } } };
  const [{ file, line }] = (await api("POST", "/api/config/draft/check", broken)).body.problems;
  assert.deepEqual([file, line, (await api("POST", "/api/config/draft", broken)).status, lists()], [
    "m.csv",
    2,
    400,
    [],
  ]);

  assert.equal((await api("POST", "/api/config/draft", draft)).status, 200);
  assert.deepEqual([lists(), Object.keys(await sluice.points("meter"))], [["m.csv"], ["b"]]);
  for (const version of [undefined, "0123456789abcdef"]) {
    assert.equal((await api("POST", "/api/config/draft", { files: { "m.csv": list("d", version) } })).status, 409);
  }
  assert.equal((await api("POST", "/api/config/draft/check", {}, { "if-match": "0" })).status, 409);
});

Deno.test("a draft cannot show a secret, place a variable, write another kind of file or exceed its limits", async () => {
  await using sluice = await testGateway({ mqtt: { url: "mqtt://127.0.0.1:1", username: "gw", password: "hunter2" } });
  const post = (route, draft, headers) => sluice.api("POST", `/api/config/draft${route}`, draft, headers);
  const moved = { edits: [{ path: ["mqtt", "password"], name: "displayName" }] };
  const nested = JSON.parse(`${"[".repeat(40)}${"]".repeat(40)}`);
  const refused = [
    moved,
    { edits: [set("mqtt.username", "${HOME}")] },
    { files: { "app.ts": list("a") } },
    { files: { "../m.csv": list("a") } },
    { edits: [set("log", nested)] },
    { edits: [{ path: ["log"] }] },
    { edits: Array(10_001).fill(set("log.level", "warn")) },
  ];
  for (const draft of refused) {
    const [applied, ...others] = await Promise.all(["", "/check", "/text"].map((route) => post(route, draft)));
    assert.equal(applied.status, 400, applied.text);
    assert.doesNotMatch([applied, ...others].map(({ text }) => text).join(), /hunter2/);
  }
  const headers = { authorization: `Bearer ${sluice.adminToken}`, "content-encoding": "gzip" };
  const packed = async (text) => {
    const response = await fetch(`${sluice.adminUrl}/api/config/draft/check`, {
      method: "POST",
      headers,
      body: gzipSync(text),
    });
    return (await response.text(), response.status);
  };
  assert.deepEqual([await packed("{}"), await packed(" ".repeat(13 * 2 ** 20))], [200, 413]);
});

Deno.test("a test of the broker publishes nothing, and leaves the running connection alone", async () => {
  const clients = [];
  await using broker = await testBroker({
    authenticate: (client, _user, password, done) => done(null, clients.push(client.id) && `${password}` === "right"),
  });
  await using sluice = await testGateway({
    mqtt: { url: broker.url, version: "3.1.1", username: "gw", password: "right", lifecycle: false },
  });
  await until("the connection", () => sluice.gateway.uplink.isConnected);
  const test = async (...edits) => (await sluice.api("POST", "/api/config/draft/broker", { edits })).body[0];
  assert.equal((await test()).reason, null);
  assert.equal((await test(set("mqtt.keepAliveSeconds", 5))).reason, null);
  assert.match((await test(set("mqtt.password", "wrong"))).reason, /Not authorized/);
  assert.deepEqual(clients, ["gw1", "gw1-test", "gw1-test"]);
  assert.deepEqual([sluice.gateway.uplink.status().connections, broker.messages, broker.control], [1, [], []]);
});

Deno.test("from afar, a fleet can get the key of the gateway's builds, and no other", async () => {
  const [own, other] = ["3", "4"].map((last) => `RWQf6LRCGA9i53mlYecO4IzT51TGPpvWucNSCh1CBM0QTaLn73Y7GFO${last}`);
  await using broker = await testBroker();
  await using sluice = await testGateway({ upgrade: { publicKey: own } });
  const join = async (publicKey, more) =>
    (await sluice.api("PATCH", "/api/config", {
      fleet: publicKey && { group: "a", publicKey, url: broker.url },
      ...more,
    })).status;
  assert.deepEqual([await join(other), await join(other, { upgrade: { publicKey: other } })], [400, 400]);
  assert.equal(await join(own), 200);
  await until("its state", () => broker.messages.some(({ topic }) => topic === "sluice/acme/gw1/state"));
  assert.deepEqual([await join(other), await join(null)], [400, 200]);
});

Deno.test("pages filter, sort and count on the gateway, and a long answer is compressed only on request", async () => {
  const points = Object.fromEntries(
    Array.from({ length: 120 }, (_, index) => [`p${index}`, { expr: index === 77 ? "1 / 0" : `${index}` }]),
  );
  await using sluice = await testGateway({ devices: { site: { driver: "computed", points } } });
  await sluice.reaches("site", "degraded");
  const page = async (query) => (await sluice.api("GET", `/api/pages/devices/site?${query}`)).body;
  const names = async (query) => (await page(query)).rows.map(({ name }) => name);
  assert.deepEqual([
    await names("limit=2"),
    await names("order=name&offset=9&limit=2"),
    await names("filter=P11&state=good&offset=500&limit=10"),
  ], [["p77", "p0"], ["p9", "p10"], ["p119"]]);
  assert.deepEqual((await page("")).states, { good: 119, bad: 1 });
  for (const [accepted, encoding] of [["gzip", "gzip"], ["gzip;q=0, identity", undefined]]) {
    const { get } = await import("node:http");
    const headers = { authorization: `Bearer ${sluice.adminToken}`, "accept-encoding": accepted };
    const answer = await new Promise((resolve) =>
      get(`${sluice.adminUrl}/api/pages/devices/site`, { headers, agent: false }, resolve)
    );
    await answer.toArray();
    assert.equal(answer.headers["content-encoding"], encoding);
  }
});
