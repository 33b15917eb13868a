// Builds from a web server that breaks off, stalls or lacks them. A build here is a script that passes its check.

import assert from "node:assert/strict";
import { createServer } from "node:http";
import { readSecretKey, signFile } from "../../../cli/fleet/secret_key.ts";
import { downloadInto } from "../../../core/admin/upgrade/download.ts";
import { tempDirectory, until } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { FROM_SOURCE, runToEnd, startSluice } from "../../support/process.ts";

const encode = (text) => new TextEncoder().encode(text);
const buildOf = (runtime, own = "a") => {
  const head = `sluice_version=90.0.0\nsluice_kept_stores=3\nsluice_target=${Deno.build.arch}\n` +
    `sluice_runtime_offset=5000\nsluice_runtime_sha256=${runtime}\n[ "$1" = check ]; exit\n`;
  return encode(head.padEnd(5000, own) + runtime.repeat(100_000));
};
const BUILD = buildOf("r");

/** `answer` may take over a request for the build. */
async function webServer(directory, answer = () => false) {
  await runToEnd([...FROM_SOURCE, "fleet", "keygen", directory.file("key")]);
  const key = await readSecretKey(directory.file("key"));
  const ranges = [];
  const server = createServer(({ url, headers: { range } }, response) => {
    if (url.startsWith("/build.minisig")) return response.end(signFile(BUILD, "a test", key));
    const from = Number(/\d+/.exec(range ?? "0"));
    if (answer(ranges.push(from), response, from)) return;
    response.writeHead(from > 0 ? 206 : 200, { "content-length": BUILD.length - from }).end(BUILD.subarray(from));
  }).listen(0, "127.0.0.1");
  await until("the server", () => server.listening);
  return {
    ranges,
    upgrade: { publicKey: key.publicKey },
    url: new URL(`http://127.0.0.1:${server.address().port}/build?token=hush`),
    [Symbol.asyncDispose]: () => new Promise((resolve) => server.close(resolve).closeAllConnections()),
  };
}

const sendPart = (response, from, to, then = () => {}) =>
  response.writeHead(from > 0 ? 206 : 200, { "content-length": BUILD.length - from }).write(
    BUILD.subarray(from, to),
    then,
  ) || true;

Deno.test("a download that breaks off resumes, or starts again from a server that cannot", async () => {
  for (const canResume of [true, false]) {
    using directory = tempDirectory();
    await using server = await webServer(directory, (count, response) => {
      if (count === 1) return sendPart(response, 0, 90_000, () => setTimeout(() => response.destroy(), 100));
      return !canResume && response.end(BUILD);
    });
    await using sluice = await testGateway({ upgrade: server.upgrade });
    await sluice.upgrades.download(server.url, "test");
    await sluice.upgrades.ready;
    assert.deepEqual(server.ranges, [0, 90_000]);
    assert.deepEqual(Deno.readFileSync(sluice.directory.file("state/builds/sluice-90.0.0")), BUILD);
    assert.doesNotMatch(
      sluice.logLines.join() + Deno.readTextFileSync(sluice.directory.file("state/builds/record.json")),
      /hush/,
    );
  }
});

Deno.test("a failed download stays the failure however often it is asked about, until it is cleared", async () => {
  using directory = tempDirectory();
  await using server = await webServer(directory, (_count, response) => response.writeHead(404).end());
  await using sluice = await testGateway({ upgrade: server.upgrade });
  await sluice.upgrades.download(server.url, "test");
  await until("the problem", () => sluice.gateway.openProblems().length > 0);
  for (let turn = 0; turn < 2; turn++) {
    assert.match((await sluice.api("GET", "/api/upgrade")).body.failure, /status 404/);
  }
  assert.match(sluice.gateway.openProblems()[0].message, /status 404/);
  await sluice.api("DELETE", "/api/upgrade/failure");
  assert.deepEqual(sluice.gateway.openProblems(), []);
});

Deno.test("a download shows its progress, goes on after a kill, and can be cancelled", async () => {
  using directory = tempDirectory();
  await using server = await webServer(directory, (count, response, from) => sendPart(response, from, count * 30_000));
  Deno.mkdirSync(directory.file("state/builds"), { recursive: true });
  directory.write("state/builds/record.json", JSON.stringify({ format: 1, downloadUrl: server.url }));
  for (const bytes of [30_000, 60_000]) {
    await using sluice = await startSluice(directory, { upgrade: server.upgrade });
    const status = async () => (await sluice.api("GET", "/api/upgrade")).body;
    await until("the progress", async () => (await status()).download?.bytes === bytes);
    assert.equal((await status()).download.totalBytes, BUILD.length);
    if (bytes === 30_000) continue;
    assert.equal((await sluice.api("DELETE", "/api/upgrade/download")).status, 200);
    await until("its end", () => !Deno.readTextFileSync(directory.file("state/builds/record.json")).includes("http"));
    assert.deepEqual([(await status()).download, (await status()).failure], [null, null]);
    assert.deepEqual([...Deno.readDirSync(directory.file("state/builds"))].map(({ name }) => name), ["record.json"]);
    assert.equal((await sluice.api("DELETE", "/api/upgrade/download")).status, 409);
  }
  assert.deepEqual(server.ranges, [0, 30_000]);
});

Deno.test("a stall is given up, and only a runtime that is the same is copied", async () => {
  using directory = tempDirectory();
  const download = async (own, { stallsAt = Infinity } = {}) => {
    let sentBytes = 0;
    async function* chunks(at) {
      for (; at < BUILD.length; at += 700, sentBytes += 700) {
        yield at < stallsAt ? BUILD.subarray(at, at + 700) : await new Promise(() => {});
      }
    }
    const options = {
      signal: new AbortController().signal,
      ownBuild: directory.write("own", own),
      onProgress() {},
      stallMs: 50,
    };
    await downloadInto(
      directory.file("next"),
      (fromByte) => Promise.resolve({ fromByte, chunks: chunks(fromByte) }),
      options,
    );
    assert.deepEqual(Deno.readFileSync(directory.file("next")), BUILD);
    Deno.removeSync(directory.file("next"));
    return sentBytes;
  };
  await assert.rejects(download(buildOf("r", "b"), { stallsAt: 2100 }), /nothing has come for 0.05 s/);
  assert(await download(buildOf("r", "b")) < 3000);
  assert(await download(buildOf("s")) >= BUILD.length);
});
