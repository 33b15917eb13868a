// The launcher's caches, and its check of the unpacked files after the start.

import assert from "node:assert/strict";
import * as fs from "node:fs";
import { join } from "node:path";
import { attempt } from "../../core/base/attempt.ts";
import { tempDirectory, until } from "../support/basics.ts";
import { seededDraws } from "../support/random.ts";
import { installPacked } from "./peers.ts";

Deno.test("the packed gateway", async (test) => {
  using directory = tempDirectory();
  const packed = await installPacked(directory, { isAlone: true });
  const root = join(directory.file("runtime"), `sluice-${Deno.uid()}`);
  const inHome = (name) => join(root, fs.readdirSync(root)[0], name);
  const marks = () => fs.readFileSync(inHome("checked"), "utf8").split(/ +/)[2];
  const startAndKill = async () => {
    await using sluice = await packed.start({});
    assert.equal((await sluice.api("GET", "/api/status")).body.store.state, "ok");
    await sluice.expect("stderr", / started with /);
    await sluice.stop("SIGKILL");
    assert.doesNotMatch(sluice.stderr, /^(?!20\d\d-).+/m);
  };

  await test.step("makes its caches once, and checks every byte first only after many starts with no check", async () => {
    const seen = [];
    for (let start = 0; start < 9; start++) {
      await startAndKill();
      seen.push(marks().length / 2);
      if (start === 0) fs.writeFileSync(inHome("cache/witness"), "");
      assert.equal(fs.existsSync(inHome("cache/witness")), start < 8);
    }
    assert.deepEqual(seen, [1, 2, 3, 4, 5, 6, 7, 8, 1]);
    assert(fs.statSync(inHome("cache/v8_code_cache_v2-wal")).size > 100_000);
  });

  await test.step("starts with 40 bits flipped in any cache file, or with that cut short", async () => {
    const draw = seededDraws(1);
    const names = fs.readdirSync(inHome("cache")).map((name) => `cache/${name}`).filter((name) =>
      fs.statSync(inHome(name)).isFile()
    );
    assert(names.length >= 6, `${names}`);
    for (const name of [...names, "checked"]) {
      for (const isCut of [false, true]) {
        fs.writeFileSync(inHome("checked"), fs.readFileSync(inHome("checked"), "utf8").replace(/(sr)+$/, ""));
        const bytes = fs.readFileSync(inHome(name));
        for (let flip = 0; flip < 40 && !isCut; flip++) bytes[draw.whole(0, bytes.length - 1)] ^= 1 << flip % 8;
        fs.writeFileSync(inHome(name), isCut ? bytes.subarray(0, bytes.length >> 1) : bytes);
        await startAndKill();
      }
    }
  });

  await test.step("unpacks again before it starts if a file has changed", async () => {
    const size = fs.statSync(inHome("main.js")).size;
    fs.writeFileSync(inHome("main.js"), "!".repeat(size));
    await startAndKill();
    assert.doesNotMatch(fs.readFileSync(inHome("main.js"), "utf8"), /^!!/);
  });

  await test.step("finds damage that came in silence soon after its start, and restarts as the same process", async () => {
    await using sluice = await packed.start({});
    fs.appendFileSync(inHome("xml_worker.js"), "!");
    await until(
      "the repair",
      () => /they were damaged[^]*stopping for a repair[^]* started with /.test(sluice.stderr),
      60_000,
    );
    assert.doesNotMatch(fs.readFileSync(inHome("xml_worker.js"), "utf8"), /!$/);
    assert.match(fs.readFileSync(`/proc/${sluice.child.pid}/comm`, "utf8"), /^sluice/);
  });

  await test.step("unpacks again if its files go while it runs, and so has its API after all", async () => {
    await using sluice = await packed.start({});
    await until("the check", () => marks() === "", 30_000);
    fs.rmSync(root, { recursive: true });
    await assert.rejects(sluice.api("GET", "/healthz"));
    await sluice.expect("stderr", /stopping for a repair[^]* started with /);
    assert(fs.existsSync(inHome("main.js")));
  });

  await test.step("unpacks again if the store's code is damaged while its thread has ended", async () => {
    const meter = {
      driver: "modbus",
      host: "127.0.0.1:1",
      everyMs: 100,
      table: "holding",
      points: { x: { address: 0 } },
    };
    await using sluice = await packed.start({ devices: { meter: { ...meter, report: { when: "never" } } } });
    const threads = () =>
      fs.readdirSync(`/proc/${sluice.child.pid}/task`).map((id) =>
        attempt(() => fs.readFileSync(`/proc/${sluice.child.pid}/task/${id}/comm`, "utf8"))
      );
    await sluice.expect("stderr", / started with /);
    await until("the end of the thread", () => !threads().some((name) => name?.startsWith("worker")), 60_000);
    fs.truncateSync(inHome("store_worker.js"), 1000);
    assert.equal((await sluice.api("POST", "/api/messages", { topic: "a/b", payload: "x" })).status, 503);
    await until("the repair", () => /they were damaged[^]*stopped with [^]* started with /.test(sluice.stderr), 60_000);
    assert(fs.statSync(inHome("store_worker.js")).size > 1000);
  });

  await test.step("counts its starts anew once the check has passed", async () => {
    await using _sluice = await packed.start({});
    await until("the check", () => marks() === "", 30_000);
  });
});
