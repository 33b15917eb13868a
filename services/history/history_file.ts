// The history on disk. Blocks are keyed by chunk and then by point, so saving only appends and wears the flash little,
// while reading one point takes one look-up for each chunk.

import { DatabaseSync } from "node:sqlite";
import { isClockSet } from "../../core/base/clock.ts";
import { UserError } from "../../core/base/errors.ts";
import { correctionMs } from "../../core/pipeline/publish/clock_correction.ts";
import { ByteReader } from "../../core/pipeline/store/codec/bytes.ts";
import { crc32 } from "../../core/pipeline/store/codec/checksum.ts";
import type { ClockSpan } from "../../core/pipeline/store/message.ts";
import { openUntouched } from "../../core/pipeline/store/sqlite/open_untouched.ts";
import { Sql } from "../../core/pipeline/store/sqlite/sql.ts";
import type { HistoryChunk } from "./chunk.ts";

export const HISTORY_FILE = "history.db";

export interface StoredBlock {
  originMs: number;
  fromMs: number;
  toMs: number;
  /** Whether its times are by a clock that could be trusted, or have been corrected by one. */
  isTrusted: boolean;
  /** Absent if it is damaged. */
  bytes?: Uint8Array;
}

export interface Extent {
  diskBytes: number;
  /** For how long it has readings, without the time in which the gateway was off. */
  keptMs: number;
  oldest: number | null;
}

const FORMAT = 1;
// A block's key is its chunk's id times this, plus its point's id.
const POINT_IDS = 2 ** 20;
const SCHEMA = `
  CREATE TABLE points (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
  CREATE TABLE chunks (
    id INTEGER PRIMARY KEY, originMs INTEGER, fromMs INTEGER, toMs INTEGER, lengthMs INTEGER,
    boot TEXT, offsetMs INTEGER, shiftMs INTEGER DEFAULT 0
  );
  CREATE TABLE blocks (id INTEGER PRIMARY KEY, checksum INTEGER, bytes BLOB);
  PRAGMA user_version = 1;`;
// Whether each chunk's clock was trusted. Release 0.2.0 passes this table over, and may give a chunk's id to another, so
// a row also names its chunk's origin. A chunk with no row is judged by its times.
const TRUST_TABLE = "CREATE TABLE IF NOT EXISTS trust (id INTEGER PRIMARY KEY, originMs INTEGER, isTrusted INTEGER)";
const IS_TRUSTED = "(SELECT isTrusted FROM trust WHERE trust.id = chunks.id AND trust.originMs = chunks.originMs)";

export class HistoryFile implements Disposable {
  readonly #database: DatabaseSync;
  readonly #sql: Sql;
  /** What stands in for IS_TRUSTED in a file that lacks the table and is only read. */
  #trustColumn = IS_TRUSTED;
  readonly #pointIds = new Map<string, number>();

  constructor(path: string, { readOnly = false, hasNoWriter = false } = {}) {
    const database = this.#database = hasNoWriter ? openUntouched(path) : new DatabaseSync(path, { readOnly });
    this.#sql = new Sql(database);
    try {
      const format = this.#sql.number("PRAGMA user_version")!;
      if (format > FORMAT) throw new UserError(`${path} is from a later release. Run that, or remove the file.`);
      if (readOnly && !this.#sql.row("SELECT 1 FROM sqlite_schema WHERE name = 'trust'")) this.#trustColumn = "NULL";
      if (readOnly) return;
      // The file shrinks with what it holds, which is how it gives room back to the queue.
      if (format === 0) database.exec(`PRAGMA auto_vacuum = FULL; BEGIN; ${SCHEMA} COMMIT;`);
      database.exec(TRUST_TABLE);
      database.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 0");
      database.exec("PRAGMA wal_autocheckpoint = 250; PRAGMA cache_size = -1000");
    } catch (error) {
      database.close();
      throw error;
    }
  }

  append({ clock, originMs, fromMs, toMs, lengthMs, blocks }: HistoryChunk): void {
    this.#inTransaction(() => {
      const id = (this.#sql.number("SELECT max(id) FROM chunks") ?? 0) + 1;
      const row = [id, originMs, fromMs, toMs, lengthMs, clock.boot, clock.offsetMs];
      this.#sql.run("INSERT INTO chunks VALUES (?, ?, ?, ?, ?, ?, ?, 0)", ...row);
      this.#sql.run("REPLACE INTO trust VALUES (?, ?, ?)", id, originMs, Number(clock.isTrusted));
      const rows: [key: number, bytes: Uint8Array][] = [];
      for (const reader = new ByteReader(blocks); !reader.isAtEnd;) {
        rows.push([id * POINT_IDS + this.#idOf(reader.text()), reader.bytes()]);
      }
      for (const [key, bytes] of rows.sort(([a], [b]) => a - b)) {
        this.#sql.run("INSERT INTO blocks VALUES (?, ?, ?)", key, crc32(bytes, originMs % 2 ** 31), bytes);
      }
    });
  }

  /** Returns false if there was none. A small transaction needs little room on a disk that is nearly full. */
  dropOldest(): boolean {
    const id = this.#sql.number("SELECT min(id) FROM chunks");
    if (id === undefined) return false;
    this.#inTransaction(() => {
      this.#sql.run("DELETE FROM blocks WHERE id < ?", (id + 1) * POINT_IDS);
      this.#sql.run("DELETE FROM chunks WHERE id = ?", id);
      this.#sql.run("DELETE FROM trust WHERE id <= ?", id);
    });
    return true;
  }

