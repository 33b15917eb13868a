// Keeps a Database working through a full disk, read errors and corruption. Runs in the store's worker.

import { attempt } from "../../../base/attempt.ts";
import { messageOf, UserError } from "../../../base/errors.ts";
import { exists, nameOf, removeIfThere, sizeOf } from "../../../base/files.ts";
import type { Capacity } from "../capacity.ts";
import { freshId } from "../fresh_id.ts";
import { findDamage, finishSettingAside, markOf, setStoreAside, waitingStores } from "../recovery/damaged_files.ts";
import { type Commit, type CommitOutcome, Database, type DatabaseTotals } from "./database.ts";
import { SESSION_STATE_KEY } from "../message.ts";
import { Reserve } from "./reserve.ts";
import { salvage, type SalvageResult, unreadableShare } from "../recovery/salvage.ts";
import { corruption, isCorruption } from "./schema.ts";
import { type CommitMarker, CommitMarkerFile } from "../recovery/commit_marker.ts";

export interface FileTotals extends DatabaseTotals {
  /** Grows whenever a salvage has changed what is in the queue. */
  salvages: number;
  isSalvageWaiting: boolean;
}

export interface CommitResult extends CommitOutcome {
  totals: FileTotals;
  /** Why the added messages were left out. All else has been written. */
  addingFailure?: string;
}

const SHRINK_RETRY_MS = 60_000;
// SQLite reports a failed read as corruption. A few bad sectors stay bad, but a disk that gives nothing may come back.
const [BAD_SECTOR_WAIT_MS, DEAD_DISK_WAIT_MS] = [5000, 600_000];

export class StoreFile {
  readonly #reserve: Reserve;
  readonly #markerFile: CommitMarkerFile;
  /** The latest commit marker, whether or not its file could be written. */
  #marker: CommitMarker | undefined;
  /** Absent while the file cannot be opened. */
  #database: Database | undefined;
  #lastTotals: FileTotals | undefined;
  /** Each commit saves these, until one has succeeded. */
  #unsavedAlarm: string | undefined;
  #unsavedNextId: number | undefined;
  #unreadableSinceMs: number | undefined;
  #nextShrinkMs = 0;
  #salvages = 0;
  #isSalvageWaiting = false;

  constructor(readonly path: string, public capacity: Capacity) {
    this.#reserve = new Reserve(`${path}-reserve`);
    // The marker file's name is part of the store's format.
    this.#markerFile = new CommitMarkerFile(`${path}-witness`);
    this.#marker = this.#markerFile.read();
  }

