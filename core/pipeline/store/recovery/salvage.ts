// Takes what can be read from a damaged store into the working one. It goes page by page and keeps its progress with
// the rows, so it can stop for lack of room or at a read error, and go on later without repeating a message.

import { messageOf } from "../../../base/errors.ts";
import { nameOf } from "../../../base/files.ts";
import { ROW_BYTES } from "../capacity.ts";
import type { Database } from "../sqlite/database.ts";
import {
  approximateBytes,
  idAt,
  positionOf,
  priorityAt,
  SESSION_STATE_KEY,
  SET_ASIDE_SHIFT,
  type StateEntry,
} from "../message.ts";
import { bytesOf, type MessageRow } from "../codec/page.ts";
import { type RawRow, RawStore, ReadError } from "./raw_pages.ts";
import { type CheckedSeries, intactMessage, intactSeries, intactState } from "../sqlite/rows.ts";
import { isCorruption } from "../sqlite/schema.ts";
import { salvagedReadings } from "../sqlite/stored_block.ts";

export interface SalvageResult {
  /** How many messages have been taken, in all attempts. */
  count: number;
  /** Why the salvage is not complete, if it is not. */
  obstacle?: string;
}

/**
 * How far a salvage has got, which is saved as a state. The pages that are left are ranges, from the first up to but
 * without the second.
 */
interface Progress {
  count: number;
  pagesLeft: [number, number][];
}

interface Found {
  row: MessageRow;
  /** SET_ASIDE_SHIFT for one that was set aside, or 0. */
  shift: number;
}

interface Survey {
  states: StateEntry[];
  /** By its key, the page that each series is on. */
  seriesPages: Map<number, number>;
  nextId: number;
  unreadPages: number;
  hasBlocks: boolean;
}

const FIRST_DATA_PAGE = 2;
const BLOCK_COLUMN_COUNT = 7;
const MAX_CACHED_SERIES = 2000;

/** Reads the whole file. Returns the share of its pages that the disk would not give. */
export function unreadableShare(path: string): number {
  using raw = new RawStore(path);
  const { unreadPages } = survey(raw, new Set());
  return unreadPages / Math.max(1, raw.lastPage - 1);
}

/** Copies the intact messages and states of the file at `path` into the database. Throws if it cannot even begin. */
export function salvage(database: Database, path: string): SalvageResult {
  using raw = new RawStore(path);
  const free = raw.freePages();
  const { states, seriesPages, nextId, unreadPages, hasBlocks } = survey(raw, free);
  database.transaction({ isSynced: true, addsMessages: false }, () => {
    const known = new Set(database.states().map(([key]) => key));
    // The broker's session is not kept, since the record of its exchanges may have holes.
    for (const state of states) if (!known.has(state[0]) && state[0] !== SESSION_STATE_KEY) database.saveState(state);
    database.sql.run("UPDATE totals SET next_id = max(next_id, ?)", nextId);
  });

  const cached = new Map<number, CheckedSeries | undefined>();
  const seriesAt = (first: number): CheckedSeries | undefined => {
    if (!seriesPages.has(first) && unreadPages > 0) throw new ReadError("its series may be on a page that failed");
    if (cached.size > MAX_CACHED_SERIES) cached.clear();
    if (!cached.has(first) && seriesPages.has(first)) {
      cached.set(first, raw.rowsOn(seriesPages.get(first)!).map(seriesIn).find((series) => series?.first === first));
    }
    return cached.get(first);
  };
  const key = `salvage/${nameOf(path)}/${Deno.statSync(path).size}`;
  const copy = (key: string, foundIn: (row: RawRow) => Found[]): SalvageResult =>
    copyPages(database, key, raw.lastPage, (page) => (free.has(page) ? [] : raw.rowsOn(page)).flatMap(foundIn));
  const rows = copy(key, ({ rowid, values }) => {
    const row = values[0] === null && typeof values[5] === "number" && intactMessage(values.with(0, rowid), seriesAt);
    return row ? [{ row, shift: rowid < 0 ? SET_ASIDE_SHIFT : 0 }] : [];
  });
  if (!hasBlocks) return rows;
  // The blocks have a progress of their own, since release 0.2.0 may have been through the file without seeing them.
  const blocks = copy(
    `${key}/blocks`,
    (block) =>
      isBlock(block) ? salvagedReadings(block.rowid, block.values, seriesAt).map((row) => ({ row, shift: 0 })) : [],
  );
  return { count: rows.count + blocks.count, obstacle: rows.obstacle ?? blocks.obstacle };
}

