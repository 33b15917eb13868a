// Rates over readings from before their device was started, and over several devices.

import assert from "node:assert/strict";
import { until } from "../../support/basics.ts";
import { handClocks, manualPlant } from "../../support/manual_plant.ts";

Deno.test("a reading from before a computed device started is not the first sample of its rate", async () => {
  await using plant = await manualPlant({ m: { e: "float64" } });
  plant.poll("m", { e: 0 });
  const devices = { c: { driver: "computed", points: { power: { expr: "rate(m.e)" } } } };
  assert.equal((await plant.api("PATCH", "/api/config", { devices })).status, 200);
  await until("the new device", () => plant.gateway.devices.has("c"));
  using clocks = handClocks(Date.now());
  const shown = [1000, 1010].map((e) => (clocks.pass(1000), plant.poll("m", { e }), plant.shown("c", "power")));
  assert.deepEqual(shown, ["a rate needs two readings", 10]);
});

Deno.test("functions over time are right over devices that are read at different times", async () => {
  const exprs = {
    both: "a.e + b.e",
    sum: "rate(a.e + b.e)",
    through: "rate(both / 2)",
    all: "rate(sum('*'.e))",
    product: "rate(max(a.e, 0) * 1 + min(a.e, b.e) * 0)",
    used: "increase(both)",
    gap: "increase(a.e - b.e)",
  };
  const points = Object.fromEntries(Object.entries(exprs).map(([name, expr]) => [name, { expr }]));
  await using plant = await manualPlant({ a: { e: "uint16" }, b: { e: "uint16" } }, {
    devices: { c: { driver: "computed", points } },
  });
  using clocks = handClocks(Date.now());
  for (let turn = 0; turn <= 100; turn++) {
    clocks.pass(100);
    if (turn % 10 === 0) plant.poll("a", { e: 5000 + 10 * turn });
    plant.poll("b", { e: 1000 + 10 * turn });
    const shown = ["sum", "through", "all", "product"].map((name) => plant.shown("c", name));
    if (turn >= 20) assert.deepEqual(shown.map(Math.round), [200, 100, 200, 100]);
  }
  assert.deepEqual([plant.shown("c", "used"), plant.shown("c", "gap") <= 10], [2000, true]);
  plant.poll("b", { e: 0 });
  plant.poll("b", { e: 2010 });
  assert.equal(plant.shown("c", "used"), 2010);
});

Deno.test("the halves of a counter in one device stay one counter", async () => {
  const devices = { c: { driver: "computed", points: { used: { expr: "increase(a.high * 100 + a.low + b.e)" } } } };
  await using plant = await manualPlant({ a: { high: "uint16", low: "uint16" }, b: { e: "uint16" } }, { devices });
  plant.poll("b", { e: 7 });
  for (const [high, low] of [[5, 98], [5, 99], [6, 1], [6, 2]]) plant.poll("a", { high, low });
  assert.equal(Math.round(plant.shown("c", "used")), 4);
});
