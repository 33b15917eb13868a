// Statistics of a device's points over windows that are aligned to the clock.

import { roundTo } from "./decimal.ts";
import { type Metric, metric, type MetricSpec } from "./metrics.ts";
import type { Point, PointSpec } from "./point.ts";
import type { PointValue } from "./value_types.ts";

export const STATISTICS = ["min", "max", "mean", "first", "last", "count"] as const;
export type Statistic = typeof STATISTICS[number];

export const USUAL_STATISTICS: readonly Statistic[] = ["min", "mean", "max"];

// Slewing moves both clocks alike, so a larger difference between them is a step.
const MIN_STEP_MS = 1000;
const PARTIAL = metric("window_partial", "bool", true);

/** One point's samples in the open window. */
class Summary {
  count = 0;
  /** Why the last bad sample was left out. */
  reason: string | null = null;
  first!: PointValue;
  last!: PointValue;
  min!: PointValue;
  max!: PointValue;
  #sum = 0;
  readonly #outputs: [Statistic, MetricSpec][];

  constructor(readonly spec: PointSpec, statistics: readonly Statistic[]) {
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

  /** Returns its metrics, and starts again. */
  take(): Metric[] {
    const metrics = this.count === 0 && this.reason === null ? [] : this.#outputs.map(([statistic, spec]): Metric => {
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

/** Gathers samples, and hands over each window's metrics with the time of its end. */
export class Windows {
  readonly #summaries = new Map<Point, Summary>();
  #endMs = 0;
  #isPartial = true;
  /** The wall clock less the monotonic one. */
  #offsetMs = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(
    readonly everyMs: number,
    readonly statistics: readonly Statistic[],
    readonly send: (endMs: number, metrics: Metric[]) => void,
  ) {}

  start(): void {
    if (this.#timer !== undefined) return;
    this.#open(Date.now(), true);
    this.#watch();
  }

  add(points: readonly Point[], timeMs: number): void {
    const nowMs = Date.now();
    this.#advance(Math.abs(nowMs - timeMs) < MIN_STEP_MS ? timeMs : nowMs);
    for (const point of points) {
      let summary = this.#summaries.get(point);
      if (summary === undefined) this.#summaries.set(point, summary = new Summary(point.spec, this.statistics));
      summary.add(point);
    }
  }

  /** Sends what there is of the open window. */
  stop(): void {
    if (this.#timer === undefined) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#advance(Date.now());
    this.#close(Date.now(), true);
  }

  #watch(): void {
    this.#timer = setTimeout(() => {
      this.#advance(Date.now());
      this.#watch();
    }, Math.max(1, Math.min(this.#endMs - Date.now(), MIN_STEP_MS)));
  }

  #advance(timeMs: number): void {
    const monotonicMs = performance.now();
    if (Math.abs(Date.now() - monotonicMs - this.#offsetMs) >= MIN_STEP_MS) {
      // Its end is given by the clock that its samples were taken by.
      this.#close(Math.min(this.#endMs, Math.round(monotonicMs + this.#offsetMs)), true);
      this.#open(timeMs, true);
    } else if (timeMs >= this.#endMs) {
      this.#close(this.#endMs, false);
      this.#open(timeMs, timeMs >= this.#endMs + this.everyMs);
    }
  }

  #open(timeMs: number, isPartial: boolean): void {
    this.#endMs = (Math.floor(timeMs / this.everyMs) + 1) * this.everyMs;
    this.#isPartial = isPartial;
    this.#offsetMs = Date.now() - performance.now();
  }

  #close(endMs: number, isCutShort: boolean): void {
    const summaries = [...this.#summaries.values()];
    const hasGap = summaries.some(({ count, reason }) => count > 0 && reason !== null);
    const metrics = summaries.flatMap((summary) => summary.take());
    if (metrics.length > 0) this.send(endMs, this.#isPartial || isCutShort || hasGap ? [...metrics, PARTIAL] : metrics);
  }
}
