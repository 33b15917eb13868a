// Lists and exports stored messages, without taking them from the queue.

import type { Call } from "../../../base/remote_calls.ts";
import { idAt, parseSource, SET_ASIDE_SHIFT, type StoredMessage } from "../message.ts";
import { unpack } from "../codec/page.ts";
import type { PendingRemovals } from "./changes.ts";
import { RowCodec } from "../codec/row_codec.ts";
import type { Search, StoreCalls } from "../sqlite/store_calls.ts";
import type { SearchResult } from "../sqlite/topic_search.ts";

export const MESSAGE_STATES = ["unpublished", "in-flight", "dropped", "set-aside"] as const;

export interface MessageQuery {
  state: typeof MESSAGE_STATES[number];
  /** A regular expression for the whole topic. */
  topic?: string;
  after: number;
  limit: number;
}

/** What a listing needs of the store. */
export interface Listed {
  call: Call<StoreCalls>;
  inFlight(): ReadonlyMap<number, StoredMessage>;
  /** Positions that are on their way out of the queue on disk. */
  removals(): PendingRemovals;
  topicOf(device: string, subtopic: string): string;
}

const MAX_SEARCH_MS = 2000;
// An export's pages are small, so that decoding one does not hold up the polls.
const EXPORT_PAGE = { maxMessages: 256, maxBytes: 512 * 1024 };

/**
 * Lists the ids of matching messages. A page may be short, or even empty, when few topics match. Only a null `next`
 * ends the list.
 */
export async function search(
  store: Listed,
  { state, topic: pattern, after, limit }: MessageQuery,
): Promise<SearchResult> {
  const inFlight = [...store.inFlight()].map(([cursor, { topic }]) => ({ cursor, id: idAt(cursor), topic }));
  inFlight.sort((a, b) => a.cursor - b.cursor);
  const source = state === "in-flight" ? inFlight : state === "unpublished" ? "messages" : state;
  const sources = pattern === undefined ? [] : [...await store.call("sources"), ...inFlight.map(({ topic }) => topic)];
  const topics = new Map(sources.map((source) => {
    const origin = parseSource(source);
    return [source, origin === undefined ? source : store.topicOf(origin.device, origin.subtopic)];
  }));
  const stopMs = performance.now() + MAX_SEARCH_MS;
  const ids: number[] = [];
  let next: number | null = after;
  while (next !== null && ids.length < limit && performance.now() < stopMs) {
    const skippedCursors = new Set(state === "unpublished" ? [...store.inFlight().keys(), ...store.removals()] : []);
    const request: Search = { source, pattern, topics, after: next, limit: limit - ids.length, skippedCursors };
    const slice: SearchResult = await store.call("search", request);
    ids.push(...slice.ids);
    next = slice.next;
  }
  return { ids, next };
}

/** Every message on disk, a page at a time: first those set aside, and then the queue in its order. */
export async function* storedPages(store: Listed): AsyncGenerator<StoredMessage[]> {
  const codec = new RowCodec();
  for (let after: number | null = -SET_ASIDE_SHIFT; after !== null;) {
    const page: Awaited<ReturnType<StoreCalls["page"]>> = await store.call("page", { after, ...EXPORT_PAGE });
    after = page.next;
    yield unpack(page.packed).filter(({ position }) => !store.removals().has(position)).map((row) =>
      codec.fromRow(row)
    );
  }
}
