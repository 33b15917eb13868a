import assert from "node:assert/strict";
import { BuildShelf } from "../features/builds.ts";
import { FileServer } from "../features/file_server.ts";
import { Office } from "../features/office.ts";
import { OFFICE_KEY } from "../features/signing.ts";
import { INSTALLED_VERSION } from "../machine/machine.ts";
import { MINUTE, play, SECOND } from "./scenario.ts";

const RECORD = "state/builds/record.json";

/** A member of a fleet, with a total over a meter that counts its replies. */
async function startMember(site) {
  const { machine } = site;
  const [office, shelf, server] = [new Office(site), new BuildShelf(machine), new FileServer(machine)];
  const meter = site.meter(0, { everyMs: 1000 });
  const launches = [];
  machine.events.on("launch", (build, command, isTrial) => launches.push({ build, command, isTrial }));
  await site.start({
    fleet: office.section,
    upgrade: { publicKey: OFFICE_KEY.publicKey, trialMs: 10 * SECOND },
    devices: { meter: meter.entry, sums: { driver: "computed", points: { ticks: { expr: "increase(meter.tick)" } } } },
  });
  await site.sleep(12 * SECOND);
  return {
    office,
    shelf,
    server,
    meter,
    launches,
    trials: () => launches.filter(({ isTrial }) => isTrial).length,
    record: () => JSON.parse(machine.disk.read(RECORD)),
    breaksMeter: { brokenPorts: [Number(meter.host.split(":")[1])] },
    reaches: (state) =>
      site.until(() => site.running && office.hasOutcomeOfUpgrade && office.state.upgrade.state === state, 10 * MINUTE),
  };
}

/** Calls `act` just after the write of this number to an upgrade's files. Returns whether that has come. */
function atWrite({ machine: { disk } }, count, act, pattern = /\/builds\b|\/upgrade\.json$/) {
  let writes = 0;
  disk.writeListeners.add((path) => pattern.test(path) && ++writes === count && act());
  return () => writes >= count;
}

/** Plays the story once for each write, until it has ended before that one. Resolves to how many there were. */
async function forEachWrite(story) {
  let count = 0;
  for (let hasCome = true; hasCome;) {
    await play({}, async (site) => {
      hasCome = await story(site, ++count).catch((cause) => Promise.reject(new Error(`at write ${count}`, { cause })));
    }, count);
  }
  return count - 1;
}

function assertTotalIsExact(site, { replies }) {
  const totals = site.consumer().valuesOf("sums", "ticks").map(({ value }) => value);
  assert(replies.at(-1).tick - replies[0].tick - totals.at(-1) <= 1, `the total is ${totals.at(-1)}`);
  assert(Math.max(...totals) <= replies.at(-1).tick - replies[0].tick);
}

for (const outcome of ["applied", "failed", "takenBack"]) {
  Deno.test(`an upgrade ends as ${outcome} after a power cut at any of its writes`, async () => {
    const writes = await forEachWrite(async (site, count) => {
      const { office, shelf, meter, launches, trials, record, breaksMeter, reaches } = await startMember(site);
      const build = shelf.make(outcome === "failed" ? breaksMeter : {});
      const cutPower = () => atWrite(site, count, () => site.powerCut(SECOND));
      let hasCut = outcome !== "takenBack" && cutPower();
      await office.upgrade(build);
      if (outcome === "takenBack") {
        await reaches("applied");
        hasCut = cutPower();
        office.takeBack("upgrade");
      }
      await reaches(outcome);
      await site.sleep(5 * SECOND);
      site.machine.disk.writeListeners.clear();
      await site.powerCut(SECOND);
      await site.sleep(15 * SECOND);
      const version = outcome === "applied" ? build.version : INSTALLED_VERSION;
      const { state } = office;
      assert.deepEqual(
        [site.status().version, state.version, state.online, state.upgrade.state, record().trial],
        [version, version, true, outcome, undefined],
      );
      if (outcome === "failed") assert.match(state.upgrade.reason, /device meter is offline/);
      assert(trials() <= 2 && launches.every(({ build }) => !build.isUnsigned));
      assertTotalIsExact(site, meter);
      return hasCut();
    });
    assert(writes >= (outcome === "takenBack" ? 3 : 15), `there were ${writes} writes`);
  });
}

Deno.test("a stop is obeyed at any write of an upgrade and of taking it back", async () => {
  await forEachWrite(async (site, count) => {
    const { office, shelf, reaches } = await startMember(site);
    let hasStopped;
    const stop = async () => {
      hasStopped = await site.machine.stop();
      site.machine.kill();
      await site.machine.start();
    };
    const hasCome = atWrite(site, count, stop, /\.json$/);
    await office.upgrade(shelf.make());
    await reaches("applied");
    office.takeBack("upgrade");
    await reaches("takenBack");
    await site.sleep(2 * MINUTE);
    assert.equal(hasStopped, hasCome() || undefined);
    return hasCome();
  });
});

Deno.test("a stop is obeyed while the installed build verifies the newer one", () =>
  play({}, async (site) => {
    const { office, shelf, reaches } = await startMember(site);
    await office.upgrade(shelf.make());
    await reaches("applied");
    site.machine.kill();
    site.machine.start();
    assert(await site.machine.stop());
  }));

