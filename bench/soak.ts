// The plant, with windows, totals, an alarm and the history, for 30 minutes with a fault every 10 s. MINUTES changes the length.

import { percentile, usageOf } from "./measure.ts";
import { DEVICES, plantDevices, verifyReading } from "./plant_load.ts";
import { judge, printTable } from "./report.ts";
import { pause, repeat, rig } from "./rig.ts";

const MINUTES = Number(Deno.env.get("MINUTES") ?? 30);
const [FAULT_MS, CALM_MS] = [4000, 6000];
const PERIODS = 6;
// What the collector's timing alone can shift a median by.
const NOISE_MB = 2;

await using bench = await rig();
const hosts = await bench.modbusServers(DEVICES + 1);
const proxy = await bench.brokerProxy();
await using recording = await bench.record();
const { [`device${DEVICES}`]: lastDevice, ...plant } = plantDevices(hosts);
// These are sent where the recording does not look.
const topic = "site/{device}/{subtopic}";
const sluice = await bench.start({
  history: {},
  mqtt: { url: `mqtt://127.0.0.1:${proxy.port}`, maxReconnectDelayMs: 1000, congestionTimeoutMs: 2000 },
  devices: {
    ...plant,
    meter: { ...lastDevice, topic, report: { when: "window", everyMs: 5000 } },
    site: {
      driver: "computed",
      topic,
      report: { minIntervalMs: 1000 },
      points: {
        used: { expr: "increase(meter.point0)" },
        area: { expr: "integral(device0.point1 + meter.point1)" },
        high: { expr: "meter.point0 % 100 > 50", alarm: {} },
      },
    },
  },
});

/** Each begins a fault, and returns what ends it. */
const FAULTS: (() => () => unknown)[] = [
  () => repeat(() => proxy.hit("cut")),
  () => {
    bench.signalServers("SIGSTOP");
    return () => bench.signalServers("SIGCONT");
  },
  () => {
    proxy.hit("blackHole");
    return () => proxy.hit("lostReplies");
  },
  () => {
    bench.signalServers("SIGUSR1");
    return () => bench.signalServers("SIGUSR2");
  },
  () => repeat(() => sluice.api("GET", "/api/metrics")),
  () => {
    const setTimeoutMs = (timeoutMs: number): unknown =>
      sluice.api("PATCH", "/api/config", { devices: { meter: { timeoutMs } } });
    setTimeoutMs(900);
    return () => setTimeoutMs(1000);
  },
];

const periods = Array.from({ length: PERIODS }, () => ({ residentMb: [] as number[], descriptors: [] as number[] }));
const turns = Math.floor(MINUTES * 60_000 / (FAULT_MS + CALM_MS));
for (let turn = 0; turn < turns; turn++) {
  const end = FAULTS[turn % FAULTS.length]();
  await pause(FAULT_MS);
  end();
  await pause(CALM_MS);
  const { residentMb, descriptors } = periods[Math.floor(turn / turns * PERIODS)];
  residentMb.push(usageOf(sluice.pid).residentMb);
  descriptors.push([...Deno.readDirSync(`/proc/${sluice.pid}/fd`)].length);
}
const { devices, uplink } = (await sluice.api("GET", "/api/status")).body;
await pause(1000);
await sluice.stop();

const counters: Record<string, number>[] = Object.keys(plant).map((name) => devices[name].counters);
const total = (name: string): number => counters.reduce((sum, each) => sum + each[name], 0);
const arrived = new Set<string>();
let failedPolls = 0;
for await (const arrival of recording.arrivals()) {
  const { device, sentOn, request } = verifyReading(arrival);
  const key = `${device} ${sentOn} ${request}`;
  if (request === undefined && !arrived.has(key)) failedPolls++;
  arrived.add(key);
}

const medians = periods.map((
  { residentMb, descriptors },
) => [percentile(residentMb, 0.5), percentile(descriptors, 0.5)]);
printTable(
  ["Until minute", "Resident, MB", "Descriptors"],
  medians.map((
    [residentMb, descriptors],
    index,
  ) => [(index + 1) * MINUTES / PERIODS, residentMb.toFixed(1), descriptors]),
);
printTable(
  ["Faults", "Connections to the broker", "Timeouts", "Polls", "Arrived", "Of those, errors"],
  [[turns, uplink.connections, total("timeouts"), total("polls"), arrived.size, failedPolls]],
);
// The first period has the start in it.
const [early, late] = [medians[1], medians.at(-1)!];
judge(`no growth of memory, within ${NOISE_MB} MB`, late[0] <= early[0] + NOISE_MB);
judge("no growth of descriptors", late[1] <= early[1]);
judge("every poll has arrived", arrived.size >= total("polls"));
