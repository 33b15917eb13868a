import assert from "node:assert/strict";
import { tempDirectory, until } from "../../support/basics.ts";
import { manualPlant } from "../../support/manual_plant.ts";
import { tcpServer } from "../../support/servers.ts";

Deno.test("an app provides points, hears events with no broker, and runs commands", async () => {
  using directory = tempDirectory();
  directory.write(
    "tally.ts",
    `export default async (app) => {
      await app.onEvent("site", async ({ subtopic, metrics }) => {
        await app.runCommand("site", "acknowledge", { name: metrics.name });
        await app.runCommand("sign", "send", { message: subtopic + " " + metrics.name });
      });
      const kindOf = (call) => call.catch((error) => error.kind);
      const refusals = [
        await kindOf(app.setPoints("own", { n: 1, note: 5 })),
        await kindOf(app.setPoints("own", { m: 1 })),
        await kindOf(app.setPoints("site", { high: true })),
      ];
      await app.setPoints("own", { n: 9, note: refusals.join(), level: { reason: "dry" } });
    };`,
  );
  let heard = "";
  await using sign = await tcpServer((socket) => socket.on("data", (bytes) => heard += bytes));
  const devices = {
    own: { driver: "app", app: "tally", points: { n: { type: "int64" }, note: { type: "string" }, level: {} } },
    site: { driver: "computed", points: { high: { expr: "own.n > 5", alarm: {} } } },
    sign: { driver: "lines", host: `127.0.0.1:${sign.port}` },
  };
  await using plant = await manualPlant({}, { devices, apps: { directory: directory.path, run: { tally: {} } } });
  await until("the command", () => heard === "alarm high\r\n");
  assert.deepEqual(plant.sentOn("own/data").map(({ metrics }) => metrics), [
    { n: 9n, note: "invalid,notFound,readOnly", level_error: "dry" },
  ]);
  assert.equal(plant.gateway.alarms()[0].acknowledged, true);
  await plant.api("POST", "/api/apps/tally/deactivate");
  assert.equal(plant.shown("site", "high"), "own.n: the app tally is not running");
  assert.match((await plant.api("GET", "/api/audit")).text, /app tally.*site\/acknowledge/);
  await assert.rejects(manualPlant({}, { devices }), /apps.run has no app "tally"/);
});
