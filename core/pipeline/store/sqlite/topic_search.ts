import { messageOf, Refusal } from "../../../base/errors.ts";

export interface TopicRow {
  /** Where a scan can be resumed. */
  cursor: number;
  id: number;
  topic: string;
}

export interface SearchResult {
  ids: number[];
  /** The cursor to go on from, or null at the end. */
  next: number | null;
}

const MAX_PATTERN_CHARACTERS = 256;
const MAX_PATTERN_INSTRUCTIONS = 1000;
// A search runs for this long at a time, since commits wait while it runs.
const SLICE_MS = 10;

/** A test of the whole topic. RE2 takes linear time, so no pattern can hang the store. */
export async function compileTopicPattern(pattern: string | undefined): Promise<(topic: string) => boolean> {
  if (pattern === undefined) return () => true;
  const { RE2JS } = await import("re2js");
  try {
    if (pattern.length > MAX_PATTERN_CHARACTERS) throw new Error(`it has over ${MAX_PATTERN_CHARACTERS} characters`);
    const compiled = RE2JS.compile(pattern);
    if (compiled.programSize() > MAX_PATTERN_INSTRUCTIONS) throw new Error("it repeats too much");
    let lastTopic: string | undefined;
    let lastResult = false;
    return (topic) => topic === lastTopic ? lastResult : (lastResult = compiled.matches(lastTopic = topic));
  } catch (error) {
    throw new Refusal("invalid", `topic: ${messageOf(error)}. Fix: give a regular expression such as acme/gw1/.*`);
  }
}

/** Collects the ids of accepted rows until it has `limit` or its slice of time is used up. */
export function searchSlice(
  rows: Iterable<TopicRow>,
  accepts: (row: TopicRow) => boolean,
  limit: number,
): SearchResult {
  const stopMs = performance.now() + SLICE_MS;
  const ids: number[] = [];
  let cursor: number | null = null;
  for (const row of rows) {
    if (cursor !== null && (ids.length >= limit || performance.now() > stopMs)) return { ids, next: cursor };
    if (accepts(row)) ids.push(row.id);
    cursor = row.cursor;
  }
  return { ids, next: null };
}
