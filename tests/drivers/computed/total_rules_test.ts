// When totals are saved, what is kept of former ones, and what is told about them.

import assert from "node:assert/strict";
import { Totals } from "../../../drivers/computed/totals.ts";
import { computedDriver } from "../../../drivers/computed/driver.ts";
import { resolved, virtualPlant } from "./virtual_plant.ts";

const USED = { c: { used: "increase(m.a)" } };
const KEY = "c/total/used/0";

/** Polls once a second, with each of these values of m.a, or with each of these polls. */
async function feed(plant, ...polls) {
  for (const each of polls) {
    await plant.pass(1000);
    plant.poll(typeof each === "number" || each === null ? { a: each } : each);
  }
  await plant.pass();
}
const rising = (from, count) => Array.from({ length: count }, (_, index) => from + index);
const kindsOf = (plant) => plant.messages.splice(0).map(({ kind }) => kind);

Deno.test("a counter's first reading is saved at once, and later rises within 10 s or ahead of a message", async () => {
  using plant = await virtualPlant({ ...USED, plain: { x: "m.a" }, over: { x: "c.used * 2" } });
  const { c, plain, over } = plant.sessions;
  const savesAfter = async (...values) => (await feed(plant, ...values), plant.saves.splice(0).length);
  assert.deepEqual([await savesAfter(), await savesAfter(100), await savesAfter(101, 102)], [1, 1, 0]);
  assert.deepEqual([plain.saveAhead(), plant.saves.length, over.saveAhead(), c.saveAhead()], [false, 0, true, true]);
  assert.deepEqual([await savesAfter(102), c.saveAhead(), await savesAfter(103)], [1, false, 0]);
  await plant.pass(5000);
  assert.deepEqual([plant.saves.splice(0), plant.state.saved(KEY).total], [[KEY], 3]);
  await plant.reload(USED);
  assert.deepEqual(plant.saves, []);
  await plant.reload({ c: { used: "increase(m.a) * 2" } });
  assert.deepEqual([plant.saves, plant.state.saved(KEY).shown], [[KEY], { factor: 2, offset: 0 }]);
});

Deno.test("an integral is saved only if it has changed, has no counters, and refuses to overflow", async () => {
  using plant = await virtualPlant({ c: { used: "integral(m.a)" } });
  await feed(plant, 0, 0);
  assert.equal(plant.sessions.c.saveAhead(), false);
  await feed(plant, 2, 4, null, 100);
  plant.sessions.c.saveAhead();
  assert.deepEqual([plant.state.saved(KEY).total, "counters" in plant.state.saved(KEY)], [4, false]);
  await feed(plant, 1.7e308, 1.7e308);
  assert.equal(plant.shown("c.used"), "the result is too large for a number");
});

Deno.test("a rise during a restart is believed as far as the time away allows, which is an hour if it is not known", async () => {
  let saved, savedMs;
  {
    using plant = await virtualPlant(USED);
    await feed(plant, ...rising(1000, 12));
    await plant.pass(500);
    plant.sessions.c.saveAhead();
    [saved, savedMs] = [plant.state.saved(KEY), Date.now()];
  }
  const [[subject, counter]] = Object.entries(saved.counters);
  assert.equal(counter.readMs, savedMs - 500);
  const startMs = savedMs - 12_500;
  const cases = [[startMs - 5000, 11], [startMs - 3_000_000, 3011], [startMs + 5000, 3011], [undefined, 3011]];
  for (const [readMs, total] of cases) {
    using plant = await virtualPlant(USED, {
      saved: { [KEY]: { ...saved, counters: { [subject]: { ...counter, readMs } } } },
    });
    await feed(plant, 4011, 4011);
    assert.equal(plant.shown("c.used"), total, `${readMs - startMs}`);
  }
});

Deno.test("a total of format 1 goes on from its last reading only if its devices are as they were", async () => {
  const { sources } = resolved(USED).configs[0].settings.formulas.get("used");
  for (const [savedSources, total, kinds] of [[sources, 55, []], ["other", 50, ["baseline"]]]) {
    const saved = { [KEY]: { format: 1, total: 50, expr: "increase(m.a)", sources: savedSources, last: 100 } };
    using plant = await virtualPlant(USED, { saved });
    await feed(plant, 105, 105);
    assert.deepEqual([plant.shown("c.used"), kindsOf(plant)], [total, kinds]);
  }
});

