// The forecasts of `sluice check` against what is then measured, for several jobs side by side.

import { compare, type Job, type Use } from "./forecast_run.ts";
import { floatMeters, plantDevices } from "./plant_load.ts";
import { judge, printTable } from "./report.ts";

const TIMED_MS = Number(Deno.env.get("SECONDS") ?? 120) * 1000;
const MAX_ERROR = 0.2;
// Less than this a day is as good as nothing.
const NEGLIGIBLE_BYTES = 20e6;

function meters(count: number, entry: object, mqtt: object = {}, more: object = {}, hasFloats = false): Job {
  return async (bench, url) => {
    const devices = Object.entries(
      (hasFloats ? floatMeters : plantDevices)(await bench.modbusServers(count, hasFloats)),
    );
    const changed = devices.map(([name, device]) => [name, { ...device, everyMs: 1000, ...entry }]);
    return { mqtt: { url, ...mqtt }, devices: { ...Object.fromEntries(changed), ...more } };
  };
}

const JOBS: Record<string, Job> = {
  "12 meters and their sum": meters(12, {}, {}, {
    site: { driver: "computed", points: { sum: { expr: "sum('device*'.point1)" } } },
  }),
  "Floats, as Kura's protobuf": meters(4, {}, { encoding: "kura" }, {}, true),
  "Sparkplug with aliases": meters(4, {}, { encoding: "sparkplug", aliases: true }),
  "A topic for each point": meters(2, {}, { encoding: "plain" }),
  "Batches with gzip": meters(4, {}, { batch: { maxMs: 10_000, gzip: true } }),
  "Windows at QoS 2": meters(4, { report: { when: "window", everyMs: 10_000 } }, { qos: 2 }),
};

const results = await Promise.all(Object.values(JOBS).map((job) => compare(job, TIMED_MS)));
const KEYS = Object.keys(results[0].forecast) as (keyof Use)[];
const errors = results.map(({ forecast, measured }) =>
  KEYS.map((key) =>
    key === "writtenBytes" && Math.max(forecast[key], measured[key]) < NEGLIGIBLE_BYTES
      ? 0
      : forecast[key] / measured[key] - 1
  )
);
printTable(
  [
    "Job: forecast / measured",
    "MB a month at the socket",
    "With TCP",
    "MB written a day",
    "In an outage",
    "Hours of outage",
  ],
  results.map(({ forecast, measured }, index) => [
    Object.keys(JOBS)[index],
    ...KEYS.map((key) =>
      [forecast, measured].map((use) => (use[key] / (key === "outageHours" ? 1 : 1e6)).toFixed(0)).join(" / ")
    ),
  ]),
);
judge(`each is within ${100 * MAX_ERROR} %`, errors.flat().every((error) => Math.abs(error) <= MAX_ERROR));
