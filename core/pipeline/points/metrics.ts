// The one form of a reading, from its device through the store to an encoder: a layout and an array of values.

import { isOfType, type MetricType, type MetricValue, typeFault } from "./value_types.ts";

export interface MetricSpec {
  readonly name: string;
  readonly type: MetricType;
  readonly unit?: string;
}

/** All the metrics that a source can have. It never changes, so what is worked out from it can be kept with it. */
export type Layout = readonly MetricSpec[];

/** One metric by itself, for making events and for code that is not run for every poll. Every Point is one. */
export interface Metric {
  readonly spec: MetricSpec;
  readonly value: MetricValue | null;
  readonly reason: string | null;
}

export function metric(name: string, type: MetricType, value: MetricValue): Metric {
  return { spec: { name, type }, value, reason: null };
}

export class Metrics implements Iterable<Metric> {
  #contentLength: number | undefined;

  constructor(
    readonly layout: Layout,
    /** Null where there is a reason instead. */
    readonly values: readonly (MetricValue | null)[],
    /** In the order of the values. Absent if all are good. */
    readonly reasons?: readonly (string | null)[],
    /** For each value, its place in the layout. Absent if the values are those of the whole layout, in its order. */
    readonly indexes?: readonly number[],
    /** Whether the layout was made for this reading alone, so that nothing is worth keeping with it. */
    readonly isOneOff = false,
  ) {}

  /** Takes copies of the values. One that is not of its type becomes a bad metric. */
  static of(metrics: readonly Metric[]): Metrics {
    const reasons = metrics.map(({ spec: { type }, value, reason }) =>
      reason ?? (isOfType(value, type) ? null : typeFault(value, type))
    );
    const values = metrics.map(({ value }, at) =>
      reasons[at] !== null ? null : value instanceof Uint8Array ? new Uint8Array(value) : value
    );
    const layout = metrics.map(({ spec }) => spec);
    return new Metrics(layout, values, values.includes(null) ? reasons : undefined, undefined, true);
  }

  get length(): number {
    return this.values.length;
  }

  /** The lengths of its texts and bytes, added up. */
  get contentLength(): number {
    if (this.#contentLength !== undefined) return this.#contentLength;
    let length = 0;
    for (const value of this.values) {
      if (typeof value === "string" || typeof value === "object") length += value?.length ?? 0;
    }
    return this.#contentLength = length;
  }

  indexAt(at: number): number {
    return this.indexes === undefined ? at : this.indexes[at];
  }

  specAt(at: number): MetricSpec {
    return this.layout[this.indexAt(at)];
  }

  reasonAt(at: number): string | null {
    return this.reasons === undefined ? null : this.reasons[at];
  }

  /** The specs of the metrics that it has, in their order. */
  get specs(): Layout {
    return this.indexes?.map((index) => this.layout[index]) ?? this.layout;
  }

  /** Makes no object for a metric, as iterating does. */
  forEach(visit: (spec: MetricSpec, value: MetricValue | null, reason: string | null) => unknown): void {
    for (let at = 0; at < this.values.length; at++) visit(this.specAt(at), this.values[at], this.reasonAt(at));
  }

  *[Symbol.iterator](): Generator<Metric> {
    for (let at = 0; at < this.values.length; at++) {
      yield { spec: this.specAt(at), value: this.values[at], reason: this.reasonAt(at) };
    }
  }

  /** These metrics, and then some more. */
  with(more: readonly Metric[]): Metrics {
    const added = Metrics.of(more);
    const reasonsOf = ({ reasons, values }: Metrics): readonly (string | null)[] => reasons ?? values.map(() => null);
    const reasons = (this.reasons ?? added.reasons) && [...reasonsOf(this), ...reasonsOf(added)];
    return new Metrics([...this.specs, ...added.layout], [...this.values, ...added.values], reasons, undefined, true);
  }

  withNamePrefix(prefix: string): Metrics {
    const layout = this.specs.map((spec) => ({ ...spec, name: prefix + spec.name }));
    return new Metrics(layout, this.values, this.reasons, undefined, true);
  }
}
