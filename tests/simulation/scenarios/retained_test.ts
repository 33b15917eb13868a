// What the broker retains, and what Home Assistant shows, as points and devices come and go.

import assert from "node:assert/strict";
import { createTables, respond } from "../../../drivers/modbus/protocol/responder.ts";
import { HomeAssistant } from "../../support/platforms/home_assistant.ts";
import { HOUR, MINUTE, play, SECOND } from "./scenario.ts";

const RECIPE = { encoding: "plain", discovery: true, retain: true };

function homeOf({ broker }) {
  const home = new HomeAssistant();
  for (const message of broker.delivered) home.receive(message);
  assert.deepEqual(home.faults, []);
  return home;
}
const retainedOf = (site) => [...homeOf(site).retained.keys()].sort();

/** A SunSpec battery with the model 713. A register of FFFF is a point that it does not have just now. */
function battery({ machine: { network } }) {
  const tables = createTables(0x10000);
  tables.holding.set([0x5375, 0x6e53, 713, 7, 0xffff, 500, 875, 0xffff, 0, 0, -1, 0xffff, 0], 40_000);
  const device = { isAsleep: false, setAvailable: (raw) => tables.holding[40_005] = raw };
  const host = network.attach((connection) => (request) => {
    const pdu = respond(tables, request.subarray(7));
    if (!device.isAsleep) connection.send(Uint8Array.of(...request.subarray(0, 5), pdu.length + 1, request[6], ...pdu));
  });
  return Object.assign(device, { entry: { driver: "modbus", host, profile: "sunspec", everyMs: 1000 } });
}

Deno.test("found points appear on the first connection, and outlast a restart at night", () =>
  play({}, async (site) => {
    const b = battery(site);
    const config = { mqtt: RECIPE, devices: { b: { ...b.entry, everyMs: MINUTE } } };
    const [stored, charge] = ["WHAvail", "SoC"].map((name) => `sensor/a-g-b/capacity_${name}`);
    await site.start(config);
    await site.sleep(5 * SECOND);
    assert.deepEqual([homeOf(site).shown(stored), site.broker.connections], ["500", 1]);
    assert.equal(homeOf(site).entities.get(stored).config.device_class, "energy_storage");

    b.isAsleep = true;
    site.machine.kill();
    await site.start(config);
    await site.sleep(10 * MINUTE);
    assert.deepEqual([stored, charge].map((id) => homeOf(site).shown(id)), ["unavailable", "unavailable"]);

    b.setAvailable(0xffff);
    b.isAsleep = false;
    await site.sleep(23 * HOUR);
    assert.deepEqual([stored, charge].map((id) => homeOf(site).shown(id)), ["unavailable", "87.5"]);
    await site.sleep(2 * HOUR);
    assert.deepEqual(homeOf(site).removals, [stored]);
    assert.deepEqual(retainedOf(site).filter((topic) => topic.includes("WHAvail")), []);
  }));

Deno.test("a point that is found later can be written", () =>
  play({}, async (site) => {
    const b = battery(site);
    b.isAsleep = true;
    await site.start({ mqtt: RECIPE, devices: { b: b.entry } });
    await site.sleep(5 * SECOND);
    const written = [];
    site.running.gateway.events.on("written", ({ target }) => written.push(target));
    const set = () => site.broker.sendToClient({ cmd: "publish", topic: "a/g/b/capacity_SoC/set", payload: "1" });
    set();
    await site.sleep(SECOND);
    b.isAsleep = false;
    await site.sleep(2 * MINUTE);
    set();
    await site.sleep(SECOND);
    assert.deepEqual(written, ["b/capacity_SoC"]);
  }));

for (const qos of [0, 1, 2]) {
  Deno.test(`what goes during an outage and a power cut is cleared after its backlog, at QoS ${qos}`, () =>
    play({ latencyMs: 30 }, async (site) => {
      const { m0, m1, m2 } = site.meters(3, { everyMs: 1000 });
      const mqtt = { ...RECIPE, qos };
      await site.start({ mqtt, devices: { m0, m1 } });
      await site.sleep(5 * SECOND);
      assert.equal(homeOf(site).entities.size, 4);
      site.outage(MINUTE);
      await site.sleep(10 * SECOND);
      // The broker knows nothing of this one until its backlog comes.
      await site.reload({ mqtt, devices: { m0, m2 } });
      await site.sleep(10 * SECOND);
      await site.reload({
        mqtt,
        devices: { m0: { ...m0, points: { power: { ...m0.points.power, writable: true } } } },
      });
      await site.sleep(5 * SECOND);
      await site.powerCut(SECOND);
      await site.sleep(2 * MINUTE);
      assert(site.broker.delivered.some(({ topic }) => topic === "a/g/m2/power"));
      assert.deepEqual(retainedOf(site).filter((topic) => !topic.endsWith("clock_unset")), [
        "a/g/$state",
        "a/g/m0/power",
        "a/g/m0/power/$state",
        "homeassistant/number/a-g-m0/power/config",
      ]);
      assert.equal(homeOf(site).shown("number/a-g-m0/power"), "100");
    }));
}

