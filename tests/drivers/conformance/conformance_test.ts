// What every registered driver must do, in a whole gateway with a broker, against each of its peers in peers.ts.

import assert from "node:assert/strict";
import { isOfType } from "../../../core/pipeline/points/value_types.ts";
import { DRIVERS } from "../../../drivers/registry.ts";
import { pause, until } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { handClocks, seededRandom } from "../../support/manual_plant.ts";
import { testsInNamespace } from "../../support/namespace.ts";
import { testBroker } from "../../support/servers.ts";
import { PEERS } from "./peers.ts";
import { wireTo } from "./wire.ts";

const TIMEOUT_MS = 500;
// A device with this timeout outlasts every wait of a test.
const ENDLESS_TIMEOUT_MS = 60_000;

Deno.test("every registered driver has a peer for the conformance test", () => {
  const withPeers = Object.keys(PEERS).filter((driver) => Object.keys(PEERS[driver]).length > 0);
  assert.deepEqual(Object.keys(DRIVERS).sort(), withPeers.sort());
});

/** A gateway whose device `d` has read the value 7 from the peer. Every value that it acquires is checked. */
async function siteWith(peer, { timeoutMs = TIMEOUT_MS, hasDeadNeighbour = false } = {}) {
  await using stack = new AsyncDisposableStack();
  const broker = stack.use(await testBroker());
  const wire = stack.use(await wireTo(peer));
  const sections = peer.sections(wire.host, timeoutMs);
  if (hasDeadNeighbour) sections.devices.dead = { ...sections.devices.d, ...peer.deadNeighbour };
  peer.set(7);
  const sluice = stack.use(await testGateway({ ...sections, mqtt: { url: broker.url } }));
  const device = sluice.gateway.device("d");
  const [levels, mistyped] = [[], []];
  sluice.gateway.events.on("acquired", ({ device, points }) => {
    for (const { spec, value, reason } of device === "d" ? points : []) {
      if (reason === null ? !isOfType(value, spec.type) : value !== null) mistyped.push([spec.name, value]);
      if (spec.name === peer.point && reason === null) levels.push(Number(value));
    }
  });
  stack.defer(() => assert.deepEqual(mistyped, []));
  /** What a consumer of the broker's messages would hold for the point: its value, or the reason why it has none. */
  const atBroker = () =>
    broker.messages.filter(({ topic }) => topic === "acme/gw1/d/data").map(({ payload }) => JSON.parse(payload).metrics)
      .map((metrics) => metrics[peer.point] ?? metrics[`${peer.point}_error`]).findLast((said) => said !== undefined);
  const site = {
    ...sluice,
    wire,
    device,
    levels,
    async delivers(level) {
      peer.set(level);
      await until(`${level} at the broker`, () => atBroker() === level);
    },
    async fails() {
      await until("bad points", () => device.points.values().every(({ reason }) => reason !== null));
      await until("the reason at the broker", () => typeof atBroker() === "string");
    },
    get wouldFailWatchdog() {
      using clocks = handClocks(Date.now());
      clocks.monotonicMs += 2 * 3_600_000;
      return device.isHung;
    },
  };
  await site.delivers(7);
  const resources = stack.move();
  return Object.assign(site, { [Symbol.asyncDispose]: () => resources.disposeAsync() });
}

