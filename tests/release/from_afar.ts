// The packed executable of an earlier release, named by BASELINE, is upgraded over MQTT to the one in dist/.

import assert from "node:assert/strict";
import { join } from "node:path";
import { VERSION } from "../../core/base/version.ts";
import { installPacked, startMosquitto, subscribe } from "../interop/peers.ts";
import { freePort, ROOT, tempDirectory, until } from "../support/basics.ts";
import { faultyProxy } from "../support/faulty_proxy.ts";
import { Process, runToEnd } from "../support/process.ts";
import { METER_LIST, plantMeter, plantSections } from "./plant_scene.ts";

const BASELINE = Deno.env.get("BASELINE");
assert(BASELINE, "Set BASELINE to the path of the packed executable of release 0.2.0.");
const [ROUND_TRIP_MS, TRIAL_MS, PATIENCE_MS] = [60, 20_000, 120_000];

for (const outcome of ["passes", "fails"]) {
  Deno.test(`a gateway with a backlog, totals, an alarm and a history loses nothing in an upgrade that ${outcome} its trial`, async () => {
    using directory = tempDirectory();
    const installed = await installPacked(directory, { source: BASELINE, isAlone: true });
    await Deno.copyFile(join(ROOT, `dist/sluice-${Deno.build.arch}`), directory.file("new"));
    const signing = await runToEnd([
      "sh",
      "-ec",
      "printf '\\n\\n' | minisign -G -p own.pub -s own.key; echo | minisign -S -s own.key -m new",
    ], { cwd: directory.path });
    assert.equal(signing.code, 0, signing.stderr);
    const publicKey = Deno.readTextFileSync(directory.file("own.pub")).split("\n")[1];
    await using files = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen: () => {} },
      ({ url }) => new Response(Deno.readFileSync(directory.file(new URL(url).pathname))),
    );
    await using broker = await startMosquitto(directory);
    await using watcher = await subscribe(broker, "acme/#", 2);
    await using link = await faultyProxy(broker.port, ROUND_TRIP_MS);
    await using meter = await plantMeter(0, 100, 9000);
    directory.write("meter.csv", METER_LIST);
    const sections = {
      ...plantSections(meter.port, "meter.csv"),
      http: { listen: `127.0.0.1:${freePort()}` },
      // It sends less than it reads, so it has a backlog throughout.
      mqtt: { url: `mqtt://127.0.0.1:${link.port}`, qos: 2, maxReconnectDelayMs: 500, rateLimit: { perSecond: 2 } },
      upgrade: { publicKey, trialMs: TRIAL_MS },
    };
    await using sluice = await installed.start(sections);
    const get = (path) => sluice.api("GET", path).then(({ body }) => body, () => undefined);
    const reaches = (what, path, isIt) =>
      until(what, () => get(path).then((body) => body && isIt(body) && body), PATIENCE_MS);
    const { version: before } = await reaches("a backlog", "/api/status", ({ store }) => store.messages > 50);
    assert.notEqual(before, VERSION);
    await meter.set({ pulses: 104 });
    await sluice.api("POST", "/api/alarms/site/overload/acknowledge");
    const [alarms, { samples }] = [await get("/api/alarms"), await get("/api/history/meter/pulses")];

    const metrics = { "request.id": "1", "requester.client.id": "ops", url: `http://127.0.0.1:${files.addr.port}/new` };
    await runToEnd([
      "mosquitto_pub",
      "-L",
      `${broker.url}/$EDC/acme/gw1/UPGRADE-V1/EXEC/install`,
      "-m",
      JSON.stringify({ metrics }),
    ]);
    await until("the trial", () => /on trial/.test(sluice.stderr), PATIENCE_MS);
    // Without the broker, a build fails its trial.
    const cutting = outcome === "fails" ? setInterval(() => link.hit("cut"), 10) : undefined;
    await reaches("the new build", "/api/status", ({ version }) => version === VERSION);
    await meter.set({ pulses: 109 });
    const ended = await reaches(
      "the trial's end",
      "/api/upgrade",
      ({ trial, failure }) => trial === null && (failure !== null) === (outcome === "fails"),
    )
      .finally(() => clearInterval(cutting));
    assert.equal(ended.version, outcome === "passes" ? VERSION : before);
    await meter.set({ pulses: 110 });

    assert.equal((await get("/api/devices/site/points/water")).value, 100);
    assert.deepEqual(
      (await get("/api/alarms")).map(({ since, active, acknowledged }) => [since, active, acknowledged]),
      [[alarms[0].since, true, true]],
    );
    const recorded = (await get("/api/history/meter/pulses")).samples;
    assert.deepEqual(recorded.slice(0, samples.length), samples);
    assert.deepEqual([...new Set(recorded.map(({ value }) => value))], [100, 104, 109, 110]);
    assert.equal((await sluice.api("PATCH", "/api/config", { mqtt: { rateLimit: null } })).status, 200);
    const arrived = () => watcher.payloads("acme/gw1/meter/data").map((text) => JSON.parse(text));
    await until("the backlog", () => arrived().at(-1)?.sentOn >= recorded.at(-1).time, PATIENCE_MS);
    // The history of 0.2.0 stops before its devices do, so the broker may have a reading more.
    const delivered = arrived().map(({ metrics }) => metrics.pulses);
    for (const [value, readings] of Map.groupBy(recorded, ({ value }) => value)) {
      assert(delivered.filter((each) => each === value).length >= readings.length, `readings of ${value} are missing`);
    }
    assert.deepEqual(delivered, delivered.toSorted());
    assert.equal(watcher.payloads("acme/gw1/site/alarm").length, 1);
    if (outcome === "fails") return;

    // It can then join a fleet under the key of its builds, and stays the new build after a power cut.
    assert.equal((await sluice.api("PATCH", "/api/config", { fleet: { group: "plants", publicKey } })).status, 200);
    await sluice.stop("SIGKILL");
    await using _again = new Process([installed.executable, "run", "--config", "sluice.yaml"], installed.options);
    await reaches(
      "the new build again",
      "/api/status",
      ({ version, problems }) => version === VERSION && problems.length === 0,
    );
    const fleet = ["fleet", "status", "--url", broker.url, "--account", "acme", "--json"];
    const listed = async () =>
      JSON.parse((await runToEnd([directory.file("new"), ...fleet], installed.options)).stdout);
    await until("its state", async () => (await listed()).some(({ online, version }) => online && version === VERSION));
  });
}
