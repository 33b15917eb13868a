import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { STORE_FORMAT } from "../../../../core/pipeline/store/capacity.ts";
import { idAt } from "../../../../core/pipeline/store/message.ts";
import { pause, tempDirectory } from "../../../support/basics.ts";
import { ids, message, open, take, textOf } from "./support.ts";

Deno.test("an acknowledged message is in the file, which is in WAL mode and has a format number", async () => {
  using directory = tempDirectory();
  await using store = await open(directory);
  await store.append(message("one"), "grouped");
  using database = new DatabaseSync(directory.file("store.db"), { readOnly: true });
  const first = (sql) => Object.values(database.prepare(sql).get())[0];
  assert.deepEqual(
    ["SELECT CAST(payload AS TEXT) FROM messages", "PRAGMA journal_mode", "PRAGMA user_version"].map(first),
    ["one", "wal", STORE_FORMAT],
  );
});

Deno.test("messages survive a restart whole, and leave by priority, then sequence", async () => {
  using directory = tempDirectory();
  const awkward = "nul\0 '); DROP TABLE messages; -- 😀";
  {
    await using store = await open(directory);
    for (const [payload, priority] of [["last", 127], [awkward, 7], ["first", 0], ["", 7]]) {
      await store.append(message(payload, { priority, qos: 2, retain: true }), "now");
    }
  }
  await using store = await open(directory);
  const taken = await take(store, 4);
  assert.deepEqual(taken.map(textOf), ["first", awkward, "", "last"]);
  assert.deepEqual(taken.map(({ position }) => idAt(position)), [3, 2, 4, 1]);
  assert(taken.every(({ topic, qos, retain }) => topic === "a/b" && qos === 2 && retain));
});

Deno.test("only a confirmed message is removed, and no id is used twice", async () => {
  using directory = tempDirectory();
  for (const expected of [["1", "2"], ["2", "4"], ["4", "6"]]) {
    await using store = await open(directory);
    const id = await store.append(message(expected[0]), "now");
    await store.append(message(`${id + 1}`), "now");
    const [first, ...rest] = await take(store, store.status().messages);
    assert.equal(`${id + 1}`, expected[1]);
    assert.equal(textOf(first), expected[0]);
    for (const { position } of [first, ...rest.slice(0, -1)]) store.remove(position, "confirmed");
    assert.equal(store.status().messages, 1);
  }
});

Deno.test("a backlog larger than memory drains in order, and an urgent message overtakes it", async () => {
  using directory = tempDirectory();
  await using store = await open(directory);
  await Promise.all(Array.from({ length: 6000 }, (_, index) => store.append(message(`${index}`), "grouped")));
  const before = await take(store, 1500);
  await store.append(message("urgent", { priority: 0 }), "now");
  const expected = Array.from({ length: 6000 }, (_, index) => `${index}`).toSpliced(1500, 0, "urgent");
  assert.deepEqual([...before, ...await take(store, 4501)].map(textOf), expected);
  assert.equal(store.take(), undefined);
});

Deno.test("what is given back comes again, and what was confirmed does not", async () => {
  using directory = tempDirectory();
  await using store = await open(directory);
  for (const payload of "abcd") await store.append(message(payload), "now");
  const [a, b, c] = await take(store, 3);
  store.remove(b.position, "confirmed");
  assert.deepEqual([await ids(store, "in-flight"), await ids(store, "unpublished")], [[1, 3], [4]]);
  store.requeue(c.position);
  store.skip(a.position);
  store.rewind();
  const again = await take(store, 2);
  assert.deepEqual(again.map(textOf), ["a", "c"]);
  for (const { position } of again) store.remove(position, "dropped");
  store.rewind();
  assert.deepEqual([await ids(store, "dropped"), await ids(store, "unpublished")], [[1, 3], [4]]);
  assert.deepEqual((await take(store, 1)).map(textOf), ["d"]);
});

Deno.test("a full store refuses and counts new messages, and keeps the old", async () => {
  using directory = tempDirectory();
  await using store = await open(directory, { maxMessages: 2 });
  const outcomes = await Promise.allSettled([..."abc"].map((payload) => store.append(message(payload), "now")));
  assert.deepEqual(outcomes.map(({ value, reason }) => value ?? reason.kind), [1, 2, "storeFull"]);
  assert.deepEqual([store.status().state, store.status().refused], ["full", 1]);
  store.remove((await take(store, 1))[0].position, "confirmed");
  await store.append(message("d"), "now");
  assert.deepEqual((await take(store, 2)).map(textOf), ["b", "d"]);
});

