// Promises of the store that each rest on one line, tried where that line is.

import assert from "node:assert/strict";
import { capacityOf } from "../../../../core/pipeline/store/capacity.ts";
import { RowCodec } from "../../../../core/pipeline/store/codec/row_codec.ts";
import { idAt, positionOf } from "../../../../core/pipeline/store/message.ts";
import { Database } from "../../../../core/pipeline/store/sqlite/database.ts";
import { Reserve } from "../../../../core/pipeline/store/sqlite/reserve.ts";
import { tempDirectory, until } from "../../../support/basics.ts";
import { message, openOnThisThread, reading } from "./support.ts";

const [SYNCHRONOUS_NORMAL, SYNCHRONOUS_FULL] = [1, 2];
const SETTINGS = { maxMessages: 1000, groupCommitMs: 60_000 };

function databaseIn(directory) {
  const database = new Database(
    directory.file("store.db"),
    capacityOf(SETTINGS),
    new Reserve(directory.file("reserve")),
  );
  return Object.assign(database, { [Symbol.dispose]: () => database.close() });
}

/** A store whose consumer would send any reading at once. */
async function storeWith(directory, change) {
  const store = await openOnThisThread(directory, SETTINGS, change);
  store.consumer = { ready() {}, wouldSendFirst: () => true };
  await until("an empty queue", () => store.take() ?? store.isDrained);
  return store;
}

Deno.test("a commit with a new message, a state or a flight is synced, and one that only removes is not", () => {
  using directory = tempDirectory();
  using database = databaseIn(directory);
  const position = positionOf(7, 1);
  const modes = [
    { added: [{ ...message("a"), position }] },
    { confirmed: [position] },
    { states: [["key", "1"]] },
    { flights: new Map([[1, null]]) },
    { flights: new Map([[1, { positions: [], isReleased: true }]]) },
  ].map((commit) => (database.commit(commit), database.sql.number("PRAGMA synchronous")));
  assert.deepEqual(modes, [
    SYNCHRONOUS_FULL,
    SYNCHRONOUS_NORMAL,
    SYNCHRONOUS_FULL,
    SYNCHRONOUS_NORMAL,
    SYNCHRONOUS_FULL,
  ]);
});

Deno.test("a reading whose id is beyond the recorded lease is not sent before it is on disk", async () => {
  using directory = tempDirectory();
  const renewal = Promise.withResolvers();
  await using store = await storeWith(directory, ({ open }) => ({
    open: (path, capacity) => open(path, capacity, 2),
    saveNextId: () => renewal.promise,
  }));
  for (let count = 0; count < 3; count++) store.append(reading(), "grouped");
  assert.deepEqual([store.take(), store.take(), store.take()].map((taken) => taken && idAt(taken.position)), [
    1,
    2,
    undefined,
  ]);
  await store.flush();
  assert.equal(idAt(store.take().position), 3);
  renewal.resolve(true);
});

Deno.test("a reading that is confirmed while it is being written is removed from the disk", async () => {
  using directory = tempDirectory();
  const [started, finished] = [Promise.withResolvers(), Promise.withResolvers()];
  await using store = await storeWith(directory, ({ commit }) => ({
    commit: (changes) => (started.resolve(), finished.promise.then(() => commit(changes))),
  }));
  store.append(reading(), "grouped");
  const { position } = store.take();
  const writing = store.flush();
  await started.promise;
  store.remove(position, "confirmed");
  finished.resolve();
  await writing;
  assert.deepEqual([store.status().messages, (await Array.fromAsync(store.pages())).flat()], [0, []]);
});

Deno.test("a reading keeps the span of the clock in which it was stamped, when the clock is stepped", () => {
  const spans = [0, 0, 3_600_000].map((offsetMs) => ({ boot: "b", fromMs: 0, offsetMs, isTrusted: offsetMs > 0 }));
  spans[1] = spans[0];
  const [writer, reader] = [new RowCodec(), new RowCodec()];
  const rows = spans.map((span, index) => writer.toRow({ ...reading(span), position: positionOf(7, index + 1) }));
  assert.deepEqual(rows.map((row) => reader.fromRow(row).reading.origin.clock), spans);
});

Deno.test("a series is swept only once no reading needs it, and one that is set aside still does", () => {
  using directory = tempDirectory();
  using database = databaseIn(directory);
  const position = positionOf(7, 1);
  const seriesAfter = (commit) => {
    database.commit({ ...commit, sweepsSeries: true });
    assert(database.sweepSeriesIfDue(0));
    return database.sql.number("SELECT count(*) FROM series");
  };
  database.commit({ added: [new RowCodec().toRow({ ...reading(), position })] });
  assert.equal(seriesAfter({ setAside: [position] }), 1);
  database.settleSetAside({ fate: "retry", after: 0, maxMessages: 1 });
  assert.equal(seriesAfter({ confirmed: [position] }), 0);
});

Deno.test("the topics that are set aside include one whose setting aside is not written yet", async () => {
  using directory = tempDirectory();
  await using store = await storeWith(directory, () => ({}));
  store.append(reading(), "grouped");
  store.remove(store.take().position, "setAside");
  assert.deepEqual(await store.setAsideSources(10), ["+d/data"]);
});
