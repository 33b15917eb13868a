import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import * as fc from "fast-check";
import { RawStore } from "../../../../core/pipeline/store/recovery/raw_pages.ts";
import { SEEDED, tempDirectory, until } from "../../../support/basics.ts";
import { ids, message, open, take, textOf } from "./support.ts";

const PAGE = 1024;
// Some are long enough for overflow pages.
const PAYLOADS = Array.from({ length: 1000 }, (_, index) => `<${index}>`.repeat(index % 100 === 0 ? 3000 : 30));
const DELIVERED = 300;
const WAITING = PAYLOADS.slice(DELIVERED);

async function fill(directory) {
  await using store = await open(directory);
  await Promise.all(PAYLOADS.map((payload) => store.append(message(payload), "grouped", [["door", "[7]"]])));
  for (const { position } of await take(store, DELIVERED)) store.remove(position, "confirmed");
}

/** The payloads that a store gives out until it is drained. */
async function drain(store) {
  const payloads = [];
  await until("the end", () => {
    for (let each; (each = store.take());) payloads.push(textOf(each));
    return store.isDrained;
  });
  return payloads;
}

const pageOf = (file, text) => Math.floor(Buffer.from(file).lastIndexOf(text) / PAGE) * PAGE;
const DAMAGE = {
  "a header of garbage": [(file) => file.fill(0x55, 0, 100), 0],
  "a wiped root page": [(file) => file.fill(0, PAGE, 2 * PAGE), 0],
  "a wiped page in the middle": [(file) => file.fill(0xff, pageOf(file, "<650>"), pageOf(file, "<650>") + PAGE), 30],
  "a file cut short": [(file) => file.subarray(0, file.length - 3.5 * PAGE), 110],
};

for (const [name, [damage, maxLost]] of Object.entries(DAMAGE)) {
  Deno.test(`after ${name}, the store is set aside and salvaged, with an alarm`, async () => {
    using directory = tempDirectory();
    await fill(directory);
    directory.write("store.db", damage(await Deno.readFile(directory.file("store.db"))));
    await using store = await open(directory);
    const payloads = await drain(store);
    const kept = WAITING.filter((payload) => payloads.includes(payload));
    assert(kept.length >= WAITING.length - maxLost, `${kept.length} kept`);
    // Without the header, the list of free pages is gone, and delivered messages may come again.
    if (name.includes("header")) assert(payloads.every((payload) => PAYLOADS.includes(payload)));
    else assert.deepEqual(payloads, kept);
    assert.match(store.status().alarm, /corrupt .* kept as store\.db\.corrupt-1\. Messages salvaged: \d+/);
    assert(existsSync(directory.file("store.db.corrupt-1")));
    assert.equal(await store.append(message("new"), "now"), PAYLOADS.length + 1);
  });
}

Deno.test("the alarm and the states outlast a restart, until the alarm is cleared", async () => {
  using directory = tempDirectory();
  await fill(directory);
  directory.write("store.db", (await Deno.readFile(directory.file("store.db"))).fill(0, 0, PAGE));
  for (const hasAlarm of [true, true, false]) {
    await using store = await open(directory);
    assert.deepEqual([store.status().alarm !== null, store.state("door")], [hasAlarm, "[7]"]);
    if (store.status().messages < WAITING.length) assert.fail("messages are missing");
    if (existsSync(directory.file("seen"))) await store.clearAlarm();
    directory.write("seen", "");
  }
});

Deno.test("what is only in the log is salvaged when the database file is emptied", async () => {
  using directory = tempDirectory();
  using copy = tempDirectory();
  await using original = await open(directory);
  for (const payload of "abc") await original.append(message(payload), "now");
  copy.write("store.db", "");
  copy.write("store.db-wal", await Deno.readFile(directory.file("store.db-wal")));
  await using store = await open(copy);
  assert.deepEqual(await drain(store), ["a", "b", "c"]);
});

Deno.test("a message with one changed byte is dropped, never sent", async () => {
  using directory = tempDirectory();
  await fill(directory);
  const file = await Deno.readFile(directory.file("store.db"));
  for (let at = -1; (at = Buffer.from(file).indexOf("<651>", at + 1)) >= 0;) file[at + 1] = 0x39;
  directory.write("store.db", file);
  await using store = await open(directory);
  assert.deepEqual(await drain(store), WAITING.filter((payload) => !payload.startsWith("<651>")));
  assert.deepEqual(await ids(store, "dropped"), [652]);
  assert.match(store.status().alarm, /checksum/);
});

Deno.test("only the three newest corrupt files are kept, and a salvage cut off by a crash is finished", async () => {
  using directory = tempDirectory();
  for (let turn = 0; turn < 4; turn++) {
    directory.write("store.db", "not SQLite ".repeat(500));
    await using store = await open(directory);
    await store.append(message("kept"), "now");
  }
  const kept = [1, 2, 3, 4].filter((number) => existsSync(directory.file(`store.db.corrupt-${number}`)));
  assert.deepEqual(kept, [2, 3, 4]);
  Deno.renameSync(directory.file("store.db"), directory.file("store.db.salvaged"));
  await using store = await open(directory);
  assert.deepEqual((await take(store, 1)).map(textOf), ["kept"]);
});

Deno.test("the page reader ends without throwing, whatever the damage", async () => {
  using directory = tempDirectory();
  await fill(directory);
  const file = await Deno.readFile(directory.file("store.db"));
  const hits = fc.array(fc.tuple(fc.nat(file.length / PAGE - 1), fc.nat(60), fc.nat(255)), {
    minLength: 30,
    maxLength: 60,
  });
  await fc.assert(
    fc.property(hits, (hits) => {
      const damaged = file.slice();
      for (const [page, offset, byte] of hits) damaged[page * PAGE + offset] = byte;
      using raw = new RawStore(directory.write("damaged.db", damaged));
      assert(Array.from({ length: raw.lastPage }, (_, page) => raw.rowsOn(page + 1)).flat().length > 0);
    }),
    { ...SEEDED, numRuns: 30 },
  );
});
