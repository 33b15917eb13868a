import { type Metric, metric, Metrics } from "./metrics.ts";
import { type Position, POSITION_KEYS } from "./position.ts";
import type { MetricValue } from "./value_types.ts";

/** What a message says, whatever its encoding. */
export interface Payload {
  /** Epoch milliseconds. */
  sentOn?: number;
  /** A number is a float64, and a bigint an int64. */
  metrics: Record<string, MetricValue>;
  position?: Position;
  body?: Uint8Array;
}

/** A payload on its way out. */
export interface TypedPayload extends Omit<Payload, "metrics"> {
  metrics: Metrics;
}

/** A payload as an event is made: metric by metric. */
export interface EventPayload extends Omit<Payload, "metrics"> {
  metrics: readonly Metric[];
}

export type EncodePayload = (payload: TypedPayload) => string | Uint8Array;

const TYPES = { boolean: "bool", number: "float64", bigint: "int64", string: "string" } as const;

/** Throws a TypeError for a value that no encoding can carry. A number that is not finite becomes a bad metric. */
export function typedMetrics(metrics: Payload["metrics"]): Metrics {
  return Metrics.of(
    Object.entries(metrics).map(([name, value]) => {
      const type = value instanceof Uint8Array ? "bytes" : TYPES[typeof value as keyof typeof TYPES];
      if (type === undefined || (typeof value === "bigint" && (value < -(2n ** 63n) || value >= 2n ** 64n))) {
        throw new TypeError(
          `The metric ${name} must be a boolean, a number, a 64-bit bigint, a string or a Uint8Array.`,
        );
      }
      return metric(name, typeof value === "bigint" && value >= 2n ** 63n ? "uint64" : type, value);
    }),
  );
}

/** A payload's position and body as metrics, for an encoding that has no other place for them. */
export function flatMetrics({ metrics, position, body }: TypedPayload, positionPrefix: string): Metrics {
  if (position === undefined && body === undefined) return metrics;
  const more = POSITION_KEYS.filter((key) => position?.[key] !== undefined)
    .map((key) => metric(positionPrefix + key, "float64", position![key]!));
  return metrics.with(body === undefined ? more : [...more, metric("body", "bytes", body)]);
}
