import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { freePort, tempDirectory } from "../support/basics.ts";
import { FROM_SOURCE, Process, runToEnd } from "../support/process.ts";

Deno.test("sluice pcn drives sluice simulate pcn", async () => {
  using directory = tempDirectory();
  const nul = "--nul-after-arguments";
  await using simulator = new Process([
    ...FROM_SOURCE,
    "simulate",
    "pcn",
    "--listen",
    "127.0.0.1:0",
    "--cycle",
    "100",
    "--diagnosis",
    "12",
    nul,
  ]);
  const [, host] = await simulator.expect("stdout", /counter on (\S+)\n[^]*door closed: [1-9] in/);
  const pcn = (...args) => runToEnd([...FROM_SOURCE, "pcn", ...args, "--host", host, nul]);
  assert.match((await pcn("gcounters")).stdout, /^\{"in":[1-9]\d*,"out":\d+\}\n$/);
  assert.match((await pcn("pcn1001_status")).stdout, /both sensors obscured/);
  assert.equal((await pcn("enable_pc", "OFF")).stdout, '{"reply":"counting stopped"}\n');

  const [log, firmware] = [directory.file("log"), directory.write("firmware", new Uint8Array(100_000))];
  assert.equal((await pcn("rdsave", log)).code, 0);
  assert.match(await Deno.readTextFile(log), /in \d out \d/);
  const uploaded = await pcn("updateF", firmware, "--confirm");
  assert.deepEqual([uploaded.stdout, /^0 % of 100000 bytes\n[^]*100 %/.test(uploaded.stderr)], [
    '{"status":100000,"succeeded":true}\n',
    true,
  ]);
  for (
    const [args, status, message] of [[["rdsave", log], 1, /exists already/], [["reboot"], 2, /add --confirm/], [
      ["sled", "300"],
      2,
      /0 to 255/,
    ]]
  ) {
    const { code, stderr } = await pcn(...args);
    assert.deepEqual([code, message.test(stderr)], [status, true], stderr);
  }
  const absent = await runToEnd([
    ...FROM_SOURCE,
    "pcn",
    "rdsave",
    directory.file("other"),
    "--host",
    `127.0.0.1:${freePort()}`,
  ]);
  assert.deepEqual([absent.code, /connection refused/.test(absent.stderr), existsSync(directory.file("other"))], [
    1,
    true,
    false,
  ]);
  assert.equal((await simulator.stop()).code, 0);
});
