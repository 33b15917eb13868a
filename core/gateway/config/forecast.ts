// What an outage of the broker would ask of the store. The constants are fitted to the benchmark `outage`.

import { counted } from "../../base/text.ts";
import { type DeviceConfig, pointsOf } from "../../pipeline/devices/driver.ts";
import type { PointSpec } from "../../pipeline/points/point.ts";
import { capacityOf } from "../../pipeline/store/capacity.ts";
import { type CommitDelays, commitDelaysOf } from "../../pipeline/store/queue/commit_delay.ts";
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
  perSecond: number;
  bytes: number;
  /** The names, types and base values, which are stored once. */
  seriesBytes: number;
  beat: string;
  /** How long they wait for their commit. */
  waitMs: number;
}

/** Lines for `sluice check`. There are none if no device reports on a period. */
export function forecast({ devices, store, messaging }: Config): string[] {
  const { groupCommitMs, polledWaitMs } = commitDelaysOf(store);
  const isSyncedFirst = store.sendFirst === false || messaging.qos === 2;
  const delays = { groupCommitMs, polledWaitMs: isSyncedFirst ? groupCommitMs : polledWaitMs };
  const streams = devices.filter(({ isDisabled }) => !isDisabled).flatMap((device) => streamsOf(device, delays));
  const sum = (of: (stream: Stream) => number, all = streams): number =>
    all.reduce((total, each) => total + of(each), 0);
  const perSecond = sum((each) => each.perSecond);
  if (perSecond === 0) return [];
  const beats = [...new Map(streams.map((stream) => [stream.beat, stream])).values()];
  const commits = [...Map.groupBy(beats, ({ waitMs }) => waitMs)]
    .reduce((total, [waitMs, some]) => total + Math.min(1000 / waitMs, sum((each) => each.perSecond, some)), 0);
  const bytesPerSecond = sum((each) => each.perSecond * each.bytes) + BLOCK_BYTES * commits;
  const written = describeBytes(DAY_SECONDS * (WRITES_OF_A_BYTE * bytesPerSecond + COMMIT_BYTES * commits));
  const seriesBytes = sum((each) => each.seriesBytes);
  const roomBytes = capacityOf(store).maxUsedBytes - seriesBytes;
  if (roomBytes <= 0) {
    return [
      `store: no room for an outage, since the names of the points alone take ${describeBytes(seriesBytes)}. ` +
      "Raise store.maxBytes.",
    ];
  }
  const seconds = Math.min(store.maxMessages / perSecond, roomBytes / bytesPerSecond);
  const limit = seconds < store.maxMessages / perSecond ? "maxBytes" : "maxMessages";
  const alwaysWrites = isSyncedFirst || groupCommitMs === 0 || (messaging.batch?.maxMs ?? 0) > polledWaitMs;
  return [
    `store: room for an outage of about ${describeSeconds(seconds)} (store.${limit}), in ${
      describeBytes(seriesBytes + seconds * bytesPerSecond)
    }, ` +
    "if every poll is reported",
    alwaysWrites
      ? `store: it writes about ${written} a day, and more for removals, since every reading is synced first`
      : `store: it writes nothing while the broker confirms within ${polledWaitMs} ms, and otherwise about ${written} a day`,
  ];
}

function streamsOf(device: DeviceConfig, delays: CommitDelays): Stream[] {
  const { driver, settings, report, address, name } = device;
  if (report?.when === "never") return [];
  const periodOf = ({ name }: PointSpec): number | undefined =>
    report?.when === "window" ? report.everyMs : driver.pollMs?.(settings, name);
  return [...Map.groupBy(pointsOf(device), periodOf)].flatMap(([periodMs, specs]) => {
    if (!periodMs) return [];
    const isWindow = report?.when === "window";
    const copies = isWindow ? report.stats?.length ?? 3 : 1;
    const waitMs = isWindow ? delays.groupCommitMs : delays.polledWaitMs;
    const perSecond = 1000 / Math.max(periodMs, report?.minIntervalMs ?? 0);
    // Devices on a serial line answer one after the other.
    return {
      perSecond,
      bytes: isWindow ? READING_BYTES + copies * valueBytesOf(specs) : bytesInBlock(specs, perSecond * waitMs / 1000),
      waitMs,
      seriesBytes: copies * specs.reduce((bytes, spec) => bytes + seriesBytesOf(spec), 0),
      beat: `${periodMs} ${address?.kind === "port" ? name : ""}`,
    };
  });
}

function valueBytesOf(specs: readonly PointSpec[]): number {
  return specs.reduce((bytes, { type }) => bytes + (VALUE_BYTES[type] ?? USUAL_VALUE_BYTES), 0);
}

/** The average size of a reading, in blocks that have this many of its device. */
function bytesInBlock(specs: readonly PointSpec[], readings: number): number {
  const stepBytes = specs.reduce(
    (sum, { type }) => sum + (type === "float32" ? FLOAT_STEP_BYTES : USUAL_STEP_BYTES),
    0,
  );
  const firstShare = 1 / Math.max(1, readings);
  return firstShare * (FIRST_READING_BYTES + valueBytesOf(specs)) +
    (1 - firstShare) * (LATER_READING_BYTES + stepBytes);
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
