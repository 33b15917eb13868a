import { alignColumns } from "../../../core/base/align_columns.ts";
import { counted } from "../../../core/base/text.ts";
import { formatAdvice } from "../../../core/input/advice.ts";
import { type Command, parseArguments, UsageError } from "../../../core/input/command.ts";
import type { TabledProject } from "../model.ts";
import { loadProject } from "../project_files.ts";
import { failOnErrors, print, reportFindings } from "./output.ts";

export const check: Command = async (args) => {
  const { operands: [path], flags } = parseArguments(args, { operands: ["PROJECT"], flags: ["ids", "json"] });
  if (flags.size > 1) throw new UsageError("--ids and --json cannot be used together.");
  const { project, findings } = await loadProject(path);
  if (flags.has("json")) {
    const printed = findings.inFileOrder().map(({ advice, ...place }) => ({ ...place, message: formatAdvice(advice) }));
    console.log(JSON.stringify(printed, null, 2));
    return failOnErrors(path, findings);
  }
  reportFindings(path, findings);
  if (flags.has("ids")) print(listIds(project!));
  const { datasets, variables, statements } = project!;
  const counts = [
    counted(datasets.length, "dataset"),
    counted(variables.length, "variable"),
    counted(statements.length, "statement"),
    counted(findings.all.length, "warning"),
  ];
  print([`${path} is valid: ${counts.join(", ")}.`]);
};

function listIds({ rows }: TabledProject): string[] {
  return alignColumns([
    ["Table", "ID", "Row"],
    ...rows.Variables.map(({ ID, Name }) => ["Variables", `${ID}`, Name!]),
    ...rows.PdmProgram.map(({ ID, Result, PdmFct, Argument }) => {
      return ["PdmProgram", `${ID}`, `${Result} = ${PdmFct} ${Argument ?? ""}`];
    }),
  ]);
}
