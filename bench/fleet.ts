// Simulates how 100,000 gateways come back to a broker, with the gateway's own reconnection policy in virtual time.

import { Reconnection } from "../core/pipeline/uplink/connect/reconnection.ts";
import { percentile } from "./measure.ts";
import { printTable } from "./report.ts";

const GATEWAYS = 100_000;
const CONNECTED_MS = 3_600_000;

/** A seeded linear congruential generator, so that the table is the same at every run. */
function seededRandom(): () => number {
  let state = 1;
  return () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

const rows: (string | number)[][] = [];
for (const [minReconnectDelayMs, maxReconnectDelayMs] of [[250, 10_000], [60_000, 120_000]]) {
  for (const outageMs of [0, 10_000, 3_600_000]) {
    const random = seededRandom();
    // All lose the broker at the same instant, and it accepts every attempt once it is back.
    const waitsMs = Array.from({ length: GATEWAYS }, () => {
      const reconnection = new Reconnection(1, { minReconnectDelayMs, maxReconnectDelayMs }, random);
      let attemptMs = reconnection.next(CONNECTED_MS);
      while (attemptMs < outageMs) attemptMs += reconnection.next(undefined);
      return attemptMs - outageMs;
    });
    const busiest = Math.max(
      ...Map.groupBy(waitsMs, (ms) => Math.floor(ms / 1000)).values().map(({ length }) => length),
    );
    const seconds = [0.5, 1].map((fraction) => (percentile(waitsMs, fraction) / 1000).toFixed(1));
    rows.push([`${minReconnectDelayMs} to ${maxReconnectDelayMs}`, outageMs / 1000, busiest, ...seconds]);
  }
}
printTable(
  ["Delays, ms", "Outage, s", "Connections in the busiest second", "Half are back, s", "All are back, s"],
  rows,
);
