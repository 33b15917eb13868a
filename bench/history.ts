// A plot of one point over a day, from a history of 1,000 points at 1 s, while the plant is being polled.

import { join } from "node:path";
import { Point } from "../core/pipeline/points/point.ts";
import { ChunkWriter } from "../services/history/chunk.ts";
import { HISTORY_FILE, HistoryFile } from "../services/history/history_file.ts";
import { percentile } from "./measure.ts";
import { DEVICES, plantDevices, POINTS, POLL_MS, verifyReading } from "./plant_load.ts";
import { judge, printTable } from "./report.ts";
import { pause, rig } from "./rig.ts";

const DAY_SECONDS = 86_400;
const PLOTS = 40;

await using bench = await rig();
const endMs = Date.now();
const startMs = endMs - DAY_SECONDS * 1000;

/** Values wander by a few counts, and polls by a few milliseconds. Returns the size of the file. */
function recordDay(): number {
  Deno.mkdirSync(join(bench.path, "state"), { recursive: true });
  using file = new HistoryFile(join(bench.path, "state", HISTORY_FILE));
  const writer = new ChunkWriter();
  const devices = Array.from(
    { length: DEVICES },
    () =>
      Array.from(
        { length: POINTS },
        (_, index) => new Point({ name: `point${index}`, type: "uint16", writable: false }, 0),
      ),
  );
  for (let second = 0; second < DAY_SECONDS; second++) {
    for (const [index, points] of devices.entries()) {
      const timeMs = startMs + second * 1000 + Math.floor(Math.random() * 5);
      for (const point of points) {
        point.setGood((point.value as number ?? 30_000) + Math.floor(Math.random() * 7) - 3, timeMs);
      }
      writer.add(`device${index}`, points);
    }
    if (second % 60 === 59) {
      file.append({ ...writer.take({ boot: "earlier", fromMs: 0, offsetMs: 0, isTrusted: true })!, lengthMs: 60_000 });
    }
  }
  return file.diskBytes;
}

const diskBytes = recordDay();
const devices = plantDevices(await bench.modbusServers(DEVICES));
await using recording = await bench.record("device0");
const sluice = await bench.start({ mqtt: { url: bench.brokerUrl }, devices, history: { keepHours: 48 } });
await pause(10_000);

const plotsFromMs = Date.now();
const plotsMs: number[] = [];
for (let plot = 0; plot < PLOTS; plot++) {
  const askedMs = performance.now();
  const path = `/api/history/device${plot % DEVICES}/point${plot}?from=${startMs}&to=${endMs}&buckets=1000`;
  const { buckets } = (await sluice.api("GET", path)).body as { buckets: { count: number }[] };
  plotsMs.push(performance.now() - askedMs);
  const count = buckets.reduce((sum, { count }) => sum + count, 0);
  if (count !== DAY_SECONDS) throw new Error(`The plot is of ${count} readings.`);
  await pause(70);
}
const plotsToMs = Date.now();
await pause(500);

const times: number[] = [];
for await (const arrival of recording.arrivals()) times.push(verifyReading(arrival).sentOn);
const longestGapMs = (fromMs: number, toMs: number): number =>
  Math.max(...times.flatMap((time, index) => time > fromMs && time <= toMs ? time - times[index - 1] : []));
const [quietGapMs, busyGapMs] = [longestGapMs(plotsFromMs - 5000, plotsFromMs), longestGapMs(plotsFromMs, plotsToMs)];
const slowestMs = Math.max(...plotsMs);
printTable(["Measure", "Value"], [
  ["Bytes on disk for each reading", (diskBytes / DAY_SECONDS / DEVICES / POINTS).toFixed(2)],
  ["A plot, median, in ms", percentile(plotsMs, 0.5).toFixed(0)],
  ["The slowest plot, in ms", slowestMs.toFixed(0)],
  ["Longest time between polls before the plots, in ms", quietGapMs],
  ["Longest time between polls during the plots, in ms", busyGapMs],
]);
judge("a plot of a day in under 500 ms", slowestMs < 500);
judge("no poll is delayed by over a tenth of its period", busyGapMs <= Math.max(quietGapMs, POLL_MS) + POLL_MS / 10);
