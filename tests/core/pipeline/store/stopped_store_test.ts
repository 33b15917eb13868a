// Reading the store of a gateway that is not running.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { StoppedStore } from "../../../../core/pipeline/store/stopped_store.ts";
import { tempDirectory } from "../../../support/basics.ts";
import { message, openOnThisThread, take, textOf } from "./support.ts";
import { ioError, openFilesIn, replaced } from "./virtual_store.ts";

const PAYLOADS = ["<aside>", ...Array.from({ length: 299 }, (_, index) => `<${index}>`)];
const filesIn = (directory) =>
  Object.fromEntries(
    [...Deno.readDirSync(directory.path)].map(({ name }) => [name, Deno.readFileSync(directory.file(name))]),
  );

/** The files of one store while it runs, and after it has stopped. */
async function storeFiles() {
  using directory = tempDirectory();
  const store = await openOnThisThread(directory, { maxMessages: 1000, maxBytes: 2 ** 22 });
  const payloads = PAYLOADS.slice(1).toSpliced(5, 0, PAYLOADS[0]);
  await Promise.all(payloads.map((payload) => store.append(message(payload), "now", [["key", "1"]])));
  store.remove((await take(store, 6))[5].position, "setAside");
  await store.flush();
  const { "store.db-shm": _, ...crashed } = filesIn(directory);
  await store.close();
  return { crashed, stopped: filesIn(directory) };
}
const { crashed, stopped } = await storeFiles();

/** What a stopped store gives from these files, which it must leave as they are, with no copy behind. */
function readFrom(files, change = () => {}) {
  using directory = tempDirectory();
  for (const [name, bytes] of Object.entries(files)) directory.write(name, bytes);
  change(directory);
  const [before, logLines, copies] = [filesIn(directory), [], []];
  using _watch = replaced(Deno, "makeTempDirSync", (make, options) => (copies.push(make(options)), copies.at(-1)));
  try {
    using store = new StoppedStore(directory.file("store.db"), (_level, _subject, text) => logLines.push(text));
    assert(store.isOpen);
    const payloads = [...store.pages()].flat().map(textOf);
    return { ...store.status(), state: store.latestState("key"), payloads, log: logLines.join("\n") };
  } finally {
    assert.deepEqual([filesIn(directory), copies.filter(existsSync)], [before, []]);
    assert.deepEqual([directory.path, ...copies].flatMap(openFilesIn), []);
  }
}

const running = (sql) => (directory) => {
  using database = new DatabaseSync(directory.file("store.db"));
  database.exec(sql);
};
const WHOLE = { messages: 299, setAside: 1, state: "1", payloads: PAYLOADS, log: "" };

Deno.test("a store is read whole after a stop or a crash, with what is set aside first", () => {
  for (const files of [stopped, crashed, { ...stopped, "store.db-wal": "no frames" }]) {
    assert.deepEqual(readFrom(files), WHOLE);
  }
});

Deno.test("an empty file and the old formats are read as they are", () => {
  assert.deepEqual(readFrom({ "store.db": "" }), { messages: 0, setAside: 0, state: undefined, payloads: [], log: "" });
  const [first, second] = [1, 2].map((format) =>
    readFrom({ "store.db": Deno.readFileSync(new URL(`./format_${format}.db`, import.meta.url)) })
  );
  assert.deepEqual([first.messages, first.setAside, first.payloads[0], first.log], [2, 0, "Tür offen", ""]);
  assert.deepEqual([second.messages, second.setAside, second.state, second.log], [2, 1, "[1]", ""]);
});

Deno.test("a saved alarm, lost commits and rows with a wrong checksum are logged", () => {
  assert.equal(readFrom(stopped, running("UPDATE totals SET alarm = 'bad disk'")).log, "alarm: bad disk");
  assert.match(readFrom(stopped, running("UPDATE totals SET commits = 0")).log, /has lost its latest changes/);
  const file = Buffer.from(stopped["store.db"]);
  for (let at; (at = file.indexOf("<77>")) >= 0;) file[at] = 0x20;
  const { payloads, log } = readFrom({ ...stopped, "store.db": file });
  assert.deepEqual(payloads, PAYLOADS.filter((payload) => payload !== "<77>"));
  assert.match(log, /^left out for a wrong checksum: 1 message\./);
});

Deno.test("a store that needs mending is read from a copy", () => {
  const { "store.db": file, ...rest } = stopped;
  const cases = [
    [{ ...stopped, "store.db": file.with(20, 9) }, /its header is damaged/],
    [{ ...stopped, "store.db-journal": "x" }, /a change of its page size was cut short/],
    [{ ...rest, "store.db.corrupt-1": file, "store.db.corrupt-1.waiting": "" }, /its salvage is not over/],
    [{ ...crashed, "store.db": "" }, /its file was empty/],
  ];
  for (const [files, cause] of cases) {
    const read = readFrom(files);
    assert.deepEqual({ ...read, log: "" }, WHOLE);
    assert.match(read.log, cause);
  }
  assert.match(readFrom(stopped, running("UPDATE totals SET messages = 9")).log, /it counts 9 messages/);
  assert.match(readFrom(stopped, running("UPDATE states SET value = '2'")).log, /a saved state fails its checksum/);
});

Deno.test("another program's file, a failing disk and a copy with no room each get their own advice", () => {
  assert.throws(() => readFrom(stopped, running("PRAGMA application_id = 5")), {
    message: /^\S+ is another program's/,
  });
  {
    using _failure = replaced(Deno, "openSync", ioError);
    assert.throws(() => readFrom(stopped), { message: /^Cannot read \S+: I\/O error\. Check its permissions/ });
  }
  using _full = replaced(Deno, "copyFileSync", ioError);
  const damaged = { ...stopped, "store.db-journal": "x" };
  assert.throws(() => readFrom(damaged), { message: /^Cannot copy \S+: I\/O error\. Set TMPDIR/ });
});
