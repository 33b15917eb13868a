// The time from the start of the process until the plant's first reading reaches a subscriber. The programs take turns.

import { type Contender, setUp } from "./contenders.ts";
import { percentile } from "./measure.ts";
import { DEVICES } from "./plant_load.ts";
import { chart, judgeRatio, printTable } from "./report.ts";
import { pause } from "./rig.ts";

const STARTS = Number(Deno.env.get("ROUNDS") ?? 11);
// What the run before has left in its store comes first, and does not count.
const FOLLOWING_MS = 300;

async function timeStartMs({ bench, command }: Contender): Promise<number> {
  await using recording = await bench.record();
  const startMs = Date.now();
  await using _process = bench.spawn(command);
  await recording.first();
  await pause(FOLLOWING_MS);
  for await (const { atMs, payload } of recording.arrivals()) {
    if (JSON.parse(payload).sentOn >= startMs) return atMs - startMs;
  }
  throw new Error("Nothing arrived.");
}

await using resources = new AsyncDisposableStack();
const contenders = await setUp(["Sluice", "Baseline", "Bare loop", "C floor", "Node-RED"], DEVICES, resources);
const startsMs = new Map(contenders.map(({ name }) => [name, [] as number[]]));
for (let round = 0; round <= STARTS; round++) {
  for (const each of contenders) startsMs.get(each.name)!.push(await timeStartMs(each));
}
// The first start of each fills its caches, and is shown by itself.
const medianMs = ([, ...later]: number[] = [NaN, NaN]): number => percentile(later, 0.5);
printTable(
  ["Program", "Start to first message, ms", "Least", "Most", "The very first"],
  Array.from(startsMs, ([name, [first, ...later]]) => [
    name,
    ...[...[0.5, 0, 1].map((share) => percentile(later, share)), first].map((timeMs) => timeMs.toFixed(0)),
  ]),
);
judgeRatio("start against the baseline", medianMs(startsMs.get("Sluice")) / medianMs(startsMs.get("Baseline")), 0.55);
chart("Start to first message, ms", Array.from(startsMs, ([name, timesMs]) => [name, medianMs(timesMs)]));
