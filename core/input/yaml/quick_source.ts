// A configuration through the quick reader. It keeps no places, and finds those of faults by reading again.

import { MAX_PROBLEMS, type Place, type Problem } from "../problem.ts";
import { type Environment, type ParsedSource, placeOf, type Source, substitute } from "../source.ts";
import { readQuickYaml } from "./quick_yaml.ts";

/** Up to here, the YAML library's better places are worth its memory. */
export const MAX_SMALL_CHARACTERS = 128 * 1024;

/** Nothing unless the quick reader is sure of the whole text. */
export function readQuickSource(text: string, environment: Environment): ParsedSource | undefined {
  const [problems, unresolved, typedAs] = [[] as Problem[], new Set<string>(), new Map<string, string>()];
  const value = readQuickYaml(text, {
    substitute: (typed, path) =>
      substitute(typed, environment, typedAs, (cause, fix) => {
        unresolved.add(path.join("\0"));
        if (problems.length < MAX_PROBLEMS) {
          problems.push({ line: 1, column: 1, path: [...path], cause, fix });
        }
        return "";
      }),
  });
  return value && { source: { value, places: new Map(), unresolved, typedAs }, problems };
}

/** Gives the faults of a source that has no places theirs. */
export function placeProblems(text: string, source: Source, problems: Problem[]): Problem[] {
  if (source.places.size > 0 || text.length <= MAX_SMALL_CHARACTERS) return problems;
  const wanted = new Set<string>();
  for (const { path } of problems) path.forEach((_, at) => wanted.add(path.slice(0, at + 1).join("\0")));
  const places = new Map<string, Place>();
  readQuickYaml(text, {
    onKey(_map, _key, line, column, path): void {
      if (wanted.has(path.join("\0"))) places.set(path.join("\0"), { line, column });
    },
  });
  return problems.map((problem) => problem.file ? problem : { ...problem, ...placeOf({ places }, problem.path) });
}
