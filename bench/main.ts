// Usage: deno task bench [NAME...|all]. Runs those benchmarks, each in a process of its own, or else the standard ones.
// Prints tables, and writes dist/bench.json and dist/bench.svg. Exits with 1 if a target is missed.

import { join } from "node:path";
import { execute, ROOT } from "../scripts/build.ts";
import { plot } from "./plot.ts";
import { type Findings, MACHINE } from "./report.ts";

const STANDARD = [
  "plant",
  "plant_x10",
  "start",
  "far_plant",
  "bus",
  "outage",
  "drain",
  "round_trip",
  "rtu_line",
  "line_latency",
  "backlog",
];
const ALL = [
  ...STANDARD,
  "soak",
  "plant_room",
  "serial",
  "forecast",
  "many_points",
  "wire_bytes",
  "fleet",
  "fleet_status",
  "mvb_check",
  "user_files",
  "can",
  "pcn",
  "mbus",
  "bacnet",
  "opcua",
  "computed",
  "history",
  "console",
];

const names = Deno.args.length === 0 ? STANDARD : Deno.args[0] === "all" ? ALL : Deno.args;
if (names.some((name) => !ALL.includes(name))) {
  console.error(`Name some of ${ALL.join(", ")}, or write all.`);
  Deno.exit(2);
}
await execute(Deno.execPath(), ["task", "--quiet", "pack"]);
console.log(`${MACHINE}\n`);
const benchmarks: Record<string, Findings> = {};
for (const name of names) {
  console.log(`## ${name}\n`);
  const env = { FINDINGS_FILE: await Deno.makeTempFile() };
  const args = ["run", "-A", join(ROOT, "bench", `${name}.ts`)];
  const { success } = await new Deno.Command(Deno.execPath(), { args, env, cwd: ROOT }).spawn().status;
  if (!success) Deno.exitCode = 1;
  // Empty if it has crashed.
  const text = await Deno.readTextFile(env.FINDINGS_FILE);
  await Deno.remove(env.FINDINGS_FILE);
  if (text !== "") benchmarks[name] = JSON.parse(text);
  console.log();
}

await Deno.writeTextFile(
  join(ROOT, "dist/bench.json"),
  `${JSON.stringify({ machine: MACHINE, benchmarks }, null, 1)}\n`,
);
const charts = Object.values(benchmarks).flatMap(({ charts }) => charts);
if (charts.length > 0) await Deno.writeTextFile(join(ROOT, "dist/bench.svg"), plot(charts, MACHINE));
console.log(`Saved as dist/bench.json${charts.length > 0 ? " and dist/bench.svg" : ""}.`);
