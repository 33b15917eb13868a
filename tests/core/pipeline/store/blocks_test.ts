// Polled readings in blocks: their size, their place among the rows, and their damage.

import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import * as fc from "fast-check";
import { Metrics } from "../../../../core/pipeline/points/metrics.ts";
import { capacityOf } from "../../../../core/pipeline/store/capacity.ts";
import { decodeBlock, encodeBlock } from "../../../../core/pipeline/store/codec/block.ts";
import { RowCodec } from "../../../../core/pipeline/store/codec/row_codec.ts";
import { idAt, positionOf, SET_ASIDE_SHIFT } from "../../../../core/pipeline/store/message.ts";
import { Database } from "../../../../core/pipeline/store/sqlite/database.ts";
import { Reserve } from "../../../../core/pipeline/store/sqlite/reserve.ts";
import { StoppedStore } from "../../../../core/pipeline/store/stopped_store.ts";
import { noLog, SEEDED, tempDirectory, until } from "../../../support/basics.ts";
import { seededDraws } from "../../../support/random.ts";
import { ids, message, openOnThisThread, take } from "./support.ts";

const WHOLE_TABLE = { after: -SET_ASIDE_SHIFT, maxMessages: 1e6, maxBytes: 1e9 };
const range = (first, last) => Array.from({ length: last - first + 1 }, (_, index) => first + index);
const layouts = new Map();

function poll(device, values, sentOn = 5) {
  const key = `${device} ${values.length}`;
  if (!layouts.has(key)) layouts.set(key, values.map((_, at) => ({ name: `p${at}`, type: "float64" })));
  const reasons = values.map((value) => value === null ? "no answer" : null);
  const metrics = new Metrics(layouts.get(key), values, values.includes(null) ? reasons : undefined);
  const reading = { origin: { device, subtopic: "data" }, sentOn, metrics };
  return message("", { topic: `+${device}/data`, qos: undefined, reading, isPeriodic: true });
}

const next = (value, step) => typeof value === "number" ? value + step : value;
const RUNS = {
  "whole numbers that wander": [0.7, (draw) => draw.whole(0, 30_000), (value, draw) => value + draw.whole(-3, 3)],
  "tenths that wander": [0.7, () => 230.1, (value, draw) => Math.round(value * 10 + draw.whole(-3, 3)) / 10],
  "float32 values with noise": [3.5, () => Math.fround(0.1), (_, draw) => Math.fround(0.1 + draw.between(0, 1e-4))],
  "texts that change once": [1.3, () => "off", () => "on"],
  "points that turn bad": [0.8, () => 1, () => null],
  "a mixture": [1.5, (draw) => draw.pick([1, "a", true, 2n ** 60n, null]), (value) => next(value, 100)],
};
for (const [name, [maxBytes, first, later]] of Object.entries(RUNS)) {
  Deno.test(`${name} come back exactly from a block, in at most ${maxBytes} bytes each`, () => {
    const [draw, codec] = [seededDraws(1), new RowCodec()];
    let values = range(1, 51).map(() => first(draw));
    const entries = range(1, 10).map((position) => {
      const { series, payload } = codec.toRow({ ...poll("d", values, 100 * position), position });
      values = values.map((value) => later(value, draw));
      return { series: { first: series.first, checksum: 2 ** 32 - 1 }, payload };
    });
    const block = encodeBlock(1, entries);
    assert.deepEqual(decodeBlock(1, block), entries);
    assert(block.length <= maxBytes * 510, `${block.length / 510}`);
  });
}

