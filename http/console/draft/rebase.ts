// Carries the draft over to a file, or to lists, that someone else has changed meanwhile.

import { api, ApiError, request, route } from "../state/api.ts";
import type { BaseFile, DraftList, WholeDraft } from "./draft.ts";
import { type EditConflict, rebaseEdits } from "./edits.ts";
import { type MergedText, mergeText } from "./merge_text.ts";
import { decodeList } from "./table.ts";

/** The draft has its own version of each until the user has chosen. */
export type DraftConflict =
  | ({ kind: "edit" } & EditConflict)
  | ({ kind: "text" } & MergedText)
  | { kind: "list"; name: string; merged?: MergedText };

/** All that the gateway now has of what a draft is about. */
export interface GatewayFiles {
  file: BaseFile;
  /** Only for a draft with typed text. */
  text?: string;
  lists: Map<string, FetchedList | undefined>;
}

export interface FetchedList {
  version: string;
  bytes: Uint8Array<ArrayBuffer>;
  /** Absent if it is no CSV file. */
  text?: string;
}

/** Resolves to nothing if the gateway has no such list. */
export async function fetchList(
  name: string,
  codePage?: string,
  signal?: AbortSignal,
): Promise<FetchedList | undefined> {
  try {
    const { bytes, headers } = await request("GET", route`config/files/${name}`, { signal, isLong: true });
    const version = headers.get("etag")!.replace(/^W\/|"/g, "");
    return { version, bytes, text: /\.[ct]sv$/i.test(name) ? decodeList(bytes, codePage) : undefined };
  } catch (error) {
    if (error instanceof ApiError && error.status === 404) return undefined;
    throw error;
  }
}

export async function fetchGatewayFiles({ origin, lists }: WholeDraft): Promise<GatewayFiles> {
  const file = await api<BaseFile>("GET", "config/tree", undefined, { isLong: true });
  const headers = { "if-match": file.version };
  const shown = origin?.typed && await api<{ text: string }>("POST", "config/draft/text", {}, { headers });
  const fetched = await Promise.all([...lists.keys()].map(async (name) => [name, await fetchList(name)] as const));
  return { file, text: shown?.text, lists: new Map(fetched) };
}

export function rebase(
  draft: WholeDraft,
  from: BaseFile,
  { file, text, lists: theirLists }: GatewayFiles,
): { draft: WholeDraft; conflicts: DraftConflict[] } {
  let { origin, edits } = draft;
  const conflicts: DraftConflict[] = [];
  if (origin === undefined && from.version !== file.version && file.tree !== null) {
    const rebased = rebaseEdits(from.tree, file.tree, edits);
    edits = rebased.edits;
    conflicts.push(...rebased.conflicts.map((conflict) => ({ kind: "edit" as const, ...conflict })));
  } else if (origin !== undefined && origin.snapshot === undefined && from.version !== file.version) {
    const merged = origin.typed && text !== undefined
      ? mergeText(origin.typed.text, origin.typed.over, text)
      : undefined;
    if (merged?.disputes.length) conflicts.push({ kind: "text", ...merged });
    origin = merged === undefined || merged.ours === text ? undefined : { typed: { text: merged.ours, over: text! } };
  }
  const lists = new Map(draft.lists);
  for (const [name, list] of draft.lists) {
    const theirs = theirLists.get(name);
    if (!theirLists.has(name) || theirs?.version === list.over?.version) continue;
    const merged = mergeList(list, theirs);
    if (merged === undefined || merged.disputes.length > 0) conflicts.push({ kind: "list", name, merged });
    const over = theirs && { version: theirs.version, text: theirs.text };
    if (merged !== undefined && merged.ours === theirs!.text) lists.delete(name);
    else lists.set(name, { content: merged?.ours ?? list.content, over });
  }
  return { draft: { origin, edits, lists }, conflicts };
}

function mergeList({ content, over }: DraftList, theirs: FetchedList | undefined): MergedText | undefined {
  if (typeof content !== "string" || theirs?.text === undefined) return undefined;
  return mergeText(content, over?.text ?? "", theirs.text);
}

/** The draft, with the other person's version in the place of its own. */
export function withTheirs(draft: WholeDraft, conflict: DraftConflict): WholeDraft {
  if (conflict.kind === "edit") {
    const paths = new Set(conflict.edits.map(({ path }) => JSON.stringify(path)));
    return { ...draft, edits: draft.edits.filter(({ path }) => !paths.has(JSON.stringify(path))) };
  }
  if (conflict.kind === "text") {
    const { over } = draft.origin!.typed!;
    return { ...draft, origin: conflict.theirs === over ? undefined : { typed: { text: conflict.theirs, over } } };
  }
  const lists = new Map(draft.lists);
  const list = lists.get(conflict.name);
  const content = conflict.merged?.theirs;
  if (list === undefined || content === undefined || content === list.over?.text) lists.delete(conflict.name);
  else lists.set(conflict.name, { ...list, content });
  return { ...draft, lists };
}
