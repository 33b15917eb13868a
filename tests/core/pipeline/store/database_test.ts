// One file's transactions: evictions, the room for series, sweeps, the reserve and shrinking.

import assert from "node:assert/strict";
import { capacityOf } from "../../../../core/pipeline/store/capacity.ts";
import { RowCodec } from "../../../../core/pipeline/store/codec/row_codec.ts";
import { idAt, positionOf, SET_ASIDE_SHIFT } from "../../../../core/pipeline/store/message.ts";
import { Database } from "../../../../core/pipeline/store/sqlite/database.ts";
import { Reserve } from "../../../../core/pipeline/store/sqlite/reserve.ts";
import { tempDirectory } from "../../../support/basics.ts";
import { virtualTime } from "../../../support/virtual_time.ts";
import { message } from "./support.ts";
import { ioError, MIB, readingOf, replaced } from "./virtual_store.ts";

const KIB = 1024;
const at = (id, priority = 7) => positionOf(priority, id);
const post = (id, bytes = 1, priority = 7) => ({ ...message("a".repeat(bytes)), position: at(id, priority) });
const range = (first, last) => Array.from({ length: last - first + 1 }, (_, index) => first + index);

function opened(settings = {}) {
  const stack = new DisposableStack();
  const directory = stack.use(tempDirectory());
  const time = stack.use(virtualTime(0));
  const capacity = capacityOf({ maxMessages: 1e6, ...settings });
  const database = new Database(directory.file("store.db"), capacity, new Reserve(directory.file("reserve")));
  stack.defer(() => database.close());
  const codec = new RowCodec();
  return Object.assign(database, {
    pass: (ms) => time.run(performance.now() + ms),
    row: (id, device, seriesBytes = 1, priority = 7) =>
      codec.toRow({ ...readingOf(device, seriesBytes), position: at(id, priority) }),
    /** Commits the rows, and returns the ids of those that were deferred and of those that had no room. */
    offer(...added) {
      const { deferred, noRoom } = database.commit({ added }).unwritten;
      return [deferred.map(idAt), noRoom.map(idAt)];
    },
    sources: () => database.messages.sources().sort(),
    sizeOf: (end) => Deno.statSync(directory.file(`store.db${end}`)).size,
    [Symbol.dispose]: () => stack.dispose(),
  });
}

Deno.test("only transactions that must survive a power cut are synced and counted", () => {
  using database = opened();
  const commits = [
    [{ nextId: 5 }, 1],
    [{ alarm: "a" }, 1],
    [{ alarm: null }, 1],
    [{ testsRoom: true }, 1],
    [{ added: [post(1)], states: [["key", "1"]] }, 1],
    [{ dropped: [at(1)] }, 0],
    [{}, 0],
  ];
  for (const [commit, synced] of commits) {
    const before = database.totals().commits;
    database.commit(commit);
    assert.equal(database.totals().commits - before, synced, Object.keys(commit).join());
  }
  assert.equal(database.totals().nextId, 5);
});

Deno.test("an erased state has no row, and a state is saved only if its reading is", () => {
  using database = opened({ maxBytes: MIB });
  database.commit({ states: [["a", "1"], ["b", "1"]] });
  database.commit({
    states: [["a", "null"]],
    added: [post(1), database.row(2, "d", 600_000)],
    addedStates: new Map([[at(1), [["b", "2"]]], [at(2), [["c", "3"]]]]),
  });
  assert.deepEqual(database.states(), [["b", "2"]]);
});

Deno.test("a failed transaction leaves nothing, not even its series", () => {
  using database = opened();
  const added = [database.row(1, "d")];
  {
    using _failure = replaced(database.reserve, "allocate", ioError);
    assert.throws(() => database.commit({ added }), /I\/O error/);
  }
  assert.deepEqual([database.totals().messages, database.sources()], [0, []]);
  database.commit({ added });
  assert.deepEqual([database.totals().messages, database.sources()], [1, ["+d/data"]]);
});

