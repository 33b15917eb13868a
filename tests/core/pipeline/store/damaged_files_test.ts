// Finding damage in a store's files, and moving them out of the way across power cuts.

import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import {
  findDamage,
  finishSettingAside,
  setStoreAside,
  waitingStores,
} from "../../../../core/pipeline/store/recovery/damaged_files.ts";
import { checkFormat, isCorruption, migrate } from "../../../../core/pipeline/store/sqlite/schema.ts";
import { Sql } from "../../../../core/pipeline/store/sqlite/sql.ts";
import { STORE_FORMAT } from "../../../../core/pipeline/store/capacity.ts";
import { tempDirectory } from "../../../support/basics.ts";
import { message, openOnThisThread } from "./support.ts";
import { ioError, replaced } from "./virtual_store.ts";

function directoryWith(files) {
  const directory = tempDirectory();
  for (const [name, content] of Object.entries(files)) directory.write(name, content);
  const textOf = ({ name }) => [name, Deno.readTextFileSync(directory.file(name))];
  return Object.assign(directory, {
    store: directory.file("s"),
    files: () => Object.fromEntries([...Deno.readDirSync(directory.path)].map(textOf)),
  });
}

Deno.test("an empty file is damage only if something shows that there has been a store", () => {
  const marker = { commits: 1, nextId: 1 };
  const cases = [
    [{}, marker, false],
    [{ s: "" }, undefined, false],
    [{ "s-reserve": "" }, undefined, false],
    [{ s: "" }, marker, true],
    [{ s: "", "s-reserve": "" }, undefined, true],
    [{ "s-wal": "x" }, undefined, true],
  ];
  for (const [files, marker, isDamage] of cases) {
    using directory = directoryWith(files);
    assert.equal(findDamage(directory.store, marker), isDamage ? "its file was empty" : undefined);
  }
});

Deno.test("each fixed part of the header is checked, and a header that cannot be read is told apart", async () => {
  using directory = tempDirectory();
  await (await openOnThisThread(directory, { maxMessages: 1 })).close();
  const file = Deno.readFileSync(directory.file("store.db"));
  for (const at of [18, 19, 20, 23, 55]) {
    assert.equal(findDamage(directory.write("copy.db", file.with(at, 9)), undefined), "its header is damaged");
  }
  assert.equal(findDamage(directory.file("store.db"), undefined), undefined);
  using _failure = replaced(Deno.FsFile.prototype, "readSync", ioError);
  assert.equal(findDamage(directory.file("store.db"), undefined), "its first pages cannot be read");
});

Deno.test("one torn commit at the log's end is no damage, unless the marker has seen it", async () => {
  using directory = tempDirectory();
  await using store = await openOnThisThread(directory, { maxMessages: 9 });
  const logEnds = [];
  for (const payload of "abc") {
    await store.append(message(payload), "now");
    logEnds.push(Deno.statSync(directory.file("store.db-wal")).size);
  }
  const [file, log] = ["", "-wal"].map((end) => Deno.readFileSync(directory.file(`store.db${end}`)));
  const commits = Number(Deno.readTextFileSync(directory.file("store.db-witness")).split(" ")[1]);
  const damageAfter = (commit, marker) => {
    directory.write("copy.db-wal", log.with(logEnds[commit] + 100, log[logEnds[commit] + 100] ^ 1));
    return findDamage(directory.write("copy.db", file), marker && { commits: marker, nextId: 1 });
  };
  assert.deepEqual(
    [damageAfter(1), damageAfter(1, commits - 1), damageAfter(1, commits), damageAfter(0)],
    [undefined, undefined, "its log is damaged", "its log is damaged"],
  );
});

Deno.test("a store is set aside with its log and its cause, and old ones go unless they wait to be salvaged", () => {
  using directory = directoryWith({
    ...{ s: "file", "s-wal": "log", "s-shm": "index", "s.corrupt-notes": "" },
    ...{ "s.corrupt-1": "", "s.corrupt-1.waiting": "", "s.corrupt-2": "", "s.corrupt-2-wal": "" },
    ...{ "s.corrupt-9": "", "s.corrupt-10": "" },
  });
  setStoreAside(directory.store, "cause");
  assert.deepEqual(directory.files(), {
    ...{ "s.corrupt-11": "file", "s.corrupt-11-wal": "log", "s.corrupt-11.waiting": "cause", "s.corrupt-notes": "" },
    ...{ "s.corrupt-1": "", "s.corrupt-1.waiting": "", "s.corrupt-9": "", "s.corrupt-10": "" },
  });
  assert.deepEqual(waitingStores(directory.store), [11, 1].map((number) => `${directory.store}.corrupt-${number}`));
});

