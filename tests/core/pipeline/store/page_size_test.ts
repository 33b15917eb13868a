// The size of a file's pages, and the settings of SQLite that follow from it.

import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { capacityOf, OLD_PAGE_BYTES, PAGE_BYTES } from "../../../../core/pipeline/store/capacity.ts";
import { Database } from "../../../../core/pipeline/store/sqlite/database.ts";
import { Reserve } from "../../../../core/pipeline/store/sqlite/reserve.ts";
import { tempDirectory } from "../../../support/basics.ts";

const MIB = 1024 * 1024;
const SYNCHRONOUS_NORMAL = 1;

/** Opens a store of 16 MiB, makes an empty commit, and reads these settings. */
function pragmasIn(directory, ...names) {
  const capacity = capacityOf({ maxMessages: 9, maxBytes: 16 * MIB });
  const database = new Database(directory.file("store.db"), capacity, new Reserve(directory.file("reserve")));
  database.commit({});
  const pragmas = names.map((name) => database.sql.number(`PRAGMA ${name}`));
  database.close();
  return pragmas;
}

Deno.test("a new file has small pages and the limits of its log, and syncs only once it must", () => {
  using directory = tempDirectory();
  const pragmas = pragmasIn(directory, "page_size", "wal_autocheckpoint", "busy_timeout", "synchronous");
  assert.deepEqual(pragmas, [PAGE_BYTES, MIB / PAGE_BYTES, 2000, SYNCHRONOUS_NORMAL]);
});

Deno.test("a file of an old format gets small pages only if it is nearly empty", () => {
  for (const [payloadBytes, pageBytes] of [[1, PAGE_BYTES], [200_000, OLD_PAGE_BYTES]]) {
    using directory = tempDirectory();
    const path = directory.write("store.db", Deno.readFileSync(new URL("./format_1.db", import.meta.url)));
    {
      using old = new DatabaseSync(path);
      old.exec(`UPDATE messages SET payload = zeroblob(${payloadBytes})`);
    }
    assert.deepEqual(pragmasIn(directory, "page_size", "wal_autocheckpoint"), [pageBytes, MIB / pageBytes]);
  }
});
