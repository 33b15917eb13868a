// Which devices' readings may wait as a poll does, and which are written as soon as an event is.

import assert from "node:assert/strict";
import { loadSections } from "../../support/modbus_virtual.ts";

Deno.test("only polls, and what is computed from polls alone, may wait 1 s", async () => {
  const host = "127.0.0.1";
  const computed = (expr) => ({ driver: "computed", points: { x: { expr }, twice: { expr: "2 * x" } } });
  const { devices } = await loadSections({
    devices: {
      meter: { driver: "modbus", host, table: "holding", points: { x: { address: 0 } } },
      gps: { driver: "nmea", host },
      ofPolls: computed("meter.x"),
      ofThose: computed("ofPolls.x"),
      mixed: computed("meter.x + gps.latitude"),
      ofMixed: computed("ofPolls.x + mixed.twice"),
    },
  });
  assert.deepEqual(
    devices.filter(({ driver, settings }) => driver.hasEventReadings?.(settings)).map(({ name }) => name),
    ["gps", "mixed", "ofMixed"],
  );
});
