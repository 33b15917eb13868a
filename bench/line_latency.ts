// From a line written to a pty, through a synced commit, to a subscriber of the broker.

import { join } from "node:path";
import { buildC } from "../tests/interop/peers/build_c.ts";
import { percentile } from "./measure.ts";
import { chart, judge, printTable } from "./report.ts";
import { Child, pause, rig } from "./rig.ts";

const LINES = 2000;
const FLUSHES = 500;
const FLUSH_EVERY_MS = 25;
const ALLOWANCE_MS = 5;

await using bench = await rig();

/** Of one page that is written over, which is the least that a commit can cost. */
async function timeFlushesMs(): Promise<number[]> {
  using file = await Deno.open(join(bench.path, "flushed"), { create: true, write: true });
  const timesMs: number[] = [];
  while (timesMs.length < FLUSHES) {
    await pause(FLUSH_EVERY_MS);
    file.seekSync(0, Deno.SeekMode.Start);
    const startMs = performance.now();
    file.writeSync(new Uint8Array(4096).fill(timesMs.length));
    file.syncSync();
    timesMs.push(performance.now() - startMs);
  }
  return timesMs;
}

async function timeLinesMs(): Promise<number[]> {
  const program = await buildC(new URL("./stamped_lines.c", import.meta.url), []);
  await using source = new Child([program, `${LINES}`], { stdin: "piped" });
  const [, path] = await source.expect("stdout", /(.+)\n/);
  await using recording = await bench.record();
  await using _sluice = await bench.start({
    mqtt: { url: bench.brokerUrl },
    ports: { scanner: { path, baud: 115200 } },
    devices: { badge: { driver: "lines", port: "scanner" } },
  });
  await pause(1000);
  await source.child.stdin.close();
  await source.ended;
  const timesMs: number[] = [];
  for await (const { atMs, payload } of recording.arrivals()) {
    const { message } = JSON.parse(payload).metrics;
    // The pty goes with the source, and the gateway reports that too.
    if (message === undefined && timesMs.length === LINES) break;
    const [number, sentMs] = message.split(" ").map(Number);
    if (number !== timesMs.length) throw new Error(`Line ${number} came in place of ${timesMs.length}.`);
    timesMs.push(atMs - sentMs);
  }
  if (timesMs.length < LINES) throw new Error(`Only ${timesMs.length} of ${LINES} lines have arrived.`);
  return timesMs;
}

const [before, linesMs, after] = [await timeFlushesMs(), await timeLinesMs(), await timeFlushesMs()];
const rows: [string, number[]][] = [["Sluice", linesMs], ["One flush", [...before, ...after]]];
printTable(
  ["What", "p50, ms", "p99, ms", "p99.9, ms"],
  rows.map(([name, timesMs]) => [name, ...[0.5, 0.99, 0.999].map((share) => percentile(timesMs, share).toFixed(2))]),
);
const limitMs = percentile(rows[1][1], 0.5) + ALLOWANCE_MS;
judge(`a p99 of at most a median flush + ${ALLOWANCE_MS} ms`, percentile(linesMs, 0.99) <= limitMs);
chart("Serial line to broker, p99, ms", rows.map(([name, timesMs]) => [name, percentile(timesMs, 0.99)]), limitMs);
