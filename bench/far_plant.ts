// What the plant delivers and writes with its broker on loopback, and 60 and 300 ms away. Sluice has its defaults.

import { BASELINE } from "./contenders.ts";
import { usageOf } from "./measure.ts";
import { DEVICES, plantDevices, POLL_MS } from "./plant_load.ts";
import { TIMED_MS, WARM_UP_MS } from "./plant_run.ts";
import { judge, printTable } from "./report.ts";
import { pause, rig } from "./rig.ts";

const SECONDS_A_DAY = 86_400;
const MAX_GB_A_DAY = 0.25;
// Mosquitto's own limit.
const USUAL_RECEIVE_MAXIMUM = 20;
const CASES = [[0, USUAL_RECEIVE_MAXIMUM], [60, USUAL_RECEIVE_MAXIMUM], [300, 1000], [300, USUAL_RECEIVE_MAXIMUM]];

interface Figures {
  deliveredShare: number;
  gbADay: number;
  problem: string;
}

async function measure(executable: string | undefined, roundTripMs: number, receiveMaximum: number): Promise<Figures> {
  await using bench = await rig(executable, [`max_inflight_messages ${receiveMaximum}`]);
  const sluice = await bench.start({
    mqtt: { url: `mqtt://127.0.0.1:${(await bench.brokerProxy(roundTripMs)).port}` },
    devices: plantDevices(await bench.modbusServers(DEVICES)),
  });
  const sample = async (): Promise<
    { confirmed: number; writtenBytes: number; atMs: number; reason: string | null }
  > => ({
    ...(await sluice.api("GET", "/api/uplink")).body,
    ...usageOf(sluice.pid),
    atMs: performance.now(),
  });
  await pause(WARM_UP_MS);
  const first = await sample();
  await pause(TIMED_MS);
  const last = await sample();
  const spanMs = last.atMs - first.atMs;
  return {
    deliveredShare: (last.confirmed - first.confirmed) / (DEVICES * spanMs / POLL_MS),
    gbADay: (last.writtenBytes - first.writtenBytes) / spanMs * SECONDS_A_DAY / 1e6,
    problem: last.reason ?? "",
  };
}

const builds = BASELINE === undefined ? [undefined] : [undefined, BASELINE];
const results = await Promise.all(
  CASES.map(([roundTripMs, limit]) => Promise.all(builds.map((executable) => measure(executable, roundTripMs, limit)))),
);
printTable(
  ["Round trip, ms", "Receive Maximum", "Delivered, %", "GB a day", "Baseline delivered, %", "Baseline GB a day"],
  results.map((figures, index) => [
    ...CASES[index],
    ...figures.flatMap(({ deliveredShare, gbADay }) => [(100 * deliveredShare).toFixed(0), gbADay.toFixed(2)]),
  ]),
);
for (const [index, [{ deliveredShare, gbADay, problem }]] of results.entries()) {
  const [roundTripMs, receiveMaximum] = CASES[index];
  if (receiveMaximum / roundTripMs < DEVICES / POLL_MS) {
    console.log(problem);
    judge("a problem names the Receive Maximum that is too low", /Receive Maximum/.test(problem));
  } else {
    judge(
      `all is delivered at ${roundTripMs} ms, with at most ${MAX_GB_A_DAY} GB a day`,
      deliveredShare > 0.99 && gbADay <= MAX_GB_A_DAY,
    );
  }
}
