import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import * as fc from "fast-check";
import { Point } from "../../../core/pipeline/points/point.ts";
import { BlockWriter, readBlock } from "../../../services/history/block.ts";
import { ChunkWriter } from "../../../services/history/chunk.ts";
import { Keeper } from "../../../services/history/keeper.ts";
import { SEEDED, tempDirectory, until } from "../../support/basics.ts";
import { handClocks, manualPlant, seededRandom } from "../../support/manual_plant.ts";
import { FROM_SOURCE, runToEnd, startSluice } from "../../support/process.ts";
import { modbusTcpServer } from "../../support/servers.ts";

const BOUNDS = { keepHours: 48, maxBytes: 2 ** 30, keepFreeBytes: 2 ** 20 };
const CLOCK = { boot: "boot", fromMs: 0, offsetMs: 0, isTrusted: true };

/** A minute of the point m/v. */
function chunkOf(minute, count = 60, valueAt = (index) => index) {
  const [writer, point] = [new ChunkWriter(), new Point({ name: "v", type: "float64" }, 0)];
  for (let index = 0; index < count; index++) {
    point.setGood(valueAt(index), (minute + index / count) * 60_000);
    writer.add("m", [point]);
  }
  return { ...writer.take(CLOCK), lengthMs: 60_000 };
}

function testKeeper() {
  const directory = tempDirectory();
  const keeper = new Keeper(directory.path);
  const read = (query) => JSON.parse(keeper.read({ device: "m", point: "v", from: 0, to: 1e14, ...query }).text);
  return { keeper, directory, read, [Symbol.dispose]: () => (keeper.close(), directory[Symbol.dispose]()) };
}

Deno.test("a block gives back exactly what went in", async () => {
  const value = fc.oneof(
    fc.double({ noNaN: true, noDefaultInfinity: true }),
    fc.integer().map((units) => units / 100),
    fc.bigInt(0n, 2n ** 64n - 1n),
    fc.boolean(),
    fc.string(),
  );
  const outcome = fc.oneof(fc.tuple(value, fc.constant(null)), fc.tuple(fc.constant(null), fc.constantFrom("a", "b")));
  await fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(), outcome, fc.boolean())), (samples) => {
      const [writer, read] = [new BlockWriter(), []];
      for (const [timeMs, [value, reason], looks] of samples) {
        writer.add({ value, reason }, timeMs);
        if (looks) writer.peek();
      }
      readBlock(writer.take(), 0, (...sample) => read.push(sample));
      assert.deepEqual(read, samples.map(([timeMs, outcome]) => [timeMs, ...outcome]));
    }),
    SEEDED,
  );
});

Deno.test("the route gives saved and unsaved readings, raw, thinned and as CSV", async () => {
  await using plant = await manualPlant({ m: { v: "float64", big: "uint64", note: "string" }, other: { v: "bool" } }, {
    history: { devices: "m" },
    devices: { m: { report: { when: "never" } } },
  });
  const [random, samples, from] = [seededRandom(5), [], Date.now()];
  using clocks = handClocks(from);
  for (let turn = 0; turn < 1000; turn++) {
    const value = random() < 0.1 ? null : Math.round(random() * 100) / 4;
    plant.poll("m", { v: value });
    samples.push({ time: clocks.wallMs, value, ...value === null && { reason: "no answer" } });
    clocks.pass(1000);
    if (turn === 600) await plant.gateway.services.get("history").update(plant.gateway.config.services[0].settings);
  }
  const get = (path) => plant.api("GET", `/api/history/${path}`);
  assert.deepEqual((await get("m/v")).body.samples, samples);
  assert(plant.gateway.status().services.history.keptMs > 600_000);
  const { buckets } = (await get(`m/v?from=${from}&to=${from + 1e6}&buckets=8`)).body;
  assert.deepEqual(
    buckets,
    Array.from({ length: 8 }, (_, index) => {
      const good = samples.slice(index * 125, index * 125 + 125).map(({ value }) => value).filter((v) => v !== null);
      const [min, max, count] = [Math.min(...good), Math.max(...good), good.length];
      const mean = good.reduce((sum, value) => sum + value) / count;
      return { time: from + index * 125_000, min, mean, max, last: good.at(-1), count, bad: 125 - count };
    }),
  );
  plant.poll("m", { big: 2n ** 64n - 1n, note: '=cmd,"x"' });
  assert.match((await get("m/big")).text, /"value":18446744073709551615\}/);
  const time = new Date(clocks.wallMs).toISOString();
  assert.equal((await get("m/note?format=csv")).text, `time,value,reason\r\n${time},"'=cmd,""x""",\r\n`);
  for (
    const [path, status, message] of [
      ["m/nott", 404, /did you mean "note"/],
      ["other/v", 404, /history.devices/],
      ["m/v?from=2026-03-01", 400, /no time zone/],
      ["m/v?from=2026-02-31T00:00Z", 400, /not valid/],
      ["m/v?from=1800000000", 400, /seconds/],
      ["m/v?from=now&to=-1h", 400, /not before/],
      ["m/v?buckets=10001", 400, /1 to 10000/],
    ]
  ) {
    const { body } = await get(path);
    assert.deepEqual([path, body.status, message.test(body.detail)], [path, status, true]);
  }
});

