// Usage: deno task bench [NAME...]. Runs those benchmarks, each in a process of its own. The default is round_trip.

import { join } from "node:path";
import { execute, ROOT } from "../scripts/build.ts";

const BENCHMARKS = ["round_trip", "serial", "backlog", "wear", "fleet", "mvb_check", "pcn", "opcua"];

const names = Deno.args.length === 0 ? ["round_trip"] : Deno.args[0] === "all" ? BENCHMARKS : Deno.args;
if (names.some((name) => !BENCHMARKS.includes(name))) {
  console.error(`Name some of ${BENCHMARKS.join(", ")}, or write all.`);
  Deno.exit(2);
}
await execute(Deno.execPath(), ["task", "--quiet", "pack"]);
for (const name of names) {
  console.log(`## ${name}\n`);
  const args = ["run", "-A", join(ROOT, "bench", `${name}.ts`)];
  const { success } = await new Deno.Command(Deno.execPath(), { args, cwd: ROOT }).spawn().status;
  if (!success) Deno.exitCode = 1;
  console.log();
}
