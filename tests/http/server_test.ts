import assert from "node:assert/strict";
import { serveAdminApi } from "../../http/server.ts";
import { noLog } from "../support/basics.ts";

Deno.test("the default address is on loopback, and finding it taken is only a warning", async () => {
  const handle = () => new Response();
  // After this the address is taken, whether by this server or by another program.
  const first = await serveAdminApi({ config: {} }, handle, noLog);
  const lines = [];
  const second = await serveAdminApi(
    { config: {} },
    handle,
    (level, _subject, message) => lines.push(`${level} ${message}`),
  );
  await first?.stop();
  assert.equal(second, undefined);
  assert.match(lines.join(), /^warn Cannot listen on 127\.0\.0\.1:8080: .*Running without the admin API/);
});
