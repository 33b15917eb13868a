import { UserError } from "../base/errors.ts";
import { counted, escapeControls } from "../base/text.ts";
import { type Advice, formatAdvice } from "./advice.ts";

export type KeyPath = readonly (string | number)[];

export interface Place {
  line: number;
  column: number;
}

export interface Problem extends Place, Advice {
  /** Absent for the configuration itself. */
  file?: string;
  path: KeyPath;
}

/** A problem as the API gives it. */
export type PrintedProblem = Omit<Problem, keyof Advice> & { message: string };

/** Checks stop collecting here, since a large file can have more faults than a gateway has memory for. */
export const MAX_PROBLEMS = 5000;
export const MAX_SHOWN_PROBLEMS = 200;

export function printedProblem({ cause, fix, ...place }: Problem): PrintedProblem {
  return { ...place, message: formatAdvice({ cause, fix }) };
}

/** All that is wrong with a file, one line each, in the form that editors can jump to. */
export class ConfigError extends UserError {
  override name = "ConfigError";

  /** In the order of their places. */
  readonly problems: Problem[];

  constructor(file: string, problems: readonly Problem[]) {
    const inOrder = problems.toSorted((a, b) =>
      (a.file ?? "").localeCompare(b.file ?? "") || a.line - b.line || a.column - b.column
    );
    const lines = [
      ...new Set(inOrder.map(({ file: otherFile, line, column, path, ...advice }) => {
        const key = path.length > 0 ? `${path.map((name) => String(name).slice(0, 80)).join(".")}: ` : "";
        return escapeControls(`${otherFile ?? file}:${line}:${column}: ${key}${formatAdvice(advice)}`);
      })),
    ];
    const shown = lines.length > MAX_SHOWN_PROBLEMS ? `, of which the first ${MAX_SHOWN_PROBLEMS} are shown` : "";
    const summary = `${problems.length >= MAX_PROBLEMS ? "At least " : ""}${counted(lines.length, "error")}${shown}.`;
    super([...lines.slice(0, MAX_SHOWN_PROBLEMS), summary].join("\n"));
    this.problems = inOrder.slice(0, MAX_SHOWN_PROBLEMS);
  }
}
