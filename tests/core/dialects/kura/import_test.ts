import assert from "node:assert/strict";
import * as fc from "fast-check";
import { parse } from "yaml";
import { assetApplication } from "../../../../core/dialects/kura/assets.ts";
import { birthCertificate } from "../../../../core/dialects/kura/certificates.ts";
import { metric, Metrics } from "../../../../core/pipeline/points/metrics.ts";
import { assetMetrics } from "../../../../core/pipeline/publish/asset.ts";
import { freePort, SEEDED } from "../../../support/basics.ts";
import { testGateway } from "../../../support/gateway.ts";
import {
  asset,
  cloud,
  graph,
  imported,
  modbusDriver,
  publisher,
  timer,
  wire,
} from "../../../support/kura_snapshots.ts";

const LEVEL = { level: ["READ", "INTEGER", "INPUT_REGISTERS", 1] };
const URL = "mqtt://127.0.0.1:1883/";

async function site(components, ...wires) {
  const usual = { ...cloud(URL), plc: modbusDriver(502), tank: asset(LEVEL), tick: timer(900), ...publisher("out") };
  const result = await imported({
    ...usual,
    ...components,
    ...graph(...wires.length ? wires : ["tick>tank", "tank>out"]),
  });
  const dangers = /^Check these first.*((\n- .*)*)/.exec(result.notes)?.[1] ?? "";
  return { ...result, ...parse(result.yaml), dangers };
}

Deno.test("a write that could land elsewhere than Kura's is not imported", async () => {
  const register = (
    more,
    mode = "READ_WRITE",
    address = 5,
  ) => [mode, "LONG", "HOLDING_REGISTERS", address, { "data.type": "UINT32", "data.order": "MSW", ...more }];
  const { config, dangers } = await site({
    tank: asset({
      last: ["READ_WRITE", "BOOLEAN", "COILS", 65536],
      high: register({}, "READ_WRITE", 40001),
      type: register({ "data.type": "BCD" }),
      order: register({ "data.order": "SWAPPED" }),
      key: register({ "bit.index": 3 }),
      unit: register({ "unit.id": undefined }),
      everyone: register({ "unit.id": 0 }),
      blind: register({ "data.type": "BCD" }, "WRITE"),
      zero: register({}, "READ_WRITE", 0),
      beyond: register({}, "READ_WRITE", 65536),
    }),
  });
  const points = config.devices.flatMap(({ settings }) => Object.entries(settings.points));
  assert.deepEqual(points.map(([name, { address, writable }]) => `${name} ${address} ${writable}`), [
    "last 65535 true",
    "high 40000 true",
    ...["type", "order", "key", "unit", "everyone"].map((name) => `${name} 4 false`),
  ]);
  for (const name of ["type", "order", "key", "unit", "everyone"]) {
    assert.match(dangers, RegExp(`tank: ${name}: .*read-only`));
  }
  for (const name of ["blind", "zero", "beyond"]) assert.match(dangers, RegExp(`${name}.* left out`));
});

Deno.test("timers give the period", async () => {
  const cron = (expression) => wire("Timer", { type: "CRON", "cron.interval": expression });
  for (
    const [tick, everyMs, isDoubtful = false] of [
      [timer(250, "MILLISECONDS"), 250],
      [timer(900), 900_000],
      [timer(2, "DAYS"), 86_400_000, true],
      [cron("0/10 * * * * ?"), 10_000],
      [cron("0 */5 * ? * *"), 300_000],
      [cron("0 30 * * * ?"), 3_600_000],
      [cron("0 0 6 * * ?"), 86_400_000],
      [cron("0 0/7 * * * ?"), 60_000, true],
      [cron("0 0 8 ? * MON"), 60_000, true],
    ]
  ) {
    const { devices, dangers } = await site({ tick });
    assert.deepEqual([devices.tank.everyMs, dangers !== ""], [everyMs, isDoubtful]);
  }
});

Deno.test("what Kura did not publish is not sent, and what cannot be followed is said first", async () => {
  for (
    const [components, wires, danger] of [
      [{}, ["tank>out"], /^$/],
      [{}, ["tick>tank"], /tank: wires: none leads/],
      [{ js: wire("ScriptFilter") }, ["tick>tank", "tank>js", "js>out"], /js: wires: Sluice has nothing like it/],
      [{ a: wire("Fifo") }, ["tick>tank", "a>a", "a>out"], /circle/],
      [
        publisher("out", { "cloud.endpoint.service.pid": "org.eclipse.kura.cloud.CloudService-2" }),
        [],
        /not the imported/,
      ],
      [publisher("out", { "app.topic": "a/+" }), [], /tank sends nothing/],
    ]
  ) {
    const { devices, dangers } = await site(components, ...wires);
    assert.deepEqual(devices.tank.report, { when: "never" });
    assert.match(dangers, danger);
  }
  const tank = asset({ pump: ["READ_WRITE", "BOOLEAN", "COILS", 1] });
  const { dangers } = await site({ tank, remote: wire("CloudSubscriber") }, "tick>tank", "remote>tank", "tank>out");
  assert.match(dangers, /fed by remote.*no longer written/);
});

