// What a draft changes, as a list for people to read.

import type { DraftEdit } from "./edits.ts";
import { type ConfigTree, isMap, isSame, type TreePath, valueAt } from "./tree.ts";

export type TreeChange =
  | { kind: "set"; path: TreePath; from: ConfigTree | undefined; to: ConfigTree | undefined }
  | { kind: "added" | "removed"; path: TreePath }
  | { kind: "renamed"; path: TreePath; from: string };

/** A map that is added is one change, and then one for each value in it. `edits` tell a renaming from a replacement. */
export function changesBetween(before: ConfigTree, after: ConfigTree, edits: readonly DraftEdit[]): TreeChange[] {
  const changes: TreeChange[] = [];
  function compare(from: ConfigTree | undefined, to: ConfigTree | undefined, path: TreePath): void {
    if (isSame(from, to)) return;
    if (isMap(from) && to === undefined) return void changes.push({ kind: "removed", path });
    if (!isMap(to)) return void changes.push({ kind: "set", path, from, to });
    if (typeof from === "string" || Array.isArray(from)) changes.push({ kind: "set", path, from, to: undefined });
    const old = isMap(from) ? from : {};
    // A section such as "devices" is no news in itself.
    if (from === undefined && (path.length > 1 || !Object.values(to).some(isMap))) {
      changes.push({ kind: "added", path });
    }
    const unmatched = new Set(Object.keys(old).filter((key) => !Object.hasOwn(to, key)));
    for (const [key, value] of Object.entries(to)) {
      const former = Object.hasOwn(old, key) ? key : formerName(key, path.length + 1, edits);
      const isRenamed = unmatched.delete(former);
      if (isRenamed) changes.push({ kind: "renamed", path: [...path, key], from: former });
      compare(valueAt(old, [isRenamed ? former : key]), value, [...path, key]);
    }
    for (const key of unmatched) compare(old[key], undefined, [...path, key]);
  }
  compare(before, after, []);
  return changes;
}

function formerName(name: string, depth: number, edits: readonly DraftEdit[]): string {
  return edits.reduceRight(
    (later, edit) => "name" in edit && edit.name === later && edit.path.length === depth ? edit.path.at(-1)! : later,
    name,
  );
}
