// How much a value looks like a real reading.

import type { PointValue } from "../../../core/pipeline/points/value_types.ts";
import type { TypedPoint } from "../point_schema.ts";
import { registerCount, Unreadable } from "../protocol/register_codec.ts";

type Range = [low: number, high: number];

/** By unit: what is possible, and what is so usual that it is hardly chance. */
const RANGES: [unit: RegExp, possible: Range, ...usual: Range[]][] = [
  [/^(v|volts?|v ?[ad]c)$/, [0.1, 1500], [11, 15], [22, 30], [44, 58], [100, 130], [200, 255], [360, 440]],
  [/^hz$/, [1, 400], [49, 51], [59, 61]],
  [/^(°|º|deg\w* ?)?c$|^℃$/, [-60, 400], [10, 70]],
  [/^(°|º|deg\w* ?)?f$/, [-70, 750], [50, 160]],
  [/^(%|%rh|percent)$/, [-100, 100]],
  [/^(a|amps?)$/, [-2000, 2000]],
  [/^(w|watts?|va|var)$/, [-2e6, 2e6]],
  [/^(kw|kva|kvar)$/, [-5000, 5000]],
  [/^(kwh|kvarh|kvah)$/, [0, 2e7]],
  [/^bar$/, [-1, 400]],
];
/** A float whose bytes are out of order is mostly far outside these. */
const LEAST_SIZE = 1e-5;
const GREATEST_SIZE = 1e10;

/** From -1 to 2. A zero says nothing, since it looks the same however it is read. */
export function plausibility(value: PointValue | Unreadable | undefined, point: TypedPoint | undefined): number {
  if (value === undefined || point === undefined || value instanceof Unreadable) return -1;
  const number = Number(value);
  if (typeof value === "string" || typeof value === "boolean" || number === 0) return 0;
  if (Math.abs(number) < LEAST_SIZE || Math.abs(number) > GREATEST_SIZE) return -1;
  const isIn = ([low, high]: Range): boolean => number >= low && number <= high;
  const [, possible, ...usual] = RANGES.find(([unit]) => unit.test(point.unit?.toLowerCase() ?? "")) ?? [];
  if (possible !== undefined) return usual.some(isIn) ? 2 : isIn(possible) ? 0.5 : -1;
  if (point.type.startsWith("float")) return 0.5;
  // With its words exchanged, a small integer is a multiple of 65536.
  return registerCount(point) > 1 && Math.round(number / (point.scale ?? 1)) % 0x10000 === 0 ? -0.5 : 0;
}
