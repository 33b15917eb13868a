import assert from "node:assert/strict";
import { loadConfig } from "../../core/gateway/config/load.ts";
import { REGISTRIES } from "../../cli/registries.ts";
import { freePort, until } from "../support/basics.ts";
import { testGateway } from "../support/gateway.ts";
import { countingServer } from "../support/plant.ts";
import { apiClient } from "../support/process.ts";
import { scriptedBroker } from "../support/scripted_broker.ts";
import { tcpServer } from "../support/servers.ts";

const fileOf = (sluice) => Deno.readTextFileSync(sluice.directory.file("sluice.json"));
const patch = (sluice, body, query = "") => sluice.api("PATCH", `/api/config${query}`, body);
const put = (sluice, text, version) => sluice.api("PUT", "/api/config", text, version && { "if-match": version });
const state = (sluice) => sluice.gateway.status().config.state;

Deno.test("read, check, and apply: secrets stay hidden and kept, and a newer file is not overwritten", async () => {
  await using broker = await scriptedBroker();
  await using sluice = await testGateway({ mqtt: { url: broker.url, username: "me", password: "hunter2" } });
  const { text, headers } = await sluice.api("GET", "/api/config");
  const edited = `# mine\n${text.replace('"me"', '"you"')}`;
  const { body: review } = await sluice.api("POST", "/api/config/check", edited);
  assert.deepEqual(review, {
    valid: true,
    warnings: [],
    problems: [],
    changes: [{ key: "mqtt.username", from: "me", to: "you" }],
    restarts: { added: [], changed: ["mqtt"], removed: [] },
  });
  const broken = await put(sluice, edited.replace("username", "usernme"), "*");
  assert.deepEqual([broken.status, broken.body.problems[0].line, broken.body.problems[0].path], [400, 2, [
    "mqtt",
    "usernme",
  ]]);
  assert.deepEqual([
    (await put(sluice, edited)).status,
    (await put(sluice, edited, '"0123"')).status,
    broker.clients.length,
  ], [428, 409, 1]);

  assert.equal((await put(sluice, edited, headers.get("etag"))).status, 200);
  const { username, password } = await until("a new login", () => broker.of("connect")[1]);
  assert.deepEqual([username, `${password}`, /^# mine\n.*hunter2/s.test(fileOf(sluice))], ["you", "hunter2", true]);
  assert.equal((await put(sluice, text, headers.get("etag"))).status, 409);

  const { ids } = (await sluice.api("GET", "/api/config/snapshots")).body;
  const answers = await Promise.all(
    ["", `/snapshots/${ids[0]}`, "/xml", "/query?xpath=/"].map((path) => sluice.api("GET", `/api/config${path}`)),
  );
  assert.deepEqual([ids.length, answers.map(({ status }) => status)], [2, [200, 200, 200, 200]]);
  const audit = await sluice.api("GET", "/api/audit");
  assert.doesNotMatch([...answers, audit, broken].map(({ text }) => text).join() + sluice.logLines, /hunter2/);
  assert.deepEqual(
    audit.body.filter(({ outcome }) => outcome === "done").map(({ actor, action, detail }) => [actor, action, detail]),
    [
      ["api 127.0.0.1", "configure", "mqtt.username"],
    ],
  );
});

Deno.test("only what has changed restarts, even on a shared connection, and a changed point list counts", async () => {
  await using server = await countingServer();
  await using broker = await scriptedBroker();
  await using sluice = await testGateway({
    mqtt: { url: broker.url },
    devices: { a: server.entry(), b: server.entry({ unitId: 2 }) },
  });
  await sluice.reaches("b", "online");
  const [a, b] = ["a", "b"].map((name) => sluice.gateway.device(name));
  const list = (name) => sluice.directory.write("points.csv", `name,table,address\n${name},holding,0\n`);
  list("first");
  const { body } = await patch(sluice, {
    devices: { b: { unitId: 3 }, c: server.entry({ unitId: 4, points: "points.csv" }) },
    store: { maxMessages: 777 },
  });
  assert.deepEqual(body.restarts, { added: ["devices.c"], changed: ["store", "devices.b"], removed: [] });
  await until("the new units", () => server.requests[3] && server.requests[4]);
  const { hosts, store, uplink } = sluice.gateway.status();
  assert.deepEqual([sluice.gateway.device("a") === a, sluice.gateway.device("b") === b], [true, false]);
  assert.deepEqual([Object.values(hosts)[0].connections, uplink.connections, store.maxMessages], [1, 1, 777]);

  list("renamed");
  assert.deepEqual((await patch(sluice, { devices: { b: null } })).body.restarts, {
    added: [],
    changed: ["devices.c"],
    removed: ["devices.b"],
  });
  assert.deepEqual([Object.keys(await sluice.points("c")), (await sluice.api("GET", "/api/devices/b")).status], [[
    "renamed",
  ], 404]);
});

Deno.test("the broker, the identity and the API's address change live, and the backlog goes to the new broker", async () => {
  await using broker = await scriptedBroker();
  await using server = await countingServer();
  await using sluice = await testGateway({ devices: { a: server.entry() } });
  await sluice.api("POST", "/api/messages", { topic: "t", payload: "waiting" });
  const port = freePort();
  assert.equal(
    (await patch(sluice, { gateway: { id: "gw2" }, mqtt: { url: broker.url }, http: { listen: `127.0.0.1:${port}` } }))
      .status,
    200,
  );
  await until(
    "both",
    () =>
      broker.payloads().includes("waiting") && broker.of("publish").some(({ topic }) => topic === "acme/gw2/a/data"),
  );
  await assert.rejects(sluice.api("GET", "/healthz"));
  const api = apiClient(`http://127.0.0.1:${port}`, sluice.adminToken);
  assert.equal((await api("PATCH", "/api/config", { mqtt: null })).status, 200);
  assert.deepEqual([(await api("GET", "/api/uplink")).body.state, broker.packets.at(-1).cmd], ["off", "disconnect"]);
});

Deno.test("a change that cannot start, or may not be made from afar, leaves the gateway and the file as they were", async () => {
  await using server = await countingServer();
  await using taken = await tcpServer(() => {});
  await using sluice = await testGateway({
    http: { listen: `127.0.0.1:${freePort()}` },
    devices: { a: server.entry() },
  });
  const before = fileOf(sluice);
  const failed = await patch(sluice, { devices: { a: { unitId: 9 } }, http: { listen: `127.0.0.1:${taken.port}` } });
  assert.deepEqual([failed.status, /Nothing was changed. Cannot listen/.test(failed.body.detail)], [503, true]);
  for (const body of [{ gateway: { stateDir: "other" } }, { apps: { directory: "/tmp" } }, []]) {
    assert.equal((await patch(sluice, body)).status, 400);
  }
  assert.deepEqual([fileOf(sluice), sluice.gateway.device("a").config.settings.unitId], [before, 1]);
  const polls = server.requests[1] ?? 0;
  await until("polling to go on", () => server.requests[1] > polls + 2);
});

Deno.test("a trial rolls back by itself unless it is confirmed, and a snapshot can be gone back to", async () => {
  await using sluice = await testGateway({});
  const original = fileOf(sluice);
  const limit = () => sluice.gateway.store.status().maxMessages;
  await patch(sluice, { store: { maxMessages: 5 } }, "?trialMs=1000");
  await until("the rollback", () => state(sluice) === "rolledBack");
  assert.deepEqual([fileOf(sluice), limit(), (await sluice.api("POST", "/api/config/confirm")).status], [
    original,
    1e6,
    409,
  ]);

  await patch(sluice, { store: { maxMessages: 6 } }, "?trialMs=600000");
  assert.deepEqual([state(sluice), limit(), (await patch(sluice, {})).status], ["trial", 6, 409]);
  await sluice.api("POST", "/api/config/rollback");
  await patch(sluice, { store: { maxMessages: 7 } }, "?trialMs=600000");
  assert.equal((await sluice.api("POST", "/api/config/confirm")).body.state, "ok");
  const { ids } = (await sluice.api("GET", "/api/config/snapshots")).body;
  await sluice.api("POST", "/api/config/rollback");
  assert.deepEqual([ids.length, fileOf(sluice)], [2, original]);
  await sluice.api("POST", "/api/config/rollback", { id: ids[1] });
  assert.deepEqual([limit(), (await sluice.api("POST", "/api/config/rollback", { id: 1 })).status], [7, 404]);
});

Deno.test("the configuration can be queried as Kura's XML", async () => {
  await using server = await countingServer();
  await using sluice = await testGateway({ devices: { "<a>": server.entry() } });
  const query = (xpath) => sluice.api("GET", `/api/config/query?${new URLSearchParams({ xpath })}`);
  assert.deepEqual((await query("//esf:configuration/@pid")).body, {
    type: "nodes",
    value: ["sluice.gateway", "sluice.http", "sluice.devices.<a>"],
  });
  assert.deepEqual((await query("number(//esf:property[@name='everyMs'])")).body, { type: "number", value: 50 });
  assert.equal((await query("//[")).status, 400);
});

Deno.test("a rollback goes through although a server's address has been taken and a point list has gone", async () => {
  await using server = await countingServer();
  await using broker = await scriptedBroker();
  await using sluice = await testGateway({ mqtt: { url: broker.url } });
  const list = sluice.directory.write("points.csv", "name,table,address\nn,holding,0\n");
  const port = freePort();
  const modbusServer = { listen: `127.0.0.1:${port}`, devices: { a: { unitId: 1 } } };
  const first = await patch(sluice, { devices: { a: server.entry({ points: "points.csv" }) }, modbusServer });
  assert.equal(first.status, 200, first.text);
  await patch(
    sluice,
    { devices: null, modbusServer: null, mqtt: { url: `mqtt://127.0.0.1:${freePort()}` } },
    "?trialMs=600000",
  );
  Deno.removeSync(list);
  {
    await using _taken = await tcpServer(() => {}, port);
    assert.equal((await sluice.api("POST", "/api/config/rollback")).status, 200);
    await sluice.reaches("a", "online");
    await until("the old broker", () => sluice.gateway.uplink.isConnected);
  }
  assert(await until("the server", () => sluice.gateway.services.has("modbusServer")));
});

Deno.test("asking to connect while the uplink restarts opens no second connection", async () => {
  await using first = await scriptedBroker(({ topic }) => topic === "t");
  await using second = await scriptedBroker();
  await using sluice = await testGateway({ mqtt: { url: first.url } });
  await sluice.api("POST", "/api/messages", { topic: "t", payload: "a" });
  await until("it to be in flight", () => first.payloads().length === 1);
  const change = patch(sluice, { mqtt: { url: second.url } });
  await until("the wait", () => sluice.gateway.uplink.status().state === "disconnecting");
  await Promise.all([sluice.api("POST", "/api/uplink/connect"), change]);
  await until("the message", () => second.payloads().length === 1);
  assert.deepEqual([first.clients.length, second.clients.length], [1, 1]);
});

Deno.test("a change keeps the file's owner and mode, and the user's own draft beside it", async () => {
  await using sluice = await testGateway({});
  const [file, draft] = [sluice.directory.file("sluice.json"), sluice.directory.write("sluice.json.new", "mine")];
  // Only root can give a file away. For anyone else, it has to stay their own.
  if (Deno.uid() === 0) Deno.chownSync(file, 1234, 4321);
  Deno.chmodSync(file, 0o664);
  const accessOf = ({ uid, gid, mode }) => ({ uid, gid, mode });
  const before = accessOf(Deno.statSync(file));
  assert.equal((await patch(sluice, { log: { level: "warn" } })).status, 200);
  assert.match(fileOf(sluice), /warn/);
  assert.deepEqual([accessOf(Deno.statSync(file)), Deno.readTextFileSync(draft)], [before, "mine"]);
});

Deno.test("a text that starts can be reloaded and patched, with a comment at the margin inside braces", async () => {
  await using sluice = await testGateway({});
  const text = `gateway: { account: acme, id: gw1 }\nhttp: { listen: "127.0.0.1:0" }
store: {\n  maxMessages: 5000\n# whenFull: dropOldest\n}\n`;
  const file = sluice.directory.write("sluice.json", text);
  assert.equal((await loadConfig(file, REGISTRIES)).store.maxMessages, 5000);
  await sluice.configuration.reload("test");
  assert.equal(sluice.gateway.config.store.maxMessages, 5000);
  assert.equal((await patch(sluice, { store: { maxMessages: 6000 } })).status, 200);
  assert.equal((await loadConfig(file, REGISTRIES)).store.maxMessages, 6000);
});
