// Finds damage that SQLite would pass over in silence, and moves a damaged store out of the way.

import { attempt } from "../../../base/attempt.ts";
import { syncNow } from "../../../base/durable_file.ts";
import { directoryOf, exists, nameOf, removeIfThere, sizeOf } from "../../../base/files.ts";
import { RawStore, ReadError } from "./raw_pages.ts";
import type { CommitMarker } from "./commit_marker.ts";

const KEPT_CORRUPT_STORES = 3;
// The table of totals is the third to be made, and has one page. VACUUM keeps that.
const TOTALS_PAGE = 4;
const COMMITS_COLUMN = 5;

/** Says what is wrong with a store that is not open, as far as its files show without SQLite. */
export function findDamage(path: string, marker: CommitMarker | undefined): string | undefined {
  try {
    return inspectFiles(path, marker);
  } catch (error) {
    if (error instanceof ReadError) return "its first pages cannot be read";
    throw error;
  }
}

function inspectFiles(path: string, marker: CommitMarker | undefined): string | undefined {
  if (sizeOf(path) === 0) {
    const hasHadStore = sizeOf(`${path}-wal`) > 0 ||
      (exists(path) && (marker !== undefined || exists(`${path}-reserve`)));
    return hasHadStore ? "its file was empty" : undefined;
  }
  using raw = new RawStore(path);
  if (!raw.hasSoundHeader()) return "its header is damaged";
  if (raw.log.laterCommits === 0) return undefined;
  const [recovered, reached] = [raw.log.recovered, raw.log.salvaged]
    .map((logged) => raw.rowsOn(TOTALS_PAGE, logged)[0]?.values[COMMITS_COLUMN] as number | undefined);
  // A power cut can tear the one transaction that was being synced, and those before it that only removed rows.
  const hasLostCommits = reached === undefined
    ? raw.log.laterCommits > 1
    : Math.max(reached - 1, marker?.commits ?? 0) > (recovered ?? 0);
  return hasLostCommits ? "its log is damaged" : undefined;
}

/**
 * Gives the store a number, and makes a mark: a file that says that it waits to be salvaged. The mark holds the cause
 * if the disk has room.
 */
export function setStoreAside(path: string, cause: string): void {
  const numbers = keptNumbers(path);
  for (const number of numbers.slice(KEPT_CORRUPT_STORES - 1)) {
    const kept = `${path}.corrupt-${number}`;
    if (!exists(markOf(kept))) ["", "-wal"].forEach((suffix) => removeIfThere(kept + suffix));
  }
  const mark = markOf(`${path}.corrupt-${(numbers[0] ?? 0) + 1}`);
  Deno.createSync(mark).close();
  attempt(() => Deno.writeTextFileSync(mark, cause));
  syncNow(directoryOf(path));
  finishSettingAside(path);
}

/** Moves a marked store to its numbered name. It is also run at each opening, in case a power cut interrupted it. */
export function finishSettingAside(path: string): void {
  // Release 0.1.0 built the new store under this name, and moved it in last.
  if (!exists(path) && exists(`${path}.salvaged`)) {
    moveLog(path, `${path}.corrupt-${keptNumbers(path)[0]}`);
    Deno.renameSync(`${path}.salvaged`, path);
  }
  const kept = waitingStores(path).find((kept) => !exists(kept));
  if (kept === undefined) return;
  // A mark with no store is stale if it is an older one, or its move was over: a user has deleted that store.
  if (
    kept !== `${path}.corrupt-${keptNumbers(path)[0]}` || attempt(() => Deno.statSync(markOf(kept)).mode! & 0o200) === 0
  ) {
    return removeIfThere(markOf(kept));
  }
  moveLog(path, kept);
  if (exists(path)) Deno.renameSync(path, kept);
  else Deno.createSync(kept).close();
  // A mark that cannot be written to says that the move is over.
  attempt(() => Deno.chmodSync(markOf(kept), 0o400));
  syncNow(directoryOf(path));
}

/** The stores that were set aside, and whose salvage is not over. The newest is first. */
export function waitingStores(path: string): string[] {
  return keptNumbers(path).map((number) => `${path}.corrupt-${number}`).filter((kept) => exists(markOf(kept)));
}

export function markOf(keptPath: string): string {
  return `${keptPath}.waiting`;
}

function moveLog(path: string, keptPath: string): void {
  if (exists(`${path}-wal`)) Deno.renameSync(`${path}-wal`, `${keptPath}-wal`);
  removeIfThere(`${path}-shm`);
}

/**
 * The numbers of the stores that were set aside, newest first. They have numbers rather than times, because the clock
 * may be anywhere.
 */
function keptNumbers(path: string): number[] {
  const prefix = `${nameOf(path)}.corrupt-`;
  const names = Array.from(Deno.readDirSync(directoryOf(path)), ({ name }) => name).filter((name) =>
    name.startsWith(prefix)
  );
  const numbers = names.map((name) => Number.parseInt(name.slice(prefix.length))).filter(Number.isInteger);
  return [...new Set(numbers)].sort((a, b) => b - a);
}
