// The manual's recipe on Mosquitto, read by a mock that is written from Home Assistant's source. Jinja renders the templates.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { metric } from "../../core/pipeline/points/metrics.ts";
import { tempDirectory, until } from "../support/basics.ts";
import { gatewayWithTank } from "../support/manual_device.ts";
import { HomeAssistant } from "../support/platforms/home_assistant.ts";
import { Process, runToEnd } from "../support/process.ts";
import { recipe } from "../support/recipes.ts";
import { peerFile, startMosquitto } from "./peers.ts";

const render = (template, payload) =>
  `${execFileSync("/usr/bin/python3", [peerFile("render_template.py").pathname, template, payload])}`;

async function run(points, entry = {}) {
  const stack = new AsyncDisposableStack();
  const broker = stack.use(await startMosquitto(stack.use(tempDirectory())));
  const subscriber = stack.use(
    new Process([
      ...["stdbuf", "-oL", "mosquitto_sub", "-d", "-V", "5", "--retain-as-published"],
      ...["-L", `${broker.url}/#`, "-F", "%j"],
    ]),
  );
  await subscriber.expect("stdout", /SUBACK/);
  const mqtt = { ...recipe("Home Assistant"), url: broker.url };
  const sluice = stack.use(await gatewayWithTank(points, { mqtt }, { entry }));
  const home = new HomeAssistant(render);
  let readLines = 0;
  const idOf = (name) => name.replace("/", "/acme-gw1-tank/");
  return Object.assign(stack, {
    sluice,
    home,
    idOf,
    /** Waits until the entities, named as "component/point", show these states. */
    shows: (states) =>
      until(JSON.stringify(states), () => {
        for (const line of subscriber.lines.slice(readLines, readLines = subscriber.lines.length)) {
          if (line.startsWith("{")) home.receive({ ...JSON.parse(line), payload: JSON.parse(line).payload ?? "" });
        }
        return Object.entries(states).every(([name, state]) => home.shown(idOf(name)) === state);
      }, 10_000),
    command(name, value) {
      const [topic, payload] = home.command(idOf(name), value);
      return runToEnd(["mosquitto_pub", "-L", `${broker.url}/${topic}`, "-m", payload]);
    },
  });
}

Deno.test("each point is an entity that follows it, and each writable one a control", async () => {
  await using site = await run({
    level: { type: "float32", unit: "V" },
    limit: { type: "int16", writable: true },
    fixed: { type: "int16", writable: true },
    wide: { type: "uint64", writable: true },
    mode: { type: "uint16", writable: true },
    reset: { type: "bool", writable: true, isWriteOnly: true },
  }, { points: { mode: { map: { 0: 'off }} "', 1: "Tür" } }, fixed: { min: 1, max: 1 } } });
  const { sluice, sluice: { tank } } = site;
  tank.read({ level: 1.5, limit: 2, fixed: 1, wide: 2n ** 40n, mode: 1 });
  await site.shows({
    "sensor/level": "1.5",
    "number/wide": `${2 ** 40}`,
    "select/mode": "Tür",
    "switch/reset": "unknown",
  });
  for (const [name, value] of [["number/limit", "7.0"], ["switch/reset", "true"]]) await site.command(name, value);
  await until("the writes", () => tank.writes.length === 2);
  assert.deepEqual(tank.writes, [["limit", 7], ["reset", true]]);

  for (const [mode, shown] of [[0, 'off }} "'], [9, "unknown"]]) {
    tank.read({ level: null, mode });
    await site.shows({ "sensor/level": "unavailable", "number/limit": "2", "select/mode": shown });
  }
  tank.read({ limit: null });
  await site.shows({ "switch/reset": "unavailable" });
  tank.read({ limit: 3 });
  await site.shows({ "switch/reset": "true", "number/limit": "3" });
  await sluice.gateway.uplink.disconnect(0);
  await site.shows({ "switch/reset": "unavailable", "number/limit": "unavailable" });
  assert.deepEqual(site.home.faults, []);
});

Deno.test("the statistics add up what has flowed, for a counter that is reset, a balance, heat and water", async () => {
  const number = (unit, more?) => ({ type: "float64", unit, ...more });
  await using site = await run({
    used: number("kWh", { kind: "counter" }),
    net: number("kWh"),
    stored: number("Wh", { kind: "level" }),
    heat: number("GJ"),
    water: number("m3", { deviceClass: "water" }),
    spread: number("K"),
  });
  await site.shows({ "sensor/spread": "unavailable" });
  for (const [index, [used, net]] of [[100, 10], [105, 2], [1, -4]].entries()) {
    site.sluice.tank.read({ used, net, stored: net, heat: 50 + index, water: 7 + index, spread: index });
  }
  await site.shows({ "sensor/spread": "2" });
  const summaries = ["used", "net", "stored", "heat", "water", "spread"].map((name) => site.idOf(`sensor/${name}`))
    .map((id) => [site.home.entities.get(id).config.device_class, site.home.sumOf(id)]);
  assert.deepEqual(summaries, [
    ["energy", 6],
    ["energy", -14],
    ["energy_storage", undefined],
    ["energy", 2],
    ["water", 2],
    [undefined, undefined],
  ]);
  assert.deepEqual(site.home.faults, []);
});

Deno.test("the rises of intervals add up, though one repeats, two are equal and a record lacks the point", async () => {
  await using site = await run({ energy: { type: "uint32", unit: "kWh" } }, {
    intervals: { every: "month", points: ["energy"] },
  });
  await site.shows({ "binary_sensor/energy_estimated": "unknown" });
  const record = (rise, reading, isEstimated = false) => [
    metric("energy", "float64", rise),
    metric("energy_reading", "float64", reading),
    metric("energy_estimated", "bool", isEstimated),
  ];
  const unread = [{ spec: { name: "energy", type: "float64" }, value: null, reason: "not read" }];
  const records = [[1, record(0, 100)], [2, record(2.5, 102.5)], [2, record(2.5, 102.5)], [3, record(2.5, 105)]];
  for (const [quarter, metrics] of [...records, [4, unread], [5, record(4, 109, true)]]) {
    await site.sluice.tank.context.publish({
      subtopic: "interval",
      sentOn: 1.8e12 + quarter * 900_000,
      clock: null,
      metrics,
    });
  }
  await site.shows({
    "sensor/energy_interval": "4",
    "sensor/energy_reading": "109",
    "binary_sensor/energy_estimated": "on",
  });
  const sums = ["interval", "reading"].map((name) => site.home.sumOf(site.idOf(`sensor/energy_${name}`)));
  assert.deepEqual([sums, site.home.faults], [[9, 9], []]);
});