Deno.test("rows and blocks together are one queue, whatever is added, removed, set aside, retried or evicted", async () => {
  const some = fc.array(fc.nat(), { maxLength: 12 });
  const step = fc.record({
    added: fc.array(fc.constantFrom("a", "a", "b", "b", "urgent", "post", "gap"), { maxLength: 14 }),
    ...{
      confirmed: some,
      dropped: fc.array(fc.nat(), { maxLength: 2 }),
      setAside: fc.array(fc.nat(), { maxLength: 2 }),
    },
    isRetried: fc.boolean(),
  });
  await fc.assert(
    fc.property(fc.array(step, { maxLength: 8 }), (steps) => {
      using directory = tempDirectory();
      const capacity = capacityOf({ maxMessages: 20, whenFull: "dropOldest" });
      const database = new Database(directory.file("store.db"), capacity, new Reserve(directory.file("reserve")));
      using _closing = { [Symbol.dispose]: () => database.close() };
      const [writer, reader, model] = [new RowCodec(), new RowCodec(), new Map()];
      const keys = () => [...model.keys()].sort((a, b) => a - b);
      const moveBy = (key, shift) => model.set(key + shift, model.get(key)).delete(key);
      let id = 0;
      for (const { added, isRetried, ...leaving } of steps) {
        const commit = { sweepsSeries: true };
        for (const [why, draws] of Object.entries(leaving)) {
          commit[why] = draws.flatMap((draw) => {
            const queue = keys().filter((key) => key > 0);
            const key = queue[draw % queue.length];
            if (key !== undefined) why === "setAside" ? moveBy(key, -SET_ASIDE_SHIFT) : model.delete(key);
            return key ?? [];
          });
        }
        commit.added = added.flatMap((kind) => {
          const position = positionOf(kind === "urgent" ? 3 : 7, ++id);
          if (kind === "gap") return [];
          model.set(position, kind === "post" ? "a/b" : `+${kind}/data`);
          return writer.toRow({ ...kind === "post" ? message("x") : poll(kind, [id, 0]), position }, true);
        });
        database.commit(commit);
        while (commit.added.length > 0 && model.size > 20) {
          model.delete(keys().find((key) => key < 0) ?? keys().find((key) => key > positionOf(7, 0)) ?? keys()[0]);
        }
        database.sweepSeriesIfDue(0);
        if (isRetried) {
          database.settleSetAside({ fate: "retry", after: 0, maxMessages: Infinity });
          for (const key of keys().filter((key) => key < 0)) moveBy(key, SET_ASIDE_SHIFT);
        }
        const { rows, damaged } = database.messages.page(WHOLE_TABLE);
        assert.deepEqual([rows.map(({ topic }) => topic), damaged], [keys().map((key) => model.get(key)), []]);
        for (const row of rows.filter(({ series }) => series)) {
          assert.equal(reader.fromRow(row).reading.metrics.values[0], idAt(row.position));
        }
        const queue = keys().filter((key) => key > 0);
        const after = queue[queue.length >> 1] ?? 0;
        assert.deepEqual(
          Array.from(database.messages.topics("messages", after), ({ cursor, topic }) => [cursor, topic]),
          queue.filter((key) => key > after).map((key) => [key, model.get(key)]),
        );
        assert.deepEqual(queue.map((key) => database.messages.at(key).position), queue);
        const { messages, setAside } = database.totals();
        assert.deepEqual([messages, setAside], [queue.length, model.size - queue.length]);
        database.messages.checkCount();
      }
      database.commit({ confirmed: keys().filter((key) => key > 0), sweepsSeries: true });
      database.settleSetAside({ fate: "drop", after: 0, maxMessages: Infinity });
      database.sweepSeriesIfDue(0);
      assert.equal(database.sql.number("SELECT count(*) FROM series"), 0);
      if (database.sql.row("SELECT 1 FROM sqlite_schema WHERE name = 'sqliteblocks'") === undefined) return;
      assert.equal(
        database.sql.number("SELECT count(*) FROM (SELECT 1 FROM sqliteblocks UNION SELECT 1 FROM sqliteblock_series)"),
        0,
      );
    }),
    { ...SEEDED, numRuns: 60 },
  );
});

/** Leaves the ids 1 to 30 in three blocks, with the id as each reading's value. The first two are confirmed. */
async function threeBlocks(directory, { usesBlocks = true, isExactlyOnce = false } = {}) {
  await using store = await openOnThisThread(directory, { maxMessages: 1e6 });
  store.usesBlocks = usesBlocks;
  store.consumer = { ...store.consumer, isExactlyOnce: () => isExactlyOnce };
  for (const first of [1, 11, 21]) {
    for (const id of range(first, first + 9)) store.append(poll(id % 2 ? "a" : "b", [id]), "grouped");
    await store.flush();
  }
  for (const { position } of await take(store, 2)) store.remove(position, "confirmed");
}

function edit(directory, sql) {
  using database = new DatabaseSync(directory.file("store.db"));
  return database.prepare(sql).all().map((row) => Object.values(row).join());
}

async function drain(directory, count) {
  await using store = await openOnThisThread(directory, { maxMessages: 1e6 });
  const values = (await take(store, count)).map(({ reading }) => reading.metrics.values[0]);
  await until("the end", () => (store.take(), store.isDrained));
  return { values, ...store.status(), droppedIds: await ids(store, "dropped") };
}

Deno.test("polled readings are stored in blocks, which a stopped store shows too", async () => {
  using directory = tempDirectory();
  await threeBlocks(directory);
  assert.deepEqual(edit(directory, "SELECT remaining FROM sqliteblocks"), ["8", "10", "10"]);
  using stopped = new StoppedStore(directory.file("store.db"), noLog);
  const values = [...stopped.pages()].flat().map(({ reading }) => reading.metrics.values[0]);
  assert.deepEqual([values, stopped.status().messages], [range(3, 30), 28]);
});

