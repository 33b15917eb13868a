// What a configuration asks of the store. The constants are fitted to the benchmarks `outage` and `forecast`.

import { describeBytes, describeDuration } from "../../base/quantities.ts";
import type { DeviceConfig } from "../../pipeline/devices/driver.ts";
import { SAVE_SAMPLES_MS } from "../../pipeline/devices/intervals_entry.ts";
import { savesPerWindow } from "../../pipeline/devices/windows.ts";
import type { MetricSpec } from "../../pipeline/points/metrics.ts";
import { USUAL_STATISTICS } from "../../pipeline/points/summary.ts";
import { BLOCK_SHARE, capacityOf } from "../../pipeline/store/capacity.ts";
import { commitDelaysOf } from "../../pipeline/store/queue/commit_delay.ts";
import type { Config } from "../config/config.ts";
import { SAMPLE_POSITION } from "./samples.ts";
import { beatOf, type MessageStream, perSecondOf, sumOf } from "./streams.ts";

const READING_BYTES = 25;
const VALUE_BYTES: Partial<Record<MetricSpec["type"], number>> = {
  bool: 1,
  float32: 5,
  int64: 4,
  uint64: 4,
  string: 12,
};
const [USUAL_VALUE_BYTES, FULL_FLOAT_BYTES] = [1.5, 9];
const FAR_BROKER_MS = 300;
// In a block, a device's first reading is whole. Each later one has only the steps of its values.
const [BLOCK_BYTES, FIRST_READING_BYTES, LATER_READING_BYTES] = [35, 13, 3];
const [FLOAT_STEP_BYTES, USUAL_STEP_BYTES] = [4, 0.6];
// The punctuation around a point's name and type, and its base value.
const SERIES_ENTRY_BYTES = 11;
// Each row is written to the log and to the database, and each commit rewrites a few pages.
const [WRITES_OF_A_BYTE, COMMIT_BYTES] = [2.1, 8100];
// What a broker confirms after it has been written is removed again, by a commit that is not synced.
const [REMOVAL_BYTES, MAX_REMOVALS_PER_SECOND] = [4000, 4];
// A commit that saves a driver's state as well rewrites a page or two more.
const STATE_COMMIT_BYTES = 10_000;
// A point's part of a saved window, and a metric's part of the record of a QoS 2 exchange, which takes two commits.
const [SAVED_SUMMARY_BYTES, RECORDED_METRIC_BYTES, RECORD_COMMITS] = [105, 30, 2];
const POSITION_BYTES = JSON.stringify(SAMPLE_POSITION).length;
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
  /** For a message that has commits of its own, how many. */
  commits?: number;
  /** For a window: how often it is saved while it is open, and the size of that. */
  saves?: { count: number; bytes: number };
  /** At QoS 2, the size of the record of its exchange. */
  recordBytes?: number;
  /** How often the broker confirms it. */
  confirmedEveryMs: number;
  valueBytes: number;
  /** The size of the values as steps in a block. It is absent for readings that have a row each. */
  stepBytes?: number;
  /** The names, types and base values, which are stored once. */
  seriesBytes: number;
}

/** Lines for `sluice check`. */
export function storeForecast(expected: readonly MessageStream[], config: Config): string[] {
  const { store } = config;
  const streams = expected.map((stream) => inStore(stream, config));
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
    `store: room for an outage of about ${describeDuration(1000 * seconds)} (store.${limit}), in ${
      describeBytes(bytes)
    }`,
    describeWrites(streams, statesPerSecond(config.devices, streams)),
  ];
}

/** The commits of states that no message takes along. */
function statesPerSecond(devices: readonly DeviceConfig[], streams: readonly Stream[]): number {
  const periodsMs = devices.filter(({ isDisabled }) => !isDisabled).map(({ driver, settings, name, intervals }) => {
    const ownMs = Math.min(driver.savesEveryMs?.(settings) ?? Infinity, intervals ? SAVE_SAMPLES_MS : Infinity);
    const isSavedSooner = streams.some(({ device, periodMs, isSyncedFirst }) =>
      device === name && isSyncedFirst && periodMs < ownMs
    );
    return isSavedSooner ? Infinity : ownMs;
  });
  return 1000 / Math.min(...periodsMs);
}

function describeWrites(streams: readonly Stream[], stateCommits: number): string {
  const describe = (bytesPerSecond: number): string =>
    `about ${describeBytes(DAY_SECONDS * (bytesPerSecond + STATE_COMMIT_BYTES * stateCommits))} a day`;
  const aDay = (some: readonly Stream[], areSent: boolean): string =>
    describe(storingBytesPerSecond(some) + (areSent ? sendingBytesPerSecond(some) : 0));
  const synced = streams.filter(({ isSyncedFirst }) => isSyncedFirst);
  const waitsMs = [...new Set(streams.filter((each) => !each.isSyncedFirst).map(({ waitMs }) => waitMs))].sort((a, b) =>
    a - b
  );
  if (waitsMs.length === 0) {
    return `store: it writes ${aDay(streams, true)}, since every message is synced first, and ${
      aDay(streams, false)
    } in an outage`;
  }
  const usually = synced.length === 0
    ? stateCommits > 0 ? `${describe(0)} for totals and intervals` : "nothing"
    : `${aDay(synced, true)} for devices that are synced first, such as ${synced[0].device},`;
  // A cellular link confirms within the longer wait, and never within the shorter.
  const hasty = streams.filter(({ isSyncedFirst, waitMs }) => isSyncedFirst || waitMs < FAR_BROKER_MS);
  const far = hasty.length > synced.length ? ` ${aDay(hasty, true)} while it takes ${FAR_BROKER_MS} ms,` : "";
  // Each commit that removes messages then takes the waiting ones along.
  const draining = storingBytesPerSecond(streams) +
    COMMIT_BYTES * Math.max(0, MAX_REMOVALS_PER_SECOND - commitsPerSecond(streams));
  return `store: it writes ${usually} while the broker confirms within ${waitsMs[0]} ms,${far} ` +
    `and otherwise ${aDay(streams, false)} in an outage, or ${describe(draining)} while a backlog drains`;
}

