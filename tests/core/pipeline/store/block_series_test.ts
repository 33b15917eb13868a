// The series of readings that are stored in blocks: their values, their eviction, their cache and a rollback.

import assert from "node:assert/strict";
import { Metrics } from "../../../../core/pipeline/points/metrics.ts";
import { capacityOf } from "../../../../core/pipeline/store/capacity.ts";
import { RowCodec } from "../../../../core/pipeline/store/codec/row_codec.ts";
import { positionOf } from "../../../../core/pipeline/store/message.ts";
import { Database } from "../../../../core/pipeline/store/sqlite/database.ts";
import { Reserve } from "../../../../core/pipeline/store/sqlite/reserve.ts";
import { tempDirectory } from "../../../support/basics.ts";
import { message } from "./support.ts";
import { ioError, MIB, readingOf, replaced } from "./virtual_store.ts";

function opened(settings = {}) {
  const directory = tempDirectory();
  const capacity = capacityOf({ maxMessages: 1e6, ...settings });
  const database = new Database(directory.file("store.db"), capacity, new Reserve(directory.file("reserve")));
  const codec = new RowCodec();
  let lastId = 0;
  return Object.assign(database, {
    rowOf: (each) => codec.toRow({ ...each, position: positionOf(7, ++lastId), isPeriodic: true }, true),
    [Symbol.dispose]() {
      database.close();
      directory[Symbol.dispose]();
    },
  });
}

Deno.test("values with more decimals than their series' first come back exactly", () => {
  using database = opened();
  const [layout, values] = [[{ name: "a", type: "float64" }], [20, 20.5, 20.7, 20.25, -3.125, 20]];
  const { reading, ...rest } = readingOf("d");
  const added = values.map((value) =>
    database.rowOf({ ...rest, reading: { ...reading, metrics: new Metrics(layout, [value]) } })
  );
  database.commit({ added });
  const codec = new RowCodec();
  assert.deepEqual(
    added.map(({ position }) => codec.fromRow(database.messages.at(position)).reading.metrics.values[0]),
    values,
  );
});

Deno.test("a large series is evicted with the last of its readings", () => {
  using database = opened({ maxMessages: 3, maxBytes: 8 * MIB, whenFull: "dropOldest" });
  const added = [..."aab"].map((device) => database.rowOf(readingOf(device, 5000)));
  database.commit({ added });
  const seriesAfterPost = () => {
    database.commit({ added: [database.rowOf(message("x"))] });
    return added.slice(1).map((row) => database.messages.savedSeriesFor(row) !== undefined);
  };
  assert.deepEqual([1, 2, 3].map(seriesAfterPost), [[true, true], [false, true], [false, false]]);
});

Deno.test("a reading whose transaction has failed is stored whole by the next, be it the first in a block or not", () => {
  using database = opened();
  for (const device of "ab") {
    const row = database.rowOf(readingOf(device));
    {
      using _failure = replaced(database.reserve, "allocate", ioError);
      assert.throws(() => database.commit({ added: [row] }), /I\/O error/);
    }
    database.commit({ added: [row] });
    assert(database.messages.sources().includes(`+${device}/data`));
  }
});

Deno.test("series that have been read are kept in memory, up to about 4 MiB of them", () => {
  using database = opened();
  const { messages } = database;
  const rows = [..."abcde"].map((device) => database.rowOf(readingOf(device, MIB)));
  database.commit({ added: rows });
  messages.forget();
  const [first] = rows.slice(0, 4).map((row) => messages.savedSeriesFor(row));
  assert(messages.savedSeriesFor(rows[0]) === first);
  messages.savedSeriesFor(rows[4]);
  assert(messages.savedSeriesFor(rows[0]) !== first);
});
