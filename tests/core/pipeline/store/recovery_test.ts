// Damage that SQLite passes over in silence, a disk that gives read errors, and a disk with no room.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import process from "node:process";
import { DatabaseSync } from "node:sqlite";
import { capacityOf } from "../../../../core/pipeline/store/capacity.ts";
import { positionOf, SESSION_STATE_KEY } from "../../../../core/pipeline/store/message.ts";
import { CommitMarkerFile, MARKER_BYTES } from "../../../../core/pipeline/store/recovery/commit_marker.ts";
import { readLog } from "../../../../core/pipeline/store/recovery/raw_log.ts";
import { Reserve } from "../../../../core/pipeline/store/sqlite/reserve.ts";
import { freshId } from "../../../../core/pipeline/store/fresh_id.ts";
import { StoreFile } from "../../../../core/pipeline/store/sqlite/store_file.ts";
import { tempDirectory } from "../../../support/basics.ts";
import { virtualTime } from "../../../support/virtual_time.ts";
import { ids, message, openOnThisThread, reading, take, textOf } from "./support.ts";

const SETTINGS = { maxMessages: 1e6, groupCommitMs: 0 };
const [LOG_HEADER_BYTES, FRAME_BYTES, PAGE_BYTES] = [32, 24 + 1024, 1024];
const open = (directory) => openOnThisThread(directory, SETTINGS);
const drain = async (store) => (await take(store, store.status().messages)).map(textOf).join("");

function replaced(object, name, replacement) {
  const real = object[name];
  object[name] = function (...args) {
    return replacement.call(this, real.bind(this), ...args);
  };
  return { [Symbol.dispose]: () => void (object[name] = real) };
}

/** The files of a store whose process has ended after committing a, b, c and d. `logEnds` has the log's length after each. */
async function crashedStore() {
  using directory = tempDirectory();
  await (await open(directory)).close();
  await using store = await open(directory);
  await store.saveState([SESSION_STATE_KEY, "1"]);
  const logEnds = [];
  for (const payload of "abcd") {
    await store.append(message(payload), "now");
    logEnds.push(Deno.statSync(directory.file("store.db-wal")).size);
  }
  const [db, log, marker] = ["", "-wal", "-witness"].map((end) => Deno.readFileSync(directory.file(`store.db${end}`)));
  return { db, log, marker, logEnds };
}

function restored({ db, log, marker }) {
  const directory = tempDirectory();
  const files = { "store.db": db, "store.db-wal": log, "store.db-witness": marker };
  for (const [name, bytes] of Object.entries(files)) if (bytes !== undefined) directory.write(name, bytes);
  return directory;
}

const flipped = (bytes, at) => bytes.with(at, bytes[at] ^ 1);

Deno.test("the log's reader tells what SQLite would recover from what lies beyond a damaged frame", async () => {
  const { log, logEnds } = await crashedStore();
  const whole = readLog(log);
  assert.deepEqual([whole.laterCommits, whole.pageBytes, whole.recovered], [0, PAGE_BYTES, whole.salvaged]);
  assert.equal(Math.max(...whole.recovered.values()), log.length - PAGE_BYTES);
  logEnds.slice(0, -1).forEach((end, index) => {
    const damaged = readLog(flipped(log, end + 100));
    assert.deepEqual([damaged.recovered, damaged.laterCommits], [readLog(log.subarray(0, end)).recovered, 3 - index]);
  });
  const headless = readLog(flipped(log, 5));
  assert.deepEqual([headless.recovered.size, headless.salvaged], [0, whole.salvaged]);
  assert.equal(readLog(log.subarray(0, LOG_HEADER_BYTES + FRAME_BYTES - 1)).salvaged.size, 0);
});

