import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { stateDirOf } from "../../cli/ask_gateway.ts";
import { startOrFallBack } from "../../cli/run/fall_back.ts";
import { tempDirectory, until } from "../support/basics.ts";
import { apiClient } from "../support/process.ts";

const RECORDS = "data/config/sluice.yaml";
const TRIAL = `${RECORDS}/trial.json`;
const [LIST, OTHER_LIST] = ["voltage", "current"].map((name) => `name,table,address\n${name},holding,0\n`);
const TEXT = `gateway: { account: acme, id: gw1, stateDir: data }
http: { listen: "127.0.0.1:0" }
devices: { meter: { driver: modbus, host: "127.0.0.1:1", enabled: false, points: list.csv } }
`;
const read = (directory, name) => Deno.readTextFileSync(directory.file(name));
const recordsEnding = (directory, end) =>
  readdirSync(directory.file(RECORDS)).filter((name) => name.endsWith(end)).map((name) => `${RECORDS}/${name}`);

async function start(directory) {
  const lines = [];
  const running = await startOrFallBack(directory.file("sluice.yaml"), (...parts) => lines.push(parts.join(" ")));
  // This waits its turn behind the work of the start.
  await running.configuration.review({ edits: [] }).catch(() => {});
  return {
    api: apiClient(running.adminUrl, running.adminToken),
    status: () => running.gateway.status(),
    problems: () => running.gateway.openProblems().map(({ part, message }) => `${part}: ${message}`).join("\n"),
    log: () => lines.join("\n"),
    [Symbol.asyncDispose]: running.stop,
  };
}

/** A directory whose gateway has run, and been given a change if there is one. */
async function used(change = undefined) {
  const directory = tempDirectory();
  directory.write("sluice.yaml", TEXT);
  directory.write("list.csv", LIST);
  await using gateway = await start(directory);
  if (change) assert.equal((await gateway.api(...change, { "if-match": "*" })).status, 200);
  return directory;
}

const KEY_ON_TRIAL = ["PATCH", "/api/config?trialMs=600000", { store: { maxMessages: 5 } }];
const LIST_ON_TRIAL = ["PUT", "/api/config/files/list.csv?trialMs=600000", OTHER_LIST];
const withFields = (fields) => (path) =>
  Deno.writeTextFileSync(path, JSON.stringify({ ...JSON.parse(Deno.readTextFileSync(path)), ...fields }));
const DAMAGES = {
  "empty": (path) => Deno.truncateSync(path),
  "cut short": (path) => Deno.truncateSync(path, 30),
  "null": (path) => Deno.writeTextFileSync(path, "null"),
  "without its version": withFields({ version: undefined }),
  "of another format": withFields({ format: 2 }),
  "with a count that is none": withFields({ starts: -7 }),
  "unreadable": (path) => {
    Deno.removeSync(path);
    Deno.mkdirSync(path);
  },
};

for (const [name, damage] of Object.entries(DAMAGES)) {
  Deno.test(`a trial whose record is ${name} has failed`, async () => {
    for (const change of [KEY_ON_TRIAL, LIST_ON_TRIAL]) {
      using directory = await used(change);
      damage(directory.file(TRIAL));
      await using gateway = await start(directory);
      await until("the rollback", () => gateway.status().config.state !== "fallback");
      const { config, store } = gateway.status();
      assert.deepEqual([config.state, store.maxMessages], ["rolledBack", 1_000_000]);
      assert.match(config.reason, /counts as failed.*trial.json/);
      assert.deepEqual([read(directory, "sluice.yaml"), read(directory, "list.csv")], [TEXT, LIST]);
      assert(!existsSync(directory.file(TRIAL)));
    }
  });
}

Deno.test("a damaged record of a trial is only removed if the file is the last good one", async () => {
  using directory = await used();
  directory.write(TRIAL, "");
  await using gateway = await start(directory);
  assert.deepEqual([gateway.status().config.state, existsSync(directory.file(TRIAL))], ["ok", false]);
  assert.match(gateway.log(), /trial.json is damaged/);
});

