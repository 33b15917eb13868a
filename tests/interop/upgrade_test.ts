// Two real builds, signed by minisign, with Mosquitto as the broker.

import assert from "node:assert/strict";
import { VERSION } from "../../core/base/version.ts";
import { freePort, tempDirectory, until } from "../support/basics.ts";
import { apiClient, Process, runToEnd } from "../support/process.ts";
import { installPacked, startMosquitto, subscribe } from "./peers.ts";
import { NEXT, packNext } from "./peers/next_build.ts";

Deno.test("upgrades", async (test) => {
  using directory = tempDirectory();
  const shell = async (script) => {
    const { code, stderr } = await runToEnd(["sh", "-ec", script], { cwd: directory.path });
    assert.equal(code, 0, stderr);
  };
  const { executable, options } = await installPacked(directory);
  await packNext(directory);
  const header = (version, target = Deno.build.arch) =>
    `sluice_version=${version}\nsluice_kept_stores=3\nsluice_target=${target}\n`;
  directory.write("crashing", `${header("91.0.0")}[ "$1" = check ]\n`);
  directory.write("picky", `${header("91.0.0")}echo no such key >&2; exit 1\n`);
  directory.write("foreign", header("91.0.0", "riscv64"));
  directory.write("stranger", `${header("91.0.0")}touch ${directory.file("ran")}\n`);
  await shell(`for name in own other; do printf '\\n\\n' | minisign -G -p $name.pub -s $name.key; done
    cp sluice same; echo | minisign -S -s own.key -m next same crashing picky foreign; echo | minisign -S -s other.key -m stranger
    cp stranger swapped; cp crashing.minisig swapped.minisig`);
  const [brokerPort, port] = [freePort(), freePort()];
  let broker = await startMosquitto(directory, brokerPort);
  await using _broker = { [Symbol.asyncDispose]: () => broker.stop() };
  await using subscriber = await subscribe(broker, "t", 2);
  const file = directory.write(
    "sluice.yaml",
    JSON.stringify({
      gateway: { account: "acme", id: "gw1" },
      http: { listen: `127.0.0.1:${port}` },
      mqtt: { url: broker.url, qos: 2, maxReconnectDelayMs: 100 },
      upgrade: { publicKey: Deno.readTextFileSync(directory.file("own.pub")).split("\n")[1], trialMs: 4000 },
    }),
  );
  const start = () => new Process([executable, "run", "-c", file], options);
  let sluice = start();
  await using _sluice = { [Symbol.asyncDispose]: () => sluice.stop("SIGKILL") };
  await sluice.expect("stderr", / started /);
  const token = Deno.readTextFileSync(directory.file("state/admin.token"));
  const api = apiClient(`http://127.0.0.1:${port}`, token);
  const upgrade = (name) => runToEnd([executable, "upgrade", name], options);
  const settled = (what, isIt) =>
    until(
      what,
      () => api("GET", "/api/upgrade").then(({ body }) => body.trial === null && isIt(body) && body, () => false),
    );
  const posted = [];
  const post = async () =>
    assert.equal(
      (await api("POST", "/api/messages", { topic: "t", payload: `${posted.push(`${posted.length + 1}`)}` })).status,
      202,
    );
  const cutPower = async () => {
    await sluice.stop("SIGKILL");
    sluice = start();
  };

  await test.step("only a newer build for this machine, signed by the key and passing its check, is taken", async () => {
    const refusals = {
      stranger: /not by the key/,
      swapped: /not the one that was signed/,
      same: /not newer/,
      foreign: /for riscv64/,
      picky: /no such key/,
    };
    for (const [name, expected] of Object.entries(refusals)) assert.match((await upgrade(name)).stderr, expected);
    assert.throws(() => Deno.statSync(directory.file("ran")));
    const other = Deno.readTextFileSync(directory.file("other.pub")).split("\n")[1];
    assert.match(
      (await api("PATCH", "/api/config", { upgrade: { publicKey: other } })).text,
      /cannot be changed from afar/,
    );
  });

  await test.step("a build that does not start is undone", async () => {
    await post();
    assert.equal((await upgrade("crashing")).code, 0);
    const { failure, version } = await settled("the failure", ({ failure }) => failure);
    assert.deepEqual([version, (await api("GET", "/api/status")).body.problems.at(-1)], [VERSION, {
      part: "upgrade",
      message: failure,
    }]);
    assert.match(failure, /91.0.0 has failed its trial.*status 1/);
  });

  await test.step("an uploaded build that does not reach the broker is undone, and what it stored is kept", async () => {
    await until("the delivery", async () => (await api("GET", "/api/status")).body.store.messages === 0);
    await broker.stop();
    const headers = {
      authorization: `Bearer ${token}`,
      "x-signature": Deno.readFileSync(directory.file("next.minisig")).toBase64(),
    };
    const response = await fetch(`http://127.0.0.1:${port}/api/upgrade`, {
      method: "PUT",
      headers,
      body: Deno.readFileSync(directory.file("next")),
    });
    assert.deepEqual([response.status, await response.json()], [202, { version: NEXT }]);
    await sluice.expect("stderr", new RegExp(`${NEXT} started`));
    await post();
    await settled("the failure", ({ failure, kept }) => /does not reach the broker/.test(failure) && kept === NEXT);
    broker = await startMosquitto(directory, brokerPort);
  });

  await test.step("killed while it takes a build in, or twice in a trial, it comes back as it was", async () => {
    const sending = upgrade("next");
    await until("the upload", () => Deno.stat(directory.file("state/builds/incoming")).catch(() => false));
    await cutPower();
    assert.equal((await sending).code, 1);
    await settled("the old build", ({ version }) => version === VERSION);
    await post();
    await upgrade("next");
    for (let cut = 0; cut < 2; cut++) await sluice.expect("stderr", /is on trial/).then(cutPower);
    await settled("the failure", ({ failure, version }) => version === VERSION && /cut short twice/.test(failure));
  });

  await test.step("a build from a URL sent over MQTT passes its trial across a kill, and runs from then on", async () => {
    const asked = [];
    await using server = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen: () => {} },
      ({ url }) => new Response(Deno.readFileSync(directory.file(asked[asked.push(new URL(url).pathname) - 1]))),
    );
    await until("a connection", async () => (await api("GET", "/api/status")).body.uplink.connected);
    const metrics = {
      "request.id": "1",
      "requester.client.id": "ops",
      url: `http://127.0.0.1:${server.addr.port}/next`,
    };
    await runToEnd([
      "mosquitto_pub",
      "-L",
      `${broker.url}/$EDC/acme/gw1/UPGRADE-V1/EXEC/install`,
      "-m",
      JSON.stringify({ metrics }),
    ]);
    await sluice.expect("stderr", new RegExp(`${NEXT} started`));
    assert.deepEqual(asked, ["/next.minisig"], "the build that was kept is not downloaded again");
    sluice.child.kill("SIGHUP");
    await sluice.expect("stderr", /reloaded: no part has changed/);
    await post();
    await cutPower();
    await sluice.expect("stderr", /has passed its trial/);
    for (let turn = 0; turn < 2; turn++) {
      await settled("the new build", ({ version, failure }) => version === NEXT && failure === null);
      assert.match(Deno.readTextFileSync(`/proc/${sluice.child.pid}/comm`), /^sluice/);
      await post().then(cutPower);
    }
    await until("every message", () => subscriber.payloads("t").length >= posted.length);
    assert.deepEqual(subscriber.payloads("t"), posted);
  });

  await test.step("taking the key out warns that the installed build will run, and putting it back ends that", async () => {
    const text = Deno.readTextFileSync(file);
    await sluice.expect("stderr", / started /);
    Deno.writeTextFileSync(file, JSON.stringify({ ...JSON.parse(text), upgrade: undefined }));
    sluice.child.kill("SIGHUP");
    await sluice.expect("stderr", /the key that signed 90.0.0 is not in the configuration/);
    await cutPower();
    await settled(
      "the installed build",
      ({ version, failure }) => version === VERSION && /cannot be run/.test(failure),
    );
    Deno.writeTextFileSync(file, text);
    await cutPower();
    await settled("the new build", ({ version }) => version === NEXT);
    assert.deepEqual((await api("GET", "/api/status")).body.problems.filter(({ part }) => part === "upgrade"), []);
  });

  await test.step("a build that has been damaged since is not run", async () => {
    await sluice.stop("SIGKILL");
    Deno.writeTextFileSync(directory.file(`state/builds/sluice-${NEXT}`), "#", { append: true });
    sluice = start();
    await settled(
      "the old build",
      ({ version, failure }) => version === VERSION && /not the one that was signed/.test(failure),
    );
  });
});
