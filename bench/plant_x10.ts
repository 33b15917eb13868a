// The plant with 200 devices. Sluice and the baseline take turns, since two cores would not hold both with their peers.

import { setUp } from "./contenders.ts";
import { DEVICES } from "./plant_load.ts";
import { measure, medianOf, printRuns, ROUNDS, type Run } from "./plant_run.ts";
import { judge, judgeRatio } from "./report.ts";

await using resources = new AsyncDisposableStack();
const contenders = await setUp(["Sluice", "Baseline"], 10 * DEVICES, resources);
const runs: Run[] = [];
for (let round = 0; round < ROUNDS; round++) {
  for (const each of round % 2 === 0 ? contenders : contenders.toReversed()) runs.push(await measure(each));
}
printRuns(runs);
const [own, baseline] = (["Sluice", "Baseline"] as const).map((name) => medianOf(runs, name, "cpuPercent"));
judgeRatio("CPU against the baseline", own / baseline, 0.6);
judge("no missed poll", runs.every(({ name, missedPolls }) => name !== "Sluice" || missedPolls === 0));
