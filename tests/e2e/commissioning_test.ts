import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { suggestKey } from "../../core/input/key_hints.ts";
import { pause, tempDirectory, until } from "../support/basics.ts";
import { testGateway } from "../support/gateway.ts";
import { FROM_SOURCE, runToEnd, startSluice } from "../support/process.ts";
import { modbusTcpServer, testBroker } from "../support/servers.ts";

const list = (scale, type = "uint16") => `name,table,address,type,scale\nvoltage,holding,0,${type},${scale}\n`;
const listed = ({ port }) => ({
  devices: { meter: { driver: "modbus", host: `127.0.0.1:${port}`, everyMs: 20, points: "meter.csv" } },
});
const status = async (sluice) => (await sluice.api("GET", "/api/status")).body;
const reads = (sluice, value) =>
  until(`${value}`, async () => (await sluice.api("GET", "/api/devices/meter/points")).body.voltage?.value === value);
const meterOf2300 = () =>
  modbusTcpServer((unitId, [code]) => unitId > 3 ? undefined : code === 3 ? [3, 2, 8, 252] : [code | 0x80, 1]);

Deno.test("a point list is replaced through the API with a check, a trial and a rollback that are whole", async () => {
  using directory = tempDirectory();
  await using meter = await meterOf2300();
  const file = directory.write("meter.csv", list(0.1));
  await using sluice = await startSluice(directory, listed(meter));
  const put = (text, query = "", headers = {}) =>
    sluice.api("PUT", `/api/config/files/meter.csv${query}`, text, headers);
  const { body: { problems: [{ file: named, line }] } } = await put(list(1, "flaot32"));
  assert.deepEqual([named, line, (await put(list(1), "", { "if-match": "0" })).status], [file, 2, 409]);
  assert.deepEqual((await put(list(1), "?trialMs=60000")).body.restarts.changed, ["devices.meter"]);
  await reads(sluice, 2300);
  await sluice.api("POST", "/api/config/rollback");
  await reads(sluice, 230);
  await put(list(10));
  assert.equal((await sluice.api("GET", "/api/config/files/meter.csv")).text, list(10));
  await sluice.api("POST", "/api/config/rollback");
  await reads(sluice, 230);
  assert.equal(Deno.readTextFileSync(file), list(0.1));
  assert.match((await sluice.api("GET", "/api/audit")).text, /"configure".*meter.csv/);
  for (const name of ["sluice.yaml", "..%2Fx.csv", "state%2Fx.csv"]) {
    assert.equal((await sluice.api("PUT", `/api/config/files/${name}`, "x")).status, 400);
  }

  await put(list(1), "?trialMs=60000");
  await sluice.stop("SIGKILL");
  await (await startSluice(directory, listed(meter))).stop("SIGKILL");
  await using again = await startSluice(directory, listed(meter));
  await reads(again, 230);
  await until("the file", () => Deno.readTextFileSync(file) === list(0.1));
});

Deno.test("a typo in a list is a problem after a reload, and the last good list runs after a restart", async () => {
  using directory = tempDirectory();
  await using meter = await meterOf2300();
  directory.write("meter.csv", list(0.1));
  {
    await using sluice = await startSluice(directory, listed(meter));
    await reads(sluice, 230);
    directory.write("meter.csv", list(1, "flaot32"));
    sluice.child.kill("SIGHUP");
    assert.match(
      (await until("a problem", async () => (await status(sluice)).problems[0])).message,
      /^refused: the files differ.*meter.csv/,
    );
    assert.match(
      (await sluice.api("GET", "/api/metrics")).text,
      /sluice_problems 1\n[^]*sluice_problem\{part="configuration"\} 1/,
    );
  }
  await using sluice = await startSluice(directory, listed(meter));
  await reads(sluice, 230);
  assert.equal((await status(sluice)).config.state, "fallback");
});