Deno.test("a stop is obeyed while the gateway makes way for the earlier build", () =>
  play({}, async (site) => {
    const { office, shelf, reaches } = await startMember(site);
    await office.upgrade(shelf.make());
    await reaches("applied");
    office.takeBack("upgrade");
    await new Promise((resolve) => site.machine.events.once("notRunning", resolve));
    assert(await site.machine.stop());
  }));

Deno.test("a build whose trial only lacked a link gets another, with no download, and three at most", async () => {
  for (const isGood of [true, false]) {
    await play({}, async (site) => {
      const { office, shelf, trials, record, reaches } = await startMember(site);
      const build = shelf.make(isGood ? {} : { brokenPorts: [1883] });
      await office.upgrade(build);
      await site.until(() => trials() === 1, MINUTE);
      site.outage(MINUTE);
      await site.until(() => record().kept === build.version, MINUTE);
      const { receivedBytes } = office.broker.socket;
      await reaches(isGood ? "applied" : "failed");
      await site.sleep(5 * MINUTE);
      assert.equal(trials(), isGood ? 2 : 3);
      assert(office.broker.socket.receivedBytes - receivedBytes < 30_000);
    });
  }
});

for (const when of ["begins", "ends"]) {
  Deno.test(`a disk that fails as a trial ${when} holds up the upgrade only for as long as it fails`, () =>
    play({}, async (site) => {
      const { office, shelf, trials, record, reaches } = await startMember(site);
      await office.upgrade(shelf.make());
      await site.until(
        () => when === "ends" ? trials() === 1 : site.machine.disk.has(RECORD) && record().trial,
        MINUTE,
      );
      site.machine.disk.fault = "writes";
      await site.sleep(MINUTE);
      assert.equal(site.status().version, INSTALLED_VERSION);
      site.machine.disk.fault = undefined;
      await reaches("applied");
    }));
}

Deno.test("a download goes on after a start with a failing disk", () =>
  play({}, async (site) => {
    const { shelf, server, record } = await startMember(site);
    const build = shelf.make();
    await site.running.upgrades.download(server.offer(build), "test");
    await site.sleep(500);
    await site.powerCut(SECOND, () => site.machine.disk.fault = "writes");
    await site.sleep(5 * SECOND);
    site.machine.disk.fault = undefined;
    await site.until(() => record().current === build.version, 2 * MINUTE);
  }));

Deno.test("a download goes on after a start during a configuration's trial", () =>
  play({}, async (site) => {
    const { shelf, server, record } = await startMember(site);
    const [build, { configuration, gateway, upgrades }] = [shelf.make(), site.running];
    await upgrades.download(server.offer(build), "test");
    const text = JSON.stringify({ ...JSON.parse(gateway.config.text), log: { level: "warn" } });
    await configuration.replace(text, { actor: "test", trialMs: 20 * SECOND });
    await site.powerCut(SECOND);
    assert(site.running.configuration.isOnTrial);
    await site.until(() => record().current === build.version, 2 * MINUTE);
  }));

for (const disk of ["sound", "failing for a while"]) {
  Deno.test(`a download that is cancelled stays so after a power cut, with a disk that is ${disk}`, () =>
    play({}, async (site) => {
      const { shelf, server, launches } = await startMember(site);
      site.machine.disk.flushMs = 40;
      await site.running.upgrades.download(server.offer(shelf.make()), "test");
      await site.sleep(500);
      if (disk !== "sound") site.machine.disk.fault = "writes";
      const cancelling = site.running.upgrades.cancel("test");
      await (disk === "sound" ? cancelling : assert.rejects(cancelling, /cannot be recorded yet/));
      site.machine.disk.fault = undefined;
      if (disk !== "sound") await site.sleep(10 * SECOND);
      await site.powerCut(SECOND);
      await site.sleep(MINUTE);
      assert.deepEqual([launches.length, /upgrade/.test(site.problems())], [0, false]);
    }));
}

Deno.test("a cancel at any write either ends the upgrade or is refused", async () => {
  await forEachWrite(async (site, count) => {
    const { shelf, server } = await startMember(site);
    const build = shelf.make();
    let isCancelled = false;
    const cancel = () => site.running?.upgrades.cancel("test").then(() => isCancelled = true, () => {});
    const hasCome = atWrite(site, count, cancel);
    await site.running.upgrades.download(server.offer(build), "test");
    await site.sleep(20 * SECOND);
    assert.equal(site.status().version, isCancelled ? INSTALLED_VERSION : build.version);
    return hasCome();
  });
});

Deno.test("a build that has been altered on the disk is not run, and the office is told why", () =>
  play({}, async (site) => {
    const { office, shelf, launches, reaches } = await startMember(site);
    const build = shelf.make();
    await office.upgrade(build);
    await reaches("applied");
    const altered = build.content.map((byte, at) => at === 5000 ? 0 : byte);
    await site.powerCut(SECOND, () => site.machine.disk.writeBytes(`state/builds/sluice-${build.version}`, altered));
    await reaches("failed");
    assert.match(office.state.upgrade.reason, /cannot be run, so .* is back: The file is not the one that was signed/);
    assert.deepEqual([office.state.version, launches.some(({ build }) => build.isUnsigned)], [
      INSTALLED_VERSION,
      false,
    ]);
  }));
