// What an outage of the broker would ask of the store. The constants are fitted to the benchmark `outage`.

import { counted } from "../../base/text.ts";
import { type DeviceConfig, pointsOf } from "../../pipeline/devices/driver.ts";
import type { PointSpec } from "../../pipeline/points/point.ts";
import { BLOCK_SHARE, capacityOf } from "../../pipeline/store/capacity.ts";
import { commitDelaysOf } from "../../pipeline/store/queue/commit_delay.ts";
import type { Config } from "./config.ts";

const READING_BYTES = 25;
const VALUE_BYTES: Partial<Record<PointSpec["type"], number>> = {
  bool: 1,
  float32: 5,
  int64: 4,
  uint64: 4,
  string: 12,
};
const USUAL_VALUE_BYTES = 1.5;
// In a block, a device's first reading is whole. Each later one has only the steps of its values.
const [BLOCK_BYTES, FIRST_READING_BYTES, LATER_READING_BYTES] = [35, 13, 3];
const [FLOAT_STEP_BYTES, USUAL_STEP_BYTES] = [4, 0.6];
// The punctuation around a point's name and type, and its base value.
const SERIES_ENTRY_BYTES = 11;
// Each row is written to the log and to the database, and each commit rewrites a few pages.
const [WRITES_OF_A_BYTE, COMMIT_BYTES] = [2.1, 8100];
const DAY_SECONDS = 86_400;

/** Readings that come together. Those of one `beat` share a commit. */
interface Stream {
  device: string;
  periodMs: number;
  beat: string;
  /** How long they wait for their commit. */
  waitMs: number;
  /** Whether there is a commit for them even while the broker keeps up. */
  isSyncedFirst: boolean;
  valueBytes: number;
  /** The size of the values as steps in a block. It is absent for readings that have a row each. */
  stepBytes?: number;
  /** The names, types and base values, which are stored once. */
  seriesBytes: number;
}

/** Lines for `sluice check`. There are none if no device reports on a period. */
export function forecast(config: Config): string[] {
  const { devices, store } = config;
  const streams = devices.filter(({ isDisabled }) => !isDisabled).flatMap((device) => streamsOf(device, config));
  if (streams.length === 0) return [];
  const seriesBytes = sumOf(streams, (stream) => stream.seriesBytes);
  const { maxUsedBytes } = capacityOf(store);
  if (seriesBytes >= maxUsedBytes) {
    return [
      `store: no room for an outage, since the names of the points alone take ${describeBytes(seriesBytes)}. ` +
      "Raise store.maxBytes.",
    ];
  }
  const storedPerSecond = storedBytesPerSecond(streams);
  const blockRoomBytes = Math.max(0, BLOCK_SHARE * maxUsedBytes - seriesBytes);
  const rowRoomBytes = Math.min(maxUsedBytes - seriesBytes, (1 - BLOCK_SHARE) * maxUsedBytes);
  const rowsPerSecond = sumOf(streams, (stream) => perSecondOf(stream) * (READING_BYTES + stream.valueBytes));
  const secondsByBytes = blockRoomBytes / storedPerSecond + rowRoomBytes / rowsPerSecond;
  const secondsByCount = store.maxMessages / sumOf(streams, perSecondOf);
  const [limit, seconds, bytes] = secondsByBytes < secondsByCount
    ? ["maxBytes", secondsByBytes, maxUsedBytes]
    : ["maxMessages", secondsByCount, seriesBytes + secondsByCount * storedPerSecond];
  return [
    `store: room for an outage of about ${describeSeconds(seconds)} (store.${limit}), in ${describeBytes(bytes)}, ` +
    "if every poll is reported and values move in small steps",
    describeWrites(streams),
  ];
}

function describeWrites(streams: readonly Stream[]): string {
  const aDay = (some: readonly Stream[]): string =>
    describeBytes(
      DAY_SECONDS * (WRITES_OF_A_BYTE * storedBytesPerSecond(some) + COMMIT_BYTES * commitsPerSecond(some)),
    );
  const synced = streams.filter(({ isSyncedFirst }) => isSyncedFirst);
  if (synced.length === streams.length) {
    return `store: it writes about ${aDay(streams)} a day, and more for removals, since every reading is synced first`;
  }
  const waitMs = streams.reduce((longest, each) => Math.max(longest, each.waitMs), 0);
  const usually = synced.length === 0
    ? "nothing"
    : `about ${aDay(synced)} a day for devices that are synced first, such as ${synced[0].device},`;
  return `store: it writes ${usually} while the broker confirms within ${waitMs} ms, ` +
    `and otherwise about ${aDay(streams)} a day`;
}

