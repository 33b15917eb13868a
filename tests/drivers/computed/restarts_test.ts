// What totals and rates make of the readings from before their device was started.

import assert from "node:assert/strict";
import { tempDirectory, until } from "../../support/basics.ts";
import { handClocks, manualPlant } from "../../support/manual_plant.ts";

Deno.test("a counter is compared with its reading before a restart, unless its device has been changed", async () => {
  using directory = tempDirectory();
  const gateway = { account: "a", id: "g", stateDir: directory.path };
  const c = { driver: "computed", points: { used: { expr: "increase(m.n)" } } };
  const totals = [];
  for (const [entry, readings] of [[{}, [100, 110]], [{}, [150]], [{ attachPosition: true }, [9000, 9001]]]) {
    await using plant = await manualPlant({ m: { n: "uint32" } }, { gateway, devices: { c, m: entry } });
    for (const n of readings) plant.poll("m", { n });
    totals.push(plant.shown("c", "used"));
  }
  assert.deepEqual(totals, [10, 50, 51]);
});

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
