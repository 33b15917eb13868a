// How long the console takes to show a device of 5,000 points, and an overview of 300 devices, over a link of 400 kbit/s.

import { fileURLToPath } from "node:url";
import { percentile } from "./measure.ts";
import { judge, printTable } from "./report.ts";

// The tests' helpers have no types, so they are loaded out of the type checker's sight.
const [{ meterYaml, openConsole, registerDevice }, { until }] = await Promise.all(
  ["interop/console/site.ts", "support/basics.ts"].map((path) =>
    import(fileURLToPath(new URL(`../tests/${path}`, import.meta.url)))
  ),
);

const [POINTS, DEVICES, ROUNDS, TARGET_MS] = [5000, 300, 5, 3000];
const [KBIT_PER_SECOND, ROUND_TRIP_MS, WATCHED_MS] = [400, 100, 10_000];

await using meter = await registerDevice(Array.from({ length: POINTS }, (_, index) => index));
const rows = Array.from({ length: POINTS }, (_, index) => `point${index},${40_001 + index},uint16,kWh\n`);
const small = Array.from(
  { length: DEVICES - 1 },
  (_, index) => meterYaml(meter, `everyMs: 60000\n    points: { a: { register: ${40_001 + index} } }`, `meter${index}`),
);
await using site = await openConsole(
  `devices:\n${small.join("")}${meterYaml(meter, "unitId: 2\n    points: wide.csv", "wide")}`,
  {
    files: { "wide.csv": `name,register,type,unit\n${rows.join("")}` },
    isOpened: false,
  },
);
const { page, link } = site;
await until("the points", async () => (await site.api("GET", "/api/devices/wide")).body.state === "online");
await page.goto(`${site.origin}/#token=${site.token}`);
const session = await page.context().newCDPSession(page);
await site.throttle(KBIT_PER_SECOND, ROUND_TRIP_MS);

const table: (string | number)[][] = [];
for (
  const [what, hash, shown] of [["A device", "devices/wide", ".points tbody tr"], [
    "The overview",
    "",
    ".states tbody tr",
  ]]
) {
  const timesMs: number[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    await page.goto("about:blank");
    await session.send("Network.clearBrowserCache");
    const startMs = performance.now();
    await page.goto(`${site.origin}/#/${hash}`, { waitUntil: "commit" });
    await until("a page of rows", async () => await page.locator(shown).count() === 50);
    timesMs.push(performance.now() - startMs);
  }
  const before = link.carried.bytes;
  await page.waitForTimeout(WATCHED_MS);
  const [medianMs, slowestMs] = [percentile(timesMs, 0.5), Math.max(...timesMs)];
  table.push([what, medianMs.toFixed(0), slowestMs.toFixed(0), ((link.carried.bytes - before) / 1000).toFixed(0)]);
  judge(`${what.toLowerCase()} opens within ${TARGET_MS} ms, with nothing cached`, slowestMs <= TARGET_MS);
}
printTable(["Page", "Opens in (ms), median", "Slowest", "kB in the next 10 s"], table);
