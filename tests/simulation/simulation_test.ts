// A quick sample of the simulation. It replaces globals, so it runs in processes of its own.

import assert from "node:assert/strict";
import { ROOT } from "../support/basics.ts";
import { runToEnd } from "../support/process.ts";

async function simulate(runs, firstSeed) {
  const command = [Deno.execPath(), "run", "-A", "--no-check", "tests/simulation/run.ts", `${runs}`, `${firstSeed}`];
  const { code, stdout, stderr } = await runToEnd(command, { cwd: ROOT });
  assert.equal(code, 0, stdout + stderr);
  return JSON.parse(stdout.trim().split("\n").at(-1));
}

Deno.test("300 simulated gateways break no rule", async () => {
  for (const { runs, failed, messages } of await Promise.all([simulate(150, 0), simulate(150, 150)])) {
    assert.deepEqual([runs, failed], [150, 0]);
    assert(messages > 100 * runs, `only ${messages} messages were judged`);
  }
});

Deno.test("one seed gives one run", async () => {
  const [first, second] = await Promise.all([simulate(5, 7), simulate(5, 7)]);
  assert.deepEqual(first, second);
});

Deno.test("twelve meters have each interval once, and exact sums, through both changes of summer time", async () => {
  const script = [Deno.execPath(), "run", "-A", "--no-check", "tests/simulation/year.ts"];
  const runs = [[4, 1, 70], [4, 2, 287]].map((args) => runToEnd([...script, ...args.map(String)], { cwd: ROOT }));
  for (const { code, stdout, stderr } of await Promise.all(runs)) {
    assert.equal(code, 0, stdout + stderr);
    const { records, happenings } = JSON.parse(stdout);
    assert(records > 3000 && happenings > 10, stdout);
  }
});
