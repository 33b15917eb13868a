// All the stored messages in one order, whether each has a row or is part of a block. Changes must be made inside a
// transaction. Keys are those of row_table.ts.

import { ROW_BYTES } from "../capacity.ts";
import type { MessageRow, PageRequest } from "../codec/page.ts";
import { FIRST_LIMITED_PRIORITY, idAt, positionOf, priorityAt, queuePosition, SET_ASIDE_SHIFT } from "../message.ts";
import { BlockTable } from "./block_table.ts";
import { RowTable } from "./row_table.ts";
import type { CheckedSeries } from "./rows.ts";
import type { Sql } from "./sql.ts";
import type { TopicRow } from "./topic_search.ts";

export type MessageList = "messages" | "set-aside" | "dropped";

export interface RowPage {
  rows: MessageRow[];
  /** The keys of messages that fail their checksum. */
  damaged: number[];
  /** The key of the last message that was read, or null at the end of the table. */
  next: number | null;
}

// A value that takes one byte in a row takes about this many in memory, once its reading is decoded.
const READING_GROWTH = 40;
// `checkCount` counts no more rows than this, so that it stays cheap.
const MAX_COUNTED_ROWS = 5000;

export class MessageTable {
  readonly #rows: RowTable;
  readonly #blocks: BlockTable;

  constructor(readonly sql: Sql) {
    this.#rows = new RowTable(sql);
    this.#blocks = new BlockTable(sql);
  }

  /** How many readings are in blocks. The table of totals counts only the rows. */
  get blockReadings(): number {
    return this.#blocks.count;
  }

  insert(rows: readonly MessageRow[], shift = 0): void {
    this.#rows.insert(rows.filter(({ isForBlock }) => !isForBlock), shift);
    this.#blocks.insert(rows.filter(({ isForBlock }) => isForBlock));
  }

  has(key: number): boolean {
    return this.#rows.rowBytes(key) > 0 || this.#blocks.has(key);
  }

  /** The message with this key, or nothing if there is none or it is damaged. */
  at(key: number): MessageRow | undefined {
    return this.#blocks.has(key) ? this.#blocks.rowAt(key) : this.#rows.at(key);
  }

