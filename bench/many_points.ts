// Starts 300 devices that share one list of 1,000 points, and measures the gateway once each has been polled.
// With BASELINE set to the path of another executable, that is measured too, in the same run.

import { BASELINE } from "./contenders.ts";
import { usageOf } from "./measure.ts";
import { judge, printTable } from "./report.ts";
import { pause, rig } from "./rig.ts";

const [DEVICES, POINTS] = [300, 1000];
const MAX_RESIDENT_MB = 150;

async function measure(executable?: string): Promise<{ cpuSeconds: number; residentMb: number }> {
  await using bench = await rig(executable);
  const rows = Array.from({ length: POINTS }, (_, index) => `point${index},${40001 + index},uint16`);
  Deno.writeTextFileSync(`${bench.path}/points.csv`, ["name,register,type", ...rows].join("\n"));
  const devices = Object.fromEntries((await bench.modbusServers(DEVICES)).map((host, index) => [
    `device${index}`,
    { driver: "modbus", host, everyMs: 600_000, timeoutMs: 30_000, points: "points.csv" },
  ]));
  await using recording = await bench.record();
  await using sluice = bench.spawn(bench.commandFor("many", { mqtt: { url: bench.brokerUrl }, devices }));
  await recording.first();
  // It has done once it uses next to no more time.
  let usage = usageOf(sluice.pid);
  for (let before = 0; usage.cpuSeconds - before > 0.02; usage = usageOf(sluice.pid)) {
    before = usage.cpuSeconds;
    await pause(2000);
  }
  const polled = new Set<string>();
  for await (const { topic, payload } of recording.arrivals()) {
    if (typeof JSON.parse(payload).metrics[`point${POINTS - 1}`] === "number") polled.add(topic);
  }
  if (polled.size !== DEVICES) throw new Error(`Only ${polled.size} devices were read.`);
  return usage;
}

const own = await measure();
const baseline = BASELINE === undefined ? undefined : await measure(BASELINE);
printTable(
  ["Build", "CPU to start and poll, s", "Resident, MB"],
  Object.entries({ "this build": own, ...baseline && { baseline } })
    .map(([name, { cpuSeconds, residentMb }]) => [name, cpuSeconds.toFixed(1), residentMb.toFixed(0)]),
);
judge(`at most ${MAX_RESIDENT_MB} MB`, own.residentMb <= MAX_RESIDENT_MB);
