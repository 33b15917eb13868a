// The reader of pages and logs, against files that SQLite has written.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { DatabaseSync } from "node:sqlite";
import { isDeepStrictEqual } from "node:util";
import { readLog } from "../../../../core/pipeline/store/recovery/raw_log.ts";
import { RawStore, ReadError } from "../../../../core/pipeline/store/recovery/raw_pages.ts";
import { unreadableShare } from "../../../../core/pipeline/store/recovery/salvage.ts";
import { tempDirectory } from "../../../support/basics.ts";
import { ioError, replaced } from "./virtual_store.ts";

const blob = (length) => Uint8Array.from({ length }, (_, index) => index % 251);
const rowsIn = (raw) => Array.from({ length: raw.lastPage - 1 }, (_, page) => raw.rowsOn(page + 2)).flat();

/** The files of a table with these rows, each a key and a value. With `isLogged`, the rows are only in the log. */
function filesOf(rows, { pageBytes = 1024, isLogged = false, after = "" } = {}) {
  using directory = tempDirectory();
  using database = new DatabaseSync(directory.file("t.db"));
  database.exec(`PRAGMA page_size = ${pageBytes}; PRAGMA synchronous = OFF; PRAGMA secure_delete = OFF;
    PRAGMA journal_mode = ${isLogged ? "WAL" : "OFF"}; CREATE TABLE t (key INTEGER PRIMARY KEY, value); BEGIN`);
  const insert = database.prepare("INSERT INTO t VALUES (?, ?)");
  for (const [key, value] of rows) insert.run(key, typeof value === "number" ? BigInt(value) : value);
  database.exec(`COMMIT; ${after}`);
  return {
    file: Deno.readFileSync(directory.file("t.db")),
    log: isLogged ? Deno.readFileSync(directory.file("t.db-wal")) : new Uint8Array(),
    freePages: database.prepare("PRAGMA freelist_count").get().freelist_count,
  };
}

function read({ file, log }, work) {
  using directory = tempDirectory();
  directory.write("t.db-wal", log);
  using raw = new RawStore(directory.write("t.db", file));
  return work(raw, directory.file("t.db"));
}

const pairsIn = (raw) => rowsIn(raw).map(({ rowid, values }) => [rowid, values[1]]).sort(([a], [b]) => a - b);

Deno.test("every kind of value and key is read, at each length around the end of a page, from file or log", () => {
  const numbers = [0, 1, 2, -1, 200, -40_000, 2 ** 24, 2 ** 40, -(2 ** 52)];
  for (const pageBytes of [1024, 4096]) {
    const lengths = [1, 2].flatMap((pages) => Array.from({ length: 50 }, (_, less) => pages * pageBytes - less));
    const values = [...numbers, null, "", "Tür", ...[0, ...lengths, pageBytes + 200, 5 * pageBytes].map(blob)];
    const rows = [[-(2 ** 50), "negative"], ...values.map((value, key) => [key * 1000, value]), [2 ** 52, "large"]];
    for (const isLogged of [false, true]) {
      read(filesOf(rows, { pageBytes, isLogged }), (raw) => {
        assert.equal(raw.pageBytes, pageBytes);
        const found = pairsIn(raw);
        assert.equal(found.length, rows.length);
        rows.forEach((row, index) => assert(isDeepStrictEqual(found[index], row), `the row with the key ${row[0]}`));
      });
    }
  }
});

Deno.test("the page size is found without a header", () => {
  for (const pageBytes of [1024, 4096]) {
    const files = filesOf(Array.from({ length: 200 }, (_, key) => [key, blob(100)]), { pageBytes });
    files.file.fill(0xff, 0, 100);
    read(
      files,
      (raw) => assert.deepEqual([raw.pageBytes, pairsIn(raw).length, raw.freePages().size], [pageBytes, 200, 0]),
    );
  }
});

