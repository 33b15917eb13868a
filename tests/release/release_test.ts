import assert from "node:assert/strict";
import { cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { ROOT, tempDirectory, until } from "../support/basics.ts";
import { testCounter } from "../support/pcn.ts";
import { startSluice } from "../support/process.ts";
import { scriptedBroker } from "../support/scripted_broker.ts";
import { testBroker } from "../support/servers.ts";
import { METER_LIST, PINNED_METER_PORT, plantMeter, plantSections } from "./plant_scene.ts";
import { COUNTER, POSTS, sectionsFor } from "./scene.ts";
import { surfaceOf } from "./surface.ts";

const HERE = join(ROOT, "tests/release");
const RELEASES = readdirSync(HERE).filter((name) => /^\d/.test(name));
const pinned = (release, name) => JSON.parse(Deno.readTextFileSync(join(HERE, release, name)));

Deno.test("every export, command, flag, key and route of every release is still there", async () => {
  const today = await surfaceOf(ROOT);
  assert(RELEASES.includes("0.1.0"));
  for (const release of RELEASES) {
    for (const [kind, names] of Object.entries(pinned(release, "surface.json"))) {
      assert(names.length > 20, kind);
      assert.deepEqual(names.filter((name) => !today[kind].includes(name)), [], `${kind} of ${release}`);
    }
  }
});

for (const release of RELEASES) {
  Deno.test(`a state directory of ${release} opens whole`, async () => {
    using directory = tempDirectory();
    cpSync(join(HERE, release, "state"), directory.file("state"), { recursive: true });
    const facts = pinned(release, "facts.json");
    await using counter = await testCounter(COUNTER);
    // Two people have boarded since the gateway was killed.
    counter.totals = { in: 5, out: 1 };
    await using broker = await scriptedBroker(({ cmd }, client) => {
      if (cmd === "connect") client.send({ cmd: "connack", returnCode: 0, sessionPresent: true });
      return cmd === "connect";
    });
    await using sluice = await startSluice(directory, sectionsFor(broker.url, counter.host));
    const get = async (path) => (await sluice.api("GET", path)).body;
    const sent = () => broker.of("publish").filter(({ topic }) => !topic.startsWith("$"));
    const counts = () =>
      sent().filter(({ topic }) => topic.endsWith("/counts")).map(({ payload }) => JSON.parse(payload));
    await until("both counts", () => counts().length === 2);
    await until("an empty store", async () => (await get("/api/status")).store.messages === 0);

    // The exchanges go on where they were: the first is only released, and the second repeated under its id.
    assert.equal(broker.of("pubrel")[0].messageId, facts.packetIds[0]);
    assert.deepEqual([sent()[0].messageId, sent()[0].dup], [facts.packetIds[1], true]);
    assert.deepEqual(
      sent().filter(({ topic }) => !topic.includes("/door/")).map((each) =>
        [each.topic, each.payload, each.qos, each.retain].join()
      ),
      [POSTS[1], POSTS[5], ...POSTS.slice(2, 5), { topic: "backlog/last", payload: "last", qos: 1 }].map((post) =>
        [post.topic.replace("#account-name/#client-id", "acme/gw1"), post.payload, post.qos, post.retain ?? false]
          .join()
      ),
    );
    assert(sent().findIndex(({ topic }) => topic === "backlog/last") >= facts.messages - 2);
    assert.deepEqual(counts().map(({ metrics }) => [metrics.in, metrics.out]), [[3, 1], [2, 0]]);

    const { store, services } = await get("/api/status");
    assert.deepEqual([store.alarm, store.dropped, services.opcua.certificate.thumbprint], [null, 0, facts.thumbprint]);
    assert.equal(sluice.token, Deno.readTextFileSync(join(HERE, release, "state/admin.token")));
    assert.deepEqual((await get("/api/config/snapshots")).ids.slice(0, facts.snapshots.length), facts.snapshots);
    assert.match((await sluice.api("GET", `/api/config/snapshots/${facts.snapshots.at(-1)}`)).text, /"door"/);
    assert.equal((await get("/api/audit")).at(-1).action, "configure");
  });
}

for (const release of RELEASES.filter((name) => name !== "0.1.0")) {
  Deno.test(`the history, the totals, the alarm and the readings of ${release} go on`, async () => {
    using directory = tempDirectory();
    cpSync(join(HERE, release, "plant/state"), directory.file("state"), { recursive: true });
    directory.write("meter.csv", METER_LIST);
    const facts = pinned(release, "plant/facts.json");
    // Five more pulses have been counted since the gateway was killed.
    await using meter = await plantMeter(PINNED_METER_PORT, 112, 9000);
    await using broker = await testBroker();
    await using sluice = await startSluice(directory, { ...plantSections(meter.port), mqtt: { url: broker.url } });
    const get = async (path) => (await sluice.api("GET", path)).body;
    const sentTo = (end) =>
      broker.messages.filter(({ topic }) => topic === `acme/gw1/${end}`).map(({ payload }) => JSON.parse(payload));
    await until("the total", () => sentTo("site/data").some(({ metrics }) => metrics.water === facts.water + 50));
    assert.deepEqual([facts.water, await get("/api/alarms")], [70, facts.alarms]);
    assert(facts.samples.length > 10 && facts.messages > facts.samples.length);
    const { samples } = await get(`/api/history/meter/pulses?from=${facts.samples[0].time}`);
    assert.deepEqual(samples.slice(0, facts.samples.length), facts.samples);
    const readings = sentTo("meter/data").slice(0, facts.samples.length);
    assert.deepEqual(readings.map(({ metrics }) => metrics.pulses), facts.samples.map(({ value }) => value));

    await meter.set({ power: 100 });
    await until("the alarm's end", () => sentTo("site/alarm").length >= 4);
    assert.deepEqual(sentTo("site/alarm").map(({ metrics }) => [metrics.sequence, metrics.active]), [
      [1, true],
      [2, false],
      [3, true],
      [4, false],
    ]);
    assert.deepEqual((await get("/api/status")).problems, []);
  });
}
