// Drains 1,000,000 stored messages of 200 bytes to Mosquitto at QoS 1, beside mosquitto_pub, while a meter is polled.

import { join } from "node:path";
import { Store } from "../core/pipeline/store/store.ts";
import { execute } from "../scripts/build.ts";
import { percentile, usageOf } from "./measure.ts";
import { chart, judge, printTable } from "./report.ts";
import { pause, rig, type RunningSluice } from "./rig.ts";

const MESSAGES = 1_000_000;
const TOPIC = "acme/gw1/backlog/data";
const PAYLOAD = "x".repeat(200);
// mosquitto_pub stops at the first acknowledgement with the last packet id, so a run must not reuse one.
const LINES_PER_RUN = 50_000;
const POLL_MS = 100;
const TARGET_RATIO = 0.8;

await using bench = await rig();

async function fillStore(name: string, count: number): Promise<object> {
  const stateDir = join(bench.path, name);
  await Deno.mkdir(stateDir);
  const store = await Store.open(join(stateDir, "store.db"), {
    maxMessages: count,
    whenFull: "refuse",
    groupCommitMs: 0,
  }, () => {});
  const message = { topic: TOPIC, payload: PAYLOAD, qos: 1 as const, retain: false, priority: 7 };
  for (let done = 0; done < count; done += 1000) {
    await Promise.all(Array.from({ length: 1000 }, () => store.append(message, "now")));
  }
  await store.close();
  await Deno.copyFile(join(bench.path, "state/admin.token"), join(stateDir, "admin.token"));
  return { gateway: { account: "acme", id: "gw1", stateDir }, store: { maxMessages: 2 * MESSAGES } };
}

async function timeMs(work: () => Promise<unknown>): Promise<number> {
  const startMs = performance.now();
  await work();
  return performance.now() - startMs;
}

async function compareSizes(stores: Record<string, object>): Promise<void> {
  const rows = Object.keys(stores).map((name) => ({ name, startsMs: [] as number[], insertsMs: [] as number[] }));
  for (let round = 0; round < 9; round++) {
    for (const { name, startsMs, insertsMs } of rows) {
      let sluice!: RunningSluice;
      startsMs.push(await timeMs(async () => sluice = await bench.start(stores[name])));
      const post = (): Promise<unknown> => sluice.api("POST", "/api/messages", { topic: TOPIC, payload: PAYLOAD });
      for (let turn = 0; turn < 100; turn++) insertsMs.push(await timeMs(post));
      await sluice.stop();
    }
  }
  const medians = rows.map(({ startsMs, insertsMs }) => [startsMs, insertsMs].map((times) => percentile(times, 0.5)));
  printTable(
    ["Rows", "Start, ms", "Post, ms"],
    rows.map(({ name }, index) => [name, ...medians[index].map((ms) => ms.toFixed(2))]),
  );
  judge(
    "no slower with many rows, within 15 % for noise",
    medians[1].every((ms, index) => ms <= 1.15 * medians[0][index]),
  );
}

async function peerRate(): Promise<number> {
  const lines = join(bench.path, "lines");
  await Deno.writeTextFile(lines, `${PAYLOAD}\n`.repeat(LINES_PER_RUN));
  const command = `mosquitto_pub -h 127.0.0.1 -p ${bench.brokerPort} -t ${TOPIC} -q 1 -l <"$0"`;
  let totalMs = 0;
  for (let sent = 0; sent < MESSAGES / 2; sent += LINES_PER_RUN) {
    totalMs += await timeMs(() => execute("sh", ["-c", command, lines]));
  }
  return MESSAGES / 2 / totalMs * 1000;
}

async function drain(sections: object, file: string): Promise<number> {
  await using recording = await bench.record("meter");
  const meter = { driver: "modbus", host: await bench.modbusServers(1).then(([host]) => host), everyMs: POLL_MS };
  const sluice = await bench.start({
    ...sections,
    mqtt: { url: bench.brokerUrl, autoConnect: false },
    devices: { meter: { ...meter, points: { a: { table: "holding", address: 0 } } } },
  });
  const fullMb = Deno.statSync(file).size / 1e6;
  const residentMb: number[] = [];
  const drainMs = await timeMs(async () => {
    await sluice.api("POST", "/api/uplink/connect");
    while ((await sluice.api("GET", "/api/uplink")).body.confirmed < MESSAGES) {
      residentMb.push(usageOf(sluice.pid).residentMb);
      await pause(100);
    }
  });
  await pause(2000);
  const times = await Array.fromAsync(recording.arrivals(), ({ payload }) => JSON.parse(payload).sentOn);
  const gapsMs = times.slice(1).map((time, index) => time - times[index]);
  const { overruns, timeouts } = (await sluice.api("GET", "/api/devices/meter")).body.counters;
  const quarter = Math.ceil(residentMb.length / 4);
  const peaks = [0, 1, 2, 3].map((index) =>
    Math.max(...residentMb.slice(index * quarter, (index + 1) * quarter)).toFixed(0)
  );
  console.log(`\nPeak resident memory in each quarter of the drain: ${peaks.join(", ")} MB`);
  console.log(`store.db: ${fullMb.toFixed(0)} MB before, ${(Deno.statSync(file).size / 1e6).toFixed(1)} MB after`);
  console.log(
    `${times.length} polls, ${Math.min(...gapsMs)} to ${
      Math.max(...gapsMs)
    } ms apart; ${overruns} overruns, ${timeouts} timeouts`,
  );
  judge("polls keep their period", overruns + timeouts === 0 && times.length >= drainMs / POLL_MS);
  await sluice.stop();
  return MESSAGES / drainMs * 1000;
}

await (await bench.start({})).stop();
const stores = { "1,000": await fillStore("small", 1000), "1,000,000": await fillStore("large", MESSAGES) };
await compareSizes(stores);
// Half of the peer's messages go before and half after, so that a drifting machine favours neither.
const before = await peerRate();
const rate = await drain(stores["1,000,000"], join(bench.path, "large/store.db"));
const peer = 2 / (1 / before + 1 / await peerRate());
const rates: [string, number][] = [["Sluice", rate], ["mosquitto_pub", peer]];
printTable(["Sender", "Messages/s"], rates.map(([name, rate]) => [name, rate.toFixed(0)]));
chart("Backlog, messages a second (more is better)", rates, TARGET_RATIO * peer);
judge(`at least ${TARGET_RATIO} x mosquitto_pub`, rate / peer >= TARGET_RATIO);
