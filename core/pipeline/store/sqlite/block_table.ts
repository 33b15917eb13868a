// Polled readings, in blocks of consecutive positions. Blocks never overlap, and none is ever set aside: a reading
// leaves its block for that. Changes must be made inside a transaction.

import { type BlockEntry, encodeBlock } from "../codec/block.ts";
import { bytesOf, type MessageRow } from "../codec/page.ts";
import { SERIES_SPAN, SET_ASIDE_SHIFT } from "../message.ts";
import type { CheckedSeries } from "./rows.ts";
import { BLOCK_SERIES, BLOCK_TOTALS, BLOCKS, corruption, createBlockTables, hasBlockTables } from "./schema.ts";
import { SeriesTable } from "./series_table.ts";
import type { Sql } from "./sql.ts";
import { blockChecksum, BlockHead, HEAD_COLUMNS, intactEntries, rowOfEntry } from "./stored_block.ts";

// A damaged block costs all of its readings, and reading one of them takes decoding them all.
const [MAX_BLOCK_READINGS, MAX_BLOCK_BYTES] = [2048, 256 * 1024];
const FIRST_BLOCK_FROM = (position: string): string =>
  `coalesce((SELECT max(b.first) FROM ${BLOCKS} b WHERE b.first <= ${position}), 0)`;
const IS_SERIES_UNUSED = `NOT EXISTS (SELECT 1 FROM ${BLOCKS} k
  WHERE k.first BETWEEN ${FIRST_BLOCK_FROM(`${BLOCK_SERIES}.first`)} AND ${BLOCK_SERIES}.last
  AND k.last >= ${BLOCK_SERIES}.first)`;

// The totals count the readings of the blocks up to `counted_to`. Updating them with every block would be a twentieth of
// all that an outage writes.
const COUNT =
  `SELECT readings + (SELECT total(remaining) FROM ${BLOCKS} WHERE first > counted_to) FROM ${BLOCK_TOTALS}`;
const MAX_UNCOUNTED_BLOCKS = 16;

export class BlockTable {
  readonly #series: SeriesTable;
  #exists: boolean | undefined;
  /** The block that was read last. It has no entries if it is damaged. */
  #decoded: { first: number; entries: BlockEntry[] | undefined } | undefined;

  constructor(readonly sql: Sql) {
    this.#series = new SeriesTable(sql, BLOCK_SERIES, IS_SERIES_UNUSED);
  }

  /** The table of the blocks' series, once there has been a block. */
  get series(): SeriesTable | undefined {
    return this.#hasTables ? this.#series : undefined;
  }

  get count(): number {
    return this.#hasTables ? this.sql.number(COUNT) ?? NaN : 0;
  }

