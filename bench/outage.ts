// The plant with no broker, side by side with the baseline: what it writes and costs, and how fast that then drains.
// Sluice also runs on meters of floats.

import { BASELINE } from "./contenders.ts";
import { percentile, usageOf } from "./measure.ts";
import { DEVICES, floatMeters, plantDevices, POINTS } from "./plant_load.ts";
import { ROUNDS, TIMED_MS, WARM_UP_MS } from "./plant_run.ts";
import { judge, judgeRatio, printTable } from "./report.ts";
import { pause, type Rig, rig } from "./rig.ts";

interface Variant {
  name: string;
  executable?: string;
  hasFloats?: boolean;
}

type Figures = Record<"gbADay" | "cpuPercent" | "anonymousMb" | "bytesAPoint" | "drainRate" | "drainCpuUs", number>;

const SECONDS_A_DAY = 86_400;
const VARIANTS: Variant[] = [
  { name: "Sluice" },
  ...BASELINE === undefined ? [] : [{ name: "Baseline", executable: BASELINE }],
  { name: "Sluice, floats", hasFloats: true },
];

async function gather(bench: Rig, { hasFloats }: Variant): Promise<Partial<Figures>> {
  const hosts = await bench.modbusServers(DEVICES, hasFloats);
  const devices = hasFloats ? floatMeters(hosts) : plantDevices(hosts);
  const sluice = await bench.start({ mqtt: { url: bench.brokerUrl, autoConnect: false }, devices });
  await pause(WARM_UP_MS);
  const first = usageOf(sluice.pid);
  await pause(TIMED_MS);
  const last = usageOf(sluice.pid);
  if (last.writtenBytes === first.writtenBytes) throw new Error("Nothing was written. Set TMPDIR to a real disk.");
  await pause(3000);
  await sluice.stop();
  return {
    gbADay: (last.writtenBytes - first.writtenBytes) / TIMED_MS * SECONDS_A_DAY / 1e6,
    cpuPercent: (last.cpuSeconds - first.cpuSeconds) / TIMED_MS * 1e5,
    anonymousMb: last.anonymousMb,
  };
}

/** A new process drains the store, with no device and no warming up. */
async function drain(bench: Rig): Promise<Partial<Figures>> {
  const diskBytes = Deno.statSync(`${bench.path}/state/store.db`).size;
  const sluice = await bench.start({ mqtt: { url: bench.brokerUrl, autoConnect: false } });
  const readings = (await sluice.api("GET", "/api/status")).body.store.messages;
  const [before, startMs] = [usageOf(sluice.pid), performance.now()];
  await sluice.api("POST", "/api/uplink/connect");
  while ((await sluice.api("GET", "/api/uplink")).body.confirmed < readings) await pause(25);
  const [after, seconds] = [usageOf(sluice.pid), (performance.now() - startMs) / 1000];
  await sluice.stop();
  return {
    bytesAPoint: diskBytes / readings / POINTS,
    drainRate: readings / seconds,
    drainCpuUs: (after.cpuSeconds - before.cpuSeconds) / readings * 1e6,
  };
}

const rounds = new Map(VARIANTS.map(({ name }) => [name, [] as Figures[]]));
for (let round = 0; round < ROUNDS; round++) {
  await using resources = new AsyncDisposableStack();
  const benches: Rig[] = [];
  for (const { executable } of VARIANTS) benches.push(resources.use(await rig(executable)));
  const gathered = await Promise.all(VARIANTS.map((variant, index) => gather(benches[index], variant)));
  for (const [index, { name }] of VARIANTS.entries()) {
    rounds.get(name)!.push({ ...gathered[index], ...await drain(benches[index]) } as Figures);
  }
}

const median = (name: string, figure: keyof Figures): number =>
  percentile(rounds.get(name)?.map((round) => round[figure]) ?? [NaN], 0.5);
printTable(
  ["Build", "GB a day", "CPU, %", "Anonymous, MB", "Bytes a point", "Drained, readings/s", "CPU for each, µs"],
  VARIANTS.map(({ name }) => [
    name,
    ...(["gbADay", "cpuPercent", "anonymousMb", "bytesAPoint"] as const).map((each) => median(name, each).toFixed(2)),
    ...(["drainRate", "drainCpuUs"] as const).map((each) => median(name, each).toFixed(0)),
  ]),
);
judge("at most 2 GB a day", median("Sluice", "gbADay") <= 2);
judgeRatio("CPU against the baseline", median("Sluice", "cpuPercent") / median("Baseline", "cpuPercent"), 0.5);
judgeRatio("time to drain against the baseline", median("Baseline", "drainRate") / median("Sluice", "drainRate"), 0.5);
