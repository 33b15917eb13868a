import assert from "node:assert/strict";
import { BuildShelf } from "../features/builds.ts";
import { Office } from "../features/office.ts";
import { backUp, restoreBackup, swapBox } from "../features/replacement.ts";
import { OFFICE_KEY } from "../features/signing.ts";
import { CONFIG_FILE } from "../machine/machine.ts";
import { BROKER_URL, MINUTE, play, SECOND } from "./scenario.ts";

/** A member of a fleet that has a total, a setpoint, and a push whose section has been edited since. */
async function startOldBox(site) {
  const office = new Office(site);
  const meter = site.meter(0, { everyMs: 1000 });
  const points = { ticks: { expr: "increase(meter.tick)" }, limit: { value: 1, writable: true } };
  const config = {
    mqtt: { idMetric: "id" },
    fleet: office.section,
    upgrade: { publicKey: OFFICE_KEY.publicKey, trialMs: 10 * SECOND },
    devices: { meter: meter.entry, sums: { driver: "computed", points } },
  };
  await site.start(config);
  await office.push({ store: { maxMessages: 5000 } });
  await site.until(() => office.state.push?.state === "applied", MINUTE);
  await site.reload({ ...config, store: { maxMessages: 7000 } });
  await site.running.gateway.device("sums").write("limit", 9, "test");
  await site.sleep(20 * SECOND);
  const own = (name) => site.running.gateway.device("sums").point(name).value;
  const assertIsWhole = () =>
    assert.deepEqual(
      [own("ticks"), own("limit"), site.running.gateway.config.store.maxMessages, office.state.stateOrigin],
      [meter.replies.at(-1).tick - meter.replies[0].tick, 9, 7000, "restored"],
    );
  const spare = { gateway: { account: "a", id: "g" }, mqtt: { url: BROKER_URL }, fleet: office.section };
  return { office, config, assertIsWhole, spareText: JSON.stringify(spare) };
}

async function backUpAndSwap({ machine }) {
  await machine.stop();
  assert.equal((await backUp(machine)).error, undefined);
  swapBox(machine);
}

for (const spare of ["no file", "a file of its own"]) {
  Deno.test(`a restore that is killed at any write is whole or refused, on a box with ${spare}`, async () => {
    const outcomes = [];
    for (let count = 1; outcomes.at(-1) !== "not killed"; count++) {
      await play({}, async (site) => {
        const { machine, machine: { disk } } = site;
        const { assertIsWhole, spareText } = await startOldBox(site);
        await backUpAndSwap(site);
        if (spare !== "no file") disk.write(CONFIG_FILE, spareText);
        let writes = 0;
        // Until there is something in the state directory, a restore has changed nothing.
        disk.writeListeners.add(() => disk.list("state").length + writes > 0 && ++writes === count && machine.kill());
        const { isKilled } = await restoreBackup(machine);
        disk.writeListeners.clear();
        const refusal = await machine.start().catch((error) => error);
        outcomes.push(refusal ? "refused" : isKilled ? "whole" : "not killed");
        if (refusal) {
          assert.match(refusal.message, /was cut short.*"sluice restore" again|there is no such file/);
          assert.equal((await restoreBackup(machine)).error, undefined);
          await machine.start();
        }
        await site.sleep(20_500);
        assertIsWhole();
      });
    }
    assert.deepEqual([...new Set(outcomes)], ["refused", "whole", "not killed"]);
  });
}

Deno.test("a restored box keeps its totals if its first start is cut short at any moment", async () => {
  for (let afterMs = 0; afterMs < 12; afterMs += 0.5) {
    await play({}, async (site) => {
      const { assertIsWhole } = await startOldBox(site);
      await backUpAndSwap(site);
      await restoreBackup(site.machine);
      site.machine.start();
      await site.sleep(afterMs);
      await site.powerCut(SECOND);
      await site.sleep(20_500);
      assertIsWhole();
    });
  }
});

Deno.test("a restored box whose store opens late goes on from the backup, and only once", () =>
  play({}, async (site) => {
    const { machine } = site;
    const { assertIsWhole } = await startOldBox(site);
    await backUpAndSwap(site);
    await restoreBackup(machine);
    machine.disk.fault = "opening";
    await machine.start();
    await site.sleep(5 * SECOND);
    machine.disk.fault = undefined;
    await site.sleep(20_500);
    assertIsWhole();
    assert(!machine.disk.has("state/restored.json"));
  }));

Deno.test("a fresh box whose store opens late says that it is fresh", () =>
  play({}, async (site) => {
    site.machine.disk.makeFolder("state");
    site.machine.disk.fault = "opening";
    await site.start({ devices: site.meters(1) });
    site.machine.disk.fault = undefined;
    await site.sleep(10 * SECOND);
    assert.equal(site.status().state?.origin, "fresh");
  }));

Deno.test("a restored box refuses an order that the old one has seen replaced, and a fresh one takes the push", () =>
  play({}, async (site) => {
    const { office, spareText } = await startOldBox(site);
    const { serial } = await office.push({ store: { maxMessages: 6000 } });
    const isApplied = () => office.state.online && office.state.push?.serial === serial && office.hasOutcomeOfPush;
    await site.until(isApplied, MINUTE);
    await backUpAndSwap(site);
    await restoreBackup(site.machine);
    office.repeat(office.sent[0]);
    await site.machine.start();
    await site.sleep(MINUTE);
    assert.match(site.problems(), /refused: it is older/);
    assert.equal(site.running.gateway.config.store.maxMessages, 6000);

    office.repeat(office.sent[1]);
    await site.powerCut(SECOND, () => (swapBox(site.machine), site.machine.disk.write(CONFIG_FILE, spareText)));
    await site.until(isApplied, MINUTE);
    assert.deepEqual([site.running.gateway.config.store.maxMessages, office.state.stateOrigin], [6000, "fresh"]);
  }));

Deno.test("a restored box takes its group's upgrade, even if the old one has needed all its trials for that", () =>
  play({}, async (site) => {
    const { office } = await startOldBox(site);
    const build = new BuildShelf(site.machine).make({ brokenPorts: [1883] });
    let trials = 0;
    site.machine.events.on("launch", (launched, _command, isTrial) => {
      if (isTrial && ++trials >= 3) launched.brokenPorts = [];
    });
    await office.upgrade(build);
    await site.until(() => office.state.upgrade?.state === "applied", 5 * MINUTE);
    await site.sleep(5 * SECOND);
    await backUpAndSwap(site);
    await restoreBackup(site.machine);
    await site.machine.start();
    await site.until(() => office.hasOutcomeOfUpgrade, 5 * MINUTE);
    assert.deepEqual([office.state.upgrade.state, office.state.version, trials], ["applied", build.version, 4]);
  }));

Deno.test("a restored box does not wait for a build that no order asks for any more", () =>
  play({}, async (site) => {
    const { office } = await startOldBox(site);
    const shelf = new BuildShelf(site.machine);
    await office.upgrade(shelf.make({}));
    await site.until(() => office.state.upgrade?.state === "applied", 5 * MINUTE);
    await site.sleep(5 * SECOND);
    await backUpAndSwap(site);
    await office.upgrade(shelf.make({}));
    office.takeBack("upgrade");
    await restoreBackup(site.machine);
    await site.machine.start();
    await site.sleep(MINUTE);
    assert.equal(office.state.upgrade.state, "skipped");
    assert.match(office.state.upgrade.reason, /^no order asks for it any more/);
  }));