Deno.test("readings are marked until the clock is set and moves them, and a wrong step moves none", async () => {
  using clocks = handClocks(60_000);
  await using plant = await manualPlant({ m: { v: "float64" } }, { history: {} });
  const read = (query = "") => plant.api("GET", `/api/history/m/v?from=0&to=9999-01-01Z${query}`);
  const years = async () =>
    (await read()).body.samples.map((
      { time, value, clockUnset },
    ) => [value, new Date(time).getUTCFullYear(), clockUnset]);
  plant.poll("m", { v: 1 });
  assert.deepEqual(await years(), [[1, 1970, true]]);
  assert.match((await read("&format=csv")).text, /^time,value,reason\r\n1970\S+,1,"clock_unset"\r\n$/);
  assert.match((await read("&format=csv&buckets=1")).text, /bad,clockUnset\r\n.*,1,0,true\r\n$/);
  clocks.wallMs = Date.UTC(2027, 5);
  plant.poll("m", { v: 2 });
  clocks.wallMs += 1024 * 7 * 86_400_000;
  plant.poll("m", { v: 3 });
  assert.deepEqual((await years()).sort(), [[1, 2027, undefined], [2, 2027, undefined], [
    3,
    2047,
    await isMarked(plant),
  ]]);
});

/** A machine whose kernel says that it is synchronised vouches for whatever time it has. */
const isMarked = (plant) => plant.gateway.publisher.clock.isTrusted ? undefined : true;

Deno.test("long ranges come in pages that leave nothing out", () => {
  using history = testKeeper();
  for (let minute = 0; minute < 3; minute++) history.keeper.save(chunkOf(minute, 60_000), BOUNDS);
  const first = history.read({ from: 5 });
  const second = history.read({ from: first.next });
  assert.equal(second.next, undefined);
  assert(first.samples.concat(second.samples).every(({ time }, index) => time === index + 5));
  assert.equal(first.samples.length + second.samples.length, 179_995);
});

Deno.test("it keeps to its hours and its bytes, and gives its room to the queue", () => {
  using history = testKeeper();
  const { keeper, read, directory } = history;
  for (let minute = 0; minute < 10; minute++) keeper.save(chunkOf(minute), { ...BOUNDS, keepHours: 0.05 });
  assert.equal(read().samples[0].time, 7 * 60_000);
  let upkeep;
  for (let minute = 10; minute < 20; minute++) {
    upkeep = keeper.save(chunkOf(minute, 20_000, Math.sin), { ...BOUNDS, maxBytes: 2 ** 20 });
  }
  assert(upkeep.diskBytes <= 2 ** 20 && upkeep.diskBytes > 2 ** 19);
  assert.match(upkeep.problems[0], /less than 48 hours.*maxBytes/);
  upkeep = keeper.save(chunkOf(20), { ...BOUNDS, keepFreeBytes: 2 ** 50 });
  assert.match(upkeep.problems[0], /nothing is recorded.*left to the queue/);
  assert(Deno.statSync(directory.file("history.db")).size < 40_000);
  assert(keeper.save(chunkOf(21), BOUNDS).isSaved);
});

