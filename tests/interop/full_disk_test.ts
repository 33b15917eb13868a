import assert from "node:assert/strict";
import { freePort, tempDirectory, until } from "../support/basics.ts";
import { Process, startSluice } from "../support/process.ts";
import { installPacked, startMosquitto, subscribe } from "./peers.ts";

for (const filler of ["the store", "another program"]) {
  Deno.test(`a disk filled by ${filler} is survived, restarted on, drained and used again`, async () => {
    using directory = tempDirectory();
    const packed = await installPacked(directory);
    // A file system of 16 MiB that only this process and those that join it can see, and that ends with it.
    const mount = 'mkdir "$0" && mount -t tmpfs -o size=16m none "$0" && echo mounted && exec sleep 600';
    await using disk = new Process([
      "unshare",
      "--mount",
      "--map-root-user",
      "sh",
      "-c",
      mount,
      directory.file("state"),
    ]);
    await disk.expect("stdout", /mounted/);
    const seenFromOutside = (name) => `/proc/${disk.child.pid}/root${directory.file(name)}`;
    const port = freePort();
    const start = () =>
      startSluice(
        { ...directory, file: seenFromOutside },
        { mqtt: { url: `mqtt://127.0.0.1:${port}`, autoConnect: false } },
        ["nsenter", "--target", `${disk.child.pid}`, "--user", "--mount", "--preserve-credentials", packed.executable],
        packed.options,
      );
    const acknowledged = [];
    const post = async (sluice) => {
      const payload = `${acknowledged.length} ${"x".repeat(30_000)}`;
      const response = await sluice.api("POST", "/api/messages", { topic: "t", payload });
      return response.status === 202 ? void acknowledged.push(payload) : response;
    };
    const fillUp = () =>
      filler === "another program" &&
      assert.throws(
        () => Deno.writeFileSync(seenFromOutside("state/log"), new Uint8Array(17e6), { append: true }),
        /No space/,
      );
    {
      await using sluice = await start();
      while (acknowledged.length < 200) assert.equal(await post(sluice), undefined);
      fillUp();
      let refusal;
      while (refusal === undefined) refusal = await post(sluice);
      assert.deepEqual([refusal.status, /disk is full/.test(refusal.body.detail)], [503, true]);
      assert.equal((await sluice.api("GET", "/healthz")).status, 200);
      await sluice.stop("SIGKILL");
    }
    fillUp();
    await using sluice = await start();
    fillUp();
    await using broker = await startMosquitto(directory, port);
    await using subscriber = await subscribe(broker);
    await sluice.api("POST", "/api/uplink/connect");
    const store = async () => (await sluice.api("GET", "/api/status")).body.store;
    await until("an empty store", async () => (await store()).messages === 0);
    await until("room", async () => await post(sluice) === undefined);
    for (let turn = 0; turn < 100; turn++) assert.equal(await post(sluice), undefined);
    assert.equal((await store()).state, "ok");
    await until("all of them", () => subscriber.stdout.endsWith(`${acknowledged.at(-1)}\n`));
    assert(
      subscriber.payloads("t").join() === acknowledged.join(),
      `${subscriber.lines.length} of ${acknowledged.length}`,
    );
  });
}
