// The messages that have a row each, with their series and their counts. Changes must be made inside a transaction. A
// row's key is its position while it is in the queue, and its position less SET_ASIDE_SHIFT, so negative, while it is
// set aside.

import { ROW_BYTES } from "../capacity.ts";
import type { MessageRow } from "../codec/page.ts";
import { queuePosition, SERIES_SPAN, type SeriesRow, SET_ASIDE_SHIFT } from "../message.ts";
import { type CheckedSeries, intactMessage, MESSAGE_COLUMNS, messageValues } from "./rows.ts";
import { corruption } from "./schema.ts";
import { SeriesTable } from "./series_table.ts";
import type { Sql } from "./sql.ts";

const ROW_SIZE = `octet_length(topic) + length(payload) + ${ROW_BYTES}`;
const SOURCE = `iif(series >= 0, coalesce((SELECT source FROM series
  WHERE first = iif(position < 0, position + ${SET_ASIDE_SHIFT}, position) - messages.series), ''), topic)`;
const IS_SERIES_UNUSED = [0, SET_ASIDE_SHIFT]
  .map((shift) => `NOT EXISTS (SELECT 1 FROM messages WHERE position BETWEEN first - ${shift} AND last - ${shift})`)
  .join(" AND ");
const MAX_SEARCHED_ROWS = 20_000;

export class RowTable {
  readonly series: SeriesTable;

  constructor(readonly sql: Sql) {
    this.series = new SeriesTable(sql, "series", IS_SERIES_UNUSED);
  }

  insert(rows: readonly MessageRow[], shift = 0): void {
    const nowMs = Date.now();
    let bytes = 0;
    for (const row of rows) {
      const values = messageValues(row, row.series && this.series.save(row.series), nowMs);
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
    return row && intactMessage(row, this.series.at);
  }

  /** In order, the keys after this one, each with its row unless that is damaged. */
  *after(after: number): Generator<[key: number, row: MessageRow | undefined]> {
    for (
      const values of this.sql.scan(`SELECT ${MESSAGE_COLUMNS} FROM messages WHERE position > ? ORDER BY 1`, after)
    ) {
      yield [values[0] as number, intactMessage(values, this.series.at)];
    }
  }

  /** As `after`, with each row's topic, which for a reading is its source. */
  topicsAfter(after: number): Generator<[key: number, topic: string]> {
    const sql = `SELECT position, ${SOURCE} FROM messages WHERE position > ? ORDER BY position`;
    return this.sql.scan(sql, after) as Generator<[number, string]>;
  }

  topicAt(key: number): string | undefined {
    return this.sql.row(`SELECT ${SOURCE} FROM messages WHERE position = ?`, key)?.[0] as string | undefined;
  }

  firstAfter(after: number): number | undefined {
    return this.sql.number("SELECT position FROM messages WHERE position > ? ORDER BY position LIMIT 1", after);
  }

  lastBefore(end: number): number | undefined {
    return this.sql.number("SELECT max(position) FROM messages WHERE position < ?", end);
  }

  /** The last positions from `start` on that have one of these sources, the newest first. */
  lastOf(sources: readonly string[], start: number, count: number): number[] {
    const sql = `SELECT position FROM (SELECT position, ${SOURCE} AS source FROM messages WHERE position >= ?
      ORDER BY position DESC LIMIT ${MAX_SEARCHED_ROWS}) WHERE source IN (SELECT value FROM json_each(?)) LIMIT ?`;
    return this.sql.rows(sql, start, JSON.stringify(sources), count).flat() as number[];
  }

  /** Throws if a short queue has other rows than the totals count. */
  checkCount(maxRows: number): void {
    const found = this.sql.number("SELECT count(*) FROM (SELECT 1 FROM messages WHERE position > 0 LIMIT ?)", maxRows)!;
    const counted = this.sql.number("SELECT messages FROM totals")!;
    if (found < maxRows && found !== counted) throw corruption(`it counts ${counted} messages, and ${found} are there`);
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

  /** Deletes a row by its key. Returns its size, which is 0 if it was not there. */
  delete(key: number): number {
    const bytes = this.rowBytes(key);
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

  /** The series of the reading with this key. A posted message has none. */
  seriesOf(key: number): CheckedSeries | undefined {
    const offset = this.sql.number("SELECT series FROM messages WHERE position = ? AND series >= 0", key);
    return offset === undefined ? undefined : this.series.at(queuePosition(key) - offset);
  }

  /** Removes a series if no reading refers to it, and returns whether it did. This scans the rows in its range. */
  removeSeriesIfUnused({ first }: SeriesRow): boolean {
    const sql = "SELECT 1 FROM messages WHERE position BETWEEN ?1 AND ?2 AND position - series = ?1 LIMIT 1";
    const isUsed = [first, first - SET_ASIDE_SHIFT].some((key) => this.sql.row(sql, key, key + SERIES_SPAN - 1));
    if (!isUsed) this.series.remove(first);
    return !isUsed;
  }

  rowBytes(key: number): number {
    return this.sql.number(`SELECT ${ROW_SIZE} FROM messages WHERE position = ?`, key) ?? 0;
  }

  #count(messages: number, setAside: number, setAsideBytes: number): void {
    if (messages === 0 && setAside === 0) return;
    const sql =
      "UPDATE totals SET messages = messages + ?, set_aside = set_aside + ?, set_aside_bytes = set_aside_bytes + ?";
    this.sql.run(sql, messages, setAside, setAsideBytes);
  }
}
