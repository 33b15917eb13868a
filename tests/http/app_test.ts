import assert from "node:assert/strict";
import { readJson } from "../../http/input.ts";
import { freePort } from "../support/basics.ts";
import { testGateway } from "../support/gateway.ts";

const withMeter = () => ({
  ports: { spare: { path: "/nonexistent", baud: 9600 } },
  devices: {
    "Zähler 1": {
      driver: "modbus",
      host: `127.0.0.1:${freePort()}`,
      points: { limit: { table: "holding", address: 0, writable: true } },
    },
  },
});
const METER = "/api/devices/Z%C3%A4hler%201";

Deno.test("a token that is missing, cut short or of another scheme is refused, on an unknown route too", async () => {
  await using sluice = await testGateway({});
  for (const authorization of ["", "Bearer", `Bearer ${sluice.adminToken.slice(1)}`, `Basic ${sluice.adminToken}`]) {
    const { status, headers } = await sluice.api("GET", "/api/unknown", undefined, { authorization });
    assert.deepEqual([status, headers.get("content-type")], [401, "application/problem+json"]);
    assert.match(headers.get("www-authenticate"), /^Bearer/);
  }
  assert.equal((await sluice.api("GET", "/healthz", undefined, { authorization: "" })).status, 200);
  assert.equal(
    (await sluice.api("GET", "/api/status", undefined, { authorization: `bearer ${sluice.adminToken}` })).status,
    200,
  );
});

Deno.test("the status gives each part's state with its reason", async () => {
  await using sluice = await testGateway(withMeter());
  await sluice.reaches("Zähler 1", "offline");
  const { uplink, store, ports, hosts, devices } = (await sluice.api("GET", "/api/status")).body;
  const parts = [uplink, store, ports.spare, Object.values(hosts)[0], devices["Zähler 1"]];
  assert.deepEqual(parts.map(({ state }) => state), ["off", "ok", "unused", "down", "offline"]);
  assert.match(devices["Zähler 1"].reason, /connection refused/);
  assert.deepEqual(Object.keys((await sluice.api("GET", "/api/devices")).body), ["Zähler 1"]);
});

Deno.test("a bad request gets problem details that name the fault, and stores nothing", async () => {
  await using sluice = await testGateway(withMeter());
  const post = (
    body,
  ) => ["POST", "/api/messages", typeof body === "string" ? body : { topic: "t", payload: "", ...body }];
  for (
    const [request, status, detail] of [
      [["GET", "/api/nothing"], 404, /no such route/],
      [["DELETE", "/api/messages"], 405, /takes POST, GET/],
      [["GET", "/api/devices/Zahler1/points"], 404, /did you mean "Zähler 1"/],
      [["GET", "/api/devices/constructor/points"], 404, /no device/],
      [["GET", "/api/devices/%ff/points"], 404, /no device/],
      [["PUT", `${METER}/points/limt`, { value: 1 }], 404, /did you mean "limit"/],
      [["POST", `${METER}/commands/toString`], 404, /no command/],
      [["PUT", `${METER}/points/limit`, { value: null }], 400, /must be \{"value"/],
      [["PUT", `${METER}/points/limit`, { value: 1, also: 2 }], 400, /no other key/],
      [["PUT", `${METER}/points/limit`, '{"value": 1,5}'], 400, /not valid JSON at line 1/],
      [["PUT", `${METER}/points/limit`, '{"value": 1e999}'], 400, /must be a number/],
      [["PUT", `${METER}/points/limit`, { value: "x".repeat(5000) }], 413, /4096 bytes/],
      [post("[]"), 400, /one JSON object/],
      [post(`${"[".repeat(200_000)}${"]".repeat(200_000)}`), 400, /JSON/],
      [post({ topic: undefined }), 400, /topic: it is missing/],
      [post({ topic: "a/#" }), 400, /only for subscribing/],
      [post({ topic: "a\0b" }), 400, /control character/],
      [post({ topic: "" }), 400, /empty/],
      [post({ topic: "/".repeat(300) }), 400, /levels/],
      [post({ topic: "$SYS/x" }), 400, /belong to the broker/],
      [post({ payload: { a: 1 } }), 400, /payload: it is not text/],
      [post({ payload: "\ud800" }), 400, /surrogate/],
      [post({ payload: "é".repeat(600_000) }), 413, /1048576 bytes/],
      [post({ qos: 3, priority: -1, retain: "yes" }), 400, /qos: .*retain: .*priority: /],
      [post({ retian: true }), 400, /did you mean "retain"/],
      [["GET", "/api/messages?state=inflight"], 400, /did you mean in-flight/],
      [["GET", "/api/messages?topic=("], 400, /regular expression/],
      [["GET", "/api/messages?limit=0"], 400, /from 1 to 10000/],
    ]
  ) {
    const { body, ...response } = await sluice.api(...request);
    assert.deepEqual([response.status, body.status, body.type], [status, status, "about:blank"], response.text);
    assert.match(body.detail, detail);
  }
  assert.deepEqual((await sluice.api("GET", "/api/messages?topic=[^Z]*")).body.ids, []);
});

Deno.test("a body with no stated length is cut off at the limit", async () => {
  const body = new ReadableStream({ pull: (controller) => controller.enqueue(new Uint8Array(65536)) });
  await assert.rejects(readJson(new Request("http://127.0.0.1/", { method: "POST", body }), 1e6), { kind: "tooLarge" });
});

Deno.test("message ids are listed in pages, and a full store answers 507", async () => {
  await using sluice = await testGateway({ store: { maxMessages: 5 } });
  const post = (topic) => sluice.api("POST", "/api/messages", `\ufeff${JSON.stringify({ topic, payload: "" })}`);
  for (const [index, topic] of ["a/1", "b/1", "a/2", "a/3", "b/2"].entries()) {
    const { status, body } = await post(topic);
    assert.deepEqual([status, body], [202, { id: index + 1 }]);
  }
  assert.equal((await post("c")).status, 507);
  const list = async (query) => (await sluice.api("GET", `/api/messages?state=unpublished&topic=a/.*&${query}`)).body;
  const first = await list("limit=2");
  assert.deepEqual([first.ids, await list(`limit=2&after=${first.next}`)], [[1, 3], { ids: [4], next: null }]);
});
