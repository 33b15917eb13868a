// An alarm's delays, its retries, and what it makes of a store or a clock that it cannot rely on.

import assert from "node:assert/strict";
import { virtualPlant } from "./virtual_plant.ts";

const withAlarm = (alarm = {}) => ({ c: { high: { expr: "m.a > 5", alarm } } });
const changesOf = (plant) => plant.messages.splice(0).map(({ active, sequence }) => `${active} ${sequence}`);
const statusOf = (plant) => plant.sessions.c.alarms()[0];
const ACTIVE = { format: 1, active: true, acknowledged: false, since: 1000, sequence: 4 };

Deno.test("a delay runs from the first poll that meets the condition, and ends with the device", async () => {
  using plant = await virtualPlant(withAlarm({ forMs: 100, clearForMs: 300 }));
  const after = async (a, ms) => (plant.poll({ a }), await plant.pass(ms), changesOf(plant).join());
  assert.deepEqual([await after(9, 60), await after(0, 60), await after(9, 60), await after(9, 40)], [
    "",
    "",
    "",
    "true 1",
  ]);
  assert.deepEqual([statusOf(plant).since, statusOf(plant).clockUnset], [Date.now(), undefined]);
  assert.deepEqual([await after(0, 299), await after(0, 1), await after(9, 50)], ["", "false 2", ""]);
  await plant.reload({});
  await plant.pass(1000);
  assert.deepEqual(changesOf(plant), []);
});

Deno.test("a bad clearing condition is a reason only while the alarm is active, and keeps it so", async () => {
  using plant = await virtualPlant(withAlarm({ clear: "m.on" }));
  const after = (values) => (plant.poll(values), [statusOf(plant).active, statusOf(plant).reason].join());
  assert.equal(statusOf(plant).since, null);
  assert.deepEqual(
    [{ a: 0, on: null }, { a: 9, on: true }, { a: 9 }, { a: 0, on: null }, { on: false }, { on: true }].map(after),
    ["false,", "true,", "true,", "true,m.on: no answer", "true,", "false,"],
  );
});

Deno.test("a refused change is made again each second, unless its condition has gone or its device has stopped", async () => {
  const cases = [[() => {}, ["true 1"]], [(plant) => plant.poll({ a: 0 }), []], [(plant) => plant.reload({}), []]];
  for (const [meanwhile, changes] of cases) {
    using plant = await virtualPlant(withAlarm());
    plant.refusal = () => new Error("no memory");
    plant.poll({ a: 9 });
    await plant.pass(1500);
    assert.equal(plant.conditions.c, "degraded: a change of the alarm high is waiting to be stored: no memory");
    plant.refusal = undefined;
    await meanwhile(plant);
    await plant.pass(500);
    assert.deepEqual(changesOf(plant), changes);
    if (plant.listeners.size > 0) assert.equal(plant.conditions.c, "online");
  }
});

Deno.test("a refusal that comes after a later change, or after the stop, brings nothing back", async () => {
  for (
    const [meanwhile, changes] of [[(plant) => plant.poll({ a: 0 }), ["false 2"]], [(plant) => plant.reload({}), []]]
  ) {
    using plant = await virtualPlant(withAlarm());
    plant.refusal = () => new Promise((resolve) => setTimeout(() => resolve(new Error("no memory")), 10));
    plant.poll({ a: 9 });
    plant.refusal = undefined;
    await meanwhile(plant);
    await plant.pass(5000);
    assert.deepEqual(changesOf(plant), changes);
  }
});

Deno.test("an alarm whose record may be wrong tells its state once, as soon as it is sure of it", async () => {
  const cases = [[{}, []], [{ isKnown: false }, ["false 0"]], [{ isLate: true }, ["false 0"]]];
  for (const [options, changes] of cases) {
    using plant = await virtualPlant(withAlarm({ forMs: 100 }), options);
    for (const a of [null, 9]) plant.poll({ a });
    assert.deepEqual(changesOf(plant), []);
    for (const a of [0, 1]) plant.poll({ a });
    assert.deepEqual(changesOf(plant), changes);
    plant.poll({ a: 9 });
    await plant.pass(100);
    assert.deepEqual(changesOf(plant), [`true ${options.isKnown === false ? 0 : 1}`]);
  }
});

Deno.test("an acknowledgement is saved, and is refused while it could not be", async () => {
  using plant = await virtualPlant(withAlarm(), { saved: { "c/alarm/high": ACTIVE } });
  const acknowledge = () => plant.sessions.c.commands.acknowledge({ name: "high" });
  plant.store.isWritable = false;
  await assert.rejects(acknowledge(), { kind: "unavailable" });
  plant.store.isWritable = true;
  assert.equal((await acknowledge()).acknowledged, true);
  assert.deepEqual(plant.state.saved("c/alarm/high"), {
    ...ACTIVE,
    acknowledged: true,
    changes: [{ change: "acknowledged", timeMs: Date.now() }],
  });
});

Deno.test("a time from an earlier boot is saved as corrected if that changes it or makes it trusted", async () => {
  const cases = [
    [{ boot: "old", isTrusted: true, errorMs: 5 }, [1005, undefined, 1]],
    [{ boot: "old", isTrusted: false }, [1000, undefined, 1]],
    [{ boot: "old", isTrusted: true }, [1000, undefined, 0]],
    [{ boot: "old", isLost: true }, [1000, true, 0]],
    [{ boot: "now", errorMs: 5 }, [1005, undefined, 0]],
  ];
  for (const [clock, expected] of cases) {
    using plant = await virtualPlant(withAlarm(), { saved: { "c/alarm/high": { ...ACTIVE, clock } } });
    assert.deepEqual([statusOf(plant).since, statusOf(plant).clockUnset, plant.saves.length], expected);
  }
});

Deno.test("of the saved alarms, only one that is active and has no point any more is cleared", async () => {
  const saved = {
    "c/alarm/high": ACTIVE,
    "c/alarm/gone": ACTIVE,
    "c/alarm/quiet": { active: false },
    "c/other/x": ACTIVE,
  };
  using plant = await virtualPlant(withAlarm(), { saved });
  assert.deepEqual(plant.messages.map(({ name, active, sequence }) => [name, active, sequence]), [["gone", false, 5n]]);
});