Deno.test("a commit that fails is not acknowledged, and the store recovers", async () => {
  using directory = tempDirectory();
  await using store = await open(directory);
  using database = new DatabaseSync(directory.file("store.db"));
  database.exec("CREATE TRIGGER fault BEFORE INSERT ON messages BEGIN SELECT RAISE(ABORT, 'disk fault'); END");
  await assert.rejects(store.append(message("lost"), "now"), { kind: "unavailable", message: /disk fault/ });
  assert.deepEqual([store.status().state, store.status().messages], ["failing", 0]);
  database.exec("DROP TRIGGER fault");
  await store.append(message("kept"), "now");
  assert.deepEqual([store.status().state, (await take(store, 1)).map(textOf)], ["ok", ["kept"]]);
});

Deno.test("a search matches whole topics, and a pattern cannot hang it", async () => {
  using directory = tempDirectory();
  await using store = await open(directory);
  for (const topic of ["a/1", "b/a/1", `${"a".repeat(200)}!`]) await store.append(message("", { topic }), "now");
  assert.deepEqual(await ids(store, "unpublished", "a/.*"), [1]);
  assert.deepEqual(await ids(store, "unpublished", "(a+)+b"), []);
  for (const pattern of ["(", "a{1000}b{1000}", "a".repeat(257)]) {
    await assert.rejects(ids(store, "unpublished", pattern), { kind: "invalid" });
  }
});

Deno.test("a store of format 1, as first released, opens whole", async () => {
  using directory = tempDirectory();
  await Deno.copyFile(new URL("./format_1.db", import.meta.url), directory.file("store.db"));
  await using store = await open(directory);
  const taken = await take(store, store.status().messages);
  assert.deepEqual(taken.map((each) => [idAt(each.position), each.topic, textOf(each), each.qos, each.retain]), [
    [3, "acme/gw1/alarm", "Tür offen", 2, true],
    [2, "acme/gw1/meter/data", '{"sentOn":1,"metrics":{"voltage":229.5}}', 1, false],
  ]);
  assert.deepEqual([await ids(store, "dropped"), await store.append(message("next"), "now")], [[1], 4]);
});

Deno.test("a store of format 2 opens whole, with what was set aside, in flight and saved", async () => {
  using directory = tempDirectory();
  await Deno.copyFile(new URL("./format_2.db", import.meta.url), directory.file("store.db"));
  await using store = await open(directory);
  const flights = store.takeSavedFlights().map((
    { packetId, isReleased, messages: [message] },
  ) => [packetId, isReleased, textOf(message)]);
  assert.deepEqual([flights, await ids(store, "set-aside"), store.state("key")], [[[9, true, "released"]], [1], "[1]"]);
  assert.deepEqual([(await take(store, 1)).map(textOf), store.status().alarm], [["Tür offen"], null]);
});

Deno.test("a newer or foreign file is refused and left as it is", async () => {
  for (
    const [spoil, expected] of [
      ["PRAGMA user_version = 99", /has format 99.*newer Sluice/],
      ["PRAGMA application_id = 5", /another program's database/],
    ]
  ) {
    using directory = tempDirectory();
    await (await open(directory)).close();
    {
      using database = new DatabaseSync(directory.file("store.db"));
      database.exec(spoil);
    }
    const before = await Deno.readFile(directory.file("store.db"));
    await assert.rejects(open(directory), expected);
    assert.deepEqual(await Deno.readFile(directory.file("store.db")), before);
  }
});

Deno.test("events are committed at once for a burst, and after it share flushes like readings", async () => {
  using directory = tempDirectory();
  await using store = await open(directory, { groupCommitMs: 60_000 });
  for (let count = 0; count < 20; count++) await store.append(message("early"), "soon");
  const late = store.append(message("late"), "soon");
  assert.equal(await Promise.race([late, pause(200)]), undefined);
  await store.flush();
  assert.equal(await late, 21);
});