Deno.test("a store is set aside even if the disk has no room for the cause, or only its log is left", () => {
  using directory = directoryWith({ "s-wal": "log" });
  using _full = replaced(Deno, "writeTextFileSync", ioError);
  setStoreAside(directory.store, "cause");
  assert.deepEqual(directory.files(), { "s.corrupt-1": "", "s.corrupt-1-wal": "log", "s.corrupt-1.waiting": "" });
});

Deno.test("a move that a power cut has interrupted is finished, and a mark whose store was deleted is removed", () => {
  using directory = directoryWith({ s: "old", "s.corrupt-1-wal": "log", "s.corrupt-1.waiting": "" });
  finishSettingAside(directory.store);
  assert.deepEqual(directory.files(), { "s.corrupt-1": "old", "s.corrupt-1-wal": "log", "s.corrupt-1.waiting": "" });
  directory.write("s", "new");
  Deno.removeSync(directory.file("s.corrupt-1"));
  finishSettingAside(directory.store);
  assert.deepEqual(directory.files(), { s: "new", "s.corrupt-1-wal": "log" });
  directory.write("s.corrupt-1.waiting", "");
  directory.write("s.corrupt-2", "");
  finishSettingAside(directory.store);
  assert.deepEqual(directory.files(), { s: "new", "s.corrupt-1-wal": "log", "s.corrupt-2": "" });
});

Deno.test("a store that release 0.1.0 has salvaged is moved in only if there is no other", () => {
  using directory = directoryWith({ "s.salvaged": "new", "s-wal": "log", "s.corrupt-1": "old" });
  finishSettingAside(directory.store);
  directory.write("s.salvaged", "stale");
  finishSettingAside(directory.store);
  assert.deepEqual(directory.files(), {
    s: "new",
    "s.corrupt-1": "old",
    "s.corrupt-1-wal": "log",
    "s.salvaged": "stale",
  });
});

Deno.test("a header that is slightly off is damage, and one that is far off is another program's or a newer one", () => {
  const [ID, DAMAGE, FOREIGN, NEWER] = [0x534c4345, /do not agree/, /another program's/, /newer Sluice/];
  const cases = [
    [`PRAGMA application_id = ${ID ^ 0x5500}`, DAMAGE],
    [`PRAGMA application_id = ${ID ^ 0x0101}`, FOREIGN],
    [`PRAGMA application_id = ${ID ^ 1}; CREATE TABLE other (a)`, FOREIGN],
    [`PRAGMA user_version = ${STORE_FORMAT - 1}`, DAMAGE],
    [`PRAGMA user_version = ${STORE_FORMAT ^ 64}`, DAMAGE],
    [`PRAGMA user_version = ${STORE_FORMAT ^ 96}`, NEWER],
    [`PRAGMA user_version = ${STORE_FORMAT + 1}; CREATE TABLE other (a)`, NEWER],
    ["CREATE TABLE other (a)", DAMAGE],
  ];
  for (const [sql, expected] of cases) {
    using database = new DatabaseSync(":memory:");
    checkFormat(database, "s");
    migrate(database);
    checkFormat(database, "s");
    database.exec(sql);
    assert.throws(() => checkFormat(database, "s"), expected, sql);
  }
});

Deno.test("errors that only damage can cause count as corruption, and those of the disk do not", () => {
  const errors = [{ errcode: 11 }, { errcode: 1555 }, { errcode: 522 }, { code: "ERR_OUT_OF_RANGE" }];
  assert(errors.every(isCorruption));
  assert(![{ errcode: 10 }, { errcode: 13 }, { errcode: 5 }, new Error("other")].some(isCorruption));
});

Deno.test("a scan whose keys do not rise, or that ends before the rows do, is corruption", () => {
  using database = new DatabaseSync(":memory:");
  database.exec("CREATE TABLE t (key); INSERT INTO t VALUES (1), (2), (3)");
  const scan = (rest) => [...new Sql(database).scan(`SELECT key FROM t WHERE key > ? ${rest}`, 1)];
  assert.deepEqual(scan("ORDER BY key"), [[2], [3]]);
  assert.throws(() => scan("ORDER BY key DESC"), /its rows are out of order/);
  assert.throws(() => scan("ORDER BY key LIMIT 1"), /reading stopped early/);
});

Deno.test("the newest store that waits is first, in whatever order the directory lists them", () => {
  const numbers = [3, 12, 1, 20, 2];
  using directory = directoryWith(Object.fromEntries(numbers.map((number) => [`s.corrupt-${number}.waiting`, ""])));
  assert.deepEqual(waitingStores(directory.store).map((path) => Number(path.split("-").at(-1))), [20, 12, 3, 2, 1]);
});
