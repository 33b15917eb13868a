import assert from "node:assert/strict";
import { tempDirectory, until } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { FROM_SOURCE, runToEnd } from "../../support/process.ts";
import { nmea, plugIn } from "../../support/serial.ts";
import { testBroker } from "../../support/servers.ts";

function appsDirectory(modules) {
  const directory = tempDirectory();
  Deno.mkdirSync(directory.file("apps"));
  for (const [name, source] of Object.entries(modules)) directory.write(`apps/${name}.ts`, source);
  return directory;
}

Deno.test("an app that throws, hangs or reaches outside is reported and restarted, and its secret stays hidden", async () => {
  using directory = appsDirectory({
    thrower: `export const settings = { key: { type: "secret" } };
      export default (app) => { console.log(app.settings.key); setTimeout(() => { throw new Error("bad " + app.settings.key); }); };`,
    spinner: "export default () => { setTimeout(() => { for (;;); }, 50); };",
    climber: 'import "../outside.ts"; export default () => {};',
  });
  directory.write("outside.ts", "");
  const run = { thrower: { settings: { key: "hunter2" } }, spinner: { hangTimeoutMs: 500 }, climber: {} };
  await using sluice = await testGateway({ apps: { directory: directory.file("apps"), run } });
  const reports = [
    /thrower: crashed: bad \[secret\] \(thrower.ts:2/,
    /thrower: \[secret\]/,
    /spinner: crashed: it has not answered/,
    /climber: crashed: .*cannot import/,
  ];
  for (const report of reports) await until(`${report}`, () => sluice.logLines.some((line) => report.test(line)));
  await until("a restart", async () => (await sluice.api("GET", "/api/apps/thrower")).body.counters.activations > 1);
  assert.doesNotMatch(sluice.logLines.join() + (await sluice.api("GET", "/api/status")).text, /hunter2/);
  assert.equal((await sluice.api("GET", "/healthz")).status, 200);
  assert.equal((await sluice.api("POST", "/api/apps/..%2Foutside/activate")).status, 404);
});

Deno.test("an app has points, the position and the broker, and gives all up when it is deactivated", async () => {
  using directory = appsDirectory({
    relay: `export default async (app) => {
      const port = await app.openPort("spare", { baud: 300 });
      app.onDeactivate(() => app.publishRaw("bye", "now"));
      await app.onPoints("gps", async ({ latitude }) =>
        app.publish("seen", { metrics: { latitude: latitude.value, big: 2n ** 60n }, position: await app.position() }));
      await app.subscribe("in/+", async ({ payload }) => {
        const refusal = await app.writePoint("gps", "fix", "x").catch((error) => error.kind);
        await port.write(payload);
        await port.write(" " + refusal + " " + (await app.readPoints("gps")).fix.value + " " + (await port.status()).settings.baud);
      });
      console.log("listening");
    };`,
  });
  using gps = plugIn(directory.file("gps"));
  using spare = plugIn(directory.file("spare"));
  await using broker = await testBroker();
  await using sluice = await testGateway({
    mqtt: { url: broker.url },
    ports: { spare: { path: spare.path, baud: 9600 } },
    devices: { gps: { driver: "nmea", port: `comm:${gps.path}`, timeoutMs: 60_000 } },
    apps: { directory: directory.file("apps"), run: { relay: {} } },
  });
  await until("the app", () => sluice.logLines.includes("info app relay: listening") && broker.control.length > 0);
  await gps.say(nmea("GPGLL,4630.0,N,00715.0,E,101500,A"));
  const seen = await until("its message", () => broker.messages.find(({ topic }) => topic === "acme/gw1/relay/seen"));
  assert.match(seen.payload, /"latitude":46.5,"big":1152921504606846976/);
  assert.equal(JSON.parse(seen.payload).position.longitude, 7.25);
  await broker.publish("in/1", "hi");
  await spare.hears("hi readOnly 2d 300");
  assert.equal((await sluice.api("GET", "/api/ports/spare/status")).body.state, "up");

  assert.equal((await sluice.api("POST", "/api/apps/relay/deactivate")).body.state, "inactive");
  await until("its farewell", () => broker.payloads().includes("now"));
  const { uplink, applications } = sluice.gateway;
  assert.deepEqual(
    [uplink.subscriptions.list(), applications.get("relay"), sluice.gateway.status().ports.spare.state],
    [[], undefined, "unused"],
  );
});

Deno.test("sluice check holds an app's settings against what it declares", async () => {
  using directory = appsDirectory({
    a: 'export const settings = { limit: { type: "integer", max: 9, min: 0 } }; export default () => {};',
  });
  Deno.symlinkSync(directory.write("outside.ts", ""), directory.file("apps/b.ts"));
  const file = directory.write(
    "sluice.yaml",
    "gateway: { account: a, id: b }\napps:\n  run:\n    a: { settings: { limit: 10, limt: 1 } }\n    b:\n",
  );
  const { code, stderr } = await runToEnd([...FROM_SOURCE, "check", "--config", file]);
  assert.equal(code, 1);
  assert.match(
    stderr,
    /4:22: apps.run.a.settings.limit: .*from 0 to 9.*limt: unknown key.*apps.run.b: .*leads outside/s,
  );
});

Deno.test("an app that needs more than maxMemoryMb is ended, and runs with more", async () => {
  const source = `export default () => {
    globalThis.kept = Array.from({ length: 100 }, () => new Array(100_000).fill(0.5));
    console.log("allocated");
  };`;
  using directory = appsDirectory({ small: source, large: source });
  const run = { small: { maxMemoryMb: 32 }, large: { maxMemoryMb: 256 } };
  await using sluice = await testGateway({ apps: { directory: directory.file("apps"), run } });
  for (const report of [/large: allocated/, /small: crashed: .*raise maxMemoryMb/]) {
    await until(`${report}`, () => sluice.logLines.some((line) => report.test(line)));
  }
  assert(!sluice.logLines.some((line) => /small: allocated/.test(line)));
});

Deno.test("an app takes or refuses writes to its points, and has its state again after a restart", async () => {
  using directory = appsDirectory({
    valve: `export default async (app) => {
      const state = await app.loadState() ?? { starts: 0 };
      const tooLarge = await app.saveState("x".repeat(70_000)).catch((error) => error.kind);
      await app.saveState({ starts: state.starts + 1 });
      await app.onWrite("v", async (point, value) => {
        if (value < 0) throw new Error("it cannot go backwards");
        if (value > 100) await app.setPoints("v", { [point]: 100 });
      });
      await app.setPoints("v", { starts: state.starts + 1, note: tooLarge + " " + (await app.alarms())[0].name });
    };`,
  });
  const points = { open: { writable: true }, starts: {}, note: { type: "string" } };
  const sections = {
    gateway: { account: "acme", id: "gw1", stateDir: directory.file("state") },
    devices: {
      v: { driver: "app", app: "valve", points },
      k: { driver: "computed", points: { stuck: { expr: "true", alarm: {} } } },
    },
    apps: { directory: directory.file("apps"), run: { valve: {} } },
  };
  for (const starts of [1, 2]) {
    await using sluice = await testGateway(sections);
    await until("its start", async () => (await sluice.points("v")).starts.value === starts);
    const write = async (point, value) => {
      const { status, body } = await sluice.api("PUT", `/api/devices/v/points/${point}`, { value });
      return status < 300 ? (await sluice.points("v"))[point].value : body.detail;
    };
    assert.deepEqual([await write("open", 40), await write("open", 400), (await sluice.points("v")).note.value], [
      40,
      100,
      "tooLarge stuck",
    ]);
    assert.match(await write("open", -1), /The app refused the write: it cannot go backwards/);
    assert.match(await write("open", "x"), /must be a number/);
    assert.match(await write("starts", 1), /Give it "writable: true", and have its app call onWrite/);
    assert.equal((await sluice.api("GET", "/api/apps/valve")).body.counters.activations, 1);
    await sluice.api("POST", "/api/apps/valve/deactivate");
    assert.match(await write("open", 1), /the app valve is not running/);
  }
});
