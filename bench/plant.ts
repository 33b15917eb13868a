// The plant workload: Sluice, its two floors, the baseline and Node-RED, all side by side.

import { type ContenderName, setUp } from "./contenders.ts";
import { DEVICES } from "./plant_load.ts";
import { type Figure, measure, medianOf, printRuns, ROUNDS, type Run } from "./plant_run.ts";
import { chart, judgeRatio } from "./report.ts";

await using resources = new AsyncDisposableStack();
const contenders = await setUp(["Sluice", "Baseline", "Bare loop", "C floor", "Node-RED"], DEVICES, resources);
const runs: Run[] = [];
for (let round = 0; round < ROUNDS; round++) runs.push(...await Promise.all(contenders.map(measure)));
printRuns(runs);

const ratio = (figure: Figure, other: ContenderName): number =>
  medianOf(runs, "Sluice", figure) / medianOf(runs, other, figure);
judgeRatio("CPU against the baseline", ratio("cpuPercent", "Baseline"), 0.75);
judgeRatio("CPU against the bare loop", ratio("cpuPercent", "Bare loop"), 1.75);
judgeRatio("anonymous memory against the baseline", ratio("anonymousMb", "Baseline"), 0.65);
for (const [title, figure] of [["CPU, % of a core", "cpuPercent"], ["resident memory, MB", "residentMb"]] as const) {
  chart(`Plant: ${title}`, contenders.map(({ name }) => [name, medianOf(runs, name, figure)]));
}
