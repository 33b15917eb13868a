// A full 1 Mbit/s CAN bus, read by the packed executable and by a C loop that does nothing else. A Unix socket stands in
// for the CAN socket, for both. SECONDS shortens the run.

import { join } from "node:path";
import { buildC } from "../tests/interop/peers/build_c.ts";
import { percentile, usageOf } from "./measure.ts";
import { judge, judgeRatio, printTable } from "./report.ts";
import { Child, pause, rig } from "./rig.ts";

const SECONDS = Number(Deno.env.get("SECONDS") ?? 60);
// This is about a car's powertrain bus.
const [MESSAGES, SIGNALS_PER_MESSAGE] = [100, 10];
const [MAX_CPU_RATIO, MAX_MORE_MB] = [1.5, 8];

interface Measured {
  cpuPercent: number;
  /** The median of the second half. */
  residentMb: number;
}

function dbcText(): string {
  const signal = (id: number, index: number): string =>
    ` SG_ s${id}_${index} : ${index % 2 ? 6 * index ^ 7 : 6 * index}|${index === 9 ? 10 : 6}@${
      1 - index % 2
    }+ (0.5,-4) [0|0] "" X\n`;
  const message = (id: number): string =>
    `BO_ ${id} M${id}: 8 X\n${Array.from({ length: SIGNALS_PER_MESSAGE }, (_, index) => signal(id, index)).join("")}`;
  return Array.from({ length: MESSAGES }, (_, index) => message(index + 1)).join("\n");
}

async function watch(pid: number): Promise<Measured> {
  const [{ cpuSeconds }, samplesMb] = [usageOf(pid), [] as number[]];
  for (let second = 0; second < SECONDS; second++) {
    await pause(1000);
    samplesMb.push(usageOf(pid).residentMb);
  }
  const cpuPercent = 100 * (usageOf(pid).cpuSeconds - cpuSeconds) / SECONDS;
  return { cpuPercent, residentMb: percentile(samplesMb.slice(SECONDS / 2), 0.5) };
}

/** `startReader` resolves to the reader's process id. */
async function onFullBus(
  socket: string,
  startReader: () => Promise<number>,
): Promise<Measured & { sent: number; lost: number }> {
  const bus = children.use(new Child([program, "send", socket, `${SECONDS}`, `${MESSAGES}`], { stdin: "piped" }));
  await bus.expect("stdout", /listening\n/);
  const pid = await startReader();
  await bus.expect("stdout", /connected\n/);
  await pause(2000);
  await bus.child.stdin.close();
  const measured = await watch(pid);
  const [sent, lost] = (await bus.expect("stdout", /sent (\d+) frames, lost (\d+)/)).slice(1).map(Number);
  await pause(200);
  return { ...measured, sent, lost };
}

const program = await buildC(new URL("./can_bus.c", import.meta.url), []);
const shim = await buildC(new URL("./can_shim.c", import.meta.url), ["-shared", "-fPIC", "-ldl"]);
await using bench = await rig();
const [loopSocket, sluiceSocket] = ["loop", "sluice"].map((name) => join(bench.path, `${name}.socket`));
const mqtt = { url: bench.brokerUrl };
await using children = new AsyncDisposableStack();
const loop = await onFullBus(
  loopSocket,
  () => Promise.resolve(children.use(new Child([program, "read", loopSocket])).child.pid),
);

// Its one device waits for a line that never comes.
const idleGateway = await bench.start({
  mqtt,
  devices: { idle: { driver: "lines", host: `127.0.0.1:${bench.brokerPort}` } },
});
const idle = await watch(idleGateway.pid);
await idleGateway.stop();

await Deno.writeTextFile(join(bench.path, "bus.dbc"), dbcText());
Object.assign(bench.packed.options.env!, { LD_PRELOAD: shim, CAN_SOCKET: sluiceSocket });
await using recording = await bench.record("bus");
let gateway!: Awaited<ReturnType<typeof bench.start>>;
const sluice = await onFullBus(sluiceSocket, async () => {
  gateway = await bench.start({ mqtt, devices: { bus: { driver: "can", interface: "can0", dbc: "bus.dbc" } } });
  return gateway.pid;
});
const { frames } = (await gateway.api("GET", "/api/status")).body.devices.bus.counters;
let readings = 0;
for await (const { payload } of recording.arrivals()) {
  if (Object.values(JSON.parse(payload).metrics).filter(Number.isFinite).length === MESSAGES * SIGNALS_PER_MESSAGE) {
    readings++;
  }
}

console.log(
  `${sluice.sent} frames in ${SECONDS} s, of ${MESSAGES} messages with ${SIGNALS_PER_MESSAGE} signals each.\n`,
);
printTable(["Reader", "CPU, % of a core", "Frames lost", "MB"], [
  [
    "Sluice, sending every signal each second",
    sluice.cpuPercent.toFixed(1),
    sluice.sent - frames,
    sluice.residentMb.toFixed(1),
  ],
  ["A C loop of poll and read", loop.cpuPercent.toFixed(1), loop.lost, loop.residentMb.toFixed(1)],
  ["Sluice with an idle device", idle.cpuPercent.toFixed(1), "", idle.residentMb.toFixed(1)],
]);
const moreMb = sluice.residentMb - idle.residentMb;
judge(
  "no frame lost, and a whole reading at the broker each second",
  frames === sluice.sent && readings >= SECONDS - 1,
);
judgeRatio("CPU against the C loop", sluice.cpuPercent / loop.cpuPercent, MAX_CPU_RATIO);
judge(
  `at most ${MAX_MORE_MB} MB more memory than an idle gateway, found ${moreMb.toFixed(1)} MB`,
  moreMb <= MAX_MORE_MB,
);
