// One run of the plant workload, and the table of several. SECONDS shortens the timed part.

import type { Contender, ContenderName } from "./contenders.ts";
import { percentile, usageOf } from "./measure.ts";
import { POINTS, POLL_MS, type Reading, verifyReading } from "./plant_load.ts";
import { printTable } from "./report.ts";
import { pause, type Recording } from "./rig.ts";

// At 30 s V8 discards compiled code, and compiling it again takes the next 20 s.
export const WARM_UP_MS = 60_000;
export const TIMED_MS: number = Number(Deno.env.get("SECONDS") ?? 40) * 1000;
export const ROUNDS: number = Number(Deno.env.get("ROUNDS") ?? 3);
const SAMPLE_MS = 250;

interface Delivery {
  pointsPerSecond: number;
  missedPolls: number;
  /** From the reading's time to a subscriber. */
  delaysMs: number[];
}

export interface Run extends Delivery {
  name: ContenderName;
  cpuPercent: number;
  residentMb: number;
  anonymousMb: number;
  writtenMbPerSecond: number;
}

export type Figure = Exclude<keyof Run, "name" | "delaysMs">;

export async function measure({ name, bench, command, deviceCount }: Contender): Promise<Run> {
  await using recording = await bench.record();
  const process = bench.spawn(command);
  await recording.first();
  await pause(WARM_UP_MS);
  const [samples, fromMs] = [[usageOf(process.pid)], Date.now()];
  while (Date.now() < fromMs + TIMED_MS) {
    await pause(SAMPLE_MS);
    samples.push(usageOf(process.pid));
  }
  const [first, last, toMs] = [samples[0], samples.at(-1)!, Date.now()];
  // Those that run beside it end their timed part before its recording is read.
  await pause(5000);
  await process[Symbol.asyncDispose]();
  const seconds = (toMs - fromMs) / 1000;
  return {
    name,
    ...await judgeDelivery(recording, deviceCount, fromMs, toMs),
    cpuPercent: (last.cpuSeconds - first.cpuSeconds) / seconds * 100,
    residentMb: percentile(samples.map(({ residentMb }) => residentMb), 0.5),
    anonymousMb: percentile(samples.map(({ anonymousMb }) => anonymousMb), 0.5),
    writtenMbPerSecond: (last.writtenBytes - first.writtenBytes) / seconds / 1e6,
  };
}

/** Throws if a reading is wrong, lost or repeated. */
async function judgeDelivery(recording: Recording, devices: number, fromMs: number, toMs: number): Promise<Delivery> {
  const latest = new Map<number, Reading>();
  const delaysMs: number[] = [];
  let missedPolls = 0;
  for await (const arrival of recording.arrivals()) {
    const reading = verifyReading(arrival);
    if (reading.request === undefined || reading.sentOn < fromMs || reading.sentOn >= toMs) continue;
    const before = latest.get(reading.device);
    if (before && reading.request !== (before.request! + 1) % 65536) throw new Error("A reading was lost or repeated.");
    if (before && reading.sentOn - before.sentOn >= 2 * POLL_MS) missedPolls++;
    latest.set(reading.device, reading);
    delaysMs.push(arrival.atMs - reading.sentOn);
  }
  if (latest.size < devices) throw new Error(`Only ${latest.size} of ${devices} devices were read.`);
  // Gaps show polls that were left out at once, and the count those lost by drifting.
  const duePolls = devices * Math.floor((toMs - fromMs) / POLL_MS - 1);
  return {
    pointsPerSecond: delaysMs.length * POINTS / (toMs - fromMs) * 1000,
    missedPolls: Math.max(missedPolls, duePolls - delaysMs.length),
    delaysMs,
  };
}

/** The median of a contender's rounds, or NaN if it has not run. */
export function medianOf(runs: readonly Run[], name: ContenderName, figure: Figure): number {
  const figures = runs.filter((run) => run.name === name).map((run) => run[figure]);
  return figures.length === 0 ? NaN : percentile(figures, 0.5);
}

export function printRuns(runs: readonly Run[]): void {
  printTable(
    ["Program", "Points/s", "Missed polls", "CPU, %", "CPU by round", "Resident, MB", "Anonymous, MB", "Written, MB/s"]
      .concat("p50, ms", "p99, ms"),
    Array.from(Map.groupBy(runs, ({ name }) => name), ([name, own]) => [
      name,
      medianOf(own, name, "pointsPerSecond").toFixed(0),
      own.reduce((sum, { missedPolls }) => sum + missedPolls, 0),
      medianOf(own, name, "cpuPercent").toFixed(2),
      own.map(({ cpuPercent }) => cpuPercent.toFixed(2)).join(", "),
      medianOf(own, name, "residentMb").toFixed(1),
      medianOf(own, name, "anonymousMb").toFixed(1),
      medianOf(own, name, "writtenMbPerSecond").toFixed(2),
      ...[0.5, 0.99].map((share) => percentile(own.flatMap(({ delaysMs }) => delaysMs), share).toFixed(1)),
    ]),
  );
}