Deno.test("what a crash, a torn write or damage leaves of the log is opened, salvaged or reported", async () => {
  const files = await crashedStore();
  const { log, logEnds: [afterA, afterB, afterC] } = files;
  const cases = [
    ["nothing", {}, "abcd", null],
    [
      "a torn last commit, which no marker has seen",
      { log: flipped(log, afterC + 100), marker: undefined },
      "abc",
      null,
    ],
    ["an early frame", { log: flipped(log, afterA + 100) }, "abcd", /corrupt \(its log is damaged\).*salvaged: 4\./],
    ["an early frame and the marker", { log: flipped(log, afterA + 100), marker: undefined }, "abcd", /log is damaged/],
    ["the log's header", { log: flipped(log, 5) }, "abcd", /its log is damaged/],
    ["the log's end", { log: log.subarray(0, afterB) }, "ab", /has lost its latest changes/],
    ["the whole log", { log: undefined }, "", /has lost its latest changes/],
    ["both files", { log: undefined, db: new Uint8Array() }, "", /corrupt \(its file was empty\).*salvaged: 0\./],
  ];
  for (const [name, change, payloads, alarm] of cases) {
    using directory = restored({ ...files, ...change });
    for (const start of ["first", "second"]) {
      await using store = await open(directory);
      assert.equal(await drain(store), payloads, `${name}, ${start} start`);
      if (alarm === null) assert.equal(store.status().alarm, null, name);
      else assert.match(store.status().alarm, alarm, name);
      assert.equal(store.state(SESSION_STATE_KEY), alarm === null ? "1" : undefined, name);
      assert(store.nextId > 4, `${name}: the id ${store.nextId} has been used`);
      assert(!existsSync(directory.file("store.db.corrupt-1.waiting")));
    }
  }
});

Deno.test("a marker has one length, and one that is damaged says nothing", () => {
  using directory = tempDirectory();
  const file = new CommitMarkerFile(directory.file("marker"));
  for (const marker of [{ commits: 123_456, nextId: 2 ** 44 }, { commits: 7, nextId: 9 }]) {
    assert(file.write(marker, true));
    assert.deepEqual([file.read(), Deno.statSync(file.path).size], [marker, MARKER_BYTES]);
  }
  file.close();
  const bytes = Deno.readFileSync(file.path);
  for (const at of [0, 2, 4, 6]) {
    directory.write("marker", flipped(bytes, at));
    assert.equal(file.read(), undefined);
  }
  assert.equal(new CommitMarkerFile(directory.file("none/marker")).write({ commits: 1, nextId: 1 }, false), false);
});

Deno.test("ids of which there is no record follow the clock, or skip far ahead", () => {
  using _time = virtualTime(0);
  const byClock = (Date.now() - Date.UTC(2026, 0, 1)) * 10;
  assert.equal(freshId(5), byClock);
  assert(freshId(byClock) > byClock + 1e6 && freshId(byClock) <= byClock + 2 ** 32);
  Date.now = () => 0;
  assert(freshId(5) > 1e6 && freshId(5) <= 5 + 2 ** 32);
});

/** A store with a damaged header, of whose pages the disk gives only those that `isReadable` accepts. */
async function withReadErrors(isReadable) {
  const stack = new DisposableStack();
  const directory = stack.use(tempDirectory());
  {
    await using store = await open(directory);
    await Promise.all(Array.from({ length: 100 }, (_, index) => store.append(message(`${index}`.padEnd(500)), "now")));
  }
  directory.write("store.db", Deno.readFileSync(directory.file("store.db")).fill(0x55, 0, 16));
  const time = stack.use(virtualTime(0));
  const box = { isReadable, directory, passUntil: (atMs) => time.run(atMs), [Symbol.dispose]: () => stack.dispose() };
  stack.use(replaced(Deno.FsFile.prototype, "readSync", function (read, bytes) {
    if (!box.isReadable(this.seekSync(0, Deno.SeekMode.Current) / PAGE_BYTES)) throw new Error("I/O error");
    return read(bytes);
  }));
  const file = new StoreFile(directory.file("store.db"), capacityOf(SETTINGS));
  stack.defer(() => file.close());
  return Object.assign(box, { file });
}

for (
  const [name, isReadable, waitMs] of [["a bad sector", (page) => page !== 40, 5000], [
    "a dead disk",
    (page) => page < 8,
    600_000,
  ]]
) {
  Deno.test(`with ${name}, the store waits ${waitMs} ms, and its salvage goes on when the pages come back`, async () => {
    using box = await withReadErrors(isReadable);
    const { file, directory } = box;
    for (const atMs of [0, waitMs - 1]) {
      await box.passUntil(atMs);
      assert.throws(() => file.totals(), /the disk gives read errors/);
      assert(!existsSync(directory.file("store.db.corrupt-1")));
    }
    await box.passUntil(waitMs);
    const first = file.totals();
    assert(first.messages < 100 && first.isSalvageWaiting);
    assert.match(
      first.alarm,
      RegExp(`salvaged: ${first.messages}\\. The rest is tried again and again \\(parts of the file`),
    );
    box.isReadable = () => true;
    file.resumeSalvages();
    const { messages, isSalvageWaiting, alarm, salvages } = file.totals();
    assert.deepEqual([messages, isSalvageWaiting, salvages], [100, false, first.salvages + 1]);
    assert.match(alarm, /salvaged: 100\. Others may be lost/);
  });
}

