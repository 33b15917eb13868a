import { SERIES_SPAN, type SeriesRow } from "../message.ts";
import { type CheckedSeries, checkedSeries, intactSeries } from "./rows.ts";
import type { Sql } from "./sql.ts";

const MAX_CACHED_BYTES = 4 * 1024 * 1024;
const MAX_SWEPT_SERIES = 1000;

/** The series of the rows, or those of the blocks. Changes must be made inside a transaction. */
export class SeriesTable {
  /** Series that are known to be in the table, by their keys. */
  readonly #cached = new Map<number, CheckedSeries>();
  #cachedBytes = 0;

  /** `isUnusedSql` is a condition on a series' `first` and `last`: that no reading is left between them. */
  constructor(readonly sql: Sql, readonly name: string, readonly isUnusedSql: string) {}

  /** The series with this key, or nothing if there is none or it is damaged. */
  readonly at = (first: number): CheckedSeries | undefined => {
    const cached = this.#cached.get(first);
    if (cached !== undefined) return cached;
    const row = this.sql.row(`SELECT first, source, bytes, checksum FROM ${this.name} WHERE first = ?`, first);
    const series = row && intactSeries(row);
    return series && this.#cache(series);
  };

  /** Does nothing if it is there already. */
  save(row: SeriesRow): CheckedSeries {
    const saved = this.at(row.first);
    if (saved !== undefined) return saved;
    const series = checkedSeries(row);
    const { first, source, checksum, bytes, replaces } = series;
    const last = first + SERIES_SPAN - 1;
    this.sql.run(`REPLACE INTO ${this.name} VALUES (?, ?, ?, ?, ?)`, first, last, source, checksum, bytes);
    if (replaces !== undefined) {
      this.sql.run(`UPDATE ${this.name} SET last = min(last, ?) WHERE first = ?`, first - 1, replaces);
    }
    return this.#cache(series);
  }

  sources(): string[] {
    return this.sql.rows(`SELECT DISTINCT source FROM ${this.name}`).flat() as string[];
  }

  remove(first: number): void {
    this.sql.run(`DELETE FROM ${this.name} WHERE first = ?`, first);
    this.#cached.delete(first);
  }

  /** Removes about `maxBytes` of the series in whose range no reading is left. Returns whether there may be more. */
  removeUnused(maxBytes: number): boolean {
    const sql = `SELECT first, length(bytes) FROM ${this.name} WHERE ${this.isUnusedSql} LIMIT ${MAX_SWEPT_SERIES}`;
    const unused = this.sql.rows(sql) as number[][];
    for (const [first, bytes] of unused) {
      if (maxBytes <= 0) return true;
      maxBytes -= bytes;
      this.remove(first);
    }
    return unused.length === MAX_SWEPT_SERIES;
  }

  /** Empties the cache. It must follow a rollback, which may have undone the saving of some. */
  forget(): void {
    this.#cached.clear();
    this.#cachedBytes = 0;
  }

  #cache(series: CheckedSeries): CheckedSeries {
    if (this.#cachedBytes > MAX_CACHED_BYTES) this.forget();
    this.#cachedBytes += series.bytes.length;
    this.#cached.set(series.first, series);
    return series;
  }
}