Deno.test("the reserve holds what the file must still grow by, and a transaction more after new messages", () => {
  using database = opened({ maxBytes: MIB });
  const requests = [];
  using _watch = replaced(
    database.reserve,
    "allocate",
    (allocate, ...args) => (requests.push(args), allocate(...args)),
  );
  const growth = () => database.sql.number("PRAGMA page_count") * KIB - database.sizeOf("");
  database.commit({ added: [post(1, 5000)] });
  database.commit({ states: [["key", "1"]] });
  assert.deepEqual(requests.splice(0), [[growth() + 80 * KIB, 224 * KIB], [growth(), 224 * KIB]]);
  database.makeRoom();
  assert.deepEqual([database.reserve.bytes, growth()], [0, 0]);
  database.commit({ added: [post(2)] });
  assert.deepEqual(requests, [[0, 224 * KIB]]);
  database.commit({ testsRoom: true });
  assert.equal(database.reserve.bytes, 224 * KIB);
});

Deno.test("the log is copied into the file before it outgrows its share, by the latest limits", () => {
  using database = opened();
  database.configure(capacityOf({ maxMessages: 1e6, maxBytes: MIB }));
  for (const id of range(1, 30)) database.commit({ added: [post(id, 8000)] });
  assert(database.sizeOf("-wal") <= 144 * KIB, `${database.sizeOf("-wal")} bytes`);
  assert.equal(database.sql.number("PRAGMA journal_size_limit"), 144 * KIB);
});

Deno.test("a large series does not come on top of what the log holds", () => {
  for (const [seriesBytes, isCopiedFirst] of [[1000, false], [200_000, true]]) {
    using database = opened({ maxBytes: 8 * MIB });
    const before = database.sizeOf("");
    database.offer(database.row(1, "d", seriesBytes));
    assert.equal(database.sizeOf("") > before, isCopiedFirst);
  }
});

Deno.test("series are swept once a minute, when asked, or when the store is nearly full, if rows have gone", async () => {
  using database = opened({ maxBytes: MIB });
  const sweepsAfter = (commit, usedKib = 0) => (database.commit(commit), database.sweepSeriesIfDue(usedKib * KIB));
  database.offer(...[..."abcde"].map((device, index) => database.row(index + 1, device)));
  assert.deepEqual([sweepsAfter({}), sweepsAfter({ sweepsSeries: true })], [true, false]);
  assert.deepEqual([sweepsAfter({ confirmed: [at(1)] }), sweepsAfter({ confirmed: [at(2)] }, 489)], [true, false]);
  assert.deepEqual([sweepsAfter({}, 490), sweepsAfter({ confirmed: [at(3)], dropped: [at(4)] })], [true, false]);
  await database.pass(59_999);
  assert.equal(sweepsAfter({}), false);
  await database.pass(1);
  assert.equal(sweepsAfter({ setAside: [at(5)] }), true);
  database.settleSetAside({ fate: "retry", after: 0, maxMessages: 1 });
  assert.equal(sweepsAfter({ setAside: [at(5)] }, 500), false);
  database.settleSetAside({ fate: "drop", after: 0, maxMessages: 1 });
  assert.equal(database.totals().mayHaveUnusedSeries, true);
});

Deno.test("a sweep removes every unused series, in transactions of a limited size", () => {
  using database = opened({ maxBytes: MIB });
  for (const id of range(1, 5)) database.offer(database.row(id, `d${id}`, 3000));
  database.commit({ confirmed: range(1, 5).map((id) => at(id)) });
  const counts = [];
  using _watch = replaced(database, "transaction", (transaction, ...args) => {
    counts.push(database.sources().length);
    return transaction(...args);
  });
  database.sweepSeriesIfDue(0);
  assert.deepEqual([counts, database.sources()], [[5, 3, 1], []]);
});

Deno.test("a series that another has replaced is swept while the other's readings wait", () => {
  using database = opened();
  const rows = [database.row(1, "d", 1), database.row(2, "d", 2)];
  database.offer(...rows);
  database.commit({ confirmed: [at(1)] });
  database.sweepSeriesIfDue(0);
  assert.deepEqual(rows.map(({ series }) => database.messages.savedSeriesFor({ series }) !== undefined), [false, true]);
});