Deno.test("a failed trial with nothing to go back to runs, and is listed", async () => {
  for (const lose of [Deno.removeSync, Deno.truncateSync, (path) => Deno.writeTextFileSync(path, "a: [")]) {
    using directory = await used(KEY_ON_TRIAL);
    directory.write(TRIAL, "");
    for (const name of recordsEnding(directory, ".yaml")) lose(directory.file(name));
    await using gateway = await start(directory);
    assert.deepEqual([gateway.status().store.maxMessages, existsSync(directory.file(TRIAL))], [5, false]);
    assert.match(gateway.problems(), /trial: .*trial.json is damaged.*nothing to go back to/);
  }
});

Deno.test("a damaged list of a snapshot's files confirms no trial in silence", async () => {
  using directory = await used(LIST_ON_TRIAL);
  for (const name of recordsEnding(directory, ".files.json")) directory.write(name, "");
  {
    await using gateway = await start(directory);
    assert.equal(gateway.status().config.state, "trial");
    assert.match(gateway.problems(), /snapshots: .*files.json is damaged/);
  }
  await using gateway = await start(directory);
  assert.match(gateway.problems(), /trial: .*was not confirmed.*files.json is damaged.*nothing to go back to/);
});

Deno.test("a rollback says which files it cannot put back, and a damaged list keeps its copies", async () => {
  using directory = await used(["PUT", "/api/config/files/list.csv", OTHER_LIST]);
  const [oldest] = recordsEnding(directory, ".files.json").sort();
  const sound = read(directory, oldest);
  directory.write(oldest, "{");
  await using gateway = await start(directory);
  const [id] = (await gateway.api("GET", "/api/config/snapshots")).body.ids;
  await gateway.api("POST", "/api/config/rollback", { id });
  assert.match(gateway.problems(), new RegExp(`snapshot ${id} cannot put back the files`));
  await gateway.api("PATCH", "/api/config", { store: { maxMessages: 5 } });

  directory.write(oldest, sound);
  await gateway.api("POST", "/api/config/rollback", { id });
  assert.deepEqual([read(directory, "list.csv"), /snapshots:/.test(gateway.problems())], [LIST, false]);

  await gateway.api("PUT", "/api/config/files/list.csv", OTHER_LIST, { "if-match": "*" });
  Deno.removeSync(directory.file(`${RECORDS}/files`), { recursive: true });
  await gateway.api("POST", "/api/config/rollback", { id });
  assert.match(gateway.problems(), /snapshots: .*list.csv cannot be put back/);
});

Deno.test("a fallback names the damaged snapshot that it has passed over", async () => {
  using directory = await used(["PATCH", "/api/config", { store: { maxMessages: 5 } }]);
  directory.write(recordsEnding(directory, ".yaml").sort().at(-1), "");
  directory.write("sluice.yaml", "a: [");
  await using gateway = await start(directory);
  assert.match(gateway.status().config.reason, /\d.yaml is damaged, so that snapshot is passed over/);
});

Deno.test("a damaged note of the state directory is told of and mended, and one that is outdated goes", async () => {
  using directory = await used();
  const [file, note] = [directory.file("sluice.yaml"), ".sluice.yaml.state"];
  directory.write(note, "");
  directory.write("sluice.yaml", `${TEXT}a: [`);
  {
    await using gateway = await start(directory);
    assert.match(gateway.status().config.reason, /sluice.yaml.state does not name a state directory/);
  }
  directory.write("sluice.yaml", TEXT);
  await (await start(directory))[Symbol.asyncDispose]();
  assert.equal(read(directory, note), directory.file("data"));

  directory.write("sluice.yaml", `${TEXT.replace(", stateDir: data", "")}# stateDir: data`);
  await (await start(directory))[Symbol.asyncDispose]();
  assert(!existsSync(directory.file(note)));
  // Earlier releases have left the note in place.
  directory.write(note, directory.file("data"));
  assert.equal(await stateDirOf(file), directory.file("state"));
});
