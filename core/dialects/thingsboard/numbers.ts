// ThingsBoard stores a number as text if it has more than 16 decimals, or has no decimal point and does not fit a long
// (JsonConverter.buildNumericKeyValueProto).

import { Metrics } from "../../pipeline/points/metrics.ts";
import type { MetricValue } from "../../pipeline/points/value_types.ts";
import { encodeMetricsJson } from "../kura/kura_json.ts";

const MAX_DECIMALS = 16;
const LONG_LIMIT = 2 ** 63;

/** The metrics as one object, with each number written so that it stays a number. */
export function encodeValues(given: Metrics): string {
  const { layout, values, reasons, indexes, isOneOff } = given;
  const metrics = values.some(isFraction)
    ? new Metrics(layout, values.map(rounded), reasons, indexes, isOneOff)
    : given;
  if (!values.some(isBeyondLong)) return encodeMetricsJson(metrics);
  const members = Array.from(
    metrics,
    (each) =>
      isBeyondLong(each.value)
        ? `${JSON.stringify(each.spec.name)}:${BigInt(each.value)}.0`
        : encodeMetricsJson(Metrics.of([each])).slice(1, -1),
  );
  return `{${members.join()}}`;
}

/** A double has at most 17 digits, so only one below 1 can have too many decimals. */
function isFraction(value: MetricValue | null): value is number {
  return typeof value === "number" && value !== 0 && Math.abs(value) < 1;
}

function rounded(value: MetricValue | null): MetricValue | null {
  return isFraction(value) ? Number(value.toFixed(MAX_DECIMALS)) : value;
}

function isBeyondLong(value: MetricValue | null): value is number {
  return typeof value === "number" && Math.abs(value) >= LONG_LIMIT;
}