Deno.test("salvaging another file takes each message once, where it was, and leaves newer states alone", async () => {
  using other = tempDirectory();
  {
    await using store = await open(other);
    await store.append(message("aside"), "now", [["both", "1"], ["own", "1"]]);
    await store.append(message("same"), "now");
    await store.append(message("other"), "now");
    await store.append(reading(), "now");
    store.remove((await take(store, 1))[0].position, "setAside");
  }
  using directory = tempDirectory();
  {
    await using store = await open(directory);
    for (const payload of ["gone", "same", "mine"]) await store.append(message(payload), "now", [["both", "2"]]);
    store.remove((await take(store, 1))[0].position, "confirmed");
    await store.flush();
    for (let turn = 0; turn < 2; turn++) assert.equal((await store.salvage(other.file("store.db"))).count, 3);
    const taken = await take(store, 4);
    assert.deepEqual(taken.map((each) => each.reading?.sentOn ?? textOf(each)), ["same", "mine", 5, "other"]);
    assert.deepEqual([await ids(store, "set-aside"), store.status().messages], [[1], 4]);
    assert(store.nextId > (await ids(store, "in-flight")).at(-1));
  }
  await using store = await open(directory);
  assert.deepEqual([store.state("both"), store.state("own")], ["2", "1"]);
});

Deno.test("rows that SQLite has hidden, and totals or a flight that make no sense, are corruption", async () => {
  const cases = [
    ["UPDATE totals SET messages = 3", /it counts 3 messages, and 2 are there/],
    ["UPDATE totals SET set_aside = -1", /its totals make no sense/],
    ["UPDATE flights SET released = 1", /a flight fails its checksum/],
  ];
  for (const [sql, cause] of cases) {
    using directory = tempDirectory();
    {
      await using store = await open(directory);
      for (const payload of "ab") await store.append(message(payload), "now");
      await store.recordFlight(1, { positions: [positionOf(7, 1), positionOf(7, 2)], isReleased: false });
    }
    {
      using database = new DatabaseSync(directory.file("store.db"));
      database.exec(sql);
    }
    await using store = await open(directory);
    assert.deepEqual((await take(store, 2)).map(textOf), ["a", "b"]);
    assert.match(store.status().alarm, cause);
  }
});

Deno.test("the reserve grows in steps, shrinks to what is usual, and does not wear a full disk", () => {
  using directory = tempDirectory();
  const [STEP, path] = [32 * 1024, directory.file("reserve")];
  const reserve = new Reserve(path);
  const stepsAfter = (minBytes, usualBytes) => {
    reserve.allocate(minBytes, usualBytes);
    assert.deepEqual([Deno.statSync(path).size, new Reserve(path).bytes], [reserve.bytes, reserve.bytes]);
    return reserve.bytes / STEP;
  };
  const requests = [[1, 0], [STEP, 0], [4 * STEP + 1, STEP], [0, 4 * STEP], [STEP, 2 * STEP], [0, 9 * STEP]];
  assert.deepEqual(requests.map((request) => stepsAfter(...request)), [1, 1, 5, 5, 2, 2]);
  assert(new Set(Deno.readFileSync(path).subarray(STEP)).size > 200, "the filler could be compressed");
  let writes = 0;
  {
    using _space = replaced(
      process.getBuiltinModule("node:fs"),
      "statfsSync",
      () => ({ bavail: 1, bfree: 1, bsize: 1 }),
    );
    using _write = replaced(Deno, "writeFileSync", () => assert.fail(`write ${++writes}`));
    for (let turn = 0; turn < 3; turn++) assert.throws(() => reserve.allocate(3 * STEP, 0), /the disk is full/);
  }
  assert.deepEqual([writes, stepsAfter(3 * STEP, 0)], [1, 3]);
  reserve.release();
  assert.equal(stepsAfter(0, 0), 0);
});
