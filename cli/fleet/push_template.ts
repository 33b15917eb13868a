// The rules for a push's sluice.yaml that hold whatever the site is: no secret, a column for each variable, and none of
// the sections that are the gateway's own.

import { leavesOf, treeOf } from "../../core/admin/config_tree.ts";
import { nearest } from "../../core/base/text.ts";
import { LOCAL_SECTIONS } from "../../core/fleet/push/bundle.ts";
import { isSecretAt, isSecretVariable } from "../../core/fleet/push/secret_places.ts";
import { ConfigError, type Problem } from "../../core/input/problem.ts";
import { isVariable, secretSpans } from "../../core/input/secret_text.ts";
import { isRecord, MERGE_KEY, placeOf, VARIABLE_SYNTAX } from "../../core/input/source.ts";
import { placeProblems } from "../../core/input/yaml/quick_source.ts";
import { readSource } from "../../core/input/yaml/read_source.ts";

export interface Template {
  /** The variables that sites give, in capitals. */
  siteVariables: Set<string>;
  /** Those that gateways fill in, each with the last key of its place. */
  secretVariables: Map<string, string>;
}

export const RETAINED = "a push is retained at the broker, so it cannot have a secret";

/** `columns` are absent without a sites.csv. Throws a ConfigError. */
export function readTemplate(file: string, text: string, columns: readonly string[] | undefined): Template {
  const { source, problems } = readSource(text, () => "");
  if (source === undefined || problems.length > 0) throw new ConfigError(file, problems);
  const report = (path: string[], cause: string, fix: string): void =>
    void problems.push({ ...placeOf(source, path), path, cause, fix } satisfies Problem);
  const tree = treeOf(text);
  if (!isRecord(tree) || Object.keys(tree).every((key) => LOCAL_SECTIONS.includes(key))) {
    report([], "it has no section to push", 'add one, such as "devices:"');
  }
  for (const [index, line] of text.split("\n").entries()) {
    const comment = /(?:^|\s)#(.*)/.exec(line)?.[1] ?? "";
    const advice = line.startsWith(MERGE_KEY)
      ? { cause: "a push names each of its sections", fix: "write them out" }
      : secretSpans(comment).length > 0 &&
        { cause: RETAINED, fix: "remove this comment, which looks as if it had one" };
    if (advice) problems.push({ line: index + 1, column: 1, path: [], ...advice });
  }
  const template: Template = { siteVariables: new Set(), secretVariables: new Map() };
  for (const [keys, values] of leavesOf(tree)) {
    for (const value of [values].flat()) {
      if (hasSecret(keys, value)) {
        report(keys, RETAINED, "write a variable, such as ${PASSWORD}. Each gateway fills it in by itself");
        continue;
      }
      for (const { 0: match, 1: name, 2: fallback, index } of value.matchAll(VARIABLE_SYNTAX)) {
        if (name === undefined) continue;
        const hasColumn = (columns ?? ["ID"]).includes(name.toUpperCase());
        if (isSecretVariable(keys, value.slice(0, index), value.slice(index + match.length))) {
          if (hasColumn) report(keys, RETAINED, `remove the column ${name}. Each gateway fills it in by itself`);
          template.secretVariables.set(name, keys.at(-1)!);
        } else if (hasColumn) template.siteVariables.add(name.toUpperCase());
        else if (fallback === undefined) {
          const near = nearest(name, columns ?? []);
          const fix = near === undefined ? `add it, or give a default: \${${name}:-VALUE}` : `did you mean ${near}?`;
          report(
            keys,
            columns ? `sites.csv has no column ${name}` : `there is no sites.csv with a column ${name}`,
            fix,
          );
        }
      }
    }
  }
  if (problems.length > 0) throw new ConfigError(file, placeProblems(text, source, problems));
  return template;
}

function hasSecret(keys: string[], value: string): boolean {
  if (isSecretAt(keys)) return value !== "" && value !== "{}" && !isVariable(value);
  return value.includes("://") && secretSpans(value).some((span) => !/^(\w+=\$\{\w+\}&?)+$/.test(value.slice(...span)));
}