  /** The least id that is known not to have been given out. */
  get nextId(): number {
    return Math.max(this.#marker?.nextId ?? 1, this.#lastTotals?.nextId ?? 1);
  }

  configure(capacity: Capacity): void {
    this.capacity = capacity;
    this.#database?.configure(capacity);
  }

  /** Runs `work`. If it finds the file corrupt twice, it is run again on what could be salvaged. */
  use<Result>(work: (database: Database) => Result): Result {
    for (let failures = 0;; failures++) {
      try {
        return work(this.#database ?? this.#open());
      } catch (error) {
        if (!isCorruption(error) || failures === 2) throw error;
        this.#closeDatabase();
        if (failures === 1) this.#setAside(messageOf(error));
      }
    }
  }

  totals(): FileTotals {
    const totals = this.use((database) => database.totals());
    const alarm = this.#unsavedAlarm ?? totals.alarm;
    return this.#lastTotals = { ...totals, alarm, salvages: this.#salvages, isSalvageWaiting: this.#isSalvageWaiting };
  }

  /** Shows an alarm at once, and saves it with the next commit. */
  raiseAlarm(alarm: string): void {
    this.#unsavedAlarm = alarm;
  }

  /** Records that ids below this may be in use. Returns whether the database or the marker file has saved that. */
  saveNextId(nextId: number): boolean {
    const isMarked = this.#writeMarker({ nextId }, true);
    this.#unsavedNextId = nextId;
    return attempt(() => this.commit({})) !== undefined || isMarked;
  }

  commit(commit: Commit): CommitResult {
    const write = (commit: Commit): CommitOutcome =>
      this.use((database) => database.commit({ alarm: this.#unsavedAlarm, nextId: this.#unsavedNextId, ...commit }));
    let outcome: CommitOutcome;
    let addingFailure: string | undefined;
    try {
      outcome = write(commit);
    } catch (error) {
      if (commit.testsRoom || this.#database === undefined) throw error;
      try {
        this.use((database) => database.makeRoom());
        outcome = write(commit);
      } catch (error) {
        if (!commit.added?.length) throw error;
        addingFailure = messageOf(error);
        outcome = write({ ...commit, added: [] });
      }
    }
    this.#unsavedAlarm = this.#unsavedNextId = undefined;
    const totals = this.#totalsAfterTidying();
    if (totals.commits !== this.#marker?.commits) this.#writeMarker({ commits: totals.commits }, false);
    return { ...outcome, addingFailure, totals };
  }

  /** Takes in the messages of a damaged store that was set aside earlier. */
  salvage(path: string): SalvageResult {
    this.#salvages++;
    return this.use((database) => salvage(database, path));
  }

  /** Goes on with the salvages that lacked room or met read errors. */
  resumeSalvages(): void {
    this.use((database) => this.#salvageWaiting(database));
  }

  /** Closes the file, and returns true, unless another StoreFile could not go on where this one is. */
  letGo(): boolean {
    const isSettled = (this.#unsavedAlarm ?? this.#unsavedNextId) === undefined && this.#salvages === 0;
    if (isSettled) this.close();
    return isSettled;
  }

  close(): void {
    this.#closeDatabase();
    this.#markerFile.close();
  }

  #closeDatabase(): void {
    attempt(() => this.#database?.close());
    this.#database = undefined;
  }

  #open(): Database {
    finishSettingAside(this.path);
    const damage = findDamage(this.path, this.#marker);
    if (
      damage !== undefined && waitingStores(this.path).length > 0 && !exists(`${this.path}-wal`) &&
      sizeOf(this.path) === 0
    ) {
      // The empty file is no damage, but the store that was to replace a damaged one when the disk had no room.
      removeIfThere(this.path);
    } else if (damage !== undefined) throw corruption(damage);
    let database: Database;
    try {
      database = new Database(this.path, this.capacity, this.#reserve);
    } catch (error) {
      if (error instanceof UserError || isCorruption(error)) throw error;
      this.#reserve.release();
      database = new Database(this.path, this.capacity, this.#reserve);
    }
    this.#database = database;
    try {
      this.#checkAgainstMarker(database);
      this.#salvageWaiting(database);
    } catch (error) {
      this.#closeDatabase();
      throw error;
    }
    return database;
  }

  #checkAgainstMarker(database: Database): void {
    const { commits, nextId } = database.totals();
    const hasLostCommits = commits < (this.#marker?.commits ?? 0);
    const hasLostIds = this.#marker === undefined && commits === 0 && waitingStores(this.path).length > 0;
    if (!hasLostCommits && !hasLostIds) return;
    const alarm = "the store has lost its latest changes, so messages may be lost or sent twice. Check the disk.";
    this.raiseAlarm(alarm);
    database.transaction({ isSynced: true, addsMessages: false }, () => {
      const sql = "UPDATE totals SET commits = ?, next_id = ?, alarm = ?";
      database.sql.run(
        sql,
        this.#marker?.commits ?? 0,
        Math.max(nextId, this.#marker?.nextId ?? freshId(1)),
        alarm,
      );
      // The broker may hold packet ids of which there is no record any more.
      database.sql.run("DELETE FROM states WHERE key = ?", SESSION_STATE_KEY);
    });
  }

  #setAside(cause: string): void {
    const share = exists(this.path) ? unreadableShare(this.path) : 0;
    if (share > 0) {
      this.#unreadableSinceMs ??= performance.now();
      const waitMs = share > 0.5 ? DEAD_DISK_WAIT_MS : BAD_SECTOR_WAIT_MS;
      if (performance.now() - this.#unreadableSinceMs < waitMs) throw new Error("the disk gives read errors");
    }
    this.#unreadableSinceMs = undefined;
    attempt(() => this.#reserve.release());
    setStoreAside(this.path, cause);
  }

  #salvageWaiting(database: Database): void {
    this.#isSalvageWaiting = false;
    for (const kept of waitingStores(this.path)) {
      const cause = attempt(() => Deno.readTextFileSync(markOf(kept))) || "the cause was not recorded";
      let result: Partial<SalvageResult>;
      try {
        result = salvage(database, kept);
      } catch (error) {
        if (isCorruption(error)) throw error;
        result = { obstacle: messageOf(error) };
      }
      const { count = 0, obstacle } = result;
      const rest = obstacle === undefined ? "Others may be lost" : `The rest is tried again and again (${obstacle})`;
      const alarm = `the store was corrupt (${cause}), and is kept as ${nameOf(kept)}. Messages salvaged: ${count}. ` +
        `${rest}. Check the disk.`;
      const isSaved = alarm === database.totals().alarm || attempt(() => database.commit({ alarm })) !== undefined;
      this.#unsavedAlarm = isSaved ? undefined : alarm;
      this.#salvages++;
      if (obstacle === undefined && isSaved) removeIfThere(markOf(kept));
      else this.#isSalvageWaiting = true;
    }
  }

  #writeMarker(change: Partial<CommitMarker>, isSynced: boolean): boolean {
    this.#marker = { commits: 0, nextId: this.nextId, ...this.#marker, ...change };
    return this.#markerFile.write(this.#marker, isSynced);
  }

  /** Sweeps and shrinks if that is due. It never throws, since the commit before it stands whatever happens here. */
  #totalsAfterTidying(): FileTotals {
    try {
      let { usedBytes } = this.totals();
      if (this.#database!.sweepSeriesIfDue(usedBytes)) ({ usedBytes } = this.totals());
      if (performance.now() >= this.#nextShrinkMs && this.#database!.shrinkIfDrained(usedBytes)) this.totals();
    } catch {
      this.#nextShrinkMs = performance.now() + SHRINK_RETRY_MS;
    }
    return this.#lastTotals!;
  }
}
