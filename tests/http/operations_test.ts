import assert from "node:assert/strict";
import { ROUTE_FACTS } from "../../http/about.ts";
import { createApp } from "../../http/app.ts";
import { ROOT, until } from "../support/basics.ts";
import { testGateway } from "../support/gateway.ts";
import { gatewayWithTank } from "../support/manual_device.ts";
import { apiClient } from "../support/process.ts";

/** From the router itself, so that no route can be left out. */
function apiRoutes() {
  const { routes } = createApp({ gateway: {}, configuration: {} });
  return Map.groupBy(
    routes.filter(({ method, path }) => method !== "ALL" && path.startsWith("/api")),
    ({ method, path }) => `${method} ${path}`,
  );
}

Deno.test("every route under /api is refused without a token, and every changing one with the read-only token", async () => {
  await using sluice = await testGateway({});
  const { token } = (await sluice.api("POST", "/api/tokens/readonly/rotate")).body;
  assert(apiRoutes().size > 50, `${apiRoutes().size}`);
  for (const route of apiRoutes().keys()) {
    const [method, path] = route.replace(/:\w+/g, "x").split(" ");
    const statusWith = async (headers) => {
      const { status, body } = await fetch(sluice.adminUrl + path, { method, headers });
      await body?.cancel();
      return status;
    };
    assert.equal(await statusWith({}), 401, route);
    const status = await statusWith({ authorization: `Bearer ${token}` });
    assert(method === "GET" ? ![401, 403, 500].includes(status) : status === 403, `${route}: ${status}`);
  }
});

Deno.test("the OpenAPI document has every route, with the schemas that check its input", async () => {
  await using sluice = await testGateway({});
  const { paths } = (await sluice.api("GET", "/api/openapi.json")).body;
  for (const [route, handlers] of apiRoutes()) {
    const [method, path] = route.replace(/:(\w+)/g, "{$1}").split(" ");
    assert(
      handlers.some(({ handler }) => ROUTE_FACTS.has(handler)) && paths[path][method.toLowerCase()].summary,
      route,
    );
  }
  const { post, get } = paths["/api/messages"];
  const { required, properties } = post.requestBody.content["application/json"].schema;
  assert.deepEqual([required, properties.qos.enum, properties.priority.default], [["topic", "payload"], [0, 1, 2], 7]);
  assert.equal(get.parameters.find(({ name }) => name === "limit").schema.anyOf[0].maximum, 10_000);

  const headersOf = ({ parameters }) => parameters.filter((each) => each.in === "header");
  const requiredOf = (operation) => headersOf(operation).filter(({ required }) => required).map(({ name }) => name);
  assert.deepEqual([paths["/api/config"].put, paths["/api/upgrade"].put].map(requiredOf), [["If-Match"], [
    "X-Signature",
  ]]);
  // Every header that any route reads is declared, but for those that OpenAPI has other places for.
  const source = [...Deno.readDirSync(`${ROOT}/http`)].filter(({ isFile }) => isFile)
    .map(({ name }) => Deno.readTextFileSync(`${ROOT}/http/${name}`)).join("");
  const declared = Object.values(paths).flatMap(Object.values).flatMap(headersOf).map(({ name }) => name.toLowerCase());
  assert.deepEqual(
    new Set([...source.matchAll(/req\.header\("(.+?)"\)/g)].map(([, name]) => name)),
    new Set([...declared, "authorization", "content-type"]),
  );
  for (const format of ["jsonl", "csv"]) {
    const { headers } = await sluice.api("GET", `/api/messages/export?format=${format}`);
    assert(headers.get("content-type").split(";")[0] in paths["/api/messages/export"].get.responses[200].content);
  }
});

Deno.test("a rotated token replaces the old one on disk and at once, and wrong tokens are throttled", async () => {
  await using sluice = await testGateway({});
  const { token } = (await sluice.api("POST", "/api/tokens/admin/rotate")).body;
  const file = sluice.directory.file("state/admin.token");
  assert.deepEqual([await Deno.readTextFile(file), (await Deno.stat(file)).mode & 0o777], [token, 0o600]);
  const statuses = [];
  while (statuses.at(-1) !== 429) statuses.push((await sluice.api("GET", "/api/status")).status);
  assert.deepEqual([new Set(statuses), statuses.length > 20], [new Set([401, 429]), true]);
  const { status, body } = await apiClient(sluice.adminUrl, token)("GET", "/api/audit");
  assert.deepEqual([status, body[0].target], [200, "/api/tokens/admin/rotate"]);
  assert(!sluice.logLines.join().includes(token) && !sluice.logLines.join().includes(sluice.adminToken));
});

Deno.test("an address that has never signed in gets its guesses checked one at a time", async () => {
  await using sluice = await testGateway({});
  const guess = apiClient(sluice.adminUrl, "wrong");
  while ((await guess("GET", "/api/status")).status !== 429);
  const statuses = await Promise.all(
    Array.from({ length: 10 }, async () => (await sluice.api("GET", "/api/status")).status),
  );
  assert.deepEqual(new Set(statuses), new Set([200, 429]));
});

Deno.test("writes are audited with their outcome, and the stream has points and states", async () => {
  await using sluice = await gatewayWithTank(
    { level: { type: "uint64" }, limit: { type: "int16", writable: true } },
    {},
  );
  const stop = new AbortController();
  const { body } = await fetch(`${sluice.adminUrl}/api/events`, {
    headers: { authorization: `Bearer ${sluice.adminToken}` },
    signal: stop.signal,
  });
  let text = "";
  const reading = body.pipeThrough(new TextDecoderStream()).pipeTo(
    new WritableStream({ write: (more) => void (text += more) }),
  ).catch(() => {});
  sluice.tank.read({ level: 2n ** 63n + 1n }, 5);
  await until(
    "the state",
    () => text.includes('event: state\ndata: {"part":"device tank","state":"online","reason":null}'),
  );
  assert.match(
    text,
    /"not read yet".*event: points\ndata: \{"device":"tank","points":\{"level":\{"value":9223372036854775809,"quality":"good","time":5\}/s,
  );
  stop.abort();
  await reading;

  for (const point of ["limit", "level"]) await sluice.api("PUT", `/api/devices/tank/points/${point}`, { value: 3 });
  const entries = (await sluice.api("GET", "/api/audit")).body.map(({ actor, action, target, detail, outcome }) =>
    `${actor} ${action} ${target} ${detail}: ${outcome}`
  );
  assert.match(
    entries.join("\n"),
    /^api 127.0.0.1 write tank\/level 3: .*read-only.*\napi 127.0.0.1 write tank\/limit 3: done$/,
  );
});
