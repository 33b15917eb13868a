// What the plant writes to disk while its broker is up: on loopback, and 60 and 300 ms away with a window to match.

import { BASELINE } from "./contenders.ts";
import { usageOf } from "./measure.ts";
import { DEVICES, plantDevices, POLL_MS } from "./plant_load.ts";
import { TIMED_MS } from "./plant_run.ts";
import { judge, printTable } from "./report.ts";
import { pause, rig } from "./rig.ts";

const WARM_UP_MS = 10_000;
const SECONDS_A_DAY = 86_400;
const MAX_GB_A_DAY = 0.25;
// With MQTT 5, Mosquitto allows a window of only 20.
const WIDE_WINDOW = { version: "3.1.1", maxInFlight: 200 };

async function measureGbADay(executable: string | undefined, roundTripMs: number): Promise<number> {
  await using bench = await rig(executable);
  const sluice = await bench.start({
    mqtt: { url: `mqtt://127.0.0.1:${(await bench.brokerProxy(roundTripMs)).port}`, ...WIDE_WINDOW },
    devices: plantDevices(await bench.modbusServers(DEVICES)),
  });
  await pause(WARM_UP_MS);
  const first = usageOf(sluice.pid);
  await pause(TIMED_MS);
  const last = usageOf(sluice.pid);
  const { confirmed } = (await sluice.api("GET", "/api/uplink")).body;
  if (confirmed < DEVICES * (WARM_UP_MS + TIMED_MS - 2000) / POLL_MS) throw new Error(`Only ${confirmed} arrived.`);
  return (last.writtenBytes - first.writtenBytes) / TIMED_MS * SECONDS_A_DAY / 1e6;
}

const rows: (string | number)[][] = [];
for (const roundTripMs of [0, 60, 300]) {
  const builds = BASELINE === undefined ? [undefined] : [undefined, BASELINE];
  const [own, baseline] = await Promise.all(builds.map((executable) => measureGbADay(executable, roundTripMs)));
  rows.push([roundTripMs, own.toFixed(2), baseline?.toFixed(2) ?? ""]);
  judge(`at most ${MAX_GB_A_DAY} GB a day at ${roundTripMs} ms`, own <= MAX_GB_A_DAY);
}
printTable(["Round trip, ms", "Sluice, GB a day", "Baseline, GB a day"], rows);
