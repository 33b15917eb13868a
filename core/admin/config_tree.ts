// A configuration as plain values, with its variables unexpanded.

import type { Environment } from "../input/source.ts";
import { readQuickSource } from "../input/yaml/quick_source.ts";
import { readSource } from "../input/yaml/read_source.ts";

/** Maps, lists and strings, or nothing if the text is not YAML. */
export function treeOf(text: string, spell: Environment = (_name, typed) => typed): unknown {
  return (readQuickSource(text, spell) ?? readSource(text, spell)).source?.value;
}

export function isLeaf(tree: unknown): boolean {
  if (Array.isArray(tree)) return tree.every((item) => typeof item === "string");
  return typeof tree !== "object" || tree === null || Object.keys(tree).length === 0;
}

/** Each value that is not a map or a list of maps, with the keys that lead to it. */
export function* leavesOf(tree: unknown, keys: string[] = []): Generator<[keys: string[], value: string | string[]]> {
  if (!isLeaf(tree)) { for (const [key, value] of Object.entries(tree!)) yield* leavesOf(value, [...keys, key]); }
  else if (Array.isArray(tree)) yield [keys, tree];
  else yield [keys, typeof tree === "string" ? tree : tree ? "{}" : ""];
}