  page({ after, maxMessages, maxBytes, staysEncoded }: PageRequest): RowPage {
    const page: RowPage = { rows: [], damaged: [], next: null };
    let bytes = 0;
    for (const [key, row] of merged(this.#rows.after(after), this.#blocks.after(after))) {
      if (page.rows.length >= maxMessages || bytes >= maxBytes) return { ...page, next: after };
      after = key;
      if (row === undefined) {
        page.damaged.push(key);
        continue;
      }
      page.rows.push(row);
      bytes += row.series === undefined || staysEncoded
        ? row.topic.length + row.payload.length
        : READING_GROWTH * row.payload.length;
    }
    return page;
  }

  /** Throws if a short queue holds other messages than are counted. Damage can hide rows with no error from SQLite. */
  checkCount(maxRows = MAX_COUNTED_ROWS): void {
    this.#rows.checkCount(maxRows);
    this.#blocks.checkCount(maxRows);
  }

  /** The ids and topics in one of the lists, from a cursor on. A reading has its source in the place of a topic. */
  *topics(list: MessageList, after: number): Generator<TopicRow> {
    if (list === "dropped") {
      const sql = "SELECT sequence, id, topic FROM dropped WHERE sequence > ? ORDER BY sequence";
      for (const [cursor, id, topic] of this.sql.scan(sql, after)) yield { cursor, id, topic } as TopicRow;
    } else if (list === "set-aside") {
      for (const [key, topic] of this.#rows.topicsAfter(after - SET_ASIDE_SHIFT)) {
        if (key >= 0) return;
        yield { cursor: queuePosition(key), id: idAt(queuePosition(key)), topic };
      }
    } else {
      const inBlocks = this.#blocks.after(after).map(([key, row]): [number, string] => [key, row?.topic ?? ""]);
      for (const [cursor, topic] of merged(this.#rows.topicsAfter(after), inBlocks)) {
        yield { cursor, id: idAt(cursor), topic };
      }
    }
  }

  sources(): string[] {
    const dropped = this.sql.rows("SELECT DISTINCT topic FROM dropped WHERE topic LIKE '+%'").flat() as string[];
    return [...new Set([...this.#rows.series.sources(), ...this.#blocks.series?.sources() ?? [], ...dropped])];
  }

  /** Removes the messages at these positions in the queue. */
  remove(positions: readonly number[]): void {
    this.#rows.remove(this.#blocks.remove(positions));
  }

  /** Removes a message by its key, and lists it as dropped. Returns its size, which is 0 if it was not there. */
  drop(key: number, maxListed: number): number {
    const taken = this.#takeFromBlock(key);
    const topic = taken === undefined ? this.#rows.topicAt(key) : taken.row?.topic ?? "";
    if (topic === undefined) return 0;
    this.sql.run("INSERT INTO dropped (id, topic) VALUES (?, ?)", idAt(queuePosition(key)), topic);
    this.sql.run("DELETE FROM dropped WHERE sequence <= (SELECT max(sequence) FROM dropped) - ?", maxListed);
    return taken === undefined ? this.#rows.delete(key) : ROW_BYTES + (taken.row?.payload.length ?? 0);
  }

  /** Moves a message, by its key, into or out of those set aside. Returns its size. */
  move(key: number): number {
    // A damaged reading stays in its block, where the next page finds it and raises the alarm.
    const row = this.#blocks.has(key) ? this.#blocks.rowAt(key) : undefined;
    if (row !== undefined) {
      this.#blocks.remove([key]);
      this.#rows.insert([row]);
    }
    return this.#rows.move(key);
  }

  /** The key of the message that should be evicted first: one that is set aside, or the oldest of the lowest priority. */
  nextToEvict(inFlightKeys: ReadonlySet<number>): number | undefined {
    const tables = [this.#rows, this.#blocks];
    const firstAfter = (key: number): number => Math.min(...tables.map((table) => table.firstAfter(key) ?? Infinity));
    const first = firstAfter(-SET_ASIDE_SHIFT);
    if (first < 0) return first;
    for (let end = SET_ASIDE_SHIFT;;) {
      const priority = priorityAt(Math.max(...tables.map((table) => table.lastBefore(end) ?? 0)));
      if (priority < FIRST_LIMITED_PRIORITY) return undefined;
      let position = firstAfter(positionOf(priority, 0));
      while (inFlightKeys.has(position)) position = firstAfter(position);
      if (position < end) return position;
      end = positionOf(priority, 0);
    }
  }

  /** The last positions from `start` on that hold raw readings and are not in flight, the newest first. */
  newestRaw(start: number, rawSources: readonly string[], inFlight: ReadonlySet<number>, count: number): number[] {
    const wanted = count + inFlight.size;
    const positions = [...this.#rows.lastOf(rawSources, start, wanted), ...this.#blocks.downTo(start).take(wanted)];
    return positions.filter((position) => !inFlight.has(position)).sort((a, b) => b - a).slice(0, count);
  }

  /** Removes about `maxBytes` of the series in whose range no reading is left. Returns whether there may be more. */
  removeUnusedSeries(maxBytes: number): boolean {
    return this.#rows.series.removeUnused(maxBytes) || (this.#blocks.series?.removeUnused(maxBytes) ?? false);
  }

  /**
   * The size of the series of the reading with this key, and a way to remove that series once no reading refers to it,
   * which says whether it did. A posted message has no series.
   */
  seriesOf(key: number): { bytes: number; removeIfUnused(): boolean } | undefined {
    const table = this.#blocks.has(key) ? this.#blocks : this.#rows;
    const series = table === this.#rows ? this.#rows.seriesOf(key) : this.#blocks.rowAt(key)?.series as CheckedSeries;
    return series && { bytes: series.bytes.length, removeIfUnused: () => table.removeSeriesIfUnused(series) };
  }

  /** What is stored under the key of this reading's series, where the reading would look for it. */
  savedSeriesFor({ series, isForBlock }: MessageRow): CheckedSeries | undefined {
    return (isForBlock ? this.#blocks : this.#rows).series?.at(series!.first);
  }

  /** Empties the caches. It must follow a rollback. */
  forget(): void {
    this.#rows.series.forget();
    this.#blocks.forget();
  }

  /** Returns nothing if no block has the reading, and no row if that was damaged. */
  #takeFromBlock(key: number): { row: MessageRow | undefined } | undefined {
    if (!this.#blocks.has(key)) return undefined;
    const row = this.#blocks.rowAt(key);
    this.#blocks.remove([key]);
    return { row };
  }
}

/** Makes one sequence of two that are each in the order of their keys. */
function* merged<Entry extends [key: number, unknown]>(one: Iterator<Entry>, other: Iterator<Entry>): Generator<Entry> {
  try {
    for (let first = one.next(), second = other.next(); !first.done || !second.done;) {
      const isFirstNext = second.done || (!first.done && first.value[0] < second.value[0]);
      yield isFirstNext ? first.value : second.value;
      if (isFirstNext) first = one.next();
      else second = other.next();
    }
  } finally {
    one.return?.();
    other.return?.();
  }
}
