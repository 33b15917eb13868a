// One open SQLite file, and its transactions. Everything here blocks, so it runs only in the store's worker.

import { DatabaseSync } from "node:sqlite";
import { sizeOf } from "../../../base/files.ts";
import {
  BLOCK_SHARE,
  type Capacity,
  isOversized,
  NEARLY_FULL_SHARE,
  PAGE_BYTES,
  roomForSeries,
  ROW_BYTES,
} from "../capacity.ts";
import { type Displacement, insertByDisplacing } from "./displacement.ts";
import { saveFlight } from "./flight_table.ts";
import {
  ERASED_STATE,
  FIRST_LIMITED_PRIORITY,
  type FlightRecord,
  idAt,
  priorityAt,
  SET_ASIDE_SHIFT,
  type StateEntry,
} from "../message.ts";
import { MessageTable } from "./message_table.ts";
import type { MessageRow } from "../codec/page.ts";
import type { Reserve } from "./reserve.ts";
import { stateChecksum } from "./rows.ts";
import { checkFormat, corruption, migrate } from "./schema.ts";
import { Sql } from "./sql.ts";
import { readStates } from "./state_table.ts";
import { MARKER_BYTES } from "../recovery/commit_marker.ts";

export interface DatabaseTotals {
  /** No id from this one on has been given out. */
  nextId: number;
  /** How many messages are in the queue, which leaves out those set aside. */
  messages: number;
  setAside: number;
  alarm: string | null;
  /** How many transactions have been synced. */
  commits: number;
  /** The size of the pages that hold rows. */
  usedBytes: number;
  /** The size of all the store's files. */
  diskBytes: number;
  /** Whether rows have been removed since the last sweep of the series. */
  mayHaveUnusedSeries: boolean;
}

/** One transaction. The lists of numbers are positions. */
export interface Commit {
  added?: readonly MessageRow[];
  /** By position, the states that are saved only together with that row of `added`. */
  addedStates?: ReadonlyMap<number, readonly StateEntry[]>;
  states?: readonly StateEntry[];
  confirmed?: readonly number[];
  dropped?: readonly number[];
  setAside?: readonly number[];
  /** The records of QoS 2 exchanges, by packet id. Null erases a record. */
  flights?: Map<number, FlightRecord | null>;
  /** The positions of the messages in flight, which are never evicted. */
  inFlight?: readonly number[];
  displacement?: Displacement;
  nextId?: number;
  alarm?: string | null;
  /** Makes the commit fail unless the disk has room for new messages, though it adds none. */
  testsRoom?: boolean;
  /** Has the unused series removed afterwards, however recent the last sweep was. */
  sweepsSeries?: boolean;
}

/** The positions of added messages that were not written, because they or the series that they bring need room. */
export interface Unwritten {
  /** The store has no room for them. */
  noRoom: number[];
  /**
   * This transaction has no room for them, or a sweep must come first. The next commit should bring them again.
   */
  deferred: number[];
}

interface FittingRows {
  added: readonly MessageRow[];
  unwritten: Unwritten;
  /** The room that evictions must make for the series of the first deferred reading. */
  wantedBytes: number;
  /** Whether the new series are together beyond the usual transaction. */
  hasLargeSeries?: boolean;
}

export interface CommitOutcome {
  evictions: Evictions;
  unwritten: Unwritten;
}

export interface Evictions {
  positions: number[];
  setAside: number;
}

/** A request to retry or drop messages that are set aside, from a position on. */
export interface Settlement {
  fate: "retry" | "drop";
  after: number;
  maxMessages: number;
  /** Limits the request to the messages with this topic, or the readings of this source. */
  source?: string;
}

const LOG_INDEX_BYTES = 32 * 1024;
// Series are not swept at each commit, or a link that lags a little would write and remove one for every reading.
const SERIES_SWEEP_MS = 60_000;
// A series below this share of the store is left for the sweep: 1,000 devices' series then take at most a quarter.
const LARGE_SERIES_SHARE = 1 / 4000;
const MAX_SCANNED_ROWS = 5000;

