// The statistics of one point's samples in a window.

import { roundTo } from "./decimal.ts";
import { type Metric, metric, type MetricSpec } from "./metrics.ts";
import type { Point, PointSpec } from "./point.ts";
import type { PointValue } from "./value_types.ts";

/** Marks a window that lacks some of its samples. */
export const WINDOW_PARTIAL: Metric = metric("window_partial", "bool", true);

export const STATISTICS = ["min", "max", "mean", "first", "last", "count"] as const;
export type Statistic = typeof STATISTICS[number];

export const USUAL_STATISTICS: readonly Statistic[] = ["min", "mean", "max"];

/** A summary as it is stored. A 64-bit integer is given as text. */
export type SavedSummary = [
  spec: Pick<PointSpec, "name" | "type" | "unit" | "decimals">,
  count: number,
  reason: string | null,
  sum: number | null,
  ...values: PointValue[],
];

/** One point's samples in the open window. */
export class Summary {
  count = 0;
  /** Why the last bad sample was left out. */
  reason: string | null = null;
  first!: PointValue;
  last!: PointValue;
  min!: PointValue;
  max!: PointValue;
  #sum = 0;
  readonly #outputs: [Statistic, MetricSpec][];

  constructor(readonly spec: SavedSummary[0], statistics: readonly Statistic[]) {
    const { name, type, unit } = spec;
    const possible = statistics.filter((each) => type !== "string" || ["first", "last", "count"].includes(each));
    this.#outputs = (possible.length > 0 ? possible : ["last"] as const).map((statistic) => [
      statistic,
      statistic === "count"
        ? { name: `${name}_count`, type: "uint32" }
        : { name: `${name}_${statistic}`, type: statistic === "mean" ? "float64" : type, unit },
    ]);
  }

  get specs(): MetricSpec[] {
    return this.#outputs.map(([, spec]) => spec);
  }

  add({ value, reason }: Point): void {
    if (value === null) return void (this.reason = reason);
    if (this.count++ === 0) this.first = this.min = this.max = value;
    if (value < this.min) this.min = value;
    if (value > this.max) this.max = value;
    this.last = value;
    if (typeof value !== "string") this.#sum += Number(value);
  }

  get isEmpty(): boolean {
    return this.count === 0 && this.reason === null;
  }

  toSaved(): SavedSummary {
    const { name, type, unit, decimals } = this.spec;
    const values = this.count === 0 ? [] : [this.first, this.last, this.min, this.max];
    const asJson = (value: PointValue): PointValue => typeof value === "bigint" ? `${value}` : value;
    return [{ name, type, unit, decimals }, this.count, this.reason, this.#sum, ...values.map(asJson)];
  }

  /** Takes in samples from before its own. */
  takeEarlier([, count, reason, sum, ...values]: SavedSummary): void {
    this.reason ??= reason;
    if (count === 0) return;
    const [first, last, min, max] = values.map((value) =>
      typeof value === "string" && this.spec.type !== "string" ? BigInt(value) : value
    );
    if (this.count === 0) [this.last, this.min, this.max] = [last, min, max];
    this.first = first;
    if (min < this.min) this.min = min;
    if (max > this.max) this.max = max;
    this.count += count;
    this.#sum += sum ?? Infinity;
  }

  /** Returns its metrics, and starts again. */
  take(): Metric[] {
    const metrics = this.isEmpty ? [] : this.#outputs.map(([statistic, spec]): Metric => {
      if (this.count === 0 && statistic !== "count") return { spec, value: null, reason: this.reason };
      const value = statistic === "mean" ? this.#mean() : this[statistic];
      return value === undefined
        ? { spec, value: null, reason: "the sum is too large" }
        : { spec, value, reason: null };
    });
    [this.count, this.#sum, this.reason] = [0, 0, null];
    return metrics;
  }

  #mean(): number | undefined {
    if (!Number.isFinite(this.#sum)) return undefined;
    // Rounding in the sum must not put the mean of equal samples beside them.
    const mean = Math.min(Math.max(this.#sum / this.count, Number(this.min)), Number(this.max));
    return this.spec.decimals === undefined ? mean : roundTo(mean, this.spec.decimals);
  }
}

/** The metrics that a window makes of a point. */
export function windowSpecs(spec: PointSpec, statistics: readonly Statistic[] = USUAL_STATISTICS): MetricSpec[] {
  return new Summary(spec, statistics).specs;
}
