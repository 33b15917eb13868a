// The rows of messages, with their series and their counts. Changes must be made inside a transaction. A row's key is
// its position while it is in the queue, and its position less SET_ASIDE_SHIFT, so negative, while it is set aside.

import { ROW_BYTES } from "../capacity.ts";
import {
  FIRST_LIMITED_PRIORITY,
  idAt,
  positionOf,
  priorityAt,
  queuePosition,
  SERIES_SPAN,
  type SeriesRow,
  SET_ASIDE_SHIFT,
} from "../message.ts";
import type { MessageRow, PageRequest } from "../codec/page.ts";
import {
  type CheckedSeries,
  checkedSeries,
  intactMessage,
  intactSeries,
  MESSAGE_COLUMNS,
  messageValues,
} from "./rows.ts";
import { corruption } from "./schema.ts";
import type { Sql } from "./sql.ts";
import type { TopicRow } from "./topic_search.ts";

export type MessageList = "messages" | "set-aside" | "dropped";

export interface RowPage {
  rows: MessageRow[];
  /** The keys of rows that fail their checksum. */
  damaged: number[];
  /** The key of the last row that was read, or null at the end of the table. */
  next: number | null;
}

const ROW_SIZE = `octet_length(topic) + length(payload) + ${ROW_BYTES}`;
const SOURCE = `iif(series >= 0, coalesce((SELECT source FROM series
  WHERE first = iif(position < 0, position + ${SET_ASIDE_SHIFT}, position) - messages.series), ''), topic)`;
const MAX_CACHED_SERIES_BYTES = 4 * 1024 * 1024;
// A value that takes one byte on disk takes about this many in memory, once its reading is decoded.
const READING_GROWTH = 40;
// `checkCount` counts no more rows than this, so that it stays cheap.
const MAX_COUNTED_ROWS = 5000;
const MAX_SWEPT_SERIES = 1000;

export class MessageTable {
  /** A cache of series that are known to be in the table, by their keys. */
  readonly #series = new Map<number, CheckedSeries>();
  #cachedBytes = 0;

  constructor(readonly sql: Sql) {}

