// When results are computed, with which time, and what a computed device says of itself.

import assert from "node:assert/strict";
import { resolved, virtualPlant } from "./virtual_plant.ts";

const namesOf = (plant) => plant.results.splice(0).map(({ names }) => names);

Deno.test("a poll computes only what reads it, once and in order, through other computed devices", async () => {
  using plant = await virtualPlant({ top: { sum: "c.twice + c.other" }, c: { twice: "m.a * 2", other: "m.b" } });
  assert.deepEqual([namesOf(plant), plant.conditions.c], [[], "online"]);
  plant.poll({ a: 1 });
  assert.deepEqual(namesOf(plant), ["c.twice"]);
  await plant.pass(5);
  plant.poll({ b: 10 });
  assert.deepEqual(plant.results.map(({ timeMs }) => timeMs), [Date.now(), Date.now()]);
  assert.deepEqual([namesOf(plant), plant.shown("top.sum")], [["top.sum", "c.other"], 12]);
  for (const [values, device] of [[{}], [{ n: 1 }], [{ a: 5 }, "other"]]) plant.poll(values, device);
  assert.deepEqual([namesOf(plant), plant.sessions.c.counters()], [[], { evaluations: 2, badPoints: 0 }]);
});

Deno.test("devices that come and go leave the others running, and the last one ends the listening", async () => {
  using plant = await virtualPlant({ c: { x: "m.a" } });
  plant.poll({ a: 1 });
  const stopping = new AbortController();
  plant.start(resolved({ late: { x: "m.a + 1" } }).configs[0], stopping.signal);
  plant.poll({ a: 2 });
  assert.deepEqual([namesOf(plant), plant.listeners.size], [["c.x", "c.x", "late.x"], 1]);
  stopping.abort();
  await plant.pass();
  plant.poll({ a: 3 });
  assert.deepEqual(namesOf(plant), ["c.x"]);
  await plant.reload({});
  assert.equal(plant.listeners.size, 0);
  await plant.reload({ c: { x: "m.a" } });
  plant.poll({ a: 4 });
  assert.equal(plant.shown("c.x"), 4);
});

Deno.test("an input goes stale at its age, from its last reading or from the start, and then says so once", async () => {
  using plant = await virtualPlant({ c: { x: { expr: "m.a", maxAgeMs: 1000 }, y: { expr: "m.b", maxAgeMs: 3000 } } });
  const after = async (ms) => (await plant.pass(ms), namesOf(plant));
  await plant.pass(400);
  plant.poll({ a: 1 });
  assert.deepEqual([await after(999), await after(3), await after(1597), await after(3)], [["c.x"], ["c.x"], [], [
    "c.y",
  ]]);
  assert.equal(plant.shown("c.x"), "m.a: stale, with no reading for 1000 ms");
  await plant.pass(100);
  plant.poll({ a: 1, b: null });
  assert.deepEqual([await after(999), await after(3), await after(99_000)], [["c.x,c.y"], ["c.x"], []]);
  assert.equal(plant.shown("c.y"), "m.b: no answer");
});

Deno.test("after a reload an input starts from its last reading, with the age that it has", async () => {
  for (const [ageMs, leftMs] of [[600, 400], [-5000, 1000]]) {
    using plant = await virtualPlant({});
    await plant.pass(10_000);
    plant.settled["m.a"] = { value: 7, reason: null, timeMs: Date.now() - ageMs };
    await plant.reload({ c: { x: { expr: "m.a", maxAgeMs: 1000 } } });
    await plant.pass(leftMs - 1);
    assert.equal(plant.shown("c.x"), 7);
    await plant.pass(3);
    assert.match(plant.shown("c.x"), /stale/);
  }
});

Deno.test("a polled point goes stale after three of its periods and 30 s", async () => {
  using plant = await virtualPlant({ c: { x: "m.a" } }, { meters: { m: { points: { a: "float64" }, pollMs: 1000 } } });
  await plant.pass(33_002);
  assert.equal(plant.shown("c.x"), "m.a: stale, with no reading for 33000 ms");
});

Deno.test("a device is degraded while a result is bad, and names the first", async () => {
  using plant = await virtualPlant({ c: { x: "m.a", y: "m.b", z: "m.b" } });
  const after = (values) => (plant.poll(values), [plant.conditions.c, plant.sessions.c.counters().badPoints]);
  assert.deepEqual([{ a: null }, { b: null }, { a: 1 }, { b: 1 }].map(after), [
    ["degraded: x is bad: m.a: no answer", 1],
    ["degraded: x is bad (one of 3 bad points): m.a: no answer", 3],
    ["degraded: y is bad (one of 2 bad points): m.b: no answer", 2],
    ["online", 0],
  ]);
});

Deno.test("a failing disk degrades only a device with totals or alarms, at the next poll or within 10 s", async () => {
  using plant = await virtualPlant({
    plain: { x: "m.a" },
    total: { x: "integral(m.a)" },
    alarm: { x: { expr: "m.a > 5", alarm: {} } },
    both: { x: "integral(m.a)", y: { expr: "m.a > 5", alarm: {} } },
  });
  const states = () => Object.values(plant.conditions).map((text) => text.split(":")[0]).join();
  plant.store.isWritable = false;
  plant.poll({ a: 1 });
  assert.equal(states(), "online,degraded,degraded,degraded");
  assert.match(plant.conditions.total, /a restart would take its totals and alarms back.*: the store cannot write/);
  plant.store.isWritable = true;
  await plant.pass(10_000);
  assert.deepEqual([states(), plant.progressDueMs > 20_000], ["online,online,online,online", true]);
});

Deno.test("a rate is of the time between two readings, starts again after a bad one, and stays finite", async () => {
  using plant = await virtualPlant({ c: { x: "rate(m.a)" } });
  const shown = [];
  for (const [ms, a] of [[100, 1], [500, 3], [0, 100], [500, 4], [500, null], [500, 0], [1, 1e308]]) {
    await plant.pass(ms);
    plant.poll({ a });
    shown.push(plant.shown("c.x"));
  }
  const [needsTwo, tooLarge] = ["a rate needs two readings", "the result is too large for a number"];
  assert.deepEqual(shown, [needsTwo, 4, 4, 2, "m.a: no answer", needsTwo, tooLarge]);
});

Deno.test("a constant has its value from the start", async () => {
  using plant = await virtualPlant({ c: { x: "2 * 3" } });
  assert.equal(plant.shown("c.x"), 6);
});

Deno.test("a rate of a product of two devices is sampled only once both have been read again", async () => {
  const meters = { m: { points: { a: "float64" } }, n: { points: { a: "float64" } } };
  using plant = await virtualPlant({ c: { x: "rate(m.a * n.a)" } }, { meters });
  const shown = [];
  for (const [device, a] of [["m", 1], ["n", 1], ["m", 3], ["n", 3], ["m", 5], ["m", 7], ["n", 6]]) {
    await plant.pass(1000);
    plant.poll({ a }, device);
    shown.push(plant.shown("c.x"));
  }
  assert.deepEqual(shown.slice(4), [6, 6, 13.5]);
});