Deno.test("the header's page size holds, whatever the leaves look like", () => {
  read(filesOf([], { pageBytes: 4096 }), (raw) => assert.equal(raw.pageBytes, 4096));
});

Deno.test("a cell whose lengths are wrong, or whose overflow is cut off, costs only itself", () => {
  const files = filesOf([[1, "first"], [2, "second"], [3, blob(3000)]]);
  const keysAfter = (damage) => {
    const file = Buffer.from(files.file);
    damage(file);
    return read({ ...files, file }, (raw) => pairsIn(raw).map(([key]) => key));
  };
  assert.deepEqual(keysAfter((file) => file[file.indexOf("second") - 1] -= 2), [1, 3]);
  assert.deepEqual(keysAfter((file) => file[file.indexOf("second")] = 0xff), [1, 3]);
  assert.deepEqual(keysAfter((file) => file.fill(0, 2048, 2052)), [1, 2]);
});

Deno.test("the free list is followed over all its trunks, and no further than it makes sense", () => {
  const files = filesOf([[1, blob(600_000)], [2, "kept"]], { after: "DELETE FROM t WHERE key = 1" });
  const trunk = Buffer.from(files.file).readUInt32BE(32);
  const freeAfter = (damage) => {
    const file = Buffer.from(files.file);
    damage(file.subarray((trunk - 1) * 1024));
    return read({ ...files, file }, (raw) => raw.freePages());
  };
  const free = freeAfter(() => {});
  assert.deepEqual([free.size, free.has(2), Math.max(...free)], [files.freePages, false, files.file.length / 1024]);
  const onFirstTrunk = 1 + Buffer.from(files.file).readUInt32BE((trunk - 1) * 1024 + 4);
  assert.equal(freeAfter((page) => page.writeUInt32BE(trunk)).size, onFirstTrunk);
  assert.equal(freeAfter((page) => page.writeUInt32BE(255, 4)).size, 0);
  assert.equal(freeAfter((page) => page[0] = 0x0d).size, 0);
});

Deno.test("a page that the disk does not give is a read error, even an overflow page, and counts in the share", () => {
  read(filesOf([[1, blob(3000)]]), (raw, path) => {
    assert.deepEqual([raw.lastPage, unreadableShare(path)], [4, 0]);
    using _failure = replaced(Deno.FsFile.prototype, "readSync", function (read, bytes) {
      return this.seekSync(0, Deno.SeekMode.Current) === 2048 ? ioError() : read(bytes);
    });
    assert.throws(() => raw.rowsOn(2), ReadError);
    assert.equal(unreadableShare(path), 2 / 3);
  });
});

Deno.test("frames from before a checkpoint, and those of a transaction with no end, are left out of the log", () => {
  const rows = Array.from({ length: 20 }, (_, key) => [key, blob(900)]);
  const after = "PRAGMA wal_checkpoint(PASSIVE); UPDATE t SET value = zeroblob(900) WHERE key < 3";
  const { log } = filesOf(rows, { isLogged: true, after });
  const frameBytes = 24 + 1024;
  assert(log.length > 20 * frameBytes);
  const summary = ({ recovered, salvaged, laterCommits }) => [recovered.size, salvaged.size, laterCommits];
  assert.deepEqual(summary(readLog(log)), [3, 3, 0]);
  assert.deepEqual(summary(readLog(log.subarray(0, 32 + 3 * frameBytes))), [3, 3, 0]);
  assert.deepEqual(summary(readLog(log.subarray(0, 32 + 3 * frameBytes - 1))), [0, 0, 0]);
  for (const at of [0, 12]) assert.deepEqual(summary(readLog(log.with(at, log[at] ^ 1))), [0, 3, 1]);
  for (const at of [16, 20]) {
    const end = 32 + 2 * frameBytes + at;
    assert.deepEqual(summary(readLog(log.with(end, log[end] ^ 1))), [0, 0, 0]);
  }
});
