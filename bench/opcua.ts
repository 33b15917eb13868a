// Resident memory of the packed executable with OPC UA off and on. The devices are those of the plant workload.

import { usageOf } from "./measure.ts";
import { DEVICES, plantDevices, POINTS } from "./plant_load.ts";
import { printTable } from "./report.ts";
import { pause, rig } from "./rig.ts";

// Long enough for the PKI store's worker to have ended, and for the garbage of the start to be collected.
const SETTLE_MS = 25_000;
const SAMPLES = 10;

async function measure(deviceCount: number, isOn: boolean): Promise<(string | number)[]> {
  await using bench = await rig();
  const sluice = await bench.start({
    mqtt: { url: bench.brokerUrl },
    devices: plantDevices(await bench.modbusServers(deviceCount)),
    ...isOn && { opcua: { listen: "127.0.0.1:0", keyPassword: "benchmark" } },
  });
  await pause(SETTLE_MS);
  let totalMb = 0;
  for (let sample = 0; sample < SAMPLES; sample++) {
    totalMb += usageOf(sluice.pid).residentMb;
    await pause(500);
  }
  const { body } = await sluice.api("GET", "/api/status");
  if (isOn && body.services.opcua.state !== "serving") throw new Error(JSON.stringify(body.services.opcua));
  const timeouts = Object.values<{ counters: { timeouts: number } }>(body.devices)
    .reduce((sum, { counters }) => sum + counters.timeouts, 0);
  return [deviceCount * POINTS, isOn ? "on" : "off", Math.round(totalMb / SAMPLES), timeouts];
}

const rows: (string | number)[][] = [];
for (const deviceCount of [1, DEVICES]) {
  for (const isOn of [false, true]) rows.push(await measure(deviceCount, isOn));
}
printTable(["Points", "OPC UA", "Resident memory, MB", "Polls that timed out"], rows);