  /** Takes readings in the order of their arrival. */
  insert(rows: readonly MessageRow[]): void {
    if (rows.length === 0) return;
    if (!this.#hasTables) createBlockTables(this.sql.database);
    this.#exists = true;
    const countBefore = this.count;
    for (let start = 0, end = 0; start < rows.length; start = end) {
      let bytes = 0;
      do bytes += rows[end++].payload.length; while (
        rows[end]?.position === rows[end - 1].position + 1 && end - start < MAX_BLOCK_READINGS &&
        bytes < MAX_BLOCK_BYTES
      );
      this.#insertBlock(rows.slice(start, end));
    }
    this.#noteCount(countBefore + rows.length);
  }

  has(position: number): boolean {
    return this.#headFrom(position)?.holds(position) ?? false;
  }

  /** The reading at a position that `has`, or nothing if it is damaged. */
  rowAt(position: number, head: BlockHead = this.#headFrom(position)!): MessageRow | undefined {
    const entry = this.#entriesOf(head)?.[position - head.first];
    return entry && rowOfEntry(position, entry, this.#series.at);
  }

  /** In order, the positions after this one, each with its reading unless that is damaged. */
  *after(after: number): Generator<[position: number, row: MessageRow | undefined]> {
    for (const head of this.#headsAfter(after)) {
      for (let position = head.next(after); position !== undefined; position = head.next(position)) {
        yield [position, this.rowAt(position, head)];
      }
    }
  }

  firstAfter(after: number): number | undefined {
    for (const head of this.#headsAfter(after)) if (head.next(after) !== undefined) return head.next(after);
  }

  /** Its positions from `start` on, the last first. */
  *downTo(start: number): Generator<number> {
    for (
      let head = this.#headFrom(SET_ASIDE_SHIFT);
      head && head.last >= start;
      head = this.#headFrom(head.first - 1)
    ) {
      for (let position = head.last; position >= head.first; position--) if (head.holds(position)) yield position;
    }
  }

  /** A position of the last block that begins before `end`. */
  lastBefore(end: number): number | undefined {
    return this.#hasTables ? this.sql.number(`SELECT max(first) FROM ${BLOCKS} WHERE first < ?`, end) : undefined;
  }

  /** Removes those of these positions that it has, and returns the others. */
  remove(positions: readonly number[]): readonly number[] {
    if (!this.#hasTables) return positions;
    const changed = new Map<number, BlockHead>();
    let head: BlockHead | undefined;
    const others = positions.filter((position) => {
      if (head === undefined || position < head.first || position > head.last) {
        const found = this.#headFrom(position);
        head = found && (changed.get(found.first) ?? found);
      }
      return !(head?.release(position) && changed.set(head.first, head));
    });
    if (changed.size === 0) return others;
    const countBefore = this.count;
    for (const head of changed.values()) this.#update(head);
    this.#noteCount(countBefore + others.length - positions.length);
    return others;
  }

  /** Throws if there are few blocks, and they hold other readings than the totals count. */
  checkCount(maxBlocks: number): void {
    if (!this.#hasTables) return;
    const sql = `SELECT count(*), total(remaining) FROM (SELECT remaining FROM ${BLOCKS} LIMIT ?)`;
    const [[blocks, found], counted] = [this.sql.row(sql, maxBlocks) as number[], this.count];
    if (blocks < maxBlocks && found !== counted) {
      throw corruption(`it counts ${counted} readings, and ${found} are there`);
    }
  }

  /** Removes a series if no reading refers to it, and returns whether it did. This scans the blocks in its range. */
  removeSeriesIfUnused({ first }: CheckedSeries): boolean {
    for (const [position, row] of this.after(first - 1)) {
      if (position >= first + SERIES_SPAN) break;
      if (row?.series?.first === first) return false;
    }
    this.#series.remove(first);
    return true;
  }

  /** Empties the caches. It must follow a rollback. */
  forget(): void {
    this.#exists = this.#decoded = undefined;
    this.#series.forget();
  }

  get #hasTables(): boolean {
    return this.#exists ??= hasBlockTables(this.sql.database);
  }

  #insertBlock(rows: readonly MessageRow[]): void {
    const head = new BlockHead(rows[0].position, rows.at(-1)!.position);
    const entries = rows.map(({ series, payload }) => ({
      series: this.#series.save(series!),
      payload: bytesOf(payload),
    }));
    const bytes = encodeBlock(head.first, entries);
    const sql = `INSERT INTO ${BLOCKS} VALUES (?, ?, ?, ?, ?, ?, ?)`;
    this.sql.run(sql, ...head.values, blockChecksum(head.first, bytes), bytes);
  }

  #update(head: BlockHead): void {
    const sql = `UPDATE ${BLOCKS} SET last = ?2, remaining = ?3, gone = ?4, head_checksum = ?5 WHERE first = ?1`;
    if (head.remaining > 0) this.sql.run(sql, ...head.values);
    else this.sql.run(`DELETE FROM ${BLOCKS} WHERE first = ?`, head.first);
  }

  /** The last block that begins at or before this position. */
  #headFrom(position: number): BlockHead | undefined {
    return this.#head("first <= ? ORDER BY first DESC", position);
  }

  /** In order, the blocks that may have positions after this one. */
  *#headsAfter(after: number): Generator<BlockHead> {
    const first = this.#headFrom(after);
    if (first !== undefined) yield first;
    for (let head; (head = this.#head("first > ? ORDER BY first", after)) !== undefined; after = head.first) {
      if (head.first <= after) throw corruption("its blocks are out of order");
      yield head;
    }
  }

  #head(condition: string, position: number): BlockHead | undefined {
    if (!this.#hasTables) return undefined;
    const row = this.sql.row(`SELECT ${HEAD_COLUMNS} FROM ${BLOCKS} WHERE ${condition} LIMIT 1`, position);
    const head = row && BlockHead.intact(row);
    if (row !== undefined && head === undefined) throw corruption("a block does not say which readings it holds");
    return head;
  }

  #entriesOf({ first }: BlockHead): BlockEntry[] | undefined {
    if (this.#decoded?.first !== first) {
      const content = this.sql.row(`SELECT checksum, bytes FROM ${BLOCKS} WHERE first = ?`, first) ?? [];
      this.#decoded = { first, entries: intactEntries(first, content) };
    }
    return this.#decoded.entries;
  }

  /** Updates the totals, unless they give this count as they are and few blocks have come since. */
  #noteCount(count: number): void {
    const uncounted = this.sql.number(
      `SELECT count(*) FROM ${BLOCKS} WHERE first > (SELECT counted_to FROM ${BLOCK_TOTALS})`,
    )!;
    if (this.count === count && uncounted <= MAX_UNCOUNTED_BLOCKS) return;
    this.sql.run(
      `UPDATE ${BLOCK_TOTALS} SET readings = ?, counted_to = (SELECT coalesce(max(first), 0) FROM ${BLOCKS})`,
      count,
    );
  }
}