  insert(rows: readonly MessageRow[], shift = 0): void {
    const nowMs = Date.now();
    let bytes = 0;
    for (const row of rows) {
      const values = messageValues(row, row.series && this.#saveSeries(row.series), nowMs);
      values[0] = row.position - shift;
      this.sql.run("INSERT INTO messages VALUES (?, ?, ?, ?, ?, ?, ?, ?)", ...values);
      if (shift !== 0) bytes += this.rowBytes(row.position - shift);
    }
    if (shift === 0) this.#count(rows.length, 0, 0);
    else this.#count(0, rows.length, bytes);
  }

  /** The row with this key, or nothing if there is none or it is damaged. */
  at(key: number): MessageRow | undefined {
    const row = this.sql.row(`SELECT ${MESSAGE_COLUMNS} FROM messages WHERE position = ?`, key);
    return row && intactMessage(row, this.seriesAt);
  }

  page({ after, maxMessages, maxBytes }: PageRequest): RowPage {
    const page: RowPage = { rows: [], damaged: [], next: null };
    let bytes = 0;
    for (
      const values of this.sql.scan(`SELECT ${MESSAGE_COLUMNS} FROM messages WHERE position > ? ORDER BY 1`, after)
    ) {
      if (page.rows.length >= maxMessages || bytes >= maxBytes) return { ...page, next: after };
      after = values[0] as number;
      const row = intactMessage(values, this.seriesAt);
      if (row === undefined) {
        page.damaged.push(after);
        continue;
      }
      page.rows.push(row);
      bytes += row.series === undefined ? row.topic.length + row.payload.length : READING_GROWTH * row.payload.length;
    }
    return page;
  }

  /** Throws if a short queue has other rows than the totals count. Damage can hide rows with no error from SQLite. */
  checkCount(maxRows = MAX_COUNTED_ROWS): void {
    const found = this.sql.number("SELECT count(*) FROM (SELECT 1 FROM messages WHERE position > 0 LIMIT ?)", maxRows)!;
    const counted = this.sql.number("SELECT messages FROM totals")!;
    if (found < maxRows && found !== counted) throw corruption(`it counts ${counted} messages, and ${found} are there`);
  }

  /** The ids and topics in one of the lists, from a cursor on. A reading has its source in the place of a topic. */
  *topics(list: MessageList, after: number): Generator<TopicRow> {
    const shift = list === "set-aside" ? SET_ASIDE_SHIFT : 0;
    const sql = list === "dropped"
      ? "SELECT sequence, id, topic FROM dropped WHERE sequence > ? ORDER BY sequence"
      : `SELECT position, position, ${SOURCE} FROM messages WHERE position > ? ${shift > 0 ? "AND position < 0" : ""}
         ORDER BY position`;
    for (const row of this.sql.scan(sql, after - shift)) {
      const [cursor, id, topic] = row as [number, number, string];
      yield { cursor: cursor + shift, id: idAt(id + shift), topic };
    }
  }

  sources(): string[] {
    return this.sql.rows("SELECT source FROM series UNION SELECT topic FROM dropped WHERE topic LIKE '+%'")
      .flat() as string[];
  }

  /** Deletes the rows at these positions in the queue, each run of neighbours with one statement. */
  remove(positions: readonly number[]): void {
    let removed = 0;
    for (let first = 0, last = 0; first < positions.length; first = ++last) {
      while (positions[last + 1] === positions[last] + 1) last++;
      removed += this.sql.run("DELETE FROM messages WHERE position BETWEEN ? AND ?", positions[first], positions[last]);
    }
    this.#count(-removed, 0, 0);
  }

  /** Removes a row by its key, and lists it as dropped. Returns its size, which is 0 if it was not there. */
  drop(key: number, maxListed: number): number {
    const bytes = this.rowBytes(key);
    const listing = `INSERT INTO dropped (id, topic) SELECT ?, ${SOURCE} FROM messages WHERE position = ?`;
    this.sql.run(listing, idAt(queuePosition(key)), key);
    this.sql.run("DELETE FROM dropped WHERE sequence <= (SELECT max(sequence) FROM dropped) - ?", maxListed);
    const removed = this.sql.run("DELETE FROM messages WHERE position = ?", key);
    if (key < 0) this.#count(0, -removed, -bytes);
    else this.#count(-removed, 0, 0);
    return bytes;
  }

  /** Moves a row, by its key, into or out of those set aside. Returns its size. */
  move(key: number): number {
    const bytes = this.rowBytes(key);
    const target = key < 0 ? key + SET_ASIDE_SHIFT : key - SET_ASIDE_SHIFT;
    const step = this.sql.run("UPDATE messages SET position = ? WHERE position = ?", target, key) * Math.sign(key);
    this.#count(-step, step, step * bytes);
    return bytes;
  }

  /** The key of the row that should be evicted first: one that is set aside, or the oldest of the lowest priority. */
  nextToEvict(inFlightKeys: ReadonlySet<number>): number | undefined {
    const setAside = this.#firstKey(-SET_ASIDE_SHIFT, 0);
    if (setAside !== undefined) return setAside;
    for (let end = SET_ASIDE_SHIFT;;) {
      const last = this.sql.number("SELECT max(position) FROM messages WHERE position < ?", end);
      if (last === undefined || priorityAt(last) < FIRST_LIMITED_PRIORITY) return undefined;
      const start = positionOf(priorityAt(last), 0);
      let position = this.#firstKey(start, end);
      while (position !== undefined && inFlightKeys.has(position)) position = this.#firstKey(position, end);
      if (position !== undefined) return position;
      end = start;
    }
  }

  /** Removes about `maxBytes` of the series in whose range no row is left. Returns whether there may be more. */
  removeUnusedSeries(maxBytes: number): boolean {
    const isEmpty = (shift: number): string =>
      `NOT EXISTS (SELECT 1 FROM messages WHERE position BETWEEN first - ${shift} AND last - ${shift})`;
    const sql = `SELECT first, length(bytes) FROM series WHERE ${isEmpty(0)} AND ${
      isEmpty(SET_ASIDE_SHIFT)
    } LIMIT ${MAX_SWEPT_SERIES}`;
    const unused = this.sql.rows(sql) as number[][];
    for (const [first, bytes] of unused) {
      if (maxBytes <= 0) return true;
      maxBytes -= bytes;
      this.#removeSeries(first);
    }
    return unused.length === MAX_SWEPT_SERIES;
  }

  /** The series of the reading with this key. A posted message has none. */
  seriesOf(key: number): CheckedSeries | undefined {
    const offset = this.sql.number("SELECT series FROM messages WHERE position = ? AND series >= 0", key);
    return offset === undefined ? undefined : this.seriesAt(queuePosition(key) - offset);
  }

  /** Removes a series if no reading refers to it, and returns whether it did. This scans the rows in its range. */
  removeSeriesIfUnused({ first }: SeriesRow): boolean {
    const sql = "SELECT 1 FROM messages WHERE position BETWEEN ?1 AND ?2 AND position - series = ?1 LIMIT 1";
    const isUsed = [first, first - SET_ASIDE_SHIFT].some((key) => this.sql.row(sql, key, key + SERIES_SPAN - 1));
    if (!isUsed) this.#removeSeries(first);
    return !isUsed;
  }

  /** Empties the cache of series. It must follow a rollback, which may have undone the saving of some. */
  forgetSeries(): void {
    this.#series.clear();
    this.#cachedBytes = 0;
  }

  rowBytes(key: number): number {
    return this.sql.number(`SELECT ${ROW_SIZE} FROM messages WHERE position = ?`, key) ?? 0;
  }

  readonly seriesAt = (first: number): CheckedSeries | undefined => {
    const cached = this.#series.get(first);
    if (cached !== undefined) return cached;
    const row = this.sql.row("SELECT first, source, bytes, checksum FROM series WHERE first = ?", first);
    const series = row && intactSeries(row);
    return series && this.#cache(series);
  };

  #removeSeries(first: number): void {
    this.sql.run("DELETE FROM series WHERE first = ?", first);
    this.#series.delete(first);
  }

