// The metrics that the gateway adds to what a device has said, and the correction of a reading's times.

import { type Metric, metric, Metrics } from "../points/metrics.ts";
import { WINDOW_PARTIAL } from "../points/summary.ts";
import type { TypedReading } from "../store/message.ts";
import type { ClockWatch } from "./clock_watch.ts";

export const CLOCK_UNSET: Metric = metric("clock_unset", "bool", true);
/** These are sent only while they are true. */
export const FLAG_NAMES: readonly string[] = [CLOCK_UNSET.spec.name, WINDOW_PARTIAL.spec.name];

/** A reading with each of its times as well as that is known now. `isTrusted` is about all of them. */
export function withCorrectedTimes(
  { origin, sentOn, metrics }: TypedReading,
  clock: Pick<ClockWatch, "correct">,
): { sentOn?: number; metrics: Metrics; isTrusted: boolean } {
  if (sentOn === undefined) return { metrics, isTrusted: true };
  let { epochMs, isTrusted } = clock.correct(sentOn, origin.clock);
  const { times, windowMs } = origin;
  if (times !== undefined) {
    metrics = Metrics.of(Array.from(metrics, (each) => {
      if (!Object.hasOwn(times, each.spec.name) || each.value === null) return each;
      const time = clock.correct(Number(each.value), times[each.spec.name]);
      isTrusted &&= time.isTrusted;
      return { ...each, value: time.epochMs };
    }));
  }
  // A window that was cut by a wrong clock does not fit the grid of the right one.
  if (windowMs !== undefined && (epochMs - sentOn) % windowMs !== 0) metrics = withOwn(metrics, WINDOW_PARTIAL);
  return { sentOn: epochMs, metrics, isTrusted };
}

/** Adds one of the gateway's own metrics, unless that would hide one of the same name. */
export function withOwn(metrics: Metrics, own: Metric): Metrics {
  return metrics.specs.some(({ name }) => name === own.spec.name) ? metrics : metrics.with([own]);
}
