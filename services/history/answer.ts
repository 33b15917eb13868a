// From a point's blocks to the text of an answer.

import type { HistoryPage, HistoryQuery } from "../../core/gateway/history_control.ts";
import type { MetricValue } from "../../core/pipeline/points/value_types.ts";
import { readBlock, type VisitSample } from "./block.ts";
import type { StoredBlock } from "./history_file.ts";
import { GapFinder } from "./gaps.ts";
import { intervalColumns } from "./intervals.ts";

type Cell = MetricValue | null | undefined;
type Row = { time: number } & Record<string, Cell>;

// A page ends with the block that takes it beyond this, so its text stays within some megabytes.
export const PAGE_SAMPLES = 100_000;
const RAW_COLUMNS = ["value", "reason"];
const BUCKET_COLUMNS = ["min", "mean", "max", "last", "count", "bad"];

/** `blocksOf` gives the blocks of one of the device's points that may lie in a range, by the time of their first reading. */
export function answer(
  query: HistoryQuery,
  blocksOf: (point: string, fromMs: number, toMs: number) => Iterable<StoredBlock>,
): HistoryPage {
  const { device, point, from, to, buckets, format } = query;
  const joined = intervalColumns(point, (column) => blocksOf(column, from, to + 1));
  // An interval has the time of its end, and belongs to the range that has its last moment.
  const lagMs = joined.length > 0 ? 1 : 0;
  const widthMs = buckets && Math.ceil((to - from) / buckets);
  const gatherer = widthMs === undefined ? rawSamples() : thinnedSamples(from, widthMs);
  const gaps = widthMs === undefined ? undefined : new GapFinder(widthMs);
  let [damagedBlocks, seenToMs] = [0, -Infinity];
  let next: number | undefined;
  for (const { originMs, fromMs, toMs, isTrusted, bytes } of blocksOf(point, from + lagMs, to + lagMs)) {
    // Blocks can overlap after the clock was set back, and a page must have all that comes before its end.
    if (gatherer.isFull() && fromMs > seenToMs) {
      next = fromMs - lagMs;
      break;
    }
    seenToMs = Math.max(seenToMs, toMs);
    if (bytes === undefined) damagedBlocks++;
    else {
      readBlock(bytes, originMs, (time, value, reason) => {
        if (time - lagMs >= from && time - lagMs < to) {
          gatherer.add(buckets ? time - lagMs : time, value, reason, isTrusted);
          gaps?.add(time, value !== null);
        }
      });
    }
  }
  const rows = gatherer.rows().sort((a, b) => a.time - b.time);
  for (const [column, values] of buckets === undefined ? joined : []) {
    for (const row of rows) row[column] = values.get(row.time);
  }
  if (format === "csv") {
    const columns = buckets === undefined ? [...RAW_COLUMNS, ...joined.map(([column]) => column)] : BUCKET_COLUMNS;
    return { text: csvOf(rows, columns), next, damagedBlocks };
  }
  const whole = { device, point, from, to, next, damagedBlocks: damagedBlocks || undefined, gaps: gaps?.finish() };
  return {
    text: JSON.stringify({ ...whole, [buckets === undefined ? "samples" : "buckets"]: rows }),
    next,
    damagedBlocks,
  };
}

interface Gatherer {
  add(...sample: [...Parameters<VisitSample>, isTrusted: boolean]): void;
  isFull(): boolean;
  rows(): Row[];
}

/** JSON gets a 64-bit integer with all of its digits. */
function exactly(value: MetricValue | null): Cell {
  return typeof value === "bigint" ? (JSON as unknown as { rawJSON(text: string): Cell }).rawJSON(`${value}`) : value;
}

function rawSamples(): Gatherer {
  const rows: Row[] = [];
  let characters = 0;
  return {
    add(time, value, reason, isTrusted): void {
      rows.push({ time, value: exactly(value), reason: reason ?? undefined, clockUnset: !isTrusted || undefined });
      characters += reason?.length ?? (typeof value === "string" ? value.length : 0);
    },
    isFull: () => rows.length + characters / 40 >= PAGE_SAMPLES,
    rows: () => rows,
  };
}

/** The least and the greatest of each bucket are kept, so that a plot shows every spike. */
function thinnedSamples(fromMs: number, widthMs: number): Gatherer {
  const empty = { min: Infinity, max: -Infinity, sum: 0, numbers: 0, count: 0, bad: 0, lastMs: -Infinity };
  const buckets = new Map<number, typeof empty & { last: MetricValue | null; clockUnset?: true }>();
  return {
    add(time, value, _reason, isTrusted): void {
      const index = Math.floor((time - fromMs) / widthMs);
      let bucket = buckets.get(index);
      if (bucket === undefined) buckets.set(index, bucket = { ...empty, last: null });
      if (!isTrusted) bucket.clockUnset = true;
      if (value === null) return void bucket.bad++;
      bucket.count++;
      if (time >= bucket.lastMs) [bucket.lastMs, bucket.last] = [time, value];
      if (typeof value === "string") return;
      const number = Number(value);
      bucket.min = Math.min(bucket.min, number);
      bucket.max = Math.max(bucket.max, number);
      bucket.sum += number;
      bucket.numbers++;
    },
    isFull: () => false,
    rows: () =>
      Array.from(buckets, ([index, { min, max, sum, numbers, last, count, bad, clockUnset }]) => ({
        time: fromMs + index * widthMs,
        ...numbers > 0
          ? { min, mean: Math.min(Math.max(sum / numbers, min), max), max }
          : { min: null, mean: null, max: null },
        last: exactly(last),
        count,
        bad,
        clockUnset,
      })),
  };
}

/** Samples come in pages under one header, so their mark is in the column of reasons. Buckets get a column if need be. */
function csvOf(rows: Row[], columns: string[]): string {
  if (columns === BUCKET_COLUMNS && rows.some(({ clockUnset }) => clockUnset)) columns = [...columns, "clockUnset"];
  const cellOf = (row: Row, key: string): Cell =>
    key === "reason" && row.clockUnset ? [row.reason, "clock_unset"].filter(Boolean).join("; ") : row[key];
  const lines = rows.map((
    row,
  ) => [new Date(row.time).toISOString(), ...columns.map((key) => csvCell(cellOf(row, key)))]);
  return [["time", ...columns], ...lines].map((cells) => `${cells.join(",")}\r\n`).join("");
}

function csvCell(cell: Cell): string {
  if (typeof cell !== "string") return cell === null || cell === undefined ? "" : JSON.stringify(cell);
  // A spreadsheet would run text that starts like a formula.
  return `"${cell.replace(/^(?=\s*[-+=@]|[\t\r])/, "'").replaceAll('"', '""')}"`;
}
