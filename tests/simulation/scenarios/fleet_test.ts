import assert from "node:assert/strict";
import { acknowledgementBytes, framedBytes } from "../../../core/pipeline/uplink/traffic/allowance.ts";
import { Office } from "../features/office.ts";
import { CONFIG_FILE } from "../machine/machine.ts";
import { HOUR, MINUTE, play, SECOND } from "./scenario.ts";

const listOf = (point) => `name,table,address\n${point},holding,4\n`;

/** A gateway with one meter, whose points are in a list. */
async function startMember(site, { meter: entry = {}, ...sections } = {}) {
  const office = new Office(site);
  const meter = site.meter(0, { points: "meter.csv", everyMs: 500, ...entry });
  site.machine.disk.write("meter.csv", listOf("old"));
  await site.start({ fleet: office.section, devices: { meter: meter.entry }, ...sections });
  await site.until(() => office.state.online, MINUTE);
  const push = (point, changes = {}) =>
    office.push({ devices: { meter: { ...meter.entry, ...changes } } }, {
      files: { "meter.csv": new TextEncoder().encode(listOf(point)) },
    });
  const reaches = (state) => site.until(() => office.state.online && office.state.push?.state === state, 10 * MINUTE);
  return { office, meter, push, reaches };
}

/** Has the power fail just after the gateway's write of this number. */
function cutPowerAtWrite(site, count) {
  const rename = Deno.rename;
  const { promise, resolve } = Promise.withResolvers();
  let writes = 0;
  Deno.rename = async (...args) => {
    await rename(...args);
    if (++writes !== count) return;
    resolve(site.powerCut(SECOND));
    await new Promise(() => {});
  };
  return { restarted: promise, hasHappened: () => writes >= count };
}

for (const [outcome, changes] of [["applied", { timeoutMs: 777 }], ["failed", { host: "127.0.0.1:4999" }]]) {
  Deno.test(`a push ends as ${outcome}, whole, after a power cut at any of its writes`, async () => {
    let count = 0;
    for (let hasCut = true; hasCut;) {
      await play({}, async (site) => {
        site.machine.network.route(4999, site.machine.network.refusing);
        const { office, push, reaches } = await startMember(site);
        await site.sleep(5 * SECOND);
        const [before, cut] = [site.machine.disk.read(CONFIG_FILE), cutPowerAtWrite(site, ++count)];
        await push("new", changes);
        await reaches(outcome);
        if ((hasCut = cut.hasHappened())) await cut.restarted;
        await site.sleep(20 * SECOND);
        const { text } = site.running.gateway.config;
        assert.deepEqual(
          [
            office.state.push.state,
            text === before,
            site.machine.disk.read(CONFIG_FILE),
            site.machine.disk.read("meter.csv"),
          ],
          [outcome, outcome === "failed", text, listOf(outcome === "applied" ? "new" : "old")],
          `at write ${count}`,
        );
        assert.deepEqual(Object.keys(site.consumer().from("meter").at(-1).metrics).slice(0, 1), [
          outcome === "applied" ? "new" : "old",
        ]);
      });
    }
    assert(count > 7);
  });
}

Deno.test("a push whose trial only lacks a link goes back, and is tried again when there is one", () =>
  play({}, async (site) => {
    const { office, push, reaches } = await startMember(site);
    await push("new");
    await reaches("trial");
    site.outage(3 * MINUTE);
    for (const kind of ["down", "cuts"]) {
      office.broker.faults.push({ kind, chance: 1, fromMs: site.nowMs, toMs: site.nowMs + 3 * MINUTE });
    }
    await site.sleep(2 * MINUTE);
    assert.equal(site.machine.disk.read("meter.csv"), listOf("old"));
    await reaches("applied");
    assert.equal(site.machine.disk.read("meter.csv"), listOf("new"));
    await site.until(() => site.problems() === "", MINUTE);
  }));

Deno.test("a push that waits for a gateway is judged by what works once that has started", () =>
  play({}, async (site) => {
    site.machine.network.route(4999, site.machine.network.refusing);
    const { push, reaches } = await startMember(site);
    site.machine.kill();
    await push("new", { host: "127.0.0.1:4999" });
    await site.machine.start();
    await reaches("failed");
  }));

Deno.test("a push that waits for a gateway waits for its devices too, which come up later", () =>
  play({}, async (site) => {
    const { meter, push, reaches } = await startMember(site);
    await site.sleep(5 * SECOND);
    site.machine.kill();
    await push("new", { host: "127.0.0.1:4999" });
    site.machine.network.route(4999, site.machine.network.refusing);
    meter.isSilent = true;
    await site.machine.start();
    await site.sleep(40 * SECOND);
    meter.isSilent = false;
    await reaches("failed");
  }));

