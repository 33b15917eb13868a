// A change from afar could read the gateway's environment by putting a variable where its value is shown or sent.

import { MAX_PROBLEMS, type Problem } from "../input/problem.ts";
import { type ParsedSource, placeOf } from "../input/source.ts";
import { placeProblems } from "../input/yaml/quick_source.ts";
import { readSource } from "../input/yaml/read_source.ts";
import { leavesOf, treeOf } from "./config_tree.ts";

// No setting takes this character, so a text that has it of its own is refused one way or the other.
const MARK = "\0";

interface Use {
  name: string;
  keys: string[];
  /** Equal if the value goes to the same place. */
  id: string;
}

/** Reads a text whose variables must stand where they do in one of `localTexts`. No other is even looked up. */
export function readRemoteSource(text: string, localTexts: string[]): ParsedSource {
  const uses = usesIn(text);
  const allowed = new Set(uses.length === 0 ? [] : [...new Set(localTexts)].flatMap(usesIn).map(({ id }) => id));
  const strays = uses.filter(({ id }) => !allowed.has(id));
  if (strays.length === 0) return readSource(text, (name) => Deno.env.get(name));
  const { source } = readSource(text, () => "");
  const problems = strays.slice(0, MAX_PROBLEMS).map(({ name, keys }): Problem => ({
    ...placeOf(source!, keys),
    path: keys,
    cause: `a change from afar cannot put \${${name}} here`,
    fix: "write the value itself, or edit the file on the gateway",
  }));
  return { problems: placeProblems(text, source!, problems) };
}

function usesIn(text: string): Use[] {
  if (!text.includes("${")) return [];
  const tree = treeOf(text, (name) => MARK + name + MARK);
  return leavesOf(tree).flatMap(([keys, values]) =>
    [values].flat().flatMap((value) => {
      const parts = value.split(MARK);
      return parts.flatMap((name, at) => {
        if (at % 2 === 0) return [];
        const role = roleBetween(parts.slice(0, at).join(""), parts.slice(at + 1).join(""));
        return [{ name, keys, id: JSON.stringify([keys, name, role]) }];
      });
    })
  ).toArray();
}

/** Under one key, a URL has parts that are shown and parts that are not. */
function roleBetween(before: string, after: string): string {
  if (before === "" && after === "") return "whole";
  if (/^\w+:\/\/[^/?#@]*$/.test(before) && /^[^/?#]*@/.test(after)) {
    return before.split(":").length > 2 ? "password" : "user";
  }
  return /^\w+:\/\/[^?]*\/[^?]*\?/.test(before) ? "query" : "part";
}
