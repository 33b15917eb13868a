// Runs a configuration, and sets what it sends, writes and stores beside what `sluice check` has forecast.

import { join } from "node:path";
import { usageOf } from "./measure.ts";
import { pause, type Rig, rig } from "./rig.ts";

export const MONTH_MS = 30 * 86_400_000;
const [DAY_MS, WARM_UP_MS] = [86_400_000, 45_000];
const UNITS: Record<string, number> = { MB: 1e6, GB: 1e9, second: 1 / 3600, minute: 1 / 60, hour: 1, day: 24 };
const MAX_MESSAGES = 1_000_000;

/** Gives the sections of a configuration. */
export type Job = (bench: Rig, brokerUrl: string) => Promise<{ mqtt: object }>;

/** Bytes are of a month or a day, around the clock. */
export interface Use {
  socketBytes: number;
  billedBytes: number;
  writtenBytes: number;
  outageWrittenBytes: number;
  outageHours: number;
}

/** One gateway has a broker 300 ms away, and another beside it has none. */
export async function compare(job: Job, timedMs: number): Promise<{ forecast: Use; measured: Use }> {
  const [[text, up], [, away]] = await Promise.all([true, false].map((isUp) => run(job, timedMs, isUp)));
  const amount = (pattern: RegExp): number => {
    const [, number, unit] = pattern.exec(text) ?? [];
    return Number(number) * UNITS[unit];
  };
  const farBytes = amount(/([\d.]+) (\w+) a day while it takes/) || amount(/writes about ([\d.]+) (\w+)/) || 0;
  return {
    forecast: {
      socketBytes: amount(/([\d.]+) (MB) a month at the socket/),
      billedBytes: amount(/([\d.]+) (MB) with TCP/),
      writtenBytes: farBytes,
      outageWrittenBytes: amount(/otherwise about ([\d.]+) (\w+)/) || amount(/([\d.]+) (\w+) a day in an outage/),
      outageHours: amount(/outage of about ([\d.]+) (second|minute|hour|day)/),
    },
    measured: {
      socketBytes: up.socketBytes / timedMs * MONTH_MS,
      billedBytes: up.billedBytes / timedMs * MONTH_MS,
      writtenBytes: up.writtenBytes / timedMs * DAY_MS,
      outageWrittenBytes: away.writtenBytes / timedMs * DAY_MS,
      outageHours: MAX_MESSAGES / away.messages * timedMs / 3_600_000,
    },
  };
}

type Sample = Record<"socketBytes" | "billedBytes" | "writtenBytes" | "messages", number>;

async function run(job: Job, timedMs: number, isUp: boolean): Promise<[forecast: string, Sample]> {
  await using bench = await rig(undefined, ["max_inflight_messages 1000"]);
  const proxy = await bench.brokerProxy(300);
  const { mqtt, ...sections } = await job(bench, `mqtt://127.0.0.1:${proxy.port}`);
  const sluice = await bench.start({ ...sections, mqtt: { ...mqtt, autoConnect: isUp } });
  const [executable, , ...args] = bench.commandFor("checked", { ...sections, mqtt });
  const checked = await new Deno.Command(executable, { ...bench.packed.options, args: ["check", ...args] }).output();
  const sample = async (): Promise<Sample> => {
    const { uplink: { traffic: { sinceStart } }, store } = (await sluice.api("GET", "/api/status")).body;
    // The reserve grows only at first.
    const reserveBytes = await Deno.stat(join(bench.path, "state/store.db-reserve")).then(({ size }) => size, () => 0);
    return {
      socketBytes: proxy.carried.bytes,
      billedBytes: sinceStart.sentBytes + sinceStart.receivedBytes,
      writtenBytes: usageOf(sluice.pid).writtenBytes - reserveBytes,
      messages: store.messages,
    };
  };
  await pause(WARM_UP_MS);
  const first = await sample();
  await pause(timedMs);
  const grown = Object.entries(await sample()).map(([key, value]) => [key, value - first[key as keyof Sample]]);
  return [new TextDecoder().decode(checked.stdout), Object.fromEntries(grown)];
}
