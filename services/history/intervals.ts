// The records of intervals in the history. Each metric is kept as a point is, and an export puts them side by side.

import { INTERVAL_SUFFIXES, type IntervalRecord } from "../../core/pipeline/devices/intervals_entry.ts";
import type { MetricValue } from "../../core/pipeline/points/value_types.ts";
import { readBlock } from "./block.ts";
import type { TimedMetric } from "./chunk.ts";
import type { StoredBlock } from "./history_file.ts";

const { rise: RISE, reading: READING, estimated: ESTIMATED } = INTERVAL_SUFFIXES;

/** A record has the rise under the bare name of its point, which in the history is that of the live readings. */
export function intervalSamples({ metrics, endMs: timeMs }: IntervalRecord): TimedMetric[] {
  const names = new Set(metrics.map(({ spec }) => spec.name));
  return metrics.map(({ spec, value, reason }) => {
    const isRise = value === null || names.has(spec.name + READING);
    return { spec: isRise ? { ...spec, name: spec.name + RISE } : spec, value, reason, timeMs };
  });
}

/** For the rises of a counter, the columns that go beside them, each with its values by time. Otherwise none. */
export function intervalColumns(
  point: string,
  blocksOf: (point: string) => Iterable<StoredBlock>,
): [column: string, values: Map<number, MetricValue | null>][] {
  if (!point.endsWith(RISE)) return [];
  const columns = [READING, ESTIMATED].map((suffix): ReturnType<typeof intervalColumns>[number] => {
    const values = new Map<number, MetricValue | null>();
    for (const { bytes, originMs } of blocksOf(point.slice(0, -RISE.length) + suffix)) {
      if (bytes !== undefined) readBlock(bytes, originMs, (timeMs, value) => values.set(timeMs, value));
    }
    return [suffix.slice(1), values];
  });
  return columns.some(([, values]) => values.size > 0) ? columns : [];
}
