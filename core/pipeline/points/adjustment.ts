// How a decision about a counter is put into words and into a message. Totals and intervals share this.

import type { Adjustment } from "./counter.ts";
import { type Metric, metric } from "./metrics.ts";

export const ADJUSTMENT_SUBTOPIC = "adjustment";

const MEANINGS: Record<Adjustment["kind"], string> = {
  reset: "is taken as a reset",
  baseline: "is taken as the first reading of a swapped meter",
  return: "is where it had been, so counting goes on from there",
  stepBack: "is taken as a correction, so counting goes on once it has passed its old reading",
  largeRise: "is far more than it has ever risen in such a time",
  overcount: "is where it had been, so the readings between were false",
};

export function describeAdjustment(
  counter: string,
  { kind, from, to, counted }: Adjustment,
): { text: string; values: Metric[] } {
  return {
    text: `${counter} went from ${from} to ${to}, which ${MEANINGS[kind]}. ` +
      `${counted === 0 ? "Nothing" : counted} ${kind === "overcount" ? "too much has been" : "is"} counted for that`,
    values: Object.entries({ from, to, counted }).map(([name, value]) => metric(name, "float64", value)),
  };
}

export function adjustmentMetrics(point: string, kind: string, text: string, values: readonly Metric[]): Metric[] {
  const words = Object.entries({ name: point, kind, text }).map(([name, value]) => metric(name, "string", value));
  return [...words, ...values];
}
