// Bytes written to disk for each point of the plant workload: 20 Modbus TCP devices of 50 points, every 100 ms.

import { usageOf } from "./measure.ts";
import { DEVICES, plantDevices, POINTS } from "./plant_load.ts";
import { printTable } from "./report.ts";
import { pause, rig } from "./rig.ts";

const WARM_UP_MS = 5000;
const TIMED_MS = 20_000;
const SECONDS_A_DAY = 86_400;

const rows: (string | number)[][] = [];
for (const [encoding, groupCommitMs] of [["json", 20], ["json", 1000], ["kura", 1000]] as const) {
  await using bench = await rig();
  const hosts = await bench.modbusServers(DEVICES);
  const sluice = await bench.start({
    mqtt: { url: bench.brokerUrl, encoding },
    store: { groupCommitMs },
    devices: plantDevices(hosts),
  });
  const sample = async (): Promise<ReturnType<typeof usageOf> & { messages: number }> => {
    const { uplink, store, devices } = (await sluice.api("GET", "/api/status")).body;
    if (Object.values<{ state: string }>(devices).some(({ state }) => state !== "online")) {
      throw new Error("a device is not online");
    }
    return { ...usageOf(sluice.pid), messages: uplink.confirmed + store.messages };
  };
  await pause(WARM_UP_MS);
  const first = await sample();
  await pause(TIMED_MS);
  const last = await sample();
  const [bytes, seconds, readPoints] = [
    last.writtenBytes - first.writtenBytes,
    TIMED_MS / 1000,
    (last.messages - first.messages) * POINTS,
  ];
  if (bytes === 0) throw new Error("Nothing was written to a disk. Set TMPDIR to a directory on one.");
  rows.push([
    encoding,
    groupCommitMs,
    (readPoints / seconds).toFixed(0),
    (bytes / readPoints).toFixed(1),
    (bytes / seconds * SECONDS_A_DAY / 1e9).toFixed(0),
    ((last.cpuSeconds - first.cpuSeconds) / seconds * 100).toFixed(1),
    last.residentMb.toFixed(0),
  ]);
}
printTable(
  ["Encoding", "groupCommitMs", "Points/s", "Bytes a point", "GB a day", "CPU, % of a core", "Resident, MB"],
  rows,
);
