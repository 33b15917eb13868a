// 50 BACnet devices of 200 points, polled each second. Ten are behind one router, with APDUs of 480 bytes and 5 ms for
// each answer, and two are silent. It runs in a network namespace. An argument gives the seconds that are timed.

import { fileURLToPath } from "node:url";
import { SimulatedDevice } from "../drivers/bacnet/protocol/simulated_device.ts";
import { trunkAddress } from "../drivers/bacnet/search.ts";
import { answersTo, type PlacedDevice, serveDatagrams } from "../drivers/bacnet/simulator.ts";
import { BACNET_JS, installBacnetJs } from "../tests/interop/peers/bacnet_js.ts";
import { usageOf } from "./measure.ts";
import { judge, judgeRatio, printTable } from "./report.ts";
import { Child, pause, rig } from "./rig.ts";

// The tests' helpers have no types, so this one is loaded out of the type checker's sight.
const { inNamespace, IS_IN_NAMESPACE } = await import(
  fileURLToPath(new URL("../tests/support/namespace.ts", import.meta.url))
);
if (!IS_IN_NAMESPACE) {
  await installBacnetJs();
  const [program, ...args] = inNamespace([Deno.execPath(), "run", "-A", import.meta.filename, ...Deno.args]);
  const { code } = await new Deno.Command(program, { args }).spawn().status;
  Deno.exit(code);
}

const [DEVICES, ROUTED, SILENT, POINTS] = [50, 10, 2, 200];
const [NETWORK, ROUTER_DELAY_MS] = [5, 5];
const TIMED_MS = 1000 * Number(Deno.args[0] ?? 60);
const WARM_UP_MS = Math.min(TIMED_MS, 30_000);

await using servers = new AsyncDisposableStack();
let requests = 0;

async function serve(placed: PlacedDevice[], delayMs = 0): Promise<string> {
  const { endpoint } = servers.use(
    await serveDatagrams({ hostname: "127.0.0.1", port: 0 }, async (request) => {
      requests++;
      if (delayMs > 0) await pause(delayMs);
      return answersTo(request, placed);
    }),
  );
  return `127.0.0.1:${endpoint.port}`;
}

function deviceOf(deviceId: number, maxApduBytes: number): SimulatedDevice {
  const wandering = (at: number) => ({
    name: `p${at}`,
    unit: "°C",
    get value(): number {
      return (100 + at + Math.round(5 * Math.random())) / 10;
    },
  });
  return new SimulatedDevice(deviceId, new Map(Array.from({ length: POINTS }, (_, at) => [at, wandering(at)])), {
    maxApduBytes,
  });
}

const trunk = Array.from(
  { length: ROUTED },
  (_, id) => ({ device: deviceOf(id, 480), remote: trunkAddress(NETWORK, id) }),
);
const router = await serve(trunk, ROUTER_DELAY_MS);
const places = await Promise.all(
  Array.from(
    { length: DEVICES },
    async (_, deviceId) =>
      deviceId < ROUTED
        ? { deviceId, host: router, network: NETWORK, address: deviceId }
        : { deviceId, host: await serve(deviceId < DEVICES - SILENT ? [{ device: deviceOf(deviceId, 1476) }] : []) },
  ),
);

interface Measured {
  cpuPercent: number;
  residentMb: number;
  requestsPerSecond: number;
  missedPolls: number;
}

/** `missedPolls` counts those of the devices that answer, since the start. */
async function measure(pid: number, missedPolls: () => Promise<number>): Promise<Measured> {
  await pause(WARM_UP_MS);
  const [missedBefore, first, requestsBefore] = [await missedPolls(), usageOf(pid), requests];
  await pause(TIMED_MS);
  const { cpuSeconds, residentMb } = usageOf(pid);
  return {
    cpuPercent: (cpuSeconds - first.cpuSeconds) / TIMED_MS * 1e5,
    residentMb,
    requestsPerSecond: (requests - requestsBefore) / TIMED_MS * 1000,
    // The npm client prints its count in the midst of a round, so that can be off by part of one.
    missedPolls: Math.max(0, await missedPolls() - missedBefore),
  };
}

async function measureSluice(report: object): Promise<Measured> {
  await using bench = await rig();
  await Deno.writeTextFile(
    `${bench.path}/points.csv`,
    `name,object\n${Array.from({ length: POINTS }, (_, at) => `p${at},ai:${at}\n`).join("")}`,
  );
  const devices = places.map((
    place,
  ) => [`d${place.deviceId}`, { driver: "bacnet", ...place, everyMs: 1000, points: "points.csv", report }]);
  const sluice = await bench.start({ mqtt: { url: bench.brokerUrl }, devices: Object.fromEntries(devices) });
  // The API is loaded at its first request, which belongs to the warm-up.
  await sluice.api("GET", "/api/devices");
  return await measure(sluice.pid, async () => {
    type Status = { state: string; counters: { overruns: number; timeouts: number } };
    const online = Object.values<Status>((await sluice.api("GET", "/api/devices")).body).filter(({ state }) =>
      state === "online"
    );
    if (online.length !== DEVICES - SILENT) throw new Error(`${online.length} devices are online.`);
    return online.reduce((sum, { counters }) => sum + counters.overruns + counters.timeouts, 0);
  });
}

async function measureNpmClient(): Promise<Measured> {
  const script = fileURLToPath(new URL("./bacnet_js_client.cjs", import.meta.url));
  await using client = new Child(["node", script, BACNET_JS, JSON.stringify(places), `${POINTS}`]);
  return await measure(client.child.pid, () => {
    const { lines } = client;
    return Promise.resolve(Math.round(lines.length * (DEVICES - SILENT) - Number(lines.at(-1)) / POINTS));
  });
}

const [reading, sending, npm] = [
  await measureSluice({ when: "never" }),
  await measureSluice({}),
  await measureNpmClient(),
];
printTable(
  ["Client", "CPU, % of a core", "Resident, MB", "Requests a second", "Missed polls"],
  ([["Sluice, only reading", reading], ["Sluice, every poll to MQTT", sending], [
    "@bacnet-js/client on Node, only reading",
    npm,
  ]] as const)
    .map((
      [name, each],
    ) => [
      name,
      each.cpuPercent.toFixed(1),
      each.residentMb.toFixed(0),
      each.requestsPerSecond.toFixed(0),
      each.missedPolls,
    ]),
);
judge("no missed poll", reading.missedPolls + sending.missedPolls === 0);
judgeRatio("CPU against the npm client, both only reading", reading.cpuPercent / npm.cpuPercent, 0.5);
judge(
  `at most 10 MB more memory than the npm client, found ${(sending.residentMb - npm.residentMb).toFixed(0)}`,
  sending.residentMb <= npm.residentMb + 10,
);
