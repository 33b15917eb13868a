// The store's file through failing writes, lost markers and repeated corruption.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { capacityOf, PAGE_BYTES } from "../../../../core/pipeline/store/capacity.ts";
import { pack } from "../../../../core/pipeline/store/codec/page.ts";
import { RowCodec } from "../../../../core/pipeline/store/codec/row_codec.ts";
import { positionOf } from "../../../../core/pipeline/store/message.ts";
import { CommitMarkerFile } from "../../../../core/pipeline/store/recovery/commit_marker.ts";
import { Database } from "../../../../core/pipeline/store/sqlite/database.ts";
import { MessageTable } from "../../../../core/pipeline/store/sqlite/message_table.ts";
import { Reserve } from "../../../../core/pipeline/store/sqlite/reserve.ts";
import { corruption } from "../../../../core/pipeline/store/sqlite/schema.ts";
import { storeCalls } from "../../../../core/pipeline/store/sqlite/store_calls.ts";
import { StoreFile } from "../../../../core/pipeline/store/sqlite/store_file.ts";
import { tempDirectory } from "../../../support/basics.ts";
import { virtualTime } from "../../../support/virtual_time.ts";
import { message } from "./support.ts";
import { ioError, MIB, openFilesIn, readingOf, replaced } from "./virtual_store.ts";

const CAPACITY = capacityOf({ maxMessages: 1000, maxBytes: MIB });
const at = (id) => positionOf(7, id);
const post = (id, bytes = 1) => ({ ...message("a".repeat(bytes)), position: at(id) });

function rig() {
  const stack = new DisposableStack();
  const directory = stack.use(tempDirectory());
  const time = stack.use(virtualTime(0));
  const path = directory.file("store.db");
  const box = {
    directory,
    path,
    pass: (ms) => time.run(performance.now() + ms),
    restart() {
      box.file?.close();
      return box.file = new StoreFile(path, CAPACITY);
    },
    calls: storeCalls(() => box.restart()),
    marker: () => new CommitMarkerFile(`${path}-witness`).read(),
    [Symbol.dispose]: () => stack.dispose(),
  };
  box.restart();
  stack.defer(() => box.file.close());
  return box;
}

/** Makes the commits fail that `fails` accepts, which is given each with the count of those before it. */
function failingCommits(fails) {
  let count = 0;
  return replaced(
    Database.prototype,
    "commit",
    (commit, changes) => fails(changes, count++) ? ioError() : commit(changes),
  );
}

Deno.test("a write that fails is tried again with the reserve's room, and then without its messages", () => {
  using box = rig();
  const { file } = box;
  file.commit({ added: [post(1)] });
  {
    using _full = failingCommits(() => Deno.statSync(`${box.path}-reserve`).size > 0);
    const { addingFailure, totals } = file.commit({ added: [post(2)] });
    assert.deepEqual([addingFailure, totals.messages], [undefined, 2]);
  }
  using _full = failingCommits(({ added }) => added?.length > 0);
  const { addingFailure, totals } = file.commit({ added: [post(3)], confirmed: [at(1)] });
  assert.deepEqual([addingFailure, totals.messages], ["I/O error", 1]);
});

Deno.test("a test for room is tried once, and a commit with no messages twice", () => {
  using box = rig();
  for (const [commit, failures] of [[{ testsRoom: true }, 1], [{ states: [["key", "1"]] }, 2]]) {
    using _full = failingCommits((_, count) => count < failures);
    assert.throws(() => box.file.commit(commit), /I\/O error/);
  }
});

Deno.test("a file that cannot be opened is tried once more with the reserve's room", () => {
  using box = rig();
  box.file.commit({ added: [post(1)] });
  const hasReserve = () => Deno.statSync(`${box.path}-reserve`).size > 0;
  using _full = replaced(Database.prototype, "configure", (configure, to) => hasReserve() ? ioError() : configure(to));
  assert.deepEqual([hasReserve(), box.restart().totals().messages], [true, 1]);
});

Deno.test("an alarm and the next id are saved by the first commit that succeeds, and by no later one", () => {
  using box = rig();
  const { file } = box;
  file.raiseAlarm("bad disk");
  {
    using _full = failingCommits(() => true);
    assert.deepEqual([file.saveNextId(500), file.totals().alarm, file.totals().nextId], [true, "bad disk", 1]);
    assert.deepEqual([file.nextId, box.marker().nextId], [500, 500]);
  }
  const { alarm, nextId, commits } = file.commit({}).totals;
  assert.deepEqual([alarm, nextId, file.commit({}).totals.commits], ["bad disk", 500, commits]);
  assert.deepEqual([box.marker(), box.restart().totals().alarm], [{ commits, nextId: 500 }, "bad disk"]);
});