Deno.test("a transaction takes new series up to its size, and defers the rest with all that follows", () => {
  using database = opened({ maxBytes: MIB });
  const rows = [..."aabcb"].map((device, index) => database.row(index + 1, device, 3500));
  assert.deepEqual(database.offer(...rows), [[4, 5], []]);
  assert.deepEqual(database.offer(...rows.slice(3), database.row(6, "a", 3500), post(7)), [[], []]);
  assert.deepEqual(database.offer(database.row(8, "large", 20_000)), [[], []]);
});

Deno.test("a series with no room waits for a sweep, and is then refused unless it is urgent", () => {
  using database = opened({ maxBytes: MIB });
  database.offer(post(1, 400_000));
  database.sweepSeriesIfDue(0);
  database.commit({ dropped: [at(9)] });
  const row = database.row(2, "d", 80_000);
  assert.deepEqual([database.offer(row), database.sweepSeriesIfDue(0)], [[[2], []], true]);
  assert.deepEqual(database.offer(row, post(3)), [[], [2]]);
  assert.deepEqual(database.offer(database.row(4, "d", 80_000, 1)), [[], []]);
});

Deno.test("the series of one transaction count together against the room that is left", () => {
  using database = opened({ maxBytes: MIB });
  database.sweepSeriesIfDue(0);
  database.capacity.maxUsedBytes = database.totals().usedBytes + 68_000;
  database.offer(post(1, 60_000));
  database.capacity.maxUsedBytes = database.totals().usedBytes + 8000;
  assert.deepEqual(database.offer(database.row(2, "a", 3000), database.row(3, "b", 3000)), [[], [3]]);
});

Deno.test("dropOldest makes room before a large series, after a small one, and not for one that can never fit", () => {
  using database = opened({ maxBytes: MIB, whenFull: "dropOldest" });
  const evictedBy = (row, inFlight = []) => {
    database.sweepSeriesIfDue(Infinity);
    const { unwritten: { deferred, noRoom }, evictions } = database.commit({ added: [row], inFlight });
    return [deferred.length ? "deferred" : noRoom.length ? "noRoom" : "written", evictions.positions.map(idAt)];
  };
  for (const id of range(1, 18)) database.offer(post(id, 30_000));
  const large = database.row(21, "large", 50_000);
  assert.deepEqual(evictedBy(database.row(19, "huge", 600_000)), ["noRoom", []]);
  assert.deepEqual(evictedBy(database.row(20, "small", 38_000)), ["written", [1]]);
  assert.deepEqual(evictedBy(large, range(1, 20).map((id) => at(id))), ["noRoom", []]);
  assert.deepEqual(evictedBy(large), ["deferred", [2, 3, 4]]);
  assert.deepEqual(evictedBy(large), ["deferred", [5, 6]]);
  assert.deepEqual(evictedBy(large), ["written", []]);
});

Deno.test("a lowered limit is reached over several transactions, and only by those that add a message", () => {
  using database = opened();
  database.offer(...range(1, 10).map((id) => post(id, 30_000)));
  database.configure(capacityOf({ maxMessages: 6, maxBytes: MIB, whenFull: "dropOldest" }));
  const commits = [{ states: [["key", "1"]] }, ...[11, 12, 13].map((id) => ({ added: [post(id)] }))];
  assert.deepEqual(commits.map((commit) => database.commit(commit).evictions.positions.map(idAt)), [
    [],
    [1, 2, 3],
    [4, 5, 6],
    [7],
  ]);
});

Deno.test("an eviction passes over a priority that is all in flight, and stops at the urgent ones", () => {
  using database = opened({ maxMessages: 1, whenFull: "dropOldest" });
  const added = [post(1, 1, 9), post(2, 1, 5), post(3, 1, 2), post(4, 1, 1), post(5, 1, 0)];
  assert.deepEqual(database.commit({ added, inFlight: [at(1, 9)] }).evictions.positions.map(idAt), [2, 3]);
});

Deno.test("a large series is evicted with its last reading, even one that is set aside, and a small one is left", () => {
  using database = opened({ maxMessages: 4, maxBytes: 8 * MIB, whenFull: "dropOldest" });
  const rows = [["large", 5000], ["large", 5000], ["small", 1], ["next", 5000]]
    .map((series, index) => database.row(index + 1, ...series));
  database.offer(...rows);
  database.commit({ setAside: [at(1), at(2)] });
  database.sweepSeriesIfDue(0);
  const seriesAfter = (id) => {
    database.offer(post(id));
    return rows.slice(1).map(({ series }) => Number(database.messages.savedSeriesFor({ series }) !== undefined)).join(
      "",
    );
  };
  assert.deepEqual([5, 6, 7, 8].map(seriesAfter), ["111", "011", "011", "010"]);
  assert.equal(database.totals().mayHaveUnusedSeries, true);
});

