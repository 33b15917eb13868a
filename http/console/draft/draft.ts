// The one draft of the whole configuration. Every form reads and edits it, and it is sent to the gateway as a whole.

import { batch, computed, type ReadonlySignal, type Signal, signal } from "@preact/signals";
import { base64Of } from "../state/api.ts";
import { applyEdit, type DraftEdit, withEdit } from "./edits.ts";
import { editsFollowing } from "./references.ts";
import { type ConfigTree, isMap, mapAt, textAt, type TreePath, valueAt } from "./tree.ts";

/** The file on the gateway. `tree` is null if the file is not YAML. */
export interface BaseFile {
  version: string;
  tree: ConfigTree;
  /** The version that ran when the file was fetched. */
  runningVersion?: string;
}

/** What a draft starts from in the place of the file. */
export interface DraftOrigin {
  snapshot?: number;
  /** What has been typed into the editor, and the text of the file that it was typed over. */
  typed?: { text: string; over: string };
  /** Absent until the gateway has read it. */
  tree?: ConfigTree;
}

export interface DraftList {
  /** Text for a CSV file, and bytes for any other. */
  content: string | Uint8Array;
  /** The list on the gateway that it replaces. */
  over?: { version: string; text?: string };
}

export interface WholeDraft {
  origin?: DraftOrigin;
  edits: readonly DraftEdit[];
  /** By their names beside the file. */
  lists: ReadonlyMap<string, DraftList>;
}

export const EMPTY_DRAFT: WholeDraft = { edits: [], lists: new Map() };
/** The keys of a device that can name a file which the console may replace. */
const LIST_KEYS = ["points", "profile", "dbc"];

export const base: Signal<BaseFile | undefined> = signal();
export const draft: Signal<WholeDraft> = signal(EMPTY_DRAFT);

const originTree = computed(() => draft.value.origin ? draft.value.origin.tree : base.value?.tree);

/** The configuration as the draft has it. It is absent while it is being fetched, and null if the text is not YAML. */
export const tree: ReadonlySignal<ConfigTree | undefined> = computed(() =>
  originTree.value && draft.value.edits.reduce(applyEdit, originTree.value)
);

/** By the name of each list, the devices that use it. */
export const listUsers: ReadonlySignal<Map<string, string[]>> = computed(() => {
  const users = new Map<string, string[]>();
  for (const [device, entry] of Object.entries(mapAt(tree.value, ["devices"]))) {
    for (const name of LIST_KEYS.flatMap((key) => textAt(entry, [key]) ?? []).map(listName)) {
      users.set(name, [...users.get(name) ?? [], device]);
    }
  }
  return users;
});

/** The draft's lists that a device uses. No other is sent. */
export const usedLists: ReadonlySignal<[string, DraftList][]> = computed(() =>
  [...draft.value.lists].filter(([name]) => !tree.value || listUsers.value.has(name))
);

export const hasChanges: ReadonlySignal<boolean> = computed(() =>
  draft.value.origin !== undefined || draft.value.edits.length > 0 || usedLists.value.length > 0
);

export function listName(typedPath: string): string {
  return typedPath.replace(/^(\.\/)+/, "");
}

function addEdit(edit: DraftEdit): void {
  draft.value = { ...draft.peek(), edits: withEdit(originTree.peek()!, draft.peek().edits, edit) };
}

/** A value of `undefined` removes the key. */
export function setValue(path: TreePath, value: ConfigTree | undefined): void {
  const present = valueAt(tree.peek(), path);
  if (!isMap(present) || !isMap(value)) return addEdit({ path, value: value ?? null });
  // Key by key, so that what stays keeps its place and its comments.
  for (const key of new Set([...Object.keys(value), ...Object.keys(present)])) {
    setValue([...path, key], valueAt(value, [key]));
  }
}

/** Removes an entry of a map, and the map too if that leaves it empty and the file does not have it. */
export function removeEntry(path: TreePath): void {
  const parent = path.slice(0, -1);
  const isLast = Object.keys(mapAt(tree.peek(), parent)).length === 1;
  setValue(isLast && valueAt(originTree.peek(), parent) === undefined ? parent : path, undefined);
}

/** What names the entry follows it. */
export function rename(path: TreePath, name: string): void {
  batch(() => [...editsFollowing(tree.peek()!, path, name), { path, name }].forEach(addEdit));
}

/** A list that is again as the gateway has it leaves the draft. */
export function setList(name: string, list: DraftList): void {
  const lists = new Map(draft.peek().lists).set(name, list);
  const lines = (text: unknown): unknown => typeof text === "string" ? text.trimEnd().replaceAll("\r\n", "\n") : text;
  if (lines(list.content) === lines(list.over?.text)) lists.delete(name);
  draft.value = { ...draft.peek(), lists };
}

/** Text is saved as UTF-8 with a byte order mark, by which spreadsheets know it. */
export function bytesOf({ content }: DraftList): Uint8Array {
  return typeof content === "string" ? new TextEncoder().encode(`\ufeff${content}`) : content;
}

export function filesBody(lists: [string, DraftList][]): Record<string, { base64: string; version?: string }> {
  return Object.fromEntries(
    lists.map(([name, list]) => [name, { base64: base64Of(bytesOf(list)), version: list.over?.version }]),
  );
}

/** The draft as the API takes it, without its lists. */
export function textBody({ origin, edits }: WholeDraft): object {
  return { snapshot: origin?.snapshot, text: origin?.typed?.text, edits };
}

export function wholeBody(): object {
  return { ...textBody(draft.peek()), files: filesBody(usedLists.peek()) };
}

/** Has a request refused if the file is no longer the one that the draft was made from. */
export function ifUnchanged(): { headers: Record<string, string> } {
  return { headers: { "if-match": base.peek()!.version } };
}