Deno.test("a push that has failed is not tried again when the next one is taken back", () =>
  play({}, async (site) => {
    site.machine.network.route(4999, site.machine.network.refusing);
    const { office, meter, reaches } = await startMember(site);
    // A device that reads nothing does not stand in for those that did.
    const setpoints = { driver: "computed", points: { limit: { value: 1, writable: true } } };
    const { serial } = await office.push({
      devices: { renamed: { ...meter.entry, host: "127.0.0.1:4999" }, setpoints },
    });
    await reaches("failed");
    assert.match(office.state.push.reason, /every device on a link is offline/);
    await office.push({ log: { level: "warn" } });
    await reaches("applied");
    site.machine.network.route(4999, () => assert.fail("it is tried again"));
    office.takeBack();
    await reaches("failed");
    assert.deepEqual([office.state.push.serial, site.running.gateway.config.log.level], [serial, "info"]);
  }));

Deno.test("a gateway that has missed several pushes ends as the others do, and passes over one that fails", () =>
  play({}, async (site) => {
    const { office, push } = await startMember(site);
    site.machine.kill();
    await push("replaced");
    await push("new");
    await office.push({ store: { maxMessages: "many" } });
    const { serial } = await office.push({ log: { level: "warn" } });
    await site.machine.start();
    await site.until(() => office.state.push?.serial === serial && office.state.push.state === "applied", 5 * MINUTE);
    assert.deepEqual([site.machine.disk.read("meter.csv"), site.running.gateway.config.log.level], [
      listOf("new"),
      "warn",
    ]);
    assert(site.consumer().from("meter").every(({ metrics }) => !("replaced" in metrics)));
  }));

Deno.test("a push that cannot be taken back says so, and does not hold up the next", () =>
  play({}, async (site) => {
    const { office, push, reaches } = await startMember(site);
    await push("new");
    await reaches("applied");
    const [first] = await site.running.configuration.snapshots.ids();
    site.machine.disk.write(`state/config/${CONFIG_FILE}/${first}.yaml`, "");
    office.takeBack();
    await reaches("failed");
    assert.match(office.state.push.reason, /cannot be taken back: The snapshot from before it is gone/);
    await push("newer");
    await reaches("applied");
    assert.equal(site.machine.disk.read("meter.csv"), listOf("newer"));
  }));

Deno.test("an order that has been taken back is not applied when it is sent again, even after a restart", () =>
  play({}, async (site) => {
    const { office, push, reaches } = await startMember(site);
    await push("new");
    await reaches("applied");
    office.takeBack();
    await reaches("takenBack");
    await site.powerCut(SECOND, () => office.repeat(office.sent[0]));
    await site.sleep(MINUTE);
    assert.equal(site.machine.disk.read("meter.csv"), listOf("old"));
    assert.match(office.state.problems.map(({ message }) => message).join(), /refused: it is older/);
  }));

Deno.test("neither a late will nor an old state stands", () =>
  play({}, async (site) => {
    const { office } = await startMember(site);
    const own = office.state;
    for (const other of [{ online: false }, { configVersion: "old" }]) {
      await site.sleep(5 * SECOND);
      office.publish("sluice/a/g/state", JSON.stringify({ ...own, ...other }));
      await site.until(() => office.state.online && office.state.configVersion === own.configVersion, 5 * SECOND);
    }
  }));

for (const [what, meter] of [["is well", {}], ["has a dead device", { host: "127.0.0.1:4999" }]]) {
  Deno.test(`an idle gateway that ${what} spends under 5 MB a month on its fleet, over TLS`, () =>
    play({}, async (site) => {
      site.machine.network.route(4999, site.machine.network.refusing);
      const { office } = await startMember(site, { meter: { everyMs: 60_000, ...meter } });
      await site.sleep(5 * MINUTE);
      const before = { ...office.broker.socket };
      await site.sleep(6 * HOUR);
      const [sent, received, segments] = ["sentBytes", "receivedBytes", "segments"].map((key) =>
        office.broker.socket[key] - before[key]
      );
      // Each answer is acknowledged by itself.
      const overhead = framedBytes(1, { isSecure: true }) - 1 + acknowledgementBytes(1, false) / 2;
      const bytesPerMonth = (sent + received + segments * overhead) * 4 * 31;
      assert(bytesPerMonth > 1e6 && bytesPerMonth < 5e6, `${bytesPerMonth}`);
    }));
}