Deno.test("the series that go with their readings count against what one transaction evicts", () => {
  using database = opened({ maxBytes: MIB });
  for (const id of range(1, 6)) database.offer(database.row(id, `d${id}`, 30_000));
  database.configure(capacityOf({ maxMessages: 1, maxBytes: MIB, whenFull: "dropOldest" }));
  assert.deepEqual(database.commit({ added: [post(7)] }).evictions.positions.map(idAt), [1, 2, 3]);
});

Deno.test("only the latest dropped messages are listed", () => {
  using database = opened();
  database.capacity.maxDroppedRows = 2;
  database.commit({ added: range(1, 4).map((id) => post(id)) });
  database.commit({ dropped: range(1, 4).map((id) => at(id)) });
  assert.deepEqual([...database.messages.topics("dropped", 0)].map(({ id }) => id), [3, 4]);
});

Deno.test("a page ends at its count or at its size, and readings count as they would once decoded", () => {
  using database = opened();
  database.offer(...range(1, 4).map((id) => post(id, 97)), ...range(5, 8).map((id) => database.row(id, "d")));
  const page = (afterId, maxMessages, maxBytes) => {
    const { rows, next } = database.messages.page({ after: at(afterId), maxMessages, maxBytes });
    return [rows.map(({ position }) => idAt(position)), next && idAt(next)];
  };
  assert.deepEqual([page(0, 3, 1e6), page(0, 9, 200), page(4, 9, 40), page(6, 2, 1e6)], [
    [[1, 2, 3], 3],
    [[1, 2], 2],
    [[5], 5],
    [[7, 8], null],
  ]);
});

Deno.test("the totals follow messages that are set aside, retried, dropped and confirmed in any order", () => {
  using database = opened();
  const countsAfter = (commit) => {
    database.commit(commit);
    const { messages, setAside } = database.totals();
    return [messages, setAside];
  };
  database.offer(...range(1, 8).map((id) => post(id)));
  assert.deepEqual(countsAfter({ confirmed: [1, 2, 4, 8, 7].map((id) => at(id)) }), [3, 0]);
  assert.deepEqual(countsAfter({ setAside: [at(3), at(5), at(1)] }), [1, 2]);
  assert.deepEqual(countsAfter({ dropped: [at(3) - SET_ASIDE_SHIFT, at(2)] }), [1, 1]);
});

Deno.test("a confirmation that empties the queue shows whether rows have been hidden", () => {
  using database = opened();
  database.offer(post(1));
  database.sql.run("UPDATE totals SET messages = 2");
  assert.throws(() => database.commit({ confirmed: [at(1)] }), /it counts 1 messages, and 0 are there/);
});

Deno.test("totals that are missing, negative or too large are corruption", () => {
  for (
    const sql of ["DELETE FROM totals", "UPDATE totals SET commits = -1", `UPDATE totals SET next_id = ${2 ** 47}`]
  ) {
    using database = opened();
    database.sql.run(sql);
    assert.throws(() => database.totals(), /its totals make no sense/);
  }
});

Deno.test("a file shrinks only once it is large and nearly empty", () => {
  using database = opened({ maxBytes: MIB });
  const shrinksAfter = (commit) => (database.commit(commit), database.shrinkIfDrained(database.totals().usedBytes));
  assert.equal(shrinksAfter({ added: [post(1, 450_000)] }), false);
  assert.equal(shrinksAfter({ confirmed: [at(1)] }), false);
  assert.equal(shrinksAfter({ added: [post(2, 500_000), post(3, 70_000)] }), false);
  assert.equal(shrinksAfter({ confirmed: [at(2)] }), false);
  assert.equal(shrinksAfter({ confirmed: [at(3)] }), true);
  assert(database.sizeOf("") < 64 * KIB);
  assert.equal(database.sql.number("PRAGMA synchronous"), 2, "the copy is not synced");
});