/** Each check says what it needs of a peer, or names the exemption that spares one. */
const CHECKS = {
  "silence makes every point bad, the broker is told, and the device recovers by itself": {
    appliesTo: (peer) => !peer.exempt?.silence,
    async run(peer) {
      await using site = await siteWith(peer);
      site.wire.isSilent = true;
      await site.fails();
      await site.wire.restore();
      await site.delivers(8);
    },
  },
  "a hang-up makes every point bad, the broker is told, and the device recovers by itself": {
    async run(peer) {
      await using site = await siteWith(peer);
      await site.wire.hangUp();
      await site.fails();
      assert.equal((await site.api("GET", "/healthz")).status, 200);
      await site.wire.restore();
      await site.delivers(8);
      await site.reaches("d", "online");
    },
  },
  "noise invents no value, and does not crash the driver": {
    async run(peer) {
      await using site = await siteWith(peer);
      const random = seededRandom(1);
      for (let burst = 0; burst < 20; burst++) {
        site.wire.sendNoise(Uint8Array.from({ length: 1 + random() * 40 }, () => random() * 256));
        await pause(10);
      }
      await site.delivers(8);
      assert.deepEqual(new Set([7, ...site.levels]), new Set([7, 8]));
      assert.equal(site.device.status().counters.crashes, 0);
    },
  },
  "a dead device does not starve a live one on its link": {
    appliesTo: (peer) => peer.deadNeighbour !== undefined,
    async run(peer) {
      await using site = await siteWith(peer, { hasDeadNeighbour: true });
      await site.reaches("dead", "offline");
      const timeouts = () => site.deviceStatus("dead").counters.timeouts;
      const [readingsBefore, timeoutsBefore] = [site.levels.length, timeouts()];
      const readings = () => site.levels.length - readingsBefore;
      await until("more of both", () => timeouts() >= timeoutsBefore + 2 && readings() > 20);
      const moreTimeouts = timeouts() - timeoutsBefore;
      // Taking turns would give the live device one reading for each timeout of the dead one.
      assert(readings() > 3 * moreTimeouts, `${readings()} readings in ${moreTimeouts} timeouts`);
    },
  },
  "a write is sent at most once, and its refusal says whether it has left": {
    appliesTo: (peer) => peer.setpoint !== undefined,
    async run(peer) {
      await using site = await siteWith(peer);
      const write = (value) => site.device.write(peer.setpoint, value, "test").then(() => "done", ({ kind }) => kind);
      assert.deepEqual([await write(1), peer.writes.length], ["done", 1]);
      // If the silence began with a poll, every write would wait behind a timeout and be refused unsent.
      site.wire.fallsSilent = () => peer.writes.length > 1;
      await until("a write that leaves", async () => await write(2) === "outcomeUnknown");
      const sent = peer.writes.length;
      await site.wire.hangUp();
      const isDown = ({ condition }) => condition.state === "down";
      await until("the loss", () => peer.isUdp ? site.device.isOffline : site.gateway.links.values().every(isDown));
      assert.equal(await write(3), "unavailable");
      await site.wire.restore();
      await site.delivers(8);
      assert.deepEqual([sent, peer.writes.length], [2, 2]);
    },
  },
  "a draft is read, and causes no write": {
    appliesTo: (peer) => !peer.exempt?.draft,
    async run(peer) {
      await using wire = await wireTo(peer);
      await using sluice = await testGateway({});
      const { driver, ...keys } = { ...peer.sections(wire.host, TIMEOUT_MS).devices.d, ...peer.draftKeys };
      peer.set(7);
      const { status, body } = await sluice.api("POST", `/api/drivers/${driver}/read`, { device: keys });
      assert.equal(status, 200, JSON.stringify(body));
      assert(Object.values(body.points).some(({ quality }) => quality === "good"), JSON.stringify(body));
      assert.deepEqual(peer.writes, []);
    },
  },
  "stopping does not wait for an answer, and nothing is published after it": {
    async run(peer) {
      const site = await siteWith(peer, { timeoutMs: ENDLESS_TIMEOUT_MS });
      let isStopped = false;
      site.wire.isSilent = true;
      await pause(100);
      site[Symbol.asyncDispose]().then(() => isStopped = true);
      await until("the stop", () => isStopped);
      // A store that is closed refuses, and counts, whatever is published.
      const { refused } = site.gateway.store.status();
      // The test also fails if a timer, a socket or a file is left.
      await pause(100);
      assert.equal(site.gateway.store.status().refused, refused);
    },
  },
  "a loop that hangs would fail the health check, whether the device answers or not": {
    appliesTo: (peer) => !peer.exempt?.watchdog,
    async run(peer) {
      await using site = await siteWith(peer);
      assert.deepEqual([site.device.isHung, site.wouldFailWatchdog], [false, true]);
      await site.wire.hangUp();
      await until("bad points", () => site.device.point(peer.point).reason !== null);
      assert.deepEqual([site.device.isHung, site.wouldFailWatchdog], [false, true]);
    },
  },
};

for (const [driver, uses] of Object.entries(PEERS)) {
  const isolatedTest = testsInNamespace(import.meta.url, `${driver}, `);
  for (const [use, openPeer] of Object.entries(uses)) {
    await using sample = await openPeer();
    for (const [promise, { appliesTo = () => true, run }] of Object.entries(CHECKS)) {
      if (!appliesTo(sample)) continue;
      (sample.isUdp ? isolatedTest : Deno.test)(`${driver}, ${use}: ${promise}`, async () => {
        await using peer = await openPeer();
        await run(peer);
      });
    }
  }
}

Deno.test("a driver whose devices can share a link is tried with a dead one", async () => {
  for (const [name, uses] of Object.entries(PEERS)) {
    await using peer = await Object.values(uses)[0]();
    if ((await DRIVERS[name]()).sharesLinks) {
      assert(peer.deadNeighbour ?? peer.exempt?.deadNeighbour, `${name} needs a deadNeighbour`);
    }
  }
});