Deno.test("damage is left out or set aside, and a later format is left alone", () => {
  using history = testKeeper();
  const { keeper, read, directory } = history;
  const alter = (sql) => {
    keeper.close();
    const database = new DatabaseSync(directory.file("history.db"));
    database.exec(sql);
    database.close();
  };
  for (const minute of [0, 1]) keeper.save(chunkOf(minute), BOUNDS);
  alter("UPDATE blocks SET bytes = x'000b' WHERE id = (SELECT min(id) FROM blocks)");
  assert.deepEqual([read().damagedBlocks, read().samples.length], [1, 60]);
  alter("PRAGMA user_version = 3");
  assert.match(keeper.save(chunkOf(2), BOUNDS).problems[0], /later release/);
  directory.write("history.db", "no database ".repeat(1000));
  assert.match(keeper.save(chunkOf(3), BOUNDS).problems[0], /started anew/);
  assert.equal(read().samples.length, 60);
});

Deno.test("release 0.2.0 can go on with the file, and a chunk that it adds does not take another's trust", () => {
  using history = testKeeper();
  const { keeper, read, directory } = history;
  keeper.save({ ...chunkOf(30_000_000), clock: { ...CLOCK, isTrusted: false } }, BOUNDS);
  assert.equal(read().samples[0].clockUnset, true);
  keeper.close();
  {
    using database = new DatabaseSync(directory.file("history.db"));
    assert.equal(database.prepare("PRAGMA user_version").get().user_version, 1);
    database.exec("INSERT INTO chunks SELECT 2, originMs, fromMs, toMs, lengthMs, boot, offsetMs, 0 FROM chunks");
    database.exec("DELETE FROM chunks WHERE id = 2; UPDATE trust SET originMs = 0");
  }
  assert.equal(read().samples[0].clockUnset, undefined);
});

Deno.test("a history that cannot be written is a problem, and the rest goes on", async () => {
  using directory = tempDirectory();
  Deno.mkdirSync(directory.file("history.db"));
  const gateway = { account: "acme", id: "gw1", stateDir: directory.path };
  await using plant = await manualPlant({ m: { v: "float64" } }, { gateway, history: { saveEveryMs: 100 } });
  const problem = () => plant.gateway.openProblems().find(({ part }) => part === "history");
  assert.match((await until("the problem", problem)).message, /nothing is recorded/);
  assert.equal((await plant.api("GET", "/api/history/m/v")).status, 503);
  Deno.removeSync(directory.file("history.db"));
  await until("its end", () => (plant.poll("m", { v: 1 }), !problem()));
});

Deno.test("the command reads a running gateway, and one that was killed", async () => {
  using directory = tempDirectory();
  let count = 0;
  await using meter = await modbusTcpServer(() => Uint8Array.of(3, 2, ++count >> 8, count & 255));
  const m = { driver: "modbus", host: `127.0.0.1:${meter.port}`, everyMs: 20, points: { n: { register: 40001 } } };
  await using sluice = await startSluice(directory, { devices: { m }, history: { saveEveryMs: 100 } });
  await until("a save", async () => (await sluice.api("GET", "/api/status")).body.services.history.keptMs > 400);
  const run = (...args) =>
    runToEnd([...FROM_SOURCE, "history", "m", ...args, "--config", directory.file("sluice.yaml")]);
  const live = (await run("n", "--from", "-5m")).stdout.trim().split("\r\n").slice(1).map((line) =>
    +line.split(",")[1]
  );
  await sluice.stop("SIGKILL");
  const saved = JSON.parse((await run("n", "--format", "json")).stdout).samples.map(({ value }) => value);
  for (const values of [live, saved]) assert(values.length > 2 && values.every((value, index) => value === index + 1));
  assert.deepEqual([(await run("x")).code, (await run("n", "--to", "soon")).code], [1, 2]);
});
