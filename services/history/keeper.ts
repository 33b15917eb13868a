// Keeps the history file within its bounds, and mends it. All of this is slow, and so runs in the worker.

import { renameSync, statfsSync } from "node:fs";
import { join } from "node:path";
import { DAMAGED_FILE, messageOf, Refusal, withCode } from "../../core/base/errors.ts";
import { exists, removeIfThere } from "../../core/base/files.ts";
import { SqliteCode, sqliteCodeOf } from "../../core/base/sqlite_codes.ts";
import type { HistoryPage, HistoryQuery } from "../../core/gateway/history_control.ts";
import { answer } from "./answer.ts";
import type { HistoryChunk, OpenBlock } from "./chunk.ts";
import { type Extent, HISTORY_FILE, HistoryFile, type StoredBlock } from "./history_file.ts";

export interface Bounds {
  keepHours: number;
  maxBytes: number;
  keepFreeBytes: number;
}

export interface Upkeep extends Partial<Extent> {
  isSaved: boolean;
  problems: string[];
}

const HOUR_MS = 3_600_000;
// The first is what a missing table gives.
const DAMAGE_CODES: number[] = [SqliteCode.error, SqliteCode.corrupt, SqliteCode.notADatabase];
const NO_ROOM_CODES: number[] = [SqliteCode.full, SqliteCode.ioError];

export class Keeper {
  #file: HistoryFile | undefined;
  /** Why readings have been dropped before their time. It holds until the history has its full length. */
  #shortage: string | undefined;
  readonly #path: string;
  readonly #damagedPath: string;

  constructor(readonly directory: string) {
    this.#path = join(directory, HISTORY_FILE);
    this.#damagedPath = `${this.#path}.damaged`;
  }

  /** Saves the chunk, if there is one, and drops what is beyond the bounds. `clock` is one that can be believed. */
  save(chunk: HistoryChunk | undefined, bounds: Bounds, clock?: HistoryChunk["clock"]): Upkeep {
    const attempt = (): Upkeep => {
      const hasRoom = this.#makeRoom(bounds, 2 * (chunk?.blocks.length ?? 0));
      if (!hasRoom) return { isSaved: false, problems: [`nothing is recorded: ${this.#shortage}`] };
      const file = this.#open();
      if (chunk !== undefined) file.append(chunk);
      if (clock !== undefined) file.correctTimes(clock);
      this.#trim(file, bounds);
      const shortage = this.#shortage && `it holds less than ${bounds.keepHours} hours: ${this.#shortage}`;
      return { ...file.extent(), isSaved: true, problems: shortage ? [shortage] : [] };
    };
    let upkeep: Upkeep;
    try {
      upkeep = this.#mending(attempt);
    } catch (error) {
      this.close();
      upkeep = { isSaved: false, problems: [`nothing is recorded: ${messageOf(error)}`] };
    }
    if (exists(this.#damagedPath)) {
      upkeep.problems.push(`it was damaged, and has started anew. Check the disk, and remove ${this.#damagedPath}.`);
    }
    return upkeep;
  }

  /** `unknown` is what to say if the point has never been recorded. */
  read(
    query: HistoryQuery,
    open: (OpenBlock & { isTrusted: boolean }) | undefined,
    unknown: string | undefined,
  ): HistoryPage {
    const name = `${query.device}/${query.point}`;
    try {
      const file = this.#open();
      if (unknown !== undefined && !file.has(name)) throw new Refusal("notFound", unknown);
      const unsaved: StoredBlock[] = open ? [{ ...open, fromMs: -Infinity, toMs: -Infinity }] : [];
      return answer(query, (point, fromMs, toMs) => {
        const saved = file.blocks(`${query.device}/${point}`, fromMs, toMs);
        return concatenated(saved, point === query.point ? unsaved : []);
      });
    } catch (error) {
      if (error instanceof Refusal) throw error;
      const refusal = new Refusal("unavailable", `The history cannot be read: ${messageOf(error)}`);
      throw withCode(refusal, sqliteCodeOf(error) === SqliteCode.corrupt ? DAMAGED_FILE : undefined);
    }
  }

  close(): void {
    this.#file?.[Symbol.dispose]();
    this.#file = undefined;
  }

  #open(): HistoryFile {
    return this.#file ??= new HistoryFile(this.#path);
  }

  #mending(work: () => Upkeep): Upkeep {
    try {
      return work();
    } catch (error) {
      if (!DAMAGE_CODES.includes(sqliteCodeOf(error))) throw error;
      this.close();
      renameSync(this.#path, this.#damagedPath);
      this.#remove();
      return work();
    }
  }

  #remove(): void {
    for (const suffix of ["-wal", "-shm", ""]) removeIfThere(this.#path + suffix);
  }

  /** The queue comes first: as it grows into the free space, the history gives way. Returns whether there is room. */
  #makeRoom({ keepFreeBytes }: Bounds, neededBytes: number): boolean {
    const missingBytes = (): number => {
      const { bavail, bsize } = statfsSync(this.directory);
      return keepFreeBytes + neededBytes - bavail * bsize;
    };
    if (missingBytes() <= 0) return true;
    this.#shortage = `the last ${keepFreeBytes} bytes of the disk are left to the queue. ` +
      "Free some room, or lower history.keepFreeBytes.";
    removeIfThere(this.#damagedPath);
    if (!exists(this.#path)) return missingBytes() <= 0;
    try {
      const file = this.#open();
      const allowedBytes = file.diskBytes - missingBytes();
      while (file.diskBytes > allowedBytes && file.dropOldest());
      file.shrink();
    } catch (error) {
      if (!NO_ROOM_CODES.includes(sqliteCodeOf(error))) throw error;
      // Even dropping takes some room, and there is none.
      this.close();
      this.#remove();
    }
    return missingBytes() <= 0;
  }

  /** Age is the time for which the gateway has recorded since, so a clock that jumps ahead wipes nothing. */
  #trim(file: HistoryFile, { keepHours, maxBytes }: Bounds): void {
    let spareMs = file.extent().keptMs - keepHours * HOUR_MS;
    if (spareMs >= 0) this.#shortage = undefined;
    while (spareMs >= file.oldestLengthMs) {
      spareMs -= file.oldestLengthMs;
      if (!file.dropOldest()) break;
    }
    while (file.diskBytes > maxBytes && file.dropOldest()) {
      this.#shortage = `it has reached ${maxBytes} bytes. Raise history.maxBytes, or lower keepHours.`;
    }
  }
}

function* concatenated<Item>(first: Iterable<Item>, second: Iterable<Item>): Generator<Item> {
  yield* first;
  yield* second;
}
