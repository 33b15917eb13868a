// The edits that forms make, in the form that the gateway takes, and what becomes of them when the file changes.

import { type ConfigTree, isSame, isSamePath, isWithin, type TreePath, valueAt, withName, withValue } from "./tree.ts";

/** A null value removes the key. */
export type DraftEdit = { path: TreePath; value: ConfigTree } | { path: TreePath; name: string };

/** A place that someone else has changed too, and in another way. */
export interface EditConflict {
  path: TreePath;
  theirs: ConfigTree | undefined;
  /** The edits that go if their change is taken. */
  edits: DraftEdit[];
}

export function applyEdit(tree: ConfigTree, edit: DraftEdit): ConfigTree {
  return "name" in edit ? withName(tree, edit.path, edit.name) : withValue(tree, edit.path, edit.value ?? undefined);
}

function targetOf(edit: DraftEdit): TreePath {
  return "name" in edit ? [...edit.path.slice(0, -1), edit.name] : edit.path;
}

/** Adds an edit. Typing in one field stays one edit, and a value that is put back leaves none. */
export function withEdit(origin: ConfigTree, edits: readonly DraftEdit[], edit: DraftEdit): DraftEdit[] {
  const isRelated = (other: DraftEdit): boolean =>
    [other.path, targetOf(other)].some((path) => isWithin(path, edit.path) || isWithin(edit.path, path)) ||
    // Removing an item of a list moves those after it.
    ("value" in other && other.value === null && /^\d+$/.test(other.path.at(-1)!));
  const index = edits.findLastIndex(isRelated);
  const last = edits[index];
  const isRetyping = last !== undefined && "value" in last && "value" in edit && typeof last.value === "string" &&
    isSamePath(last.path, edit.path) && !/^\d+$/.test(edit.path.at(-1)!);
  const earlier = isRetyping ? edits.toSpliced(index, 1) : [...edits];
  const before = earlier.reduce(applyEdit, origin);
  const isIdle = "value" in edit && isSame(valueAt(before, edit.path), edit.value ?? undefined);
  if (isSame(origin, isIdle ? before : applyEdit(before, edit))) return [];
  return isIdle ? earlier : isRetyping ? edits.with(index, edit) : [...earlier, edit];
}

/** Carries edits that were made on `ours` over to `theirs`. Where the two disagree, the edit stays and is listed. */
export function rebaseEdits(
  ours: ConfigTree,
  theirs: ConfigTree,
  edits: readonly DraftEdit[],
): { edits: DraftEdit[]; conflicts: EditConflict[] } {
  // The gateway may have taken them all, while its answer was lost.
  if (isSame(edits.reduce(applyEdit, ours), theirs)) return { edits: [], conflicts: [] };
  const kept: DraftEdit[] = [];
  const conflicts: (EditConflict & { target: TreePath })[] = [];
  for (const edit of edits) {
    const next = applyEdit(ours, edit);
    const disputed = disputedPath(ours, theirs, edit);
    const isDone = isSame(valueAt(next, edit.path), valueAt(theirs, edit.path)) &&
      isSame(valueAt(next, targetOf(edit)), valueAt(theirs, targetOf(edit)));
    const own: DraftEdit[] = isDone ? [] : disputed === undefined ? [edit] : overruling(ours, theirs, disputed, edit);
    if (!isDone && disputed !== undefined) {
      const target = "name" in edit && disputed.length >= edit.path.length ? targetOf(edit) : disputed;
      conflicts.push({ path: disputed, target, theirs: valueAt(theirs, disputed), edits: [] });
    }
    conflicts.findLast(({ target }) => isWithin(targetOf(edit), target))?.edits.push(...own);
    kept.push(...own);
    [ours, theirs] = [next, own.reduce(applyEdit, theirs)];
  }
  return { edits: kept, conflicts: conflicts.map(({ target: _, ...conflict }) => conflict) };
}

/** Where their change stands in the way of an edit. */
function disputedPath(ours: ConfigTree, theirs: ConfigTree, edit: DraftEdit): TreePath | undefined {
  const { path } = edit;
  for (let length = 1; length <= path.length; length++) {
    const start = path.slice(0, length);
    const [own, other] = [valueAt(ours, start), valueAt(theirs, start)];
    const isGone = typeof own === "object" && own !== null && (typeof other !== "object" || other === null);
    // An index means nothing in a list that has changed.
    if (isGone || (Array.isArray(own) && !isSame(own, other))) return start;
  }
  if ("value" in edit) return isSame(valueAt(ours, path), valueAt(theirs, path)) ? undefined : path;
  if (valueAt(theirs, path) === undefined) return path;
  return valueAt(theirs, targetOf(edit)) === undefined ? undefined : targetOf(edit);
}

/** The edits that put the disputed place back as it was, free the name that a renaming needs, and then make the edit. */
function overruling(ours: ConfigTree, theirs: ConfigTree, disputed: TreePath, edit: DraftEdit): DraftEdit[] {
  const value = valueAt(ours, disputed);
  // A map must go first, or it would keep the keys that they have added.
  const undoing: DraftEdit[] = typeof value === "string" ? [] : [{ path: disputed, value: null }];
  if (value) undoing.push({ path: disputed, value });
  const isTaken = "name" in edit && valueAt(undoing.reduce(applyEdit, theirs), targetOf(edit)) !== undefined;
  return [...undoing, ...isTaken ? [{ path: targetOf(edit), value: null }] : [], edit];
}
