import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, Server } from "node:net";
import { OpenProblems } from "../../core/base/open_problems.ts";
import { listen, PLAIN } from "../../http/listener.ts";
import { serveAdminApi } from "../../http/server.ts";
import { noLog, until } from "../support/basics.ts";

Deno.test("the default address is on loopback, and finding it taken is only a warning", async () => {
  // The real port may be another program's, so the test leaves it alone.
  const [{ listen }, asked, problems] = [Server.prototype, [], new OpenProblems(noLog)];
  using _restore = { [Symbol.dispose]: () => Server.prototype.listen = listen };
  Server.prototype.listen = (port, hostname) => {
    asked.push(`${hostname}:${port}`);
    throw new Deno.errors.AddrInUse();
  };
  assert.equal(await serveAdminApi({ config: {}, problems }, () => new Response(), noLog), undefined);
  assert.deepEqual(asked, ["127.0.0.1:8080"]);
  assert.match(problems.list()[0].message, /^Cannot listen on 127\.0\.0\.1:8080: .*Running without the admin API/);
});

Deno.test("clients that stall make way for new ones, and one that has signed in stays", async () => {
  const handle = (request, caller) => new Response(`${caller.access = request.url.endsWith("/api")}`);
  const listener = await listen({ hostname: "127.0.0.1", port: 0 }, { ...PLAIN, maxConnections: 4 }, handle, noLog);
  const sockets = [];
  const open = async () => {
    const socket = connect(listener.port, "127.0.0.1").on("error", () => {}).resume();
    sockets.push(socket);
    await once(socket, "connect");
    return socket;
  };
  const ask = async (socket, path) => {
    socket.write(`GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`);
    assert.match(`${await once(socket, "data")}`, /^HTTP\/1.1 200/);
  };
  const admin = await open();
  await ask(admin, "/api");
  for (let count = 0; count < 10; count++) (await open()).write("GET /healthz HTTP/1.1\r\nHo");
  await ask(await open(), "/healthz");
  await ask(admin, "/api");
  await until("the stalled ones to go", () => sockets.filter(({ destroyed }) => !destroyed).length === 4);
  await listener.shutdown();
  await until("the rest to go", () => sockets.every(({ closed }) => closed));
});
