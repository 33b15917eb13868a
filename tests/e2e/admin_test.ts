import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { freePort, tempDirectory, until } from "../support/basics.ts";
import { countingServer } from "../support/plant.ts";
import { apiClient, FROM_SOURCE, Process, runToEnd } from "../support/process.ts";
import { tcpServer } from "../support/servers.ts";

const config = (rest = "") =>
  `gateway: { account: acme, id: gw1, stateDir: data }\nhttp: { listen: "127.0.0.1:0" }\n${rest}`;

async function start(directory) {
  const process = new Process([...FROM_SOURCE, "run", "--config", directory.file("sluice.yaml")]);
  const [, url] = await process.expect("stderr", /listening on (http:[\d./:]+)[^]* started with /);
  const api = apiClient(url, await Deno.readTextFile(directory.file("data/admin.token")));
  const status = async () => (await api("GET", "/api/status")).body;
  return Object.assign(process, {
    api,
    status,
    summary: () => status().then(({ config, store }) => `${config.state} ${store.maxMessages}`),
  });
}

Deno.test("SIGHUP applies the file or says why not, and sluice status shows the gateway", async () => {
  using directory = tempDirectory();
  await using server = await countingServer();
  const file = directory.write("sluice.yaml", config());
  const status = (...args) => runToEnd([...FROM_SOURCE, "status", "--config", file, ...args]);
  assert.deepEqual([(await status()).code, /No gateway is running/.test((await status()).stderr)], [1, true]);
  await using sluice = await start(directory);
  directory.write("sluice.yaml", config("store: { maxMesages: 5 }"));
  sluice.child.kill("SIGHUP");
  await sluice.expect("stderr", /not reloaded[^]*sluice.yaml:3:10: store.maxMesages/);
  directory.write(
    "sluice.yaml",
    config(`log: { format: json }\ndevices: { meter: ${JSON.stringify(server.entry())} }`),
  );
  sluice.child.kill("SIGHUP");
  const [line] = await sluice.expect("stderr", /^.*reloaded: added devices.meter; changed log.*$/m);
  assert.deepEqual(Object.keys(JSON.parse(line)), ["time", "level", "subject", "message"]);
  await sluice.expect("stderr", /"device meter","message":"online"/);
  assert.match((await status()).stdout, /^Sluice .* acme\/gw1[^]*\nbroker +off [^]*\ndevice meter +online +modbus\n/);
  assert.equal(JSON.parse((await status("--json")).stdout).config.state, "ok");
});

Deno.test("a file that is broken, garbled or gone at the start falls back to the last good snapshot, loudly", async () => {
  using directory = tempDirectory();
  const file = directory.write("sluice.yaml", config("store: { maxMessages: 5 }"));
  await (await start(directory)).stop();
  for (
    const damage of [
      () => directory.write("sluice.yaml", config("store: [")),
      () => directory.write("sluice.yaml", new Uint8Array(99)),
      () => Deno.removeSync(file),
    ]
  ) {
    damage();
    await using sluice = await start(directory);
    assert.deepEqual([await sluice.summary(), /error .*FALLING BACK to snapshot/.test(sluice.stderr)], [
      "fallback 5",
      true,
    ]);
    if (existsSync(file)) continue;
    await sluice.api("POST", "/api/config/rollback");
    assert.deepEqual([await sluice.summary(), await Deno.readTextFile(file)], [
      "ok 5",
      config("store: { maxMessages: 5 }"),
    ]);
  }
  const other = directory.write("other.yaml", config("store: ["));
  assert.equal((await runToEnd([...FROM_SOURCE, "run", "--config", other])).code, 1);
});

Deno.test("a trial goes on across one restart, and is rolled back at a second or once its time has passed", async () => {
  using directory = tempDirectory();
  const file = directory.write("sluice.yaml", config("# kept\n"));
  const summaries = [];
  for (const trialMs of [600_000, undefined, undefined, 1000, undefined]) {
    await using sluice = await start(directory);
    if (summaries.length === 2 || summaries.length === 4) {
      await until("the rollback", async () => /rolledBack/.test(await sluice.summary()));
    }
    if (trialMs) await sluice.api("PATCH", `/api/config?trialMs=${trialMs}`, { store: { maxMessages: 5 } });
    summaries.push(await sluice.summary());
  }
  assert.deepEqual(summaries, ["trial 5", "trial 5", "rolledBack 1000000", "trial 5", "rolledBack 1000000"]);
  assert.equal(await Deno.readTextFile(file), config("# kept\n"));
});

Deno.test("a configuration that has run before starts although its address is taken, or its idle trial has expired", async () => {
  using directory = tempDirectory();
  const port = freePort();
  const file = directory.write("sluice.yaml", config().replace(":0", `:${port}`));
  {
    await using sluice = await start(directory);
    await sluice.api("PUT", "/api/config?trialMs=600000", await Deno.readTextFile(file), { "if-match": "*" });
  }
  await (await start(directory)).stop("SIGKILL");
  await using taken = await tcpServer(() => {}, port);
  await using sluice = new Process([...FROM_SOURCE, "run", "--config", file]);
  await sluice.expect("stderr", /running without a server for now: Cannot listen[^]* started with /);
  await taken.close();
  await sluice.expect("stderr", /listening on /);
});
