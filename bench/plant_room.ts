// The manual's plant room for 60 minutes, 60 ms from its broker, with a fault every 10 s. MINUTES changes the length.

import { fileURLToPath } from "node:url";
import { percentile, usageOf } from "./measure.ts";
import { judge, printTable } from "./report.ts";
import { pause, repeat, rig } from "./rig.ts";

// The tests' helpers have no types, so they are loaded out of the type checker's sight.
const [{ plantRoomConfig }, { modbusTcpServer }] = await Promise.all(
  ["plant_room.ts", "servers.ts"].map((name) =>
    import(fileURLToPath(new URL(`../tests/support/${name}`, import.meta.url)))
  ),
);

const MINUTES = Number(Deno.env.get("MINUTES") ?? 60);
const [FAULT_MS, CALM_MS, INTERVAL_MS, ROUND_TRIP_MS] = [4000, 6000, 5000, 60];
const PERIODS = 6;
// What the collector's timing alone can shift a median by.
const NOISE_MB = 2;
/** The meter counts in steps of 0.01 kWh, so 36 kW are one step a second. */
const [FIRST_COUNT, STEP_MS] = [4_821_150, 1000];
const WRITE_ONE = 6;

interface PlantDevice {
  host: string;
  registers: number[];
  isSilent: boolean;
  cut(): void;
}

await using resources = new AsyncDisposableStack();
async function deviceWith(registers: number[]): Promise<PlantDevice> {
  const server = await modbusTcpServer((_unitId: number, pdu: Uint8Array) => {
    if (device.isSilent) return undefined;
    if (pdu[0] === WRITE_ONE) return (registers[pdu[2]] = pdu[3] << 8 | pdu[4], [...pdu]);
    return [3, 2 * pdu[4], ...registers.slice(pdu[2], pdu[2] + pdu[4]).flatMap((word) => [word >> 8, word & 0xff])];
  });
  resources.use(server);
  const device = { host: `127.0.0.1:${server.port}`, registers, isSilent: false, cut: server.cut };
  return device;
}
const [meter, charger, boiler] = await Promise.all([[0, 0, 36_000], [100], [0]].map(deviceWith));
let [count, isRebooting] = [FIRST_COUNT, false];
const showCount = (): unknown => meter.registers.splice(0, 2, ...isRebooting ? [0, 0] : [count >>> 16, count & 0xffff]);
showCount();

await using bench = await rig();
const proxy = await bench.brokerProxy(ROUND_TRIP_MS);
await using recording = await bench.record("meter", "interval");
const config = plantRoomConfig(`mqtt://127.0.0.1:${proxy.port}`, {
  meter: meter.host,
  charger: charger.host,
  boiler: boiler.host,
});
config.devices.meter.intervals.everyMs = INTERVAL_MS;
const sluice = await bench.start({
  ...config,
  gateway: { ...config.gateway, id: "gw1" },
  mqtt: { ...config.mqtt, maxReconnectDelayMs: 1000, congestionTimeoutMs: 2000 },
});
await pause(CALM_MS);
const counting = setInterval(() => (count++, showCount()), STEP_MS);

/** Each begins a fault, and returns what ends it. */
const FAULTS: (() => () => unknown)[] = [
  () => repeat(() => proxy.hit("cut")),
  () => {
    meter.isSilent = true;
    return () => meter.isSilent = false;
  },
  () => {
    proxy.hit("blackHole");
    return () => proxy.hit("lostReplies");
  },
  () => {
    isRebooting = true;
    showCount();
    meter.cut();
    return () => isRebooting = false;
  },
  () => {
    boiler.isSilent = true;
    boiler.registers[0] = 0;
    return () => boiler.isSilent = false;
  },
  () => {
    // Someone tries a wrong scale, and goes back.
    const trying = sluice.api("PATCH", "/api/config?trialMs=60000", {
      devices: { meter: { points: { energy: { scale: 0.1 } } } },
    });
    return () => trying.then(() => sluice.api("POST", "/api/config/rollback"));
  },
  () => {
    sluice.api("PUT", "/api/devices/site/points/ceiling", { value: 20_000 });
    return () => sluice.api("PUT", "/api/devices/site/points/ceiling", { value: 50_000 });
  },
  () => {
    const paths = ["summary", "pages/devices/meter", "history/meter/power?buckets=400"];
    return repeat(() => paths.forEach((path) => sluice.api("GET", `/api/${path}`)));
  },
];

const periods = Array.from({ length: PERIODS }, () => ({ residentMb: [] as number[], descriptors: [] as number[] }));
const turns = Math.floor(MINUTES * 60_000 / (FAULT_MS + CALM_MS));
for (let turn = 0; turn < turns; turn++) {
  const end = FAULTS[turn % FAULTS.length]();
  await pause(FAULT_MS);
  await end();
  await pause(CALM_MS);
  const { residentMb, descriptors } = periods[Math.floor(turn / turns * PERIODS)];
  residentMb.push(usageOf(sluice.pid).residentMb);
  descriptors.push([...Deno.readDirSync(`/proc/${sluice.pid}/fd`)].length);
}
clearInterval(counting);
showCount();
await pause(4 * INTERVAL_MS);
const flowTemperature = (await sluice.api("GET", "/api/devices/site/points/flowTemperature")).body.value;
await sluice.stop();

// At QoS 1 a record can arrive twice, but never with other values.
const records = new Map<number, Set<number>>();
for await (const { payload } of recording.arrivals()) {
  const { sentOn, metrics } = JSON.parse(payload);
  records.set(sentOn, (records.get(sentOn) ?? new Set()).add(metrics.energy));
}
const ends = [...records.keys()].sort((a, b) => a - b);
const billedSteps = [...records.values()].reduce((sum, [energy]) => sum + Math.round(energy * 100), 0);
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
printTable(["Faults", "Intervals", "Used, kWh", "Billed, kWh"], [[
  turns,
  ends.length,
  (count - FIRST_COUNT) / 100,
  billedSteps / 100,
]]);
// The first period has the start in it.
const [early, late] = [medians[1], medians.at(-1)!];
judge(`no growth of memory, within ${NOISE_MB} MB`, late[0] <= early[0] + NOISE_MB);
judge("no growth of descriptors", late[1] <= early[1]);
judge(
  "each interval has one record",
  ends.every((end, index) => end === ends[0] + index * INTERVAL_MS && records.get(end)!.size === 1),
);
judge("the bill is what the meter has counted", billedSteps === count - FIRST_COUNT);
judge("the boiler holds what its rule says", boiler.registers[0] === 10 * flowTemperature);