Deno.test("a new id, a disabled device, and switching discovery and retain off leave nothing behind", () =>
  play({}, async (site) => {
    const devices = site.meters(1, { everyMs: 1000 });
    const becomes = async (config, expected) => {
      await site.reload({ devices, gateway: { account: "a", id: "h" }, ...config });
      await site.sleep(5 * SECOND);
      assert.deepEqual(retainedOf(site).filter((topic) => !topic.includes("tick")), expected);
    };
    await site.start({ mqtt: RECIPE, devices });
    await site.sleep(5 * SECOND);
    const described = ["a/h/m0/power/$state", "homeassistant/sensor/a-h-m0/power/config"];
    await becomes({ mqtt: RECIPE }, ["a/h/$state", "a/h/m0/power", ...described]);
    await becomes({ mqtt: RECIPE, devices: { m0: { ...devices.m0, enabled: false } } }, ["a/h/$state", ...described]);
    assert.equal(homeOf(site).shown("sensor/a-h-m0/power"), "unavailable");
    await becomes({ mqtt: { encoding: "plain", retain: true } }, ["a/h/$state", "a/h/m0/power"]);
    await becomes({ mqtt: { encoding: "plain", lifecycle: false } }, []);
    assert.deepEqual([...site.running.gateway.store.statesUnder("retained/topics/")], []);
  }));

Deno.test("a device that keeps its topic through a rename keeps its value, though that never changes", () =>
  play({}, async (site) => {
    const { m0 } = site.meters(1, { topic: "site/{subtopic}", report: { when: "change" } });
    await site.start({ mqtt: RECIPE, devices: { m0 } });
    await site.sleep(5 * SECOND);
    await site.reload({ mqtt: RECIPE, devices: { boiler: m0 } });
    await site.sleep(5 * SECOND);
    const { retained, entities } = homeOf(site);
    assert.deepEqual([retained.get("site/power"), retained.get("site/power/$state"), entities.size], [
      "100",
      "online",
      2,
    ]);
  }));

Deno.test("a trial that is rolled back removes no entity", () =>
  play({}, async (site) => {
    const { m0, m1 } = site.meters(2, { everyMs: 1000 });
    await site.start({ mqtt: RECIPE, devices: { m0, m1 } });
    await site.sleep(5 * SECOND);
    const text = JSON.stringify({ ...JSON.parse(site.running.gateway.config.text), devices: { m0 } });
    await site.running.configuration.replace(text, { actor: "test", trialMs: 20 * SECOND });
    await site.sleep(5 * SECOND);
    assert.equal(homeOf(site).shown("sensor/a-g-m1/power"), "unavailable");
    await site.sleep(MINUTE);
    assert.deepEqual([homeOf(site).shown("sensor/a-g-m1/power"), homeOf(site).removals], ["100", []]);
  }));

Deno.test("a broker that hangs up on an old topic gets the readings, and ever fewer connections", () =>
  play({ version: 4, namesVersion: true }, async (site) => {
    const { m0, m1 } = site.meters(2, { everyMs: 1000 });
    await site.start({ mqtt: RECIPE, devices: { m0, m1 } });
    await site.sleep(5 * SECOND);
    await site.reload({ mqtt: RECIPE, devices: { m0 } });
    site.fail("acl", HOUR, { by: "hangUp", forbids: (topic) => topic.includes("m1") });
    await site.sleep(50 * MINUTE);
    assert(site.broker.connections < 20, `${site.broker.connections} connections`);
    assert.deepEqual([site.status().store.setAside, site.status().store.messages < 3], [0, true]);
    await site.sleep(90 * MINUTE);
    assert.deepEqual(retainedOf(site).filter((topic) => topic.includes("m1")), []);
  }));

Deno.test("what a broker has dropped while its quota was spent is put right afterwards, on the same connection", () =>
  play({ properties: { receiveMaximum: 4 } }, async (site) => {
    const { m0, m1, m2 } = site.meters(3, { everyMs: 1000 });
    await site.start({ mqtt: RECIPE, devices: { m0, m1 } });
    await site.sleep(5 * SECOND);
    site.fail("quota", 20 * SECOND, { by: "answer", code: 0x97 });
    await site.reload({ mqtt: RECIPE, devices: { m0, m2 } });
    await site.sleep(2 * MINUTE);
    assert.deepEqual([homeOf(site).shown("sensor/a-g-m2/power"), site.broker.connections], ["100", 2]);
    assert.deepEqual(retainedOf(site).filter((topic) => topic.includes("m1")), []);
  }));