Deno.test("the marker is written only when it changes, and synced only for new ids", () => {
  using box = rig();
  box.file.commit({});
  const made = [];
  using _writes = replaced(Deno.FsFile.prototype, "writeSync", (write, bytes) => (made.push("write"), write(bytes)));
  using _syncs = replaced(Deno.FsFile.prototype, "syncDataSync", (sync) => (made.push("sync"), sync()));
  const madeBy = (work) => (work(box.file), made.splice(0).join());
  assert.equal(madeBy((file) => file.commit({})), "");
  assert.equal(madeBy((file) => file.commit({ states: [["key", "1"]] })), "write");
  assert.equal(madeBy((file) => file.saveNextId(9)), "write,sync,write");
});

Deno.test("a marker's file is opened anew after a failed write", () => {
  using directory = tempDirectory();
  const file = new CommitMarkerFile(directory.file("marker"));
  {
    using _failure = replaced(Deno.FsFile.prototype, "writeSync", ioError);
    assert.equal(file.write({ commits: 1, nextId: 1 }, false), false);
  }
  Deno.removeSync(file.path);
  assert(file.write({ commits: 2, nextId: 3 }, false));
  file.close();
  assert.deepEqual(file.read(), { commits: 2, nextId: 3 });
});

Deno.test("the ids go on from the record, and skip far ahead if neither the file nor the marker takes a new one", () => {
  using box = rig();
  const open = () => box.calls.open(box.path, CAPACITY, 100);
  const idsOf = ({ nextId, leasedId }) => [nextId, leasedId];
  assert.deepEqual([idsOf(open()), idsOf(open())], [[1, 101], [101, 201]]);
  {
    using _marker = replaced(CommitMarkerFile.prototype, "write", () => false);
    assert.deepEqual([idsOf(open()), idsOf(open())], [[201, 301], [301, 401]]);
    using _full = failingCommits((_, count) => count < 2);
    const { nextId, leasedId } = open();
    assert(nextId > 1e9);
    assert.deepEqual([leasedId, box.file.totals().nextId], [nextId + 100, nextId + 100]);
  }
});

Deno.test("a file that cannot be opened for now gives the reason, and ids that none has had", () => {
  using box = rig();
  using _failure = replaced(Database.prototype, "configure", ioError);
  const { contents, failure, nextId } = box.calls.open(box.path, CAPACITY, 100);
  assert.deepEqual([contents, failure, nextId > 1e9], [undefined, "I/O error", true]);
  assert.equal(box.marker().nextId, nextId + 100);
});

Deno.test("the totals of an opening are those after its sweep", () => {
  using box = rig();
  const { totals } = box.calls.open(box.path, CAPACITY, 100).contents;
  assert.deepEqual([totals.nextId, totals.mayHaveUnusedSeries], [101, false]);
});

Deno.test("a row that fails its checksum is corruption if it cannot be found by its key", () => {
  using box = rig();
  box.calls.open(box.path, CAPACITY, 100);
  box.calls.commit({ added: pack([post(1)]) });
  using _page = replaced(MessageTable.prototype, "page", (page, request) => ({ ...page(request), damaged: [at(9)] }));
  assert.throws(() => box.calls.page({ after: 0, maxMessages: 9, maxBytes: 1000 }), /a row is misplaced/);
});

Deno.test("corruption is tried again on the same file, then on a salvaged one, and then given up", () => {
  for (const [failures, isSetAside] of [[1, false], [2, true], [3, true]]) {
    using box = rig();
    box.file.commit({ added: [post(1)] });
    const databases = new Set();
    const use = () =>
      box.file.use((database) => {
        if (databases.add(database).size <= failures) throw corruption("bad page");
        return database.totals().messages;
      });
    if (failures === 3) assert.throws(use, /bad page/);
    else assert.equal(use(), 1);
    assert.deepEqual([existsSync(`${box.path}.corrupt-1`), databases.size], [isSetAside, Math.min(3, failures + 1)]);
  }
});

Deno.test("the reserve is given up before a damaged store is set aside", () => {
  using box = rig();
  box.file.commit({ added: [post(1)] });
  box.restart();
  box.directory.write("store.db", "not SQLite ".repeat(500));
  let reserveBytes;
  using _watch = replaced(Deno, "renameSync", (rename, ...paths) => {
    reserveBytes = Deno.statSync(`${box.path}-reserve`).size;
    rename(...paths);
  });
  box.file.totals();
  assert.equal(reserveBytes, 0);
});

