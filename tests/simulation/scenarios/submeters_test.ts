import assert from "node:assert/strict";
import { Workbench } from "../../../core/admin/workbench.ts";
import { SUBMETER_HOSTS } from "../../support/submeters.ts";
import { MINUTE, play, SECOND } from "./scenario.ts";

const [A, B] = [{ id: "A", channel: 1, reading: 1000 }, { id: "B", channel: 2, reading: 1500 }];
// A spare is ahead by so little that only its serial number tells it from use.
const SPARE = { id: "C", channel: 3, reading: 1001 };

for (const [profile, { attach, counters }] of Object.entries(SUBMETER_HOSTS)) {
  const [first] = counters;

  Deno.test(`${profile}: names stay with their meters through a restart, a rename and a new address`, () =>
    play({}, async (site) => {
      let meters = [A, B];
      const [entry, moved] = [1, 2].map(() => attach(site.machine, () => meters));
      const shown = async (name) => {
        await site.sleep(MINUTE);
        return counters.map((counter) => site.running.gateway.device(name).points.get(counter)?.value ?? null);
      };
      await site.start({ devices: { d: entry } });
      assert.deepEqual(await shown("d"), [1000, 1500]);
      meters = [B];
      assert.deepEqual(await shown("d"), [null, 1500]);
      assert.match(site.problems(), /device d: degraded: (gas|common2_SN): /);
      await site.powerCut(SECOND);
      assert.deepEqual(await shown("d"), [null, 1500]);
      await site.reload({ devices: { e: entry } });
      assert.deepEqual(await shown("e"), [null, 1500]);
      await site.reload({ devices: { e: moved } });
      assert.deepEqual(await shown("e"), [null, 1500]);
      meters = [B, { ...A, channel: 4 }];
      assert.deepEqual(await shown("e"), [1000, 1500]);
      assert.deepEqual([...new Set(site.consumer().valuesOf("d", first).map(({ value }) => value))], [1000]);
    }));

  Deno.test(`${profile}: while the store cannot be opened, no meter is read under another's name`, () =>
    play({}, async (site) => {
      let meters = [A, B];
      const { machine } = site;
      await site.start({ devices: { d: attach(machine, () => meters) } });
      await site.sleep(MINUTE);
      machine.kill();
      [meters, machine.disk.fault] = [[B], "opening"];
      await machine.start();
      await site.sleep(MINUTE);
      machine.disk.fault = undefined;
      await site.sleep(2 * MINUTE);
      assert.equal(site.running.gateway.device("d").points.get(counters[1]).value, 1500);
      assert.deepEqual([...new Set(site.consumer().valuesOf("d", first).map(({ value }) => value))], [1000]);
    }));

  Deno.test(`${profile}: a test read, which has no saved names, shows every meter`, () =>
    play({}, async (site) => {
      await site.start({});
      const workbench = new Workbench(site.running.gateway, { withDrafts: (_, __, check) => check() });
      const testing = workbench.read({ device: attach(site.machine, () => [A, B]) });
      await site.sleep(10 * SECOND);
      const { read } = await testing;
      assert.deepEqual(counters.map((counter) => read.points.get(counter).value), [1000, 1500]);
    }));

  for (const isOff of [false, true]) {
    Deno.test(`${profile}: a new serial number is a swap of that meter alone${isOff ? ", with the gateway off" : ""}`, () =>
      play({}, async (site) => {
        let meters = [A, B];
        const d = { ...attach(site.machine, () => meters), intervals: { everyMs: MINUTE, points: counters } };
        const bill = { driver: "computed", points: { used: { expr: `increase(d.${first})` } } };
        await site.start({ devices: { d, bill } });
        await site.sleep(3.5 * MINUTE);
        if (isOff) site.machine.kill();
        meters = [SPARE, B];
        if (isOff) await site.machine.start();
        await site.sleep(3 * MINUTE);
        meters = [{ ...SPARE, reading: 1003 }, B];
        await site.sleep(3 * MINUTE);
        const metricsOn = (subtopic) => site.consumer().from("d", subtopic).map(({ metrics }) => metrics);
        assert.deepEqual(metricsOn("adjustment").map(({ name, from, to }) => [name, from, to]), [[first, 1000, 1001]]);
        assert.equal(metricsOn("interval").reduce((sum, record) => sum + record[first], 0), 2);
        assert.equal(site.running.gateway.device("bill").point("used").value, 2);
      }));
  }
}
