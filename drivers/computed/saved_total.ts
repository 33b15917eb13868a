// A total as it is stored, and which of the stored ones a configuration goes on with.

import type { CounterState } from "../../core/pipeline/points/counter.ts";
import type { TotalName } from "./term.ts";

/** For each device that a counter reads, the serial number and the unit that it has told, or null for either. */
export type CounterMarks = readonly (string | null)[];

/** It is stored as JSON, so its keys are a format. Format 1 has only `total`, `expr`, `sources` and `last`. */
export interface SavedTotal extends Partial<Omit<TotalName, "key">> {
  format: 1 | 2;
  total: number;
  /** The latest reading of the counter, for format 1. */
  last?: number;
  /** By the subject of their terms. `readMs` is the epoch time of the last reading, if the clock could be trusted. */
  counters?: Record<string, CounterState & { readMs?: number }>;
  /** By the same, for the counters that have any. */
  marks?: Record<string, CounterMarks>;
  /** What counters that are subtracted have risen by beyond the others. It is not positive once all have been read. */
  balance?: number;
  /** How it stood before an edit that is on trial gave it other counters. `subjects` are those of all it then had. */
  beforeTrial?: SavedCounters & { subjects: string[] };
  /** How the point shows the total, if it only scales and offsets it. */
  shown?: { factor: number; offset: number };
}

export type SavedCounters = Pick<SavedTotal, "counters" | "marks" | "balance">;

/** The keys of totals that no expression has any more begin with this. No device can have that name. */
export const FORMER_PREFIX = "$former/";

type Likeness = (total: Partial<TotalName>) => unknown[];

// From the surest to the least sure. A saved total goes to the first wanted one that is alike in one of these ways.
const LIKENESSES: readonly Likeness[] = [
  ({ key, subject }) => [key, subject],
  ({ key, expr }) => [key, expr],
  ({ key, call }) => [key, call],
  ({ device, point, subject }) => [device, point, subject],
  ({ point, subject }) => [point, subject],
  ({ device, subject }) => [device, subject],
  ({ subject }) => [subject],
  ({ call }) => [call],
  ({ key, expr }) => [key!.split("/").at(-1), expr],
];

/** Those of a driver's states that are totals, by key, with the ones that are in use first. */
export function totalsAmong(states: ReadonlyMap<string, unknown>): Map<string, SavedTotal> {
  const totals = [...states].filter(([key]) => /^[^/]+\/total\/|^\$former\//.test(key)) as [string, SavedTotal][];
  return new Map(totals.sort(([a], [b]) => Number(a.startsWith(FORMER_PREFIX)) - Number(b.startsWith(FORMER_PREFIX))));
}

/** The key that a total had while it was in use. */
function keyInUse(key: string): string {
  return key.replace(/^\$former\/\d+\//, "");
}

/** By the key of each wanted total, that of the saved one which it goes on from, if there is one. */
export function matchTotals(wanted: readonly TotalName[], saved: ReadonlyMap<string, SavedTotal>): Map<string, string> {
  const matches = new Map<string, string>();
  const free = new Map(saved);
  for (const likeness of LIKENESSES) {
    const candidates = Map.groupBy(free, ([key, total]) => JSON.stringify(likeness({ ...total, key: keyInUse(key) })));
    for (const total of wanted.filter(({ key }) => !matches.has(key))) {
      const [key] = candidates.get(JSON.stringify(likeness(total)))?.shift() ?? [];
      if (key === undefined) continue;
      matches.set(total.key, key);
      free.delete(key);
    }
  }
  return matches;
}

/** The totals that are in use and that no wanted one goes on from, by key. */
export function unmatched(
  saved: ReadonlyMap<string, SavedTotal>,
  matches: Map<string, string>,
): [string, SavedTotal][] {
  const matched = new Set(matches.values());
  return [...saved].filter(([key]) => !matched.has(key) && !key.startsWith(FORMER_PREFIX));
}

/** Names a total and its value for a person. */
export function describeTotal(
  key: string,
  { call, expr, total, shown }: SavedTotal,
): { device: string; point: string; value: number; text: string } {
  const [device, , point] = key.split("/");
  const value = Number((shown ? total * shown.factor + shown.offset : total).toPrecision(12));
  return { device, point, value, text: `${call ?? expr}, which stands at ${value}` };
}
