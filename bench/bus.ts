// The standard bus in real time, 300 ms from its broker: with the settings of the manual's page, and with none.

import { compare, type Job } from "./forecast_run.ts";
import { judge, printTable } from "./report.ts";

const STOPS = Number(Deno.env.get("STOPS") ?? 2);
const [STOP_EVERY_MS, SHARE_OF_A_DAY, MAX_MB] = [120_000, 18 / 24, 60];

const asTheManualSays: Job = (bench, url) => bench.bus(url);
const withDefaults: Job = async (bench, url) => {
  const devices = Object.entries((await bench.bus(url)).devices).map(([name, entry]) => {
    const { driver, host, zone } = entry as Record<string, string>;
    return [name, { driver, host, zone }];
  });
  return { mqtt: { url }, devices: Object.fromEntries(devices) };
};

const results = await Promise.all([asTheManualSays, withDefaults].map((job) => compare(job, STOPS * STOP_EVERY_MS)));
printTable(
  [
    "Settings",
    "Figures",
    "MB a month at the socket",
    "With TCP",
    "MB written a day",
    "In an outage",
    "Hours of outage",
  ],
  results.flatMap((result, index) =>
    Object.entries(result).map(([kind, { outageHours, ...bytes }]) => [
      ["The manual's", "The defaults"][index],
      kind,
      ...Object.values(bytes).map((each) => (SHARE_OF_A_DAY * each / 1e6).toFixed(1)),
      outageHours.toFixed(0),
    ])
  ),
);
judge(`at most ${MAX_MB} MB a month`, SHARE_OF_A_DAY * results[0].measured.socketBytes <= MAX_MB * 1e6);
