// 250 M-Bus meters behind one converter at 2400 baud, five of them silent: the time of a round, against the wire's own
// and against libmbus. libmbus waits out its timeout after every telegram, so the whole takes over 20 minutes. An
// argument gives another number of meters.

import { longFrame } from "../drivers/mbus/protocol/frames.ts";
import { SimulatedMeter } from "../drivers/mbus/protocol/simulated_bus.ts";
import { heatMeterTelegrams, simulateConverter } from "../drivers/mbus/simulator.ts";
import { buildLibmbusReader } from "../tests/interop/peers/libmbus.ts";
import { judgeRatio, printTable } from "./report.ts";
import { Child, pause, rig } from "./rig.ts";

const METERS = Number(Deno.args[0] ?? 250);
const [BAUD, CHARACTER_BITS, REQUEST_BYTES] = [2400, 11, 5];
const METERS_PER_SILENT = 50;
// A silent meter's retries come round again after this many.
const ROUNDS = 3;

const addresses = Array.from({ length: METERS }, (_, index) => index + 1);
const telegramsOf = (address: number): Uint8Array[] => heatMeterTelegrams(`${12_345_000 + address}`, 0);
const meters = addresses.filter((address) => address % METERS_PER_SILENT !== 0)
  .map((address) => new SimulatedMeter(address, () => telegramsOf(address)));
// For each meter that answers: a reset and its telegrams, each with its request and one character's pause.
const characters = [1, ...telegramsOf(1).map((data) => longFrame(0, 0, data).length)]
  .reduce((sum, answerBytes) => sum + REQUEST_BYTES + 1 + answerBytes, 0);
const wireSeconds = meters.length * characters * CHARACTER_BITS / BAUD;

await using bus = await simulateConverter({ meters, baud: BAUD }, { hostname: "127.0.0.1", port: 0 });

async function timeSluice(): Promise<number> {
  await using bench = await rig();
  await using recording = await bench.record("m1");
  const devices = Object.fromEntries(
    addresses.map((address) => [`m${address}`, { driver: "mbus", host: bus.place, address, everyMs: 1000 }]),
  );
  const sluice = await bench.start({ mqtt: { url: bench.brokerUrl }, devices });
  while ((await sluice.api("GET", "/api/devices/m1")).body.counters.polls <= ROUNDS) await pause(1000);
  const statuses = Object.values<{ state: string }>((await sluice.api("GET", "/api/devices")).body);
  const online = statuses.filter(({ state }) => state === "online").length;
  if (online !== meters.length) throw new Error(`${online} meters are online, of ${meters.length}.`);
  await pause(1500);
  const arrivals = await Array.fromAsync(recording.arrivals());
  await sluice.stop();
  return (arrivals[ROUNDS].atMs - arrivals[0].atMs) / ROUNDS / 1000;
}

async function timeLibmbus(): Promise<number> {
  const program = await buildLibmbusReader();
  const startMs = performance.now();
  await new Child([program, bus.place.split(":")[1], ...addresses.map(String)]).ended;
  return (performance.now() - startMs) / 1000;
}

const [sluiceSeconds, libmbusSeconds] = [await timeSluice(), await timeLibmbus()];
printTable(
  ["Master", "A round, s", "Of the wire's time, %"],
  ([["The wire alone", wireSeconds], ["Sluice", sluiceSeconds], [
    "libmbus, with a timeout of 1 s",
    libmbusSeconds,
  ]] as const)
    .map(([name, seconds]) => [name, seconds.toFixed(1), (100 * seconds / wireSeconds).toFixed(1)]),
);
judgeRatio("a round against the wire's own time", sluiceSeconds / wireSeconds, 1.1);