Deno.test("a total is saved with all that release 0.2.0 needs to go on from it, unless its meter has stepped back", async () => {
  const { sources } = resolved(USED).configs[0].settings.formulas.get("used");
  using plant = await virtualPlant(USED);
  const saved = () => {
    const { total, expr, sources, last } = Totals.of(plant.state).at(KEY).toSaved();
    return { total, expr, sources, last };
  };
  await feed(plant, 5000, 5001, 5002);
  assert.deepEqual(saved(), { total: 2, expr: "increase(m.a)", sources, last: 5002 });
  await feed(plant, 5001);
  assert.equal(saved().last, undefined);
});

Deno.test("while the saved totals are not known, a total has no value and cannot be preset", async () => {
  using plant = await virtualPlant(USED, { isKnown: false });
  await feed(plant, 1);
  assert.match(plant.shown("c.used"), /^the total is not known: the store cannot be opened/);
  await assert.rejects(plant.sessions.c.preset("used", 1), { kind: "unavailable" });
});

Deno.test("a preset takes a number within 1e15, for a point that scales and offsets one total", async () => {
  const points = { used: "10 + 2 * increase(m.a) / 4", twice: "used * 2", two: "increase(m.a) + integral(m.a)" };
  using plant = await virtualPlant({ c: { ...points, none: "0 * integral(m.a)", rate: "rate(m.a)" } });
  const { c } = plant.sessions;
  for (const args of [["used", "5"], ["used", 2e15], ["two", 1], ["none", 1], ["rate", 1], ["twice", 1]]) {
    await assert.rejects(c.write(...args), { kind: "invalid" }, `${args}`);
  }
  await c.write("used", 20);
  assert.match(plant.shown("c.used"), /not read yet/);
  await feed(plant, 100);
  await c.write("used", 30);
  assert.deepEqual([plant.shown("c.used"), plant.shown("c.twice"), plant.state.saved(KEY).total], [30, 60, 40]);
  assert.deepEqual(plant.messages.map(({ from, to }) => [from, to]), [[10, 20], [20, 30]]);
});

Deno.test("a doubt degrades the device until it is decided, and the decision is saved and told at once", async () => {
  using plant = await virtualPlant(USED);
  await feed(plant, ...rising(50_000, 12), 9, 50_012, 20_000);
  assert.equal(plant.conditions.c, "degraded: used is held until later readings confirm that m.a is 20000");
  assert.equal(plant.sessions.c.counters().ignoredReadings, 1);
  await feed(plant, 20_000);
  assert.deepEqual([plant.conditions.c, Object.values(plant.state.saved(KEY).counters)[0].level], ["online", 20_000]);
  assert.match(
    plant.problems["total c.used"],
    /from 50012 to 20000, .*\. Nothing is counted for that\. Check the meter/,
  );
  await feed(plant, 50_014);
  assert.deepEqual([plant.problems, plant.messages[1].text.split(". ")[1]], [{}, "2 is counted for that"]);
});

Deno.test("a difference of two meters rises only once both are read, and makes up for a deficit first", async () => {
  const meters = { m: { points: { a: "float64" } }, sub: { points: { a: "float64" } } };
  using plant = await virtualPlant({ c: { used: "increase(m.a - sub.a)" } }, { meters });
  const polls = [["m", 100], ["sub", 100], ["m", 110], ["sub", 104], ["sub", 114], ["m", 111], ["sub", 114], [
    "sub",
    null,
  ]];
  const shown = [];
  for (
    const [device, a] of [...polls, ["m", 130], ["sub", 115], ["sub", 9e6], ["sub", 115], ["sub", 9e6], ["m", 140]]
  ) {
    await plant.pass(1000);
    plant.poll({ a }, device);
    shown.push(plant.shown("c.used"));
  }
  assert.deepEqual(shown.slice(1), [0, 0, 6, 6, 6, 6, "sub.a: no answer", "sub.a: no answer", 15, 15, 15, 15, 15]);
});

for (const [early, late] of [["m", "sub"], ["sub", "m"]]) {
  Deno.test(`a difference counts nothing of the time before ${late} has first been read`, async () => {
    const meters = { m: { points: { a: "float64" } }, sub: { points: { a: "float64" } } };
    using plant = await virtualPlant({ c: { used: "increase(m.a - sub.a)" } }, { meters });
    const polls = [...rising(90, 11).map((a) => [early, a]), [late, 100], ["m", 103], ["sub", 101]];
    for (const [device, a] of polls) {
      await plant.pass(1000);
      plant.poll({ a }, device);
    }
    assert.equal(plant.shown("c.used"), 2);
  });
}

