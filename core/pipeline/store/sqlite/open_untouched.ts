// Reads an SQLite file in WAL mode without changing a byte or a name beside it. An ordinary read-only connection makes
// the -wal and -shm files, and so also fails in a directory that cannot be written to.

import { DatabaseSync } from "node:sqlite";
import { pathToFileURL } from "node:url";
import { sizeOf } from "../../../base/files.ts";
import { readLog } from "../recovery/raw_log.ts";

/** Opens a file for reading, with what a crash has left in its log. It takes no lock, so nothing may write meanwhile. */
export function openUntouched(path: string): DatabaseSync {
  // An immutable file's log is ignored. That is the only safe way with a log that holds nothing, which SQLite removes.
  const parameters = hasLoggedCommits(Deno.realPathSync(path)) ? "mode=ro&vfs=unix-none" : "immutable=1";
  const database = new DatabaseSync(`${pathToFileURL(path).href}?${parameters}`, { readOnly: true });
  // In exclusive mode the log's index is kept in memory, and not in a -shm file.
  database.exec("PRAGMA locking_mode = EXCLUSIVE; PRAGMA temp_store = MEMORY; PRAGMA cell_size_check = ON");
  return database;
}

function hasLoggedCommits(path: string): boolean {
  const logPath = `${path}-wal`;
  return sizeOf(path) > 0 && sizeOf(logPath) > 0 && readLog(Deno.readFileSync(logPath)).recovered.size > 0;
}