/** Copies what `read` finds on each page, from where the progress under this key has got to. */
function copyPages(database: Database, key: string, lastPage: number, read: (page: number) => Found[]): SalvageResult {
  const saved = database.states().find(([other]) => other === key);
  const progress: Progress = saved ? JSON.parse(saved[1]) : { count: 0, pagesLeft: [[FIRST_DATA_PAGE, lastPage + 1]] };
  const failed: Progress["pagesLeft"] = [];
  const todo = progress.pagesLeft;
  while (todo.length > 0) {
    const rows = readSome(todo, failed, database.capacity.transactionBytes, read);
    try {
      progress.count = database.transaction({ isSynced: true, addsMessages: true }, () => {
        const count = progress.count + rows.filter(({ row, shift }) => insertIfNew(database, row, shift)).length;
        database.saveState([key, JSON.stringify({ count, pagesLeft: [...failed, ...todo] })]);
        return count;
      });
    } catch (error) {
      if (isCorruption(error)) throw error;
      return { count: progress.count, obstacle: messageOf(error) };
    }
  }
  return { count: progress.count, obstacle: failed.length > 0 ? "parts of the file cannot be read" : undefined };
}

/**
 * The first pass over the pages. It finds everything but the messages, which cannot be checked without their series.
 */
function survey(raw: RawStore, free: ReadonlySet<number>): Survey {
  const found: Survey = { states: [], seriesPages: new Map(), nextId: 1, unreadPages: 0, hasBlocks: false };
  for (let page = FIRST_DATA_PAGE; page <= raw.lastPage; page++) {
    try {
      for (const row of free.has(page) ? [] : raw.rowsOn(page)) {
        const state = intactState(row.values);
        if (state !== undefined) found.states.push(state);
        else if (isTotals(row)) found.nextId = Math.max(found.nextId, row.values[0] as number);
        else if (seriesIn(row) !== undefined) found.seriesPages.set(row.rowid, page);
        else found.hasBlocks ||= isBlock(row);
      }
    } catch (error) {
      if (!(error instanceof ReadError)) throw error;
      found.unreadPages++;
    }
  }
  return found;
}

/** Takes pages off `todo` until they have given about `maxBytes`. Those that cannot be read go to `failed`. */
function readSome(
  todo: Progress["pagesLeft"],
  failed: Progress["pagesLeft"],
  maxBytes: number,
  read: (page: number) => Found[],
): Found[] {
  const found: Found[] = [];
  for (let bytes = 0; todo.length > 0 && bytes < maxBytes;) {
    const page = todo[0][0]++;
    if (todo[0][0] >= todo[0][1]) todo.shift();
    try {
      const more = read(page);
      found.push(...more);
      bytes += more.reduce((sum, { row }) => sum + approximateBytes(row) + ROW_BYTES, 0);
    } catch (error) {
      if (!(error instanceof ReadError)) throw error;
      if (failed.at(-1)?.[1] === page) failed.at(-1)![1]++;
      else failed.push([page, page + 1]);
    }
  }
  return found;
}

function insertIfNew({ messages, sql }: Database, row: MessageRow, shift: number): boolean {
  const existingKey = [row.position, row.position - SET_ASIDE_SHIFT].find((key) => messages.has(key));
  if (row.series !== undefined) {
    const saved = messages.savedSeriesFor(row);
    // A different series under the same key comes from another gateway's store, whose values must not get these names.
    if (existingKey !== undefined || (saved && saved.checksum !== (row.series as CheckedSeries).checksum)) return false;
  } else if (existingKey !== undefined) {
    const existing = messages.at(existingKey);
    if (existing?.topic === row.topic && bytesOf(existing.payload).toHex() === bytesOf(row.payload).toHex()) {
      return false;
    }
    // After a failed salvage, release 0.1.0 began its ids at 1 again.
    row = { ...row, position: positionOf(priorityAt(row.position), sql.number("SELECT next_id FROM totals")!) };
  }
  messages.insert([row], shift);
  sql.run("UPDATE totals SET next_id = max(next_id, ?)", idAt(row.position) + 1);
  return true;
}

function seriesIn({ rowid, values: [key, , source, checksum, bytes] }: RawRow): CheckedSeries | undefined {
  return key === null ? intactSeries([rowid, source, bytes, checksum]) : undefined;
}

function isBlock({ values }: RawRow): boolean {
  return values[0] === null && values.length === BLOCK_COLUMN_COUNT && values[3] instanceof Uint8Array;
}

function isTotals({ rowid, values: [nextId, messages] }: RawRow): boolean {
  return rowid === 1 && typeof messages === "number" && typeof nextId === "number" && idAt(nextId) === nextId;
}
