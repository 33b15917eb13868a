import type { Metric, MetricValue } from "../points/payload.ts";
import type { Position } from "../points/position.ts";
import type { Origin, TypedReading } from "../store/message.ts";

type Spec = Metric["spec"];

/**
 * The usual reading: a good number or truth value for each of a device's points. It holds only the values, because with
 * an object for each, collecting garbage takes nearly half of a busy gateway's time.
 */
export class WholePoll implements TypedReading {
  readonly #values: readonly MetricValue[];

  /** `metrics` must pass `isWholePoll`. */
  constructor(
    readonly origin: Origin,
    readonly sentOn: number | undefined,
    metrics: readonly Metric[],
    readonly position: Position | undefined,
    readonly specs: readonly Spec[],
  ) {
    this.#values = metrics.map(({ value }) => value!);
  }

  get plainValues(): number {
    return this.#values.length;
  }

  /** Is made anew each time. */
  get metrics(): Metric[] {
    return this.specs.map((spec, index) => ({ spec, value: this.#values[index], reason: null }));
  }
}

export function isWholePoll(metrics: readonly Metric[], specs: readonly Spec[]): boolean {
  return metrics.length === specs.length &&
    metrics.every(({ spec, value, reason }, index) =>
      spec === specs[index] && reason === null && typeof value !== "string" && typeof value !== "object"
    );
}
