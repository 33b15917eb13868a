// What the API and `sluice history` can ask of the record of readings.

import * as v from "valibot";
import { epochNowMs } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { choice, field, integer, name, Objection } from "../input/fields.ts";
import { section } from "../input/structure.ts";
import type { Gateway, RunningService } from "./gateway.ts";

const UNITS_MS: Record<string, number> = { s: 1000, m: 60_000, min: 60_000, h: 3_600_000, d: 86_400_000 };
// The end of the year 9999.
const MAX_EPOCH_MS = 253_402_300_799_999;
const MAX_BUCKETS = 10_000;

function readTime(typed: string): number | Objection | undefined {
  const text = typed.trim();
  if (/^now$/i.test(text)) return epochNowMs() + 1;
  const ago = /^-(\d{1,6}(?:\.\d+)?) ?(s|m|min|h|d)$/i.exec(text);
  if (ago) return Math.max(0, Math.round(epochNowMs() - Number(ago[1]) * UNITS_MS[ago[2].toLowerCase()]));
  if (/^1\d{9}$/.test(text)) return new Objection("it looks like seconds", "write epoch milliseconds");
  if (/^\d+$/.test(text)) return Number(text) <= MAX_EPOCH_MS ? Number(text) : undefined;
  // In a URL, a + that is not escaped arrives as a space.
  const iso = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?))?(Z|[-+ ]\d\d:\d\d)?$/i.exec(text);
  if (iso === null) return undefined;
  const [, day, time = "00:00", zone] = iso;
  if (zone === undefined) return new Objection("it names no time zone", "end it with Z for UTC, or like +01:00");
  const epochMs = Date.parse(`${day}T${time}${zone.replace(" ", "+").toUpperCase()}`);
  return Number.isNaN(epochMs) || new Date(day).toISOString().slice(0, 10) !== day ? undefined : epochMs;
}

const time = field("a time such as -24h, now, 2026-03-01T08:00Z or epoch milliseconds", readTime);

export const HISTORY_RANGE = {
  from: v.optional(time, "-1h"),
  to: v.optional(time, "now"),
  buckets: v.optional(integer(1, MAX_BUCKETS)),
  format: v.optional(choice(["json", "csv"]), "json"),
};

export const historyQuery = section({ device: name(), point: name(), ...HISTORY_RANGE }, ({ valid, report }) => {
  if (valid.from! >= valid.to!) report("from", 'it is not before "to"', "make it earlier");
});

/** `from` is in the range, and `to` is not. */
export type HistoryQuery = v.InferOutput<typeof historyQuery>;

export interface HistoryPage {
  text: string;
  /** The `from` of the next page, if there is one. */
  next?: number;
  /** How many runs of readings have been left out, because they are not as they were saved. */
  damagedBlocks: number;
}

export interface RunningHistory<Settings = unknown> extends RunningService<Settings> {
  read(query: HistoryQuery): Promise<HistoryPage>;
}

export function runningHistory({ services }: Gateway): RunningHistory {
  const { history } = Object.fromEntries(services);
  if (history !== undefined) return history as RunningHistory;
  throw new Refusal("notFound", 'No history is kept. Add "history: { keepHours: 48 }" to the configuration.');
}
