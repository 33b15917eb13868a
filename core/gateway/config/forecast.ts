// What an outage of the broker would ask of the store. The constants are fitted to the benchmark `wear`.

import { counted } from "../../base/text.ts";
import { type DeviceConfig, pointsOf } from "../../pipeline/devices/driver.ts";
import type { PointSpec } from "../../pipeline/points/point.ts";
import { capacityOf } from "../../pipeline/store/capacity.ts";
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
}

/** Lines for `sluice check`. There are none if no device reports on a period. */
export function forecast({ devices, store, messaging }: Config): string[] {
  const streams = devices.filter(({ isDisabled }) => !isDisabled).flatMap(streamsOf);
  const sum = (of: (stream: Stream) => number, all = streams): number =>
    all.reduce((total, each) => total + of(each), 0);
  const [perSecond, bytesPerSecond] = [sum((each) => each.perSecond), sum((each) => each.perSecond * each.bytes)];
  if (perSecond === 0) return [];
  const beats = [...new Map(streams.map((stream) => [stream.beat, stream])).values()];
  const { groupCommitMs, polledWaitMs } = commitDelaysOf(store);
  const commits = Math.min(1000 / groupCommitMs, sum((each) => each.perSecond, beats));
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
  const alwaysWrites = store.sendFirst === false || groupCommitMs === 0 ||
    messaging.qos === 2 || (messaging.batch?.maxMs ?? 0) > polledWaitMs;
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

function streamsOf(device: DeviceConfig): Stream[] {
  const { driver, settings, report, address, name } = device;
  if (report?.when === "never") return [];
  const periodOf = ({ name }: PointSpec): number | undefined =>
    report?.when === "window" ? report.everyMs : driver.pollMs?.(settings, name);
  return [...Map.groupBy(pointsOf(device), periodOf)].flatMap(([periodMs, specs]) => {
    if (!periodMs) return [];
    const valueBytes = specs.reduce((bytes, { type }) => bytes + (VALUE_BYTES[type] ?? USUAL_VALUE_BYTES), 0);
    const copies = report?.when === "window" ? report.stats?.length ?? 3 : 1;
    const perSecond = 1000 / Math.max(periodMs, report?.minIntervalMs ?? 0);
    // Devices on a serial line answer one after the other.
    return {
      perSecond,
      bytes: READING_BYTES + copies * valueBytes,
      seriesBytes: copies * specs.reduce((bytes, spec) => bytes + seriesBytesOf(spec), 0),
      beat: `${periodMs} ${address?.kind === "port" ? name : ""}`,
    };
  });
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