for (const [what, options] of [["a build on trial", { usesBlocks: false }], ["QoS 2", { isExactlyOnce: true }]]) {
  Deno.test(`${what} leaves the tables as they were`, async () => {
    using directory = tempDirectory();
    await threeBlocks(directory, options);
    assert.deepEqual(edit(directory, "SELECT name FROM sqlite_schema WHERE name LIKE 'sqliteblock%'"), []);
    assert.deepEqual((await drain(directory, 28)).values, range(3, 30));
  });
}

for (const whenFull of ["refuse", "dropOldest"]) {
  Deno.test(`with ${whenFull}, blocks leave about a quarter of a full store to a release that cannot drain them`, async () => {
    using directory = tempDirectory();
    const [settings, draw] = [{ maxMessages: 1e6, maxBytes: 2 ** 20, whenFull }, seededDraws(1)];
    {
      await using store = await openOnThisThread(directory, settings);
      for (let id = 1; id < 9000; id++) {
        store.append(poll("a", range(1, 50).map(() => draw.whole(0, 60_000))), "grouped").catch(() => {});
        if (id % 20 === 0) await store.flush();
      }
      assert.equal(store.status().state, "full");
    }
    edit(directory, "DELETE FROM messages");
    const pages = edit(directory, "SELECT page_count - freelist_count FROM pragma_page_count, pragma_freelist_count");
    const share = 1024 * Number(pages) / capacityOf(settings).maxUsedBytes;
    assert(share > 0.6 && share < 0.8, `${share}`);
  });
}

Deno.test("blocks are salvaged, once, from a file that a release without blocks has been through", async () => {
  using old = tempDirectory();
  await threeBlocks(old);
  using directory = tempDirectory();
  await using store = await openOnThisThread(directory, { maxMessages: 1e6 });
  const path = old.file("store.db");
  await store.saveState([`salvage/store.db/${Deno.statSync(path).size}`, '{"count":0,"pagesLeft":[]}']);
  assert.equal((await store.salvage(path)).count, 28);
  for (const { position } of await take(store, 28)) store.remove(position, "confirmed");
  await store.flush();
  await store.salvage(path);
  assert.equal(store.status().messages, 0);
});

Deno.test("the totals are written only now and then, and the count is right all the while", () => {
  using directory = tempDirectory();
  const database = new Database(
    directory.file("store.db"),
    capacityOf({ maxMessages: 99 }),
    new Reserve(directory.file("reserve")),
  );
  const codec = new RowCodec();
  const counts = range(1, 40).map((id) => {
    database.commit({ added: [codec.toRow({ ...poll("a", [id]), position: positionOf(7, id) }, true)] });
    return [database.totals().messages, database.sql.number("SELECT readings FROM sqliteblock_totals")];
  });
  database.close();
  assert.deepEqual(counts, range(1, 40).map((id) => [id, id - id % 17]));
});

const SECOND = `WHERE first = ${positionOf(7, 11)}`;

Deno.test("a block whose content is damaged costs only its own readings, with an alarm", async () => {
  using directory = tempDirectory();
  await threeBlocks(directory);
  edit(directory, `UPDATE sqliteblocks SET bytes = CAST(bytes || x'00' AS BLOB) ${SECOND}`);
  const { values, alarm, droppedIds } = await drain(directory, 18);
  assert.deepEqual([values, droppedIds], [[...range(3, 10), ...range(21, 30)], range(11, 20)]);
  assert.match(alarm, /failed their checksum/);
});

Deno.test("a series that is damaged costs only its own source's readings", async () => {
  using directory = tempDirectory();
  await threeBlocks(directory);
  edit(directory, "UPDATE sqliteblock_series SET checksum = checksum + 1 WHERE source = '+a/data'");
  assert.deepEqual((await drain(directory, 14)).values, range(3, 30).filter((id) => id % 2 === 0));
});

for (
  const [damage, sql] of [
    ["a head that is damaged", `UPDATE sqliteblocks SET gone = x'0100' ${SECOND}`],
    ["a wrong count", "UPDATE sqliteblock_totals SET readings = 27"],
    ["an unknown format", "UPDATE sqliteblock_totals SET format = 3"],
    ["a table that is gone", "DROP TABLE sqliteblock_totals"],
  ]
) {
  Deno.test(`with ${damage}, every reading of the blocks is salvaged`, async () => {
    using directory = tempDirectory();
    await threeBlocks(directory);
    edit(directory, sql);
    const { values, alarm } = await drain(directory, 28);
    assert.deepEqual(values, range(3, 30));
    assert.match(alarm, /was corrupt .* Messages salvaged: 28/);
  });
}