export class Database {
  readonly sql: Sql;
  readonly messages: MessageTable;
  readonly #database: DatabaseSync;
  #pageBytes = PAGE_BYTES;
  #syncsEveryCommit = true;
  /** The file's length in pages, as of the latest totals. */
  #pageCount = 0;
  #nextSweepMs = 0;
  #mayHaveUnusedSeries = true;

  constructor(readonly path: string, public capacity: Capacity, readonly reserve: Reserve) {
    const database = this.#database = new DatabaseSync(path);
    this.sql = new Sql(database);
    this.messages = new MessageTable(this.sql);
    try {
      database.exec(`PRAGMA busy_timeout = 2000; PRAGMA temp_store = MEMORY; PRAGMA page_size = ${PAGE_BYTES}`);
      checkFormat(database, path);
      this.#takeSmallPages();
      database.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cell_size_check = ON");
      this.configure(capacity);
      migrate(database);
    } catch (error) {
      database.close();
      throw error;
    }
  }

  configure(capacity: Capacity): void {
    this.capacity = capacity;
    this.#database.exec(`PRAGMA wal_autocheckpoint = ${Math.floor(capacity.checkpointBytes / this.#pageBytes)};
      PRAGMA journal_size_limit = ${capacity.checkpointBytes + capacity.transactionLogBytes}`);
  }

  totals(): DatabaseTotals {
    const row = this.sql.row("SELECT alarm, next_id, messages, set_aside, commits FROM totals");
    const [alarm = null, ...numbers] = row ?? [];
    numbers.push(this.messages.blockReadings);
    const isCount = (number: unknown): boolean => typeof number === "number" && number >= 0 && idAt(number) === number;
    if (row === undefined || !numbers.every(isCount)) throw corruption("its totals make no sense");
    const [nextId, rows, setAside, commits, blockReadings] = numbers as number[];
    const diskBytes = sizeOf(this.path) + sizeOf(`${this.path}-wal`) + LOG_INDEX_BYTES + MARKER_BYTES +
      this.reserve.bytes;
    return {
      nextId,
      messages: rows + blockReadings,
      setAside,
      commits,
      alarm: alarm as string | null,
      usedBytes: this.usedBytes(),
      diskBytes,
      mayHaveUnusedSeries: this.#mayHaveUnusedSeries,
    };
  }

  states(): StateEntry[] {
    return readStates(this.sql);
  }

  saveState(state: StateEntry): void {
    if (state[1] === ERASED_STATE) return void this.sql.run("DELETE FROM states WHERE key = ?", state[0]);
    const sql = "INSERT INTO states VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET value = excluded.value";
    this.sql.run(`${sql}, checksum = excluded.checksum`, ...state, stateChecksum(state));
  }

  /** Writes one transaction, and syncs it if it holds anything that must survive a power cut. */
  commit(commit: Commit): CommitOutcome {
    const { states = [], confirmed = [], dropped = [], setAside = [], nextId, alarm, testsRoom = false } = commit;
    this.#mayHaveUnusedSeries ||= confirmed.length + dropped.length > 0;
    if (commit.sweepsSeries) this.#nextSweepMs = 0;
    const inFlight = new Set(commit.inFlight);
    const { positions: urgent = [], rawSources = [] } = commit.displacement ?? {};
    const urgentPositions = new Set(urgent);
    const { displacing = [], ordinary = [] } = Object.groupBy(
      commit.added ?? [],
      ({ position }) => urgentPositions.has(position) ? "displacing" : "ordinary",
    );
    const { added, unwritten, wantedBytes, hasLargeSeries } = this.#rowsThatFit(ordinary, inFlight);
    const addsMessages = added.length + displacing.length > 0;
    const flights = [...commit.flights ?? []];
    // A removal lost to a power cut only repeats a message, so it is not worth a flush of its own.
    const isSynced = addsMessages || states.length > 0 || flights.some(([, flight]) => flight !== null) ||
      nextId !== undefined || alarm !== undefined || testsRoom;
    // After a checkpoint the log starts again, so a large series does not come on top of what the log held.
    if (hasLargeSeries) this.#database.exec("PRAGMA wal_checkpoint(PASSIVE)");
    if (testsRoom) this.reserve.allocate(this.#usualReserveBytes, this.#usualReserveBytes);
    return this.transaction({ isSynced, addsMessages }, () => {
      this.messages.remove(confirmed);
      for (const position of dropped) this.messages.drop(position, this.capacity.maxDroppedRows);
      for (const position of setAside) this.messages.move(position);
      this.messages.insert(added);
      const displaced = insertByDisplacing(displacing, rawSources, inFlight, this);
      this.#mayHaveUnusedSeries ||= displaced.dropped.length > 0;
      for (const fate of ["noRoom", "deferred"] as const) unwritten[fate] = unwritten[fate].concat(displaced[fate]);
      for (const state of [...states, ...statesOfWritten(commit, unwritten)]) this.saveState(state);
      for (const [packetId, flight] of flights) saveFlight(this.sql, packetId, flight);
      if (nextId !== undefined) this.sql.run("UPDATE totals SET next_id = ?", nextId);
      if (alarm !== undefined) this.sql.run("UPDATE totals SET alarm = ?", alarm);
      if (confirmed.length > 0) this.messages.checkCount(1);
      const mayEvict = this.capacity.dropsOldest && added.length + wantedBytes > 0;
      return {
        unwritten,
        evictions: mayEvict ? this.#evict(wantedBytes, inFlight) : { positions: displaced.dropped, setAside: 0 },
      };
    });
  }

  /**
   * Removes the series that no reading needs, once a minute or when the store is nearly full. Returns whether it ran.
   */
  sweepSeriesIfDue(usedBytes: number): boolean {
    const { maxUsedBytes, transactionBytes } = this.capacity;
    const isDue = usedBytes > NEARLY_FULL_SHARE * maxUsedBytes || performance.now() >= this.#nextSweepMs;
    if (!isDue || !this.#mayHaveUnusedSeries) return false;
    // The flag is cleared first, so that rows are not deferred again and again for a sweep that keeps failing.
    this.#mayHaveUnusedSeries = false;
    this.#nextSweepMs = performance.now() + SERIES_SWEEP_MS;
    const removeSome = (): boolean => this.messages.removeUnusedSeries(transactionBytes / 2);
    while (this.transaction({ isSynced: false, addsMessages: false }, removeSome));
    return true;
  }

  /**
   * Puts messages that were set aside back in the queue, or drops them, as many as one transaction allows. Returns
   * their positions, and the position to go on after, which is null at the end.
   */
  settleSetAside({ fate, after, maxMessages, source }: Settlement): { positions: number[]; next: number | null } {
    const rows = this.messages.topics("set-aside", after).take(MAX_SCANNED_ROWS).toArray();
    this.#mayHaveUnusedSeries ||= fate === "drop";
    return this.transaction({ isSynced: false, addsMessages: false }, () => {
      const positions: number[] = [];
      let bytes = 0;
      for (const { cursor, topic } of rows) {
        if (positions.length >= maxMessages || bytes >= this.capacity.transactionBytes / 2) break;
        after = cursor;
        if ((source ?? topic) !== topic) continue;
        const key = cursor - SET_ASIDE_SHIFT;
        bytes += fate === "retry" ? this.messages.move(key) : this.messages.drop(key, this.capacity.maxDroppedRows);
        positions.push(cursor);
      }
      return { positions, next: rows.length === 0 ? null : after };
    });
  }

  /** After a failed write: gives the reserve to the database, so that the log can start again. */
  makeRoom(): void {
    this.reserve.release();
    this.#database.exec("PRAGMA wal_checkpoint(PASSIVE)");
  }

  /** Gives the space of a drained backlog back to the disk. VACUUM copies only the few pages still in use. */
  shrinkIfDrained(usedBytes: number): boolean {
    const { checkpointBytes, maxUsedBytes } = this.capacity;
    const fileBytes = this.#pageCount * this.#pageBytes;
    const isOversized = fileBytes > Math.min(8 * checkpointBytes, maxUsedBytes + 2 * checkpointBytes);
    if (!isOversized || usedBytes > checkpointBytes) return false;
    this.#setSyncing(true);
    this.#database.exec("PRAGMA wal_checkpoint(PASSIVE); VACUUM; PRAGMA wal_checkpoint(PASSIVE)");
    return true;
  }

  close(): void {
    if (this.#database.isOpen) this.#database.close();
  }

  transaction<Result>(kind: { isSynced: boolean; addsMessages: boolean }, work: () => Result): Result {
    this.#setSyncing(kind.isSynced);
    this.sql.run("BEGIN IMMEDIATE");
    try {
      const result = work();
      if (kind.isSynced) this.sql.run("UPDATE totals SET commits = commits + 1");
      const growthBytes = this.sql.number("PRAGMA page_count")! * this.#pageBytes - sizeOf(this.path);
      const neededBytes = growthBytes + (kind.addsMessages ? this.capacity.transactionLogBytes : 0);
      this.reserve.allocate(growthBytes <= 0 ? 0 : neededBytes, this.#usualReserveBytes);
      this.sql.run("COMMIT");
      return result;
    } catch (error) {
      this.messages.forget();
      if (this.#database.isTransaction) this.#database.exec("ROLLBACK");
      throw error;
    }
  }

  get #usualReserveBytes(): number {
    return this.capacity.checkpointBytes + 2 * this.capacity.transactionLogBytes;
  }

  /**
   * Gives a nearly empty file of an old format the present page size. That takes a copy of the whole file, outside WAL
   * mode.
   */
  #takeSmallPages(): void {
    this.#pageBytes = this.sql.number("PRAGMA page_size")!;
    if (this.#pageBytes === PAGE_BYTES || this.usedBytes() > this.capacity.transactionBytes) return;
    try {
      this.#database.exec(`PRAGMA journal_mode = DELETE; PRAGMA page_size = ${PAGE_BYTES}; VACUUM`);
    } catch {
      // The store works with the page size that it has, and the next start tries again.
    }
    this.#pageBytes = this.sql.number("SELECT page_size FROM pragma_page_size")!;
  }

  /**
   * Leaves out the readings whose new series do not fit. The store has counted the rows against its limits already, but
   * only here is it known which of them bring a new series.
   */
  #rowsThatFit(rows: readonly MessageRow[], inFlight: ReadonlySet<number>): FittingRows {
    const { capacity } = this;
    const unwritten: Unwritten = { noRoom: [], deferred: [] };
    if (this.capacity.maxUsedBytes === Infinity || rows.length === 0) return { added: rows, unwritten, wantedBytes: 0 };
    const usedBytes = this.usedBytes();
    if (!this.#hasRoomForBlocks(rows, usedBytes)) rows = rows.map((row) => ({ ...row, isForBlock: false }));
    const newSeries = new Set<number>();
    let [seriesBytes, wantedBytes] = [0, 0];
    const obstacleTo = (row: MessageRow): keyof Unwritten | undefined => {
      const { series, position } = row;
      if (unwritten.deferred.length > 0) return "deferred";
      if (series === undefined || newSeries.has(series.first) || this.messages.savedSeriesFor(row)) return undefined;
      const { length } = series.bytes;
      if (seriesBytes > 0 && seriesBytes + length > this.capacity.transactionBytes) return "deferred";
      const neededBytes = roomForSeries(length, capacity);
      // A store that drops the oldest makes room afterwards, unless the writing itself would overrun the limit.
      const needsRoomFirst = priorityAt(position) >= FIRST_LIMITED_PRIORITY &&
        (!capacity.dropsOldest || isOversized(length, capacity));
      if (needsRoomFirst && usedBytes + seriesBytes + neededBytes > capacity.maxUsedBytes) {
        if (!this.#mayHaveUnusedSeries) {
          const canEvict = capacity.dropsOldest && neededBytes < capacity.maxUsedBytes &&
            this.messages.nextToEvict(inFlight) !== undefined;
          if (!canEvict) return "noRoom";
          wantedBytes = neededBytes;
        }
        this.#nextSweepMs = 0;
        return "deferred";
      }
      newSeries.add(series.first);
      seriesBytes += length;
      return undefined;
    };
    const added: MessageRow[] = [];
    for (const row of rows) {
      const obstacle = obstacleTo(row);
      if (obstacle === undefined) added.push(row);
      else unwritten[obstacle].push(row.position);
    }
    return { added, unwritten, wantedBytes, hasLargeSeries: isOversized(seriesBytes, capacity) };
  }

  /** A store that drops the oldest stays full, so it takes blocks again once its rows should fill their share. */
  #hasRoomForBlocks(rows: readonly MessageRow[], usedBytes: number): boolean {
    const { maxUsedBytes, dropsOldest } = this.capacity;
    if (usedBytes < BLOCK_SHARE * maxUsedBytes) return true;
    if (!dropsOldest) return false;
    const rowBytes = rows.reduce((sum, { payload }) => sum + ROW_BYTES + payload.length, 0) / rows.length;
    return this.sql.number("SELECT messages FROM totals")! * rowBytes > (1 - BLOCK_SHARE) * maxUsedBytes;
  }

  /** Drops the oldest messages until the store is within its limits, with `wantedBytes` to spare. */
  #evict(wantedBytes: number, inFlight: ReadonlySet<number>): Evictions {
    const evictions: Evictions = { positions: [], setAside: 0 };
    const { maxMessages, maxUsedBytes, maxDroppedRows, transactionLogBytes } = this.capacity;
    let rows = this.heldMessages();
    // Eviction is bounded, so that a limit that has been lowered is reached over many small transactions.
    let allowedBytes = transactionLogBytes;
    const isOver = (): boolean =>
      rows > maxMessages || (maxUsedBytes < Infinity && this.usedBytes() + wantedBytes > maxUsedBytes);
    for (; allowedBytes > 0 && isOver(); rows--) {
      const key = this.messages.nextToEvict(inFlight);
      if (key === undefined) break;
      const series = this.messages.seriesOf(key);
      allowedBytes -= Math.max(1, this.messages.drop(key, maxDroppedRows));
      this.#mayHaveUnusedSeries = true;
      // A large series goes with its last reading, or every reading could be dropped to make room that only series
      // take.
      const isLarge = series !== undefined && series.bytes > LARGE_SERIES_SHARE * maxUsedBytes;
      if (isLarge && series.removeIfUnused()) allowedBytes -= series.bytes;
      if (key < 0) evictions.setAside++;
      else evictions.positions.push(key);
    }
    return evictions;
  }

  /** Those in the queue and those set aside. */
  heldMessages(): number {
    return this.sql.number("SELECT messages + set_aside FROM totals")! + this.messages.blockReadings;
  }

  usedBytes(): number {
    this.#pageCount = this.sql.number("PRAGMA page_count")!;
    return (this.#pageCount - this.sql.number("PRAGMA freelist_count")!) * this.#pageBytes;
  }

  #setSyncing(syncsEveryCommit: boolean): void {
    if (syncsEveryCommit === this.#syncsEveryCommit) return;
    this.#database.exec(`PRAGMA synchronous = ${syncsEveryCommit ? "FULL" : "NORMAL"}`);
    this.#syncsEveryCommit = syncsEveryCommit;
  }
}

/** The states that go with the messages which a commit has written, in their order. */
function statesOfWritten({ added = [], addedStates }: Commit, { noRoom, deferred }: Unwritten): StateEntry[] {
  if (!addedStates?.size) return [];
  const unwritten = new Set([...noRoom, ...deferred]);
  return added.flatMap(({ position }) => unwritten.has(position) ? [] : addedStates.get(position) ?? []);
}
