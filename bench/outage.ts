// The plant with no broker, side by side with the baseline: what it writes and costs. Sluice also runs on meters of floats.

import { BASELINE } from "./contenders.ts";
import { percentile, usageOf } from "./measure.ts";
import { DEVICES, floatMeters, plantDevices, POINTS, POLL_MS } from "./plant_load.ts";
import { ROUNDS, TIMED_MS, WARM_UP_MS } from "./plant_run.ts";
import { judge, judgeRatio, printTable } from "./report.ts";
import { pause, rig } from "./rig.ts";

interface Variant {
  name: string;
  executable?: string;
  hasFloats?: boolean;
}

const FIGURES = ["gbADay", "cpuPercent", "anonymousMb", "bytesAPoint"] as const;
type Figures = Record<typeof FIGURES[number], number>;

const SECONDS_A_DAY = 86_400;
const VARIANTS: Variant[] = [
  { name: "Sluice" },
  ...BASELINE === undefined ? [] : [{ name: "Baseline", executable: BASELINE }],
  { name: "Sluice, floats", hasFloats: true },
  ...BASELINE === undefined ? [] : [{ name: "Baseline, floats", executable: BASELINE, hasFloats: true }],
];

async function measure({ executable, hasFloats }: Variant): Promise<Figures> {
  await using bench = await rig(executable);
  const hosts = await bench.modbusServers(DEVICES, hasFloats);
  const devices = hasFloats ? floatMeters(hosts) : plantDevices(hosts);
  const sluice = await bench.start({ mqtt: { url: bench.brokerUrl, autoConnect: false }, devices });
  await pause(WARM_UP_MS);
  const bytesOf = (name: string): number => Deno.statSync(`${bench.path}/state/${name}`).size;
  const sample = (): ReturnType<typeof usageOf> & { grownBytes: number } => ({
    ...usageOf(sluice.pid),
    grownBytes: bytesOf("store.db") + bytesOf("store.db-reserve"),
  });
  const first = sample();
  await pause(TIMED_MS);
  const last = sample();
  if (last.writtenBytes === first.writtenBytes) throw new Error("Nothing was written. Set TMPDIR to a real disk.");
  // Those that run beside it end their timed part first.
  await pause(5000);
  await sluice.stop();
  const [, readings] = await sluice.expect("stderr", /stopped with (\d+) messages/);
  const readingBytes = bytesOf("store.db") / Number(readings);
  // A checkpoint comes every few minutes, and the reserve grows only before the first. So what those have written in
  // the timed part is left out, and the share of a checkpoint that its readings will cause is counted instead.
  const checkpointBytes = readingBytes * DEVICES * TIMED_MS / POLL_MS;
  const writtenBytes = last.writtenBytes - first.writtenBytes - (last.grownBytes - first.grownBytes) + checkpointBytes;
  return {
    gbADay: writtenBytes / TIMED_MS * SECONDS_A_DAY / 1e6,
    cpuPercent: (last.cpuSeconds - first.cpuSeconds) / TIMED_MS * 1e5,
    anonymousMb: last.anonymousMb,
    bytesAPoint: readingBytes / POINTS,
  };
}

const rounds: Figures[][] = [];
for (let round = 0; round < ROUNDS; round++) rounds.push(await Promise.all(VARIANTS.map(measure)));

function median(name: string, figure: keyof Figures): number {
  const index = VARIANTS.findIndex((variant) => variant.name === name);
  return percentile(rounds.map((round) => round[index]?.[figure] ?? NaN), 0.5);
}

printTable(
  ["Build", "GB a day", "CPU, %", "Anonymous, MB", "Bytes a point on disk"],
  VARIANTS.map(({ name }) => [name, ...FIGURES.map((figure) => median(name, figure).toFixed(2))]),
);
judge("at most 2 GB a day", median("Sluice", "gbADay") <= 2);
judgeRatio("CPU against the baseline", median("Sluice", "cpuPercent") / median("Baseline", "cpuPercent"), 0.5);