Deno.test("a crashed app and a check's warnings are problems, at the broker too, and support has them with no secret", async () => {
  using directory = tempDirectory();
  await using broker = await testBroker();
  await using meter = await meterOf2300();
  Deno.mkdirSync(directory.file("apps"));
  directory.write("apps/broken.ts", 'export default function () { throw new Error("broken"); }');
  const device = (unitId) => ({ ...listed(meter).devices.meter, unitId, everyMs: 60_000 });
  directory.write("meter.csv", list(1));
  await using sluice = await startSluice(directory, {
    mqtt: { url: broker.url, username: "me", password: "hunter2", topic: "site/{subtopic}", problems: true },
    devices: { a: device(1), b: device(2) },
    apps: { directory: "apps", run: { broken: { module: "broken.ts" } } },
  });
  await until("the crash", async () => (await status(sluice)).problems.some(({ part }) => part === "app broken"));
  const { payload } = await until("the list", () => broker.messages.find(({ topic }) => topic === "site/problems"));
  assert.match(JSON.parse(payload).metrics.problems, /a and b both send voltage on one topic/);
  const review = await sluice.api("POST", "/api/config/check", { mqtt: { url: "mqtt://127.0.0.1:8883" } }, {
    "content-type": "application/merge-patch+json",
  });
  assert.match(review.body.warnings[0].message, /usual port for TLS/);
  assert.equal((await runToEnd([...FROM_SOURCE, "support"], { cwd: directory.path })).code, 0);
  const content = `${execFileSync("tar", ["-xzOf", directory.file("sluice-support.tar.gz")])}`;
  for (const expected of [/^mqtt: a and b/m, /"uptimeMs"/, /started with/, /"direction"/, /"username": "me"/]) {
    assert.match(content, expected);
  }
  assert.doesNotMatch(content, /hunter2|Not available/);
});

Deno.test("a scan, a list's questions and a test read go through the running bus", async () => {
  await using meter = await meterOf2300();
  const device = { host: `127.0.0.1:${meter.port}` };
  const points = { a: { table: "holding", address: 0 } };
  await using sluice = await testGateway({
    devices: { running: { driver: "modbus", ...device, everyMs: 20, points } },
  });
  const post = async (path, body) => (await sluice.api("POST", `/api/drivers/${path}`, body)).body;
  await sluice.reaches("running", "online");
  assert.deepEqual(await post("modbus/tools/scan", { device, input: { from: 2, count: 3 } }), [{ unitId: 2 }, {
    unitId: 3,
  }]);
  assert.deepEqual(await post("modbus/tools/scan", { device, input: { step: 0 } }), {
    found: [1, 2, 3].map((unitId) => ({ label: `unit ${unitId}`, keys: { unitId: `${unitId}` } })),
    steps: 62,
  });
  const input = { name: "maker.csv", base64: btoa("Name;Address;Type;Table\nVoltage;1;U16;holding\n") };
  const { question, live } = await post("modbus/tools/survey", { device, input });
  assert.deepEqual([/from 0 or from 1/.test(question.cause), live.values], [true, [["2300"], ["2300"]]]);
  assert.match(
    (await post("modbus/tools/survey", { device, input: { ...input, answers: [question.choices[1].settings] } })).csv,
    /Voltage,holding,0,/i,
  );
  assert.equal((await post("modbus/read", { device: { ...device, unitId: 2, points } })).points.a.value, 2300);
  assert.match((await post("lines/read", { device })).detail, /running is using host/);
  await pause(50);
  assert.deepEqual(
    [sluice.deviceStatus("running").state, Object.values(sluice.gateway.status().hosts)[0].connections],
    ["online", 1],
  );
});

Deno.test("init writes a starter that passes the check, also with its examples switched on", async () => {
  using directory = tempDirectory();
  const run = (...args) => runToEnd([...FROM_SOURCE, ...args], { cwd: directory.path, env: { MQTT_PASSWORD: "x" } });
  assert.deepEqual([(await run("init")).code, (await run("init")).code, (await run("check")).code], [0, 1, 0]);
  directory.write("all.yaml", Deno.readTextFileSync(directory.file("sluice.yaml")).replace(/^# (?=\w+:$| )/gm, ""));
  assert.match(
    (await run("check", "-c", "all.yaml")).stdout,
    /1 device[^]*room for an outage of about 12 days[^]*writes nothing while/,
  );
});

Deno.test("what people type for a key comes before its spelling", () => {
  for (
    const [typed, known, meant] of [
      ["broker", "brokersShareSessions url", "url"],
      ["address", "addressing unitId", "unitId"],
      ["--slave", "--scale --unit", "--unit"],
      ["poll_interval", "points everyMs", "everyMs"],
    ]
  ) {
    assert.equal(suggestKey(typed, known.split(" ")), `did you mean "${meant}"?`);
  }
});