Deno.test("after an outage, a total stays bad until the rise in that time is confirmed", async () => {
  using plant = await virtualPlant(USED);
  await feed(plant, ...rising(1000, 12), null, null, null, 1015);
  assert.match(plant.shown("c.used"), /waiting/);
  await feed(plant, 1016);
  assert.equal(plant.shown("c.used"), 16);
});

Deno.test("only a total with something in it is kept when it is dropped, and only one above 0 is told of", async () => {
  const saved = {
    "c/total/empty/0": { format: 2, total: 0, call: "a" },
    "c/total/young/0": { format: 2, total: 0, call: "b", counters: {} },
    "c/total/first/0": { format: 1, total: 0, expr: "c", last: 5 },
    "c/total/old/0": { format: 2, total: 7, call: "d" },
  };
  const warnings = computedDriver.stateWarnings([], new Map(Object.entries(saved)));
  assert.deepEqual(warnings.map(({ part }) => part), ["total c.old"]);
  using plant = await virtualPlant({}, { saved });
  assert.deepEqual(
    [...plant.state.allSaved().keys()],
    ["young", "first", "old"].map((name, at) => `$former/${at + 1}/c/total/${name}/0`),
  );
  assert.deepEqual([kindsOf(plant), Object.keys(plant.problems)], [["discarded"], ["total c.old"]]);
  await plant.reload({});
  assert.deepEqual([kindsOf(plant), plant.problems, plant.state.allSaved().size], [[], {}, 3]);
});

Deno.test("the latest 1,000 former totals are kept", async () => {
  const former = rising(1, 1000).reverse().map((number) => [`$former/${number}/c/total/x/0`, { total: 1, call: "x" }]);
  using plant = await virtualPlant({}, { saved: { ...Object.fromEntries(former), [KEY]: { total: 1, call: "y" } } });
  const numbers = [...plant.state.allSaved().keys()].map((key) => Number(key.split("/")[1]));
  assert.deepEqual([numbers.length, Math.min(...numbers), Math.max(...numbers)], [1000, 2, 1001]);
});

Deno.test("a counter at another place is warned of and told, until the next change", async () => {
  const meter = (places?) => ({ points: { a: "float64" }, places });
  using plant = await virtualPlant(USED, { meters: { m: meter() } });
  await feed(plant, 100, 101);
  plant.sessions.c.saveAhead();
  const changes = [[USED, { m: meter() }, 0], [USED, { m: meter({ a: 2 }) }, 1]];
  for (const [computed, meters, count] of changes) {
    assert.equal(
      computedDriver.stateWarnings(resolved(computed, meters).configs, plant.state.allSaved()).length,
      count,
    );
    await plant.reload(computed, meters);
    assert.deepEqual([kindsOf(plant).length, Object.keys(plant.problems).length], [count, count]);
  }
  await plant.reload(USED, changes[1][1]);
  assert.deepEqual(plant.problems, {});
});

Deno.test("1,000 adjustments a day are urgent, and the rest wait their turn", async () => {
  using plant = await virtualPlant(USED);
  await plant.pass(10);
  for (let count = 0; count <= 1000; count++) await plant.sessions.c.preset("used", count);
  const nowMs = performance.now();
  performance.now = () => nowMs + 86_400_000;
  await plant.sessions.c.preset("used", 0);
  assert.deepEqual(plant.messages.slice(-3).map(({ priority }) => priority), [1, 5, 1]);
});

Deno.test("a sum of two meters rises with each, and a 16-bit counter rises through its wrap", async () => {
  const meters = { m: { points: { a: "uint16" } }, n: { points: { a: "float64" } } };
  using plant = await virtualPlant({ c: { used: "increase(m.a + n.a)" } }, { meters });
  plant.poll({ a: 100 }, "n");
  await feed(plant, 65_530, 65_533, 2);
  assert.equal(plant.shown("c.used"), 8);
});

Deno.test("a total that is in use goes before a former one that is like it, and takes its latest value along", async () => {
  const { total: { key: _, ...name } } = resolved(USED).configs[0].settings.formulas.get("used").term;
  const saved = { [`$former/1/${KEY}`]: { ...name, total: 500 }, [KEY]: { ...name, total: 7 } };
  using plant = await virtualPlant(USED, { saved });
  await feed(plant, 100, 101, 102);
  await plant.reload({});
  assert.deepEqual([...plant.state.allSaved().values()].map(({ total }) => total), [500, 9]);
});
