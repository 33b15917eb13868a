// 64 people counters polled every 100 ms: the gateway's CPU, and the time from a door's closing to the broker.

import { DataService } from "../core/data_service.ts";
import { SimulatedCounter } from "../drivers/pcn/simulator.ts";
import { percentile, usageOf } from "./measure.ts";
import { printTable } from "./report.ts";
import { pause, rig } from "./rig.ts";

const [COUNTERS, POLL_MS] = [64, 100];
const WARM_UP_MS = 5000;
const TIMED_MS = 30_000;

async function measure(report: object): Promise<(string | number)[]> {
  await using bench = await rig();
  await using resources = new AsyncDisposableStack();
  const doors = await Promise.all(Array.from({ length: COUNTERS }, async () => {
    const counter = new SimulatedCounter();
    const { port } = resources.use(await counter.listen({ hostname: "127.0.0.1", port: 0 }));
    return { counter, host: `127.0.0.1:${port}`, closings: [] as { atMs: number; in: number; out: number }[] };
  }));
  const listener = resources.use(
    await DataService.open({
      gateway: { account: "bench", id: "listener", stateDir: `${bench.path}/listener` },
      mqtt: { url: bench.brokerUrl },
    }),
  );
  await listener.connect();
  await listener.subscribe("acme/gw1/+/counts", 0);
  const delaysMs: number[] = [];
  let wrong = 0;
  listener.on("arrived", ({ topic, payload }) => {
    if (!topic.endsWith("/counts")) return;
    const closing = doors[Number(topic.split("/")[2])].closings.shift();
    const { metrics } = JSON.parse(new TextDecoder().decode(payload));
    if (closing === undefined || metrics.in !== closing.in || metrics.out !== closing.out) wrong++;
    else delaysMs.push(performance.now() - closing.atMs);
  });
  const devices = Object.fromEntries(
    doors.map(({ host }, index) => [index, { driver: "pcn", host, everyMs: POLL_MS, report }]),
  );
  const sluice = await bench.start({ mqtt: { url: bench.brokerUrl }, devices });
  await pause(WARM_UP_MS);

  const { signal } = resources.adopt(new AbortController(), (stopping) => stopping.abort());
  for (const [index, { counter, closings }] of doors.entries()) {
    // No two alike, so that closings fall anywhere between polls.
    counter.runDoor(3000 + 37 * index, signal, (counts) => closings.push({ ...counts, atMs: performance.now() }));
  }
  const first = usageOf(sluice.pid);
  await pause(TIMED_MS);
  const last = usageOf(sluice.pid);
  const statuses = Object.values<{ counters: { overruns: number } }>((await sluice.api("GET", "/api/devices")).body);
  // A stop also publishes the people at the doors that are open, which no closing matches.
  if (wrong > 0) throw new Error(`${wrong} counts were wrong.`);
  await sluice.stop();
  return [
    ((last.cpuSeconds - first.cpuSeconds) / TIMED_MS * 1e5).toFixed(1),
    last.residentMb.toFixed(0),
    statuses.reduce((sum, { counters }) => sum + counters.overruns, 0),
    delaysMs.length,
    ...[0.5, 0.99, 1].map((fraction) => percentile(delaysMs, fraction).toFixed(0)),
  ];
}

const rows = [["every poll", ...await measure({})], ["on change", ...await measure({ when: "change" })]];
printTable([
  "Points reported",
  "CPU, % of a core",
  "Resident, MB",
  "Missed polls",
  "Cycles",
  "p50, ms",
  "p99, ms",
  "Most, ms",
], rows);
