// How long "sluice mvb check" takes, as a whole process, for projects of up to 4,095 ports and 30,000 variables.
// Usage: deno run -A bench/mvb_check.ts [EXECUTABLE]

import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { alignColumns } from "../core/base/align_columns.ts";
import { readQuickYaml } from "../core/input/yaml/quick_yaml.ts";
import { projectFiles, writeFiles } from "../drivers/mvb/commands/output.ts";
import { generateProject } from "./mvb_project.ts";

const RUNS = 5;
const TARGET_MS = 2000;
const SHARES = [1 / 8, 1 / 4, 1 / 2, 1];
const MAIN = fileURLToPath(new URL("../main.ts", import.meta.url));
const [program, ...programArgs] = Deno.args.length > 0 ? Deno.args : [Deno.execPath(), "run", "-A", "--quiet", MAIN];

async function medianMs(project: string, variables: number): Promise<number> {
  const timesMs: number[] = [];
  for (let run = 0; run < RUNS; run++) {
    const startMs = performance.now();
    const { stdout } = await new Deno.Command(program, { args: [...programArgs, "mvb", "check", project] }).output();
    timesMs.push(performance.now() - startMs);
    const report = new TextDecoder().decode(stdout);
    if (!new RegExp(`is valid: .* ${variables} variables`).test(report)) throw new Error(report.slice(0, 1000));
  }
  return timesMs.sort((a, b) => a - b)[Math.floor(RUNS / 2)];
}

const directory = await Deno.makeTempDir({ prefix: "sluice-bench-" });
try {
  const table = [["Form", "Ports", "Variables", "Median ms", "µs per added variable", ""]];
  for (const [form, name] of [["CSV", "project"], ["YAML", "project.yaml"], ["JSON", "json.yaml"]]) {
    let previous: { variables: number; timeMs: number } | undefined;
    for (const share of SHARES) {
      const [ports, variables] = [Math.round(4095 * share), 30_000 * share];
      await writeFiles(await projectFiles(generateProject(ports, variables), join(directory, name)), true);
      if (form === "JSON") {
        const path = join(directory, name);
        await Deno.writeTextFile(path, JSON.stringify(readQuickYaml(await Deno.readTextFile(path)), null, 2));
      }
      const timeMs = await medianMs(join(directory, name), variables);
      const slopeUs = previous && 1000 * (timeMs - previous.timeMs) / (variables - previous.variables);
      const verdict = share < 1 ? "" : `target of ${TARGET_MS} ms ${timeMs < TARGET_MS ? "met" : "MISSED"}`;
      table.push([form, `${ports}`, `${variables}`, timeMs.toFixed(0), slopeUs?.toFixed(1) ?? "", verdict]);
      previous = { variables, timeMs };
    }
  }
  console.log(alignColumns(table, "right").join("\n"));
} finally {
  await Deno.remove(directory, { recursive: true });
}
