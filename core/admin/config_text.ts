// Compares two texts of a configuration. Variables stay unexpanded.

import { isLeaf, leavesOf, treeOf } from "./config_tree.ts";
import { hideSecrets } from "./secrets.ts";

export interface TextChange {
  key: string;
  /** Absent for a key that is added, or removed. */
  from?: string;
  to?: string;
}

const MAX_CHANGES = 1000;

/** A changed secret shows as a change, and never as its value. */
export function difference(before: string, after: string): TextChange[] {
  const changed = changedKeys(treeOf(before), treeOf(after), []).take(MAX_CHANGES).toArray();
  const [from, to] = [before, after].map((text) => {
    const tree = changed.length > 0 && treeOf(hideSecrets(text));
    return changed.map((keys) => leafText(keys.reduce((parent, key) => childrenOf(parent)[key], tree)));
  });
  return changed.map((keys, index) => ({ key: keys.join("."), from: from[index], to: to[index] }));
}

function* changedKeys(before: unknown, after: unknown, keys: string[]): Generator<string[]> {
  if (keys.length > 0 && leafText(before) !== leafText(after)) yield keys;
  const [from, to] = [childrenOf(before), childrenOf(after)];
  for (const key of new Set([...Object.keys(from), ...Object.keys(to)])) {
    yield* changedKeys(from[key], to[key], [...keys, key]);
  }
}

const NO_CHILDREN = Object.create(null);

function childrenOf(tree: unknown): Record<string, unknown> {
  return isLeaf(tree) ? NO_CHILDREN : tree as Record<string, unknown>;
}

function leafText(tree: unknown): string | undefined {
  if (tree === undefined || !isLeaf(tree)) return undefined;
  const [[, value]] = leavesOf(tree);
  return Array.isArray(value) ? `[${value.join(", ")}]` : value;
}
