import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { savedStates } from "../../cli/saved_states.ts";
import { UserError } from "../../core/base/errors.ts";
import { lockForReading } from "../../core/gateway/state_directory.ts";
import { ROOT, tempDirectory, until } from "../support/basics.ts";
import { fingerprintTree } from "../support/fingerprint_tree.ts";
import { FROM_SOURCE, Process, runToEnd, startSluice } from "../support/process.ts";
import { modbusTcpServer } from "../support/servers.ts";

const GATEWAY = "gateway: { account: acme, id: gw1 }\n";
const OLD_STORES = {
  "tests/release/0.1.0/state": "state",
  "tests/release/0.2.0/state": "state",
  "tests/core/pipeline/store/format_1.db": "state/store.db",
  "tests/core/pipeline/store/format_2.db": "state/store.db",
};
const commandLine = (directory, ...args) => [...FROM_SOURCE, ...args, "--config", directory.file("sluice.yaml")];
const payloadsOf = (text) => text.split("\n").slice(0, -1).map((line) => JSON.parse(line).payload);

function directoryWith(source = "tests/release/0.2.0/state") {
  const directory = tempDirectory();
  cpSync(join(ROOT, source), directory.file(OLD_STORES[source]), { recursive: true });
  directory.write("sluice.yaml", GATEWAY);
  return directory;
}

/** Exports, and checks that nothing has changed, and that nothing is left in the temporary directory. */
async function exportOf(directory, env = {}) {
  using scratch = tempDirectory();
  const before = fingerprintTree(directory.path);
  const result = await runToEnd(commandLine(directory, "export"), { env: { TMPDIR: scratch.path, ...env } });
  assert.deepEqual([fingerprintTree(directory.path), readdirSync(scratch.path)], [before, []]);
  return result;
}

async function post(directory, payloads) {
  await using sluice = await startSluice(directory, {});
  for (const payload of payloads) await sluice.api("POST", "/api/messages", { topic: "t", payload });
  await sluice.stop();
}

function rewrite(directory, name, change) {
  directory.write(name, change(Deno.readFileSync(directory.file(name))));
}

for (const source of Object.keys(OLD_STORES)) {
  Deno.test(`an export of ${source} changes nothing, needs no copy, and gives what a started gateway gives`, async () => {
    using directory = directoryWith(source);
    const { code, stdout } = await exportOf(directory, { TMPDIR: directory.file("missing") });
    const before = fingerprintTree(directory.path);
    const states = await savedStates(directory.file("state"));
    assert.deepEqual([code, fingerprintTree(directory.path)], [0, before]);
    await using sluice = await startSluice(directory, {});
    assert(stdout.length > 0);
    assert.equal(stdout, (await sluice.api("GET", "/api/messages/export")).text);
    const running = await savedStates(directory.file("state"));
    for (const each of [states, running]) each.delete("clock");
    assert.deepEqual(states, running);
    assert.equal(states.size > 0, !source.endsWith("format_1.db"));
  });
}

Deno.test("a log that is empty or holds no transaction stays, and a directory may have any name", async () => {
  using directory = tempDirectory();
  await post(directory, "ab");
  Deno.renameSync(directory.file("state"), directory.file("a b?c#d%41"));
  directory.write("sluice.yaml", 'gateway: { account: acme, id: gw1, stateDir: "a b?c#d%41" }');
  for (const bytes of [0, 32, 5000]) {
    directory.write("a b?c#d%41/store.db-wal", new Uint8Array(bytes));
    assert.deepEqual(payloadsOf((await exportOf(directory)).stdout), ["a", "b"]);
  }
});

Deno.test("a directory that is read-only, and under root another user's, is exported as it is", async () => {
  using directory = directoryWith();
  const { stdout } = await exportOf(directory);
  const state = directory.file("state");
  for (const path of [state, ...readdirSync(state).map((name) => join(state, name))]) {
    if (Deno.uid() === 0) Deno.chownSync(path, 65534, 65534);
    if (path.includes("store.db")) Deno.chmodSync(path, 0o400);
  }
  Deno.chmodSync(state, 0o500);
  const result = await exportOf(directory).finally(() => Deno.chmodSync(state, 0o700));
  assert.deepEqual(result, { code: 0, stdout, stderr: "" });
});

Deno.test("what a damaged store still holds is exported with a warning, and the store stays as it is", async () => {
  using directory = tempDirectory();
  await post(directory, ["first", "second", "third"]);
  rewrite(directory, "state/store.db", (bytes) => bytes.with(Buffer.from(bytes).indexOf("second"), 0));
  const oneLost = await exportOf(directory);
  assert.deepEqual(payloadsOf(oneLost.stdout), ["first", "third"]);
  assert.match(oneLost.stderr, /wrong checksum: 1 message/);

  rewrite(directory, "state/store.db", (bytes) => bytes.fill(0, 0, 1024));
  const salvaged = await exportOf(directory);
  assert.deepEqual([salvaged.code, payloadsOf(salvaged.stdout)], [0, ["first", "third"]]);
  assert.match(salvaged.stderr, /store.db is corrupt .* temporary copy/);
  assert.match((await exportOf(directory, { TMPDIR: directory.file("missing") })).stderr, /TMPDIR/);
  await assert.rejects(savedStates(directory.file("state")), UserError);

  // The gateway was cut off after it had set the store aside.
  Deno.renameSync(directory.file("state/store.db"), directory.file("state/store.db.corrupt-1"));
  directory.write("state/store.db.corrupt-1.waiting", "a test");
  directory.write("state/store.db", "");
  assert.deepEqual(payloadsOf((await exportOf(directory)).stdout), ["first", "third"]);
});