  #saveSeries(row: SeriesRow): CheckedSeries {
    const saved = this.seriesAt(row.first);
    if (saved !== undefined) return saved;
    const series = checkedSeries(row);
    const { first, source, checksum, bytes, replaces } = series;
    this.sql.run("REPLACE INTO series VALUES (?, ?, ?, ?, ?)", first, first + SERIES_SPAN - 1, source, checksum, bytes);
    if (replaces !== undefined) {
      this.sql.run("UPDATE series SET last = min(last, ?) WHERE first = ?", first - 1, replaces);
    }
    return this.#cache(series);
  }

  #cache(series: CheckedSeries): CheckedSeries {
    if (this.#cachedBytes > MAX_CACHED_SERIES_BYTES) this.forgetSeries();
    this.#cachedBytes += series.bytes.length;
    this.#series.set(series.first, series);
    return series;
  }

  #count(messages: number, setAside: number, setAsideBytes: number): void {
    if (messages === 0 && setAside === 0) return;
    const sql =
      "UPDATE totals SET messages = messages + ?, set_aside = set_aside + ?, set_aside_bytes = set_aside_bytes + ?";
    this.sql.run(sql, messages, setAside, setAsideBytes);
  }

  #firstKey(after: number, before: number): number | undefined {
    const sql = "SELECT position FROM messages WHERE position > ? AND position < ? ORDER BY position LIMIT 1";
    return this.sql.number(sql, after, before);
  }
}
