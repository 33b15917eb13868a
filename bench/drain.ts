// Two hundred devices fill a store for 35 s. In each round a new process drains a copy of that, with no warming up.

import { cpSync } from "node:fs";
import { join } from "node:path";
import { BASELINE } from "./contenders.ts";
import { percentile, usageOf } from "./measure.ts";
import { DEVICES, plantDevices } from "./plant_load.ts";
import { chart, judgeRatio, printTable } from "./report.ts";
import { pause, type Rig, rig } from "./rig.ts";

const ROUNDS = Number(Deno.env.get("ROUNDS") ?? 7);
const FILLING_MS = 35_000;

async function fill(bench: Rig): Promise<void> {
  const devices = plantDevices(await bench.modbusServers(10 * DEVICES));
  const sluice = await bench.start({ mqtt: { url: bench.brokerUrl, autoConnect: false }, devices });
  await pause(FILLING_MS);
  await sluice.stop();
  await Deno.rename(join(bench.path, "state"), join(bench.path, "full"));
}

async function drain(bench: Rig): Promise<{ perSecond: number; cpuUs: number }> {
  cpSync(join(bench.path, "full"), join(bench.path, "state"), { recursive: true });
  const sluice = await bench.start({ mqtt: { url: bench.brokerUrl, autoConnect: false } });
  const readings = (await sluice.api("GET", "/api/status")).body.store.messages;
  await pause(1000);
  const [before, startMs] = [usageOf(sluice.pid), performance.now()];
  await sluice.api("POST", "/api/uplink/connect");
  while ((await sluice.api("GET", "/api/uplink")).body.confirmed < readings) await pause(50);
  const [after, seconds] = [usageOf(sluice.pid), (performance.now() - startMs) / 1000];
  await sluice.stop();
  await Deno.remove(join(bench.path, "state"), { recursive: true });
  return { perSecond: readings / seconds, cpuUs: (after.cpuSeconds - before.cpuSeconds) / readings * 1e6 };
}

await using resources = new AsyncDisposableStack();
const builds = [{ name: "Sluice", bench: resources.use(await rig()) }]
  .concat(BASELINE === undefined ? [] : { name: "Baseline", bench: resources.use(await rig(BASELINE)) })
  .map((build) => ({ ...build, rates: [] as number[], cpuUs: [] as number[] }));
await Promise.all(builds.map(({ bench }) => fill(bench)));
for (let round = 0; round < ROUNDS; round++) {
  for (const { bench, rates, cpuUs } of builds) {
    const figures = await drain(bench);
    rates.push(figures.perSecond);
    cpuUs.push(figures.cpuUs);
  }
}
printTable(
  ["Build", "Readings/s", "Least", "Most", "CPU for each, µs"],
  builds.map(({ name, rates, cpuUs }) => [
    name,
    ...[...[0.5, 0, 1].map((share) => percentile(rates, share)), percentile(cpuUs, 0.5)].map((each) => each.toFixed(0)),
  ]),
);
const medians = builds.map(({ name, rates }): [string, number] => [name, percentile(rates, 0.5)]);
judgeRatio("time against the baseline", (medians[1]?.[1] ?? NaN) / medians[0][1], 0.5);
chart("Drain, readings a second (more is better)", medians);
