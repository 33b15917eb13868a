// Intervals and a rule with the real process, and the manual's way from the broker into InfluxDB.

import assert from "node:assert/strict";
import { freePort, ROOT, tempDirectory, until } from "../support/basics.ts";
import { Process, runToEnd } from "../support/process.ts";
import { installPacked, peerFile, startMosquitto, subscribe } from "./peers.ts";

const PAGE = Deno.readTextFileSync(`${ROOT}/docs/platforms/recipes.md`);
const [, SCRIPT, QUERY] = /## InfluxDB[^]*?```sh\n([^]*?)```[^]*?```sql\n([^]*?)```/.exec(PAGE);

async function startInflux(directory) {
  const url = `http://127.0.0.1:${freePort()}`;
  const config = [
    `reporting-enabled = false\nbind-address = "127.0.0.1:${freePort()}"`,
    `[meta]\ndir = "${directory.file("meta")}"`,
    `[data]\ndir = "${directory.file("data")}"\nwal-dir = "${directory.file("wal")}"`,
    `[http]\nbind-address = "${new URL(url).host}"`,
    "[ifql]\nenabled = false\n[monitor]\nstore-enabled = false",
  ];
  const server = new Process([
    `${ROOT}/.cache/peers/influxd`,
    "-config",
    directory.write("influx.conf", config.join("\n")),
  ]);
  const rows = async (query) => {
    const response = await fetch(`${url}/query?db=sluice&epoch=ms&q=${encodeURIComponent(query)}`).catch(() => {});
    return response && ((await response.json()).results[0].series?.flatMap(({ values }) => values) ?? []);
  };
  await until("InfluxDB", () => rows("SHOW DATABASES"));
  return Object.assign(server, { url, rows });
}

Deno.test("a rule drives a pymodbus counter, whose intervals reach InfluxDB and add up through a kill", async () => {
  using directory = tempDirectory();
  await using broker = await startMosquitto(directory);
  await using subscriber = await subscribe(broker);
  const port = freePort();
  await using server = new Process([
    "/usr/bin/python3",
    peerFile("pymodbus_any_server.py").pathname,
    "tcp",
    "tcp",
    `${port}`,
  ]);
  await server.expect("stdout", /ready/);
  await using influx = await startInflux(directory);
  // A session of its own, so that the whole pipe can be ended by its id.
  const env = { INFLUX: influx.url, BROKER: broker.url };
  await using cleanUp = new AsyncDisposableStack();
  const bridge = new Process(["setsid", "sh", "-c", `trap 'kill 0' TERM; (${SCRIPT}) & wait`], { env });
  cleanUp.defer(() => bridge.stop());
  await broker.expect("stderr", /influx 1 acme\/\+\/\+\/interval/);
  const points = { energy: { table: "holding", address: 20, scale: 0.1, writable: true } };
  const intervals = { everyMs: 1000, points: ["energy"] };
  const meter = { driver: "modbus", host: `127.0.0.1:${port}`, unitId: 7, everyMs: 100, points };
  const sections = {
    mqtt: { url: broker.url },
    history: {},
    devices: {
      driven: { ...meter, report: { when: "never" } },
      "meter 1,a": { ...meter, intervals, report: { when: "change" } },
      site: {
        driver: "computed",
        points: {
          level: { value: 102, writable: true },
          note: { value: 'a "b" \\' },
          rule: { expr: "level", writeTo: "driven.energy", minIntervalMs: 100 },
        },
      },
    },
  };
  const packed = await installPacked(directory);
  const records = () => subscriber.payloads("acme/gw1/meter 1,a/interval").map((text) => JSON.parse(text));
  let tenths = 1020;
  for (const end of ["SIGKILL", "SIGTERM"]) {
    await using sluice = await packed.start(sections);
    await until("the meter", async () => (await sluice.api("GET", "/api/devices/driven/points")).body.energy.value);
    for (const count = records().length; records().length < count + 4;) {
      assert.equal((await sluice.api("PUT", "/api/devices/site/points/level", { value: ++tenths / 10 })).status, 200);
      await until(
        "the write",
        async () => (await sluice.api("GET", "/api/devices/driven/points")).body.energy.value === tenths / 10,
      );
    }
    if (end === "SIGTERM") await until("the last rise", () => records().at(-1).metrics.energy_reading === tenths / 10);
    await sluice.stop(end);
    if (end === "SIGKILL") await new Promise((resolve) => setTimeout(resolve, 2500));
  }
  const ends = [...new Set(records().map(({ sentOn }) => sentOn))];
  assert.deepEqual(ends, ends.map((_, index) => ends[0] + 1000 * index));
  assert(records().filter(({ metrics }) => metrics.energy_estimated).length >= 3);
  const query = QUERY.replace(/'2027-03[^']*'/, "0").replace(/'2027-04[^']*'/, "now()");
  await until("the bill", async () => Math.round(10 * (await influx.rows(query))[0]?.[1]) === tenths - 1020);
  assert.equal((await influx.rows("SELECT last(note) FROM data"))[0][1], 'a "b" \\');
  assert.equal(bridge.stdout.replace(/\{"results".*\n/, "") + bridge.stderr, "");
  const { stdout } = await runToEnd([
    packed.executable,
    "history",
    "meter 1,a",
    "energy_interval",
    "--config",
    "sluice.yaml",
  ], packed.options);
  assert.match(stdout, new RegExp(`^time,value,reason,reading,estimated\r\n[^]*,${tenths / 10},(true|false)\r\n$`));
});