  get oldestLengthMs(): number {
    return this.#sql.number("SELECT lengthMs FROM chunks ORDER BY id LIMIT 1") ?? 0;
  }

  get diskBytes(): number {
    return this.#sql.number("PRAGMA page_count")! * this.#sql.number("PRAGMA page_size")!;
  }

  extent(): Extent {
    const [keptMs, oldest] = this.#sql.row("SELECT total(lengthMs), min(fromMs + shiftMs) FROM chunks") as number[];
    return { diskBytes: this.diskBytes, keptMs, oldest };
  }

  /** Makes the file on disk as small as its content. */
  shrink(): void {
    this.#database.exec("PRAGMA wal_checkpoint(TRUNCATE)");
  }

  /** Moves the readings of a boot to the times that this trusted clock would have given them, if it knows better. */
  correctTimes(clock: ClockSpan): void {
    const { boot } = clock;
    const sql = `SELECT id, originMs, offsetMs + shiftMs, ${IS_TRUSTED} FROM chunks WHERE boot = ?`;
    const moves = (this.#sql.rows(sql, boot) as [number, number, number, number | null][]).flatMap((row) => {
      const [id, originMs, offsetMs, trust] = row;
      const isTrusted = trust === null ? isClockSet(offsetMs) : trust === 1;
      const stepMs = correctionMs({ boot, fromMs: 0, offsetMs, isTrusted }, clock);
      return stepMs === undefined || (stepMs === 0 && trust === 1) ? [] : [{ id, originMs, stepMs }];
    });
    if (moves.length === 0) return;
    this.#inTransaction(() => {
      for (const { id, originMs, stepMs } of moves) {
        this.#sql.run("UPDATE chunks SET shiftMs = shiftMs + ? WHERE id = ?", stepMs, id);
        this.#sql.run("REPLACE INTO trust VALUES (?, ?, 1)", id, originMs);
      }
    });
  }

  has(name: string): boolean {
    return this.#knownId(name) !== undefined;
  }

  /** Those that may have readings in the range, by the time of their first. */
  *blocks(name: string, fromMs: number, toMs: number): Generator<StoredBlock> {
    const pointId = this.#knownId(name);
    if (pointId === undefined) return;
    const chunks = this.#sql.rows(
      `SELECT id, originMs, shiftMs, fromMs + shiftMs AS start, toMs + shiftMs, ${this.#trustColumn} FROM chunks
        WHERE toMs + shiftMs >= ? AND start < ? ORDER BY start`,
      fromMs,
      toMs,
    ) as number[][];
    for (const [id, originMs, shiftMs, fromMs, toMs, trust] of chunks) {
      const row = this.#sql.row("SELECT checksum, bytes FROM blocks WHERE id = ?", id * POINT_IDS + pointId);
      if (row === undefined) continue;
      const [checksum, bytes] = row;
      const isSound = bytes instanceof Uint8Array && crc32(bytes, originMs % 2 ** 31) === checksum;
      const isTrusted = trust === null ? isClockSet(fromMs) : trust === 1;
      yield { originMs: originMs + shiftMs, fromMs, toMs, isTrusted, bytes: isSound ? bytes : undefined };
    }
  }

  [Symbol.dispose](): void {
    this.#database.close();
  }

  #knownId(name: string): number | undefined {
    return this.#sql.number("SELECT id FROM points WHERE name = ?", name);
  }

  #idOf(name: string): number {
    let id = this.#pointIds.get(name) ?? this.#knownId(name);
    if (id === undefined) {
      id = (this.#sql.number("SELECT max(id) FROM points") ?? 0) + 1;
      if (id === POINT_IDS) throw new Error(`it has had ${POINT_IDS} names of points. Remove ${HISTORY_FILE}`);
      this.#sql.run("INSERT INTO points VALUES (?, ?)", id, name);
    }
    this.#pointIds.set(name, id);
    return id;
  }

  #inTransaction(work: () => void): void {
    this.#database.exec("BEGIN IMMEDIATE");
    try {
      work();
      this.#database.exec("COMMIT");
    } catch (error) {
      this.#pointIds.clear();
      // Some errors end the transaction themselves.
      if (this.#database.isTransaction) this.#database.exec("ROLLBACK");
      throw error;
    }
  }
}