Deno.test("a damaged store with no marker leaves ids that none has had, and one with a marker its own", () => {
  for (const hasMarker of [false, true]) {
    using box = rig();
    box.file.saveNextId(700);
    box.file.close();
    box.directory.write("store.db", "not SQLite ".repeat(500));
    if (!hasMarker) Deno.removeSync(`${box.path}-witness`);
    const { nextId } = box.restart().totals();
    assert(hasMarker ? nextId === 700 : nextId > 1e9, `${nextId}`);
  }
});

Deno.test("a sound store that has only lost its marker raises no alarm", () => {
  using box = rig();
  box.file.saveNextId(700);
  box.file.close();
  Deno.removeSync(`${box.path}-witness`);
  const { alarm, nextId } = box.restart().totals();
  assert.deepEqual([alarm, nextId, box.file.nextId], [null, 700, 700]);
});

Deno.test("a salvage that has no room waits, and the empty file that it leaves is no damage", () => {
  using box = rig();
  box.file.commit({ added: [post(1), post(2)] });
  box.restart();
  box.directory.write("store.db", Deno.readFileSync(box.path).fill(0x55, 0, 16));
  {
    using _full = replaced(MessageTable.prototype, "insert", ioError);
    const { messages, isSalvageWaiting, alarm, commits } = box.file.totals();
    assert.deepEqual([messages, isSalvageWaiting], [0, true]);
    assert.match(alarm, /Messages salvaged: 0\. The rest is tried again and again \(I\/O error\)/);
    box.file.resumeSalvages();
    assert.equal(box.file.totals().commits, commits + 1, "the same alarm is saved again");
  }
  box.restart();
  box.directory.write("store.db", "");
  const { messages, isSalvageWaiting } = box.file.totals();
  assert.deepEqual([messages, isSalvageWaiting, existsSync(`${box.path}.corrupt-2`)], [2, false, false]);
});

Deno.test("a salvage is not over until its alarm is saved, and one that cannot begin waits too", () => {
  using box = rig();
  box.file.commit({ added: [post(1)] });
  box.restart();
  box.directory.write("store.db", Deno.readFileSync(box.path).fill(0x55, 0, 16));
  {
    using _full = failingCommits(() => true);
    const { messages, isSalvageWaiting, alarm } = box.file.totals();
    assert.deepEqual([messages, isSalvageWaiting], [1, true]);
    assert.match(alarm, /Messages salvaged: 1\. Others may be lost/);
  }
  {
    using _full = replaced(Reserve.prototype, "allocate", ioError);
    box.file.resumeSalvages();
    assert.match(box.file.totals().alarm, /The rest is tried again and again \(I\/O error\)/);
  }
  box.file.resumeSalvages();
  const { messages, isSalvageWaiting, alarm } = box.file.totals();
  assert.deepEqual([messages, isSalvageWaiting, /Others may be lost/.test(alarm)], [1, false, true]);
});

Deno.test("a salvage goes in transactions of a limited size, and counts no message twice after a failure", () => {
  using other = rig();
  const codec = new RowCodec();
  const reading = (id) => codec.toRow({ ...readingOf("d"), position: at(id) });
  other.file.commit({ added: Array.from({ length: 100 }, (_, id) => id % 2 ? reading(id + 1) : post(id + 1, 700)) });
  other.file.close();
  using box = rig();
  let inserts = 0;
  using _full = replaced(
    MessageTable.prototype,
    "insert",
    (insert, ...all) => ++inserts === 50 ? ioError() : insert(...all),
  );
  const { count, obstacle } = box.file.salvage(other.path);
  assert(count > 20 && count < 50 && obstacle === "I/O error", `${count} ${obstacle}`);
  assert.deepEqual(box.file.salvage(other.path), { count: 100, obstacle: undefined });
  assert(inserts < 150 - 20, `${inserts} rows have been written`);
  const { messages, nextId, salvages } = box.file.totals();
  assert.deepEqual([messages, nextId, salvages], [100, 101, 2]);
});

Deno.test("a salvage takes the next id, but no reading that is there or whose series is another gateway's", () => {
  const readings = (device, ids) => {
    const codec = new RowCodec();
    return ids.map((id) => codec.toRow({ ...readingOf(device), position: at(id) }));
  };
  using other = rig();
  other.file.commit({ added: [...readings("same", [1, 2, 3]), ...readings("theirs", [5, 6])], nextId: 900 });
  other.file.close();
  using box = rig();
  box.file.commit({ added: [...readings("same", [1, 2]), ...readings("ours", [5])], setAside: [] });
  box.file.commit({ setAside: [at(2)] });
  assert.equal(box.file.salvage(other.path).count, 1);
  const { messages, setAside, nextId } = box.file.totals();
  assert.deepEqual([messages, setAside, nextId], [3, 1, 900]);
});

