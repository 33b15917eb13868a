// Comparing and editing the text of a configuration. Variables stay unexpanded.

import { isAlias, isCollection, isMap, isScalar } from "yaml";
import { attempt } from "../base/attempt.ts";
import { Refusal } from "../base/errors.ts";
import { isRecord } from "../input/source.ts";
import { parseTextDocument } from "../input/yaml/yaml_syntax.ts";
import { isLeaf, leavesOf, treeOf } from "./config_tree.ts";
import { editFolded } from "./fold.ts";
import { hideSecrets } from "./secrets.ts";

/** A null value removes the key. */
export type Edit = readonly [keys: readonly string[], value: unknown];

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

/** The edits that a JSON merge patch (RFC 7386) stands for. */
export function editsOf(patch: Record<string, unknown>, keys: string[] = []): Edit[] {
  if (keys.length > 32) throw new Refusal("invalid", "The patch is nested more than 32 deep.");
  return Object.entries(patch).flatMap(([key, value]): Edit[] =>
    isRecord(value) && Object.keys(value).length > 0 ? editsOf(value, [...keys, key]) : [[[...keys, key], value]]
  );
}

/** Comments, order and quoting are kept. JSON stays JSON. */
export function applyEdits(text: string, edits: readonly Edit[]): string {
  return editFolded(text, edits.map(([keys]) => keys), (folded) => editWhole(folded, edits));
}

function editWhole(text: string, edits: readonly Edit[]): string {
  const isJson = isRecord(attempt(() => JSON.parse(text)));
  const document = parseTextDocument(text, { schema: isJson ? "json" : "failsafe" });
  if (document.errors.length > 0) {
    throw new Refusal("conflict", "The file is not valid YAML. Replace it whole, or roll back.");
  }
  for (const [keys, value] of edits) {
    const parents = keys.slice(0, -1).map((_, index) => keys.slice(0, index + 1));
    const shared = parents.find((parent) => isAlias(document.getIn(parent, true)));
    if (shared !== undefined) {
      throw new Refusal("conflict", `${shared.join(".")} is an alias. Change what it refers to.`);
    }
    const current = document.getIn(keys, true);
    if (value === null) {
      if (current !== undefined) document.deleteIn(keys);
    } else if (!(isRecord(value) && isMap(current))) {
      for (const parent of parents) {
        if (!isCollection(document.getIn(parent, true))) document.setIn(parent, document.createNode({}));
      }
      const plain = isJson
        ? value
        : JSON.parse(JSON.stringify(value), (_, each) => typeof each === "object" ? each : `${each}`);
      if (isScalar(current) && typeof plain !== "object") current.value = plain;
      else document.setIn(keys, document.createNode(plain, { flow: true }));
    }
  }
  if (isJson) return `${JSON.stringify(document.toJS(), null, 2)}\n`;
  const edited = document.toString({ lineWidth: 0 });
  return text.includes("\r\n") ? edited.replace(/\r?\n/g, "\r\n") : edited;
}