function streamsOf(device: DeviceConfig, { store, messaging }: Config): Stream[] {
  const { driver, settings, report, address, name, delivery } = device;
  if (report?.when === "never") return [];
  const { groupCommitMs, polledWaitMs } = commitDelaysOf(store);
  const isWindow = report?.when === "window";
  const isExactlyOnce = (delivery?.qos ?? messaging.qos) === 2;
  const isPolled = !isWindow && driver.hasEventReadings?.(settings) !== true;
  const mayNotWait = isExactlyOnce || store.sendFirst === false || driver.savesBeforeReporting?.(settings) === true;
  const isSyncedFirst = mayNotWait || groupCommitMs === 0 || (messaging.batch?.maxMs ?? 0) > polledWaitMs;
  const copies = isWindow ? report.stats?.length ?? 3 : 1;
  const periodOf = ({ name }: PointSpec): number | undefined =>
    isWindow ? report.everyMs : driver.pollMs?.(settings, name);
  return [...Map.groupBy(pointsOf(device), periodOf)].flatMap(([periodMs, specs]) =>
    !periodMs ? [] : {
      device: name,
      periodMs: Math.max(periodMs, report?.minIntervalMs ?? 0),
      // Devices on a serial line answer one after the other.
      beat: `${periodMs} ${address?.kind === "port" ? name : ""}`,
      waitMs: isPolled && !mayNotWait ? polledWaitMs : groupCommitMs,
      isSyncedFirst,
      valueBytes: copies * sumOf(specs, ({ type }) => VALUE_BYTES[type] ?? USUAL_VALUE_BYTES),
      stepBytes: isPolled && !isExactlyOnce
        ? sumOf(specs, ({ type }) => type === "float32" ? FLOAT_STEP_BYTES : USUAL_STEP_BYTES)
        : undefined,
      seriesBytes: copies * sumOf(specs, seriesBytesOf),
    }
  );
}

/** A commit takes along all that is waiting, so the most impatient readings set the rate. */
function commitsPerSecond(streams: readonly Stream[]): number {
  return Math.max(...Array.from(Map.groupBy(streams, ({ waitMs }) => waitMs), ([waitMs, some]) => {
    const beats = [...new Map(some.map((stream) => [stream.beat, stream])).values()];
    const alone = ({ periodMs }: Stream): number => 1000 / (periodMs * (Math.floor(waitMs / periodMs) + 1));
    return Math.min(1000 / waitMs, sumOf(beats, alone));
  }));
}

function storedBytesPerSecond(streams: readonly Stream[]): number {
  const commits = commitsPerSecond(streams);
  return BLOCK_BYTES * commits + sumOf(streams, (stream) => {
    const [{ valueBytes, stepBytes }, perSecond] = [stream, perSecondOf(stream)];
    if (stepBytes === undefined) return perSecond * (READING_BYTES + valueBytes);
    const firsts = Math.min(perSecond, commits);
    return firsts * (FIRST_READING_BYTES + valueBytes) + (perSecond - firsts) * (LATER_READING_BYTES + stepBytes);
  });
}

function perSecondOf({ periodMs }: Stream): number {
  return 1000 / periodMs;
}

function sumOf<Item>(items: readonly Item[], numberOf: (item: Item) => number): number {
  return items.reduce((sum, item) => sum + numberOf(item), 0);
}

function seriesBytesOf({ name, type, unit }: PointSpec): number {
  return SERIES_ENTRY_BYTES + name.length + type.length + (unit === undefined ? 0 : unit.length + 3);
}

function describeSeconds(seconds: number): string {
  if (seconds < 60) return counted(Math.ceil(seconds), "second");
  if (seconds < 3600) return `${Math.ceil(seconds / 60)} minutes`;
  return seconds < 2 * DAY_SECONDS
    ? `${(seconds / 3600).toFixed(1)} hours`
    : `${(seconds / DAY_SECONDS).toFixed(0)} days`;
}

function describeBytes(bytes: number): string {
  return bytes < 1e9 ? `${Math.ceil(bytes / 1e6)} MB` : `${(bytes / 1e9).toFixed(1)} GB`;
}