/** What is written to keep these messages. */
function storingBytesPerSecond(streams: readonly Stream[]): number {
  const ownCommits = sumOf(streams, (stream) => perSecondOf(stream) * (stream.commits ?? 0));
  const savingCommits = sumOf(oneOfEachBeat(streams), (stream) => perSecondOf(stream) * (stream.saves?.count ?? 0));
  const savedBytes = sumOf(streams, ({ saves, periodMs }) => saves ? 1000 * saves.count * saves.bytes / periodMs : 0);
  return WRITES_OF_A_BYTE * storedBytesPerSecond(streams) + savedBytes +
    COMMIT_BYTES * commitsPerSecond(streams) + STATE_COMMIT_BYTES * (ownCommits + savingCommits);
}

/** What is written on top of that when they are sent. */
function sendingBytesPerSecond(streams: readonly Stream[]): number {
  const confirmations = (some: readonly Stream[]): number =>
    sumOf(oneOfEachBeat(some), (each) => 1000 / each.confirmedEveryMs);
  const recorded = streams.filter(({ recordBytes }) => recordBytes !== undefined);
  return REMOVAL_BYTES * Math.min(MAX_REMOVALS_PER_SECOND, confirmations(streams)) +
    RECORD_COMMITS * COMMIT_BYTES * confirmations(recorded) +
    sumOf(recorded, (each) => perSecondOf(each) * each.recordBytes!);
}

function oneOfEachBeat(streams: readonly Stream[]): Stream[] {
  return [...new Map(streams.map((stream) => [stream.beat, stream])).values()];
}

function inStore(stream: MessageStream, { store, messaging }: Config): Stream {
  const {
    device: { driver, settings, name, delivery, attachPosition, report },
    specs,
    periodMs,
    commits,
    samples = {},
  } = stream;
  const { groupCommitMs, polledWaitMs } = commitDelaysOf(store);
  const isExactlyOnce = (delivery?.qos ?? messaging.qos) === 2;
  const isPolled = !stream.isWindow && !stream.subtopic && driver.hasEventReadings?.(settings) !== true;
  const mayNotWait = isExactlyOnce || store.sendFirst === false || driver.savesBeforeReporting?.(settings) === true;
  const waitMs = isPolled && !mayNotWait ? polledWaitMs : groupCommitMs;
  const positionBytes = stream.hasPosition || attachPosition ? POSITION_BYTES : 0;
  const bytesOf = ({ name, type }: MetricSpec): number => {
    const sample = samples[name];
    if (typeof sample === "string") return stream.subtopic ? sample.length : 1;
    return typeof sample === "number" && `${sample}`.length > 10
      ? FULL_FLOAT_BYTES
      : VALUE_BYTES[type] ?? USUAL_VALUE_BYTES;
  };
  return {
    device: name,
    periodMs,
    beat: beatOf(stream),
    waitMs,
    isSyncedFirst: mayNotWait || commits !== undefined || groupCommitMs === 0 ||
      (messaging.batch?.maxMs ?? 0) > waitMs ||
      (stream.isWindow === true && periodMs > 1000),
    commits,
    saves: stream.isWindow
      ? {
        count: savesPerWindow(periodMs),
        bytes: SAVED_SUMMARY_BYTES * specs.length / (report!.stats ?? USUAL_STATISTICS).length,
      }
      : undefined,
    recordBytes: isExactlyOnce ? RECORDED_METRIC_BYTES * specs.length : undefined,
    confirmedEveryMs: Math.max(periodMs, stream.subtopic ? 0 : messaging.batch?.maxMs ?? 0),
    valueBytes: positionBytes + sumOf(specs, bytesOf),
    stepBytes: isPolled && !isExactlyOnce
      ? positionBytes + sumOf(specs, ({ type }) => type === "float32" ? FLOAT_STEP_BYTES : USUAL_STEP_BYTES)
      : undefined,
    seriesBytes: sumOf(specs, seriesBytesOf),
  };
}

/** A commit takes along all that is waiting, so the most impatient readings set the rate. */
function commitsPerSecond(streams: readonly Stream[]): number {
  const waiting = streams.filter(({ commits }) => commits === undefined);
  return Math.max(
    0,
    ...Array.from(Map.groupBy(waiting, ({ waitMs }) => waitMs), ([waitMs, some]) => {
      const alone = ({ periodMs }: Stream): number => 1000 / (periodMs * (Math.floor(waitMs / periodMs) + 1));
      return Math.min(1000 / waitMs, sumOf(oneOfEachBeat(some), alone));
    }),
  );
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

function seriesBytesOf({ name, type, unit }: MetricSpec): number {
  return SERIES_ENTRY_BYTES + name.length + type.length + (unit === undefined ? 0 : unit.length + 3);
}