Deno.test("an average becomes a window that has Kura's name for its result", async () => {
  const mean = wire("Average", { "operand.name": "level", "result.name": "smooth", "window.size": 4 });
  const { devices, config, dangers } = await site({ mean }, "tick>tank", "tank>mean", "mean>out");
  assert.deepEqual(devices.out.report, { when: "window", everyMs: 3_600_000, stats: "mean" });
  const window = [metric("smooth_mean", "float64", 1.5), metric("window_partial", "bool", true)];
  const sent = assetMetrics(config.devices[1].delivery.asset, Metrics.of(window), 5);
  assert.deepEqual([...sent].map(({ spec, value }) => [spec.name, spec.type, value]), [["smooth", "float64", 1.5]]);
  assert.match(dangers, /once in 4 polls/);
});

Deno.test("a value that its channel's type cannot hold is never wrapped", () => {
  const settings = { timestamps: "none", errors: true, types: { n: "INTEGER" } };
  assert.deepEqual([...assetMetrics(settings, Metrics.of([metric("n", "uint32", 2 ** 31)]), 5)], [
    metric("n_error", "string", "the value does not fit the type INTEGER"),
  ]);
});

Deno.test("the transport, the position service and remote configuration carry over", async () => {
  const { mqtt, ports, devices } = await site({
    ...cloud(URL, { "keep-alive": 0 }),
    plc: modbusDriver(502, { "modbus.timeout": 90, "modbus.transaction.retry": 11 }),
    "org.eclipse.kura.position.PositionService": {
      enabled: true,
      static: false,
      port: "1-1.2",
      baudRate: 4800,
      parity: 2,
    },
  });
  assert.deepEqual([mqtt.url, mqtt.remoteConfig, devices.tank.timeoutMs, devices.tank.retries], [
    URL,
    true,
    60_000,
    10,
  ]);
  assert.deepEqual([devices.position.driver, ports], ["nmea", {
    "1-1.2": { path: "1-1.2", baud: 4800, parity: "even" },
  }]);
});

Deno.test("whatever a property holds, the result passes the check", async () => {
  const whole = {
    ...cloud(URL),
    plc: modbusDriver(502),
    tank: asset({
      level: ["READ_WRITE", "FLOAT", "HOLDING_REGISTERS", 1, { "+scale": 2, "+unit": "m", "data.type": "UINT16" }],
    }),
    tick: timer(1),
    gain: wire("GainOffset", { configuration: "level|2" }),
    ...publisher("out"),
    ...graph("tick>tank", "tank>out", "tank>gain", "gain>out"),
  };
  const places = Object.entries(whole).flatMap(([pid, properties]) => Object.keys(properties).map((key) => [pid, key]));
  const values = fc.constantFrom(
    undefined,
    "",
    "0",
    "-1",
    "1e99",
    "x".repeat(300),
    "a/#",
    "{x}",
    "${A}",
    "RTU",
    "level|x",
  );
  await fc.assert(
    fc.asyncProperty(fc.array(fc.tuple(fc.constantFrom(...places), values), { maxLength: 4 }), async (changes) => {
      const changed = structuredClone(whole);
      for (const [[pid, key], value] of changes) changed[pid][key] = value;
      assert((await imported(changed)).config.gateway.id);
    }),
    { ...SEEDED, numRuns: 200 },
  );
});

Deno.test("the birth of 1000 devices is within Kapua's limit, and names every application", () => {
  const names = Array.from({ length: 1000 }, (_, index) => `inverter-on-roof-${index}`);
  const { metrics } = birthCertificate({
    displayName: "gw",
    applicationIds: [...names, "echo", "ASSET-V1", "CONF-V1"],
    isDevice: (id) => names.includes(id),
    storeAlarm: null,
    configAlarm: null,
  });
  const { value } = [...metrics].find(({ spec }) => spec.name === "application_ids");
  assert(value.length <= 1024);
  assert.deepEqual(value.split(","), ["ASSET-V1", "CONF-V1", "echo", ...names].slice(0, value.split(",").length));
});

Deno.test("a second publisher, a join and a root become computed devices", async () => {
  const { devices, dangers } = await site(
    {
      ...publisher("copy", { "app.topic": "$assetName/$other" }),
      ...publisher("both"),
      root: wire("SquareRoot", { "operand.name": "level" }),
      join: wire("Join", { barrier: true }),
    },
    ..."tick>tank tank>out tank>copy tank>root root>join>0 tank>join>1 join>both".split(" "),
  );
  const level = { expr: "trunc('tank'['level'])" };
  assert.deepEqual([dangers, devices.copy.topic, devices.copy.points], ["", "{account}/{id}/W1/tank/$other", {
    level,
  }]);
  assert.deepEqual(devices.both.points, { result: { expr: `sqrt(${level.expr})` }, level });
  assert.deepEqual(devices.both.asset.types, { result: "DOUBLE", level: "INTEGER" });
});

Deno.test("an asset on two units is one asset, and a read of silent ones gives errors", async () => {
  const other = ["READ", "INTEGER", "INPUT_REGISTERS", 1, { "unit.id": 2 }];
  const { devices } = await site({ plc: modbusDriver(freePort()), tank: asset({ ...LEVEL, other }) });
  await using sluice = await testGateway({ devices });
  const request = { verb: "EXEC", resource: ["read"], payload: { metrics: {} } };
  const [tank, ...rest] = JSON.parse(await assetApplication(sluice.gateway.devices).answer(request));
  assert.deepEqual([tank.name, tank.channels.map(({ name }) => name), rest], ["tank", ["level", "other"], []]);
  for (const { error } of tank.channels) assert.match(error, /refused/);
});