Deno.test("a shrinking that fails does not fail its commit, and is tried again after a minute", async () => {
  using box = rig();
  let attempts = 0;
  using _failure = replaced(Database.prototype, "shrinkIfDrained", () => (attempts++, ioError()));
  const attemptsAfter = async (ms) => (await box.pass(ms), box.file.commit({}), attempts);
  assert.deepEqual([await attemptsAfter(0), await attemptsAfter(59_999), await attemptsAfter(1)], [1, 1, 2]);
});

Deno.test("a commit's totals are those after the sweep and the shrinking that follow it", () => {
  using box = rig();
  const { file } = box;
  file.commit({ added: [new RowCodec().toRow({ ...readingOf("d", 100_000), position: at(1) }), post(2, 600_000)] });
  const { totals } = file.commit({ confirmed: [at(1), at(2)], sweepsSeries: true });
  assert.deepEqual(totals, file.totals());
  assert(Deno.statSync(box.path).size < 100_000);
});

Deno.test("new limits hold for the open file, and for the next time that it is opened", () => {
  using box = rig();
  const { file } = box;
  file.commit({ added: [post(1)] });
  file.configure(capacityOf({ maxMessages: 1, whenFull: "dropOldest" }));
  assert.deepEqual(file.commit({ added: [post(2)] }).evictions.positions, [at(1)]);
  file.close();
  assert.deepEqual(file.commit({ added: [post(3)] }).evictions.positions, [at(2)]);
});

Deno.test("a closed store leaves no log", () => {
  using box = rig();
  box.calls.open(box.path, CAPACITY, 100);
  box.calls.close(7);
  assert(!existsSync(`${box.path}-wal`));
  using database = new DatabaseSync(box.path);
  assert.equal(database.prepare("SELECT next_id FROM totals").get().next_id, 7);
});

Deno.test("no file stays open after a close, a refusal or an opening that has failed half way", () => {
  using box = rig();
  box.file.saveNextId(5);
  box.restart();
  assert.deepEqual(openFilesIn(box.directory.path), []);
  for (const method of ["configure", "totals"]) {
    using _failure = replaced(Database.prototype, method, ioError);
    assert.throws(() => box.file.totals(), /I\/O error/);
    assert.deepEqual(openFilesIn(box.directory.path), []);
  }
});

Deno.test("a file that is another program's keeps its reserve", () => {
  using box = rig();
  box.file.commit({ added: [post(1)] });
  box.file.use(({ sql }) => sql.run("PRAGMA application_id = 5"));
  assert.throws(() => box.restart().totals(), /another program's database/);
  assert(Deno.statSync(`${box.path}-reserve`).size > 0);
});

Deno.test("a reading whose series is on a page that cannot be read is salvaged once that page is back", () => {
  using other = rig();
  const row = new RowCodec().toRow({ ...readingOf("lost-device"), position: at(1) });
  other.file.commit({ added: [row, post(2)] });
  other.file.close();
  const page = Math.floor(Buffer.from(Deno.readFileSync(other.path)).indexOf("+lost-device/") / PAGE_BYTES);
  using box = rig();
  box.calls.open(box.path, CAPACITY, 100);
  {
    using _failure = replaced(Deno.FsFile.prototype, "readSync", function (read, bytes) {
      return this.seekSync(0, Deno.SeekMode.Current) === page * PAGE_BYTES ? ioError() : read(bytes);
    });
    assert.deepEqual(box.file.salvage(other.path), { count: 0, obstacle: "parts of the file cannot be read" });
  }
  assert.deepEqual(box.file.salvage(other.path), { count: 2, obstacle: undefined });
});

Deno.test("the thread takes up a salvage that waits when it is asked to", () => {
  using box = rig();
  box.file.commit({ added: [post(1)] });
  box.file.close();
  box.directory.write("store.db", Deno.readFileSync(box.path).fill(0x55, 0, 16));
  {
    using _full = replaced(MessageTable.prototype, "insert", ioError);
    assert.equal(box.calls.open(box.path, CAPACITY, 100).contents.totals.messages, 0);
  }
  assert.equal(box.calls.resumeSalvages().messages, 1);
});

Deno.test("a file is let go only if nothing is known that it does not hold, and another thread then goes on with it", () => {
  using box = rig();
  const { calls } = box;
  calls.open(box.path, CAPACITY, 100);
  box.file.raiseAlarm("bad disk");
  assert.equal(calls.letGo(), false);
  calls.commit({ added: pack([post(1)]) });
  assert.deepEqual([calls.letGo(), openFilesIn(box.directory.path)], [true, []]);
  calls.reopen(box.path, CAPACITY);
  assert.equal(calls.contents().totals.messages, 1);
  calls.salvage(box.directory.write("other.db", ""));
  assert.equal(calls.letGo(), false);
});