Deno.test("a missing store, an unwritten one and a newer one are each told apart", async () => {
  using directory = tempDirectory();
  directory.write("sluice.yaml", GATEWAY);
  const state = directory.file("state");
  assert.match((await exportOf(directory)).stderr, /There is no store in/);
  assert.deepEqual([await savedStates(state), readdirSync(directory.path)], [new Map(), ["sluice.yaml"]]);
  Deno.mkdirSync(state);
  directory.write("state/store.db", "");
  assert.deepEqual([await exportOf(directory), await savedStates(state)], [
    { code: 0, stdout: "", stderr: "" },
    new Map(),
  ]);
  await post(directory, "a");
  {
    using database = new DatabaseSync(directory.file("state/store.db"));
    database.exec("CREATE TABLE later (a); PRAGMA user_version = 4");
  }
  assert.match((await exportOf(directory)).stderr, /has format 4/);
  await assert.rejects(savedStates(state), (error) => error instanceof UserError && /format 4/.test(error.message));
});

Deno.test("export and salvage need neither the service's variables nor the files that devices name", async () => {
  using directory = tempDirectory();
  using old = directoryWith();
  await using meter = await modbusTcpServer(() => [3, 2, 8, 247]);
  directory.write("list.csv", "name,table,address\nvoltage,holding,0\n");
  const env = { MQTT_PASSWORD: "secret", METER: `127.0.0.1:${meter.port}`, BASE: directory.path, ID: "gw1" };
  const own = { topic: "own/{id}/{device}", qos: 2, asset: { name: "Meter" } };
  const sections = {
    gateway: { account: "acme", id: "${ID}", stateDir: "${BASE}/state" },
    mqtt: { url: "mqtt://127.0.0.1:1", autoConnect: false, username: "u", password: "${MQTT_PASSWORD}", idMetric: "n" },
    devices: { meter: { driver: "modbus", host: "${METER}", everyMs: 86_400_000, points: "list.csv", ...own } },
  };
  const salvage = async () => (await runToEnd(commandLine(directory, "salvage", old.file("state/store.db")))).stdout;
  await using sluice = await startSluice(directory, sections, FROM_SOURCE, { env });
  await until("a reading", async () => (await sluice.api("GET", "/api/status")).body.store.messages === 1);
  const { text } = await sluice.api("GET", "/api/messages/export");
  assert.match(text, /"qos":2,"topic":"own\/gw1\/meter".*"assetName":"Meter".*"n":\d/);
  Deno.removeSync(directory.file("list.csv"));
  assert.equal((await runToEnd(commandLine(directory, "export"))).stdout, text);
  await sluice.stop();

  assert.deepEqual(await exportOf(directory, { ID: "gw1" }), { code: 0, stdout: text, stderr: "" });
  assert.match((await exportOf(directory)).stderr, /gateway.id: the environment variable ID is not set[^]*\n1 error/);
  assert.match(await salvage(), /messages of .* have been taken/);
  await using _again = await startSluice(directory, { mqtt: sections.mqtt }, FROM_SOURCE, { env });
  assert.match(await salvage(), /messages of .* have been taken/);
});

Deno.test("a gateway that starts during an export says why it cannot, and the export is whole", async () => {
  using directory = tempDirectory();
  // They are more than a pipe holds, so the export lasts until they are read.
  const payloads = Array.from("abcd", (letter) => letter.repeat(400_000));
  await post(directory, payloads);
  Deno.removeSync(directory.file("state/lock"));
  const [program, ...args] = commandLine(directory, "export");
  const child = new Deno.Command(program, { args, stdout: "piped" }).spawn();
  const chunks = child.stdout.pipeThrough(new TextDecoderStream())[Symbol.asyncIterator]();
  let { value: text } = await chunks.next();
  const refused = await runToEnd(commandLine(directory, "run"));
  for await (const chunk of chunks) text += chunk;
  assert.deepEqual([(await child.status).code, payloadsOf(text), refused.code], [0, payloads, 1]);
  assert.match(refused.stderr, /is being read by a command such as "sluice export"/);
});

Deno.test("readers share a directory, and a gateway waits for them", async () => {
  using directory = tempDirectory();
  await post(directory, "a");
  const lock = lockForReading(directory.file("state"));
  assert.deepEqual(payloadsOf((await exportOf(directory)).stdout), ["a"]);
  await using sluice = new Process(commandLine(directory, "run"));
  await sluice.expect("stderr", /waiting for a command/).finally(() => lock.release());
  await sluice.expect("stderr", / started with 1 message/);
});
