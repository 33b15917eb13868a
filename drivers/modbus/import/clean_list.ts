// A point list that needs no keys on its device, and raises no question.

import { formatAdvice } from "../../../core/input/advice.ts";
import { CsvError, writeCsv } from "../../../core/input/csv.ts";
import { MAX_POINTS } from "../../../core/input/fields.ts";
import type { ListPoint } from "../lists/interpret.ts";
import { readUnit } from "../lists/units.ts";
import type { TypedPoint } from "../point_schema.ts";
import { MAX_READ_REGISTERS } from "../protocol/request.ts";
import { resolvePoints } from "../settings.ts";

/** Where a key's own name would be ambiguous as a heading. */
const HEADINGS: Partial<Record<keyof TypedPoint, string>> = {
  address: "wireAddress",
  scale: "multiplier",
  decimals: "roundTo",
};
const KEYS = [
  ...["table", "address", "type", "order", "registers", "bit", "bits", "byte", "count", "encoding", "padding"],
  ...["layout", "trueValue", "falseValue", "registerBytes", "secondAddress", "scale", "offset", "scaleFrom"],
  ...["exponentFrom", "decimals", "noData", "min", "max", "map", "unit", "kind", "everyMs", "deadband", "writable"],
  ...["readable", "writeAddress", "startValue", "enabled", "description"],
] as (keyof TypedPoint)[];

/** Parts the points that a gateway would read from the others, for each of which it gives the reason. */
export function soundPoints(points: ListPoint[]): { sound: ListPoint[]; reasons: Map<ListPoint, string> } {
  const reasons = new Map(points.flatMap((point) => point.typed.doubt ? [[point, point.typed.doubt] as const] : []));
  if (points.reduce((sum, { typed }) => sum + (typed.count ?? 1), 0) > MAX_POINTS) {
    throw new CsvError(1, `it has more than ${MAX_POINTS} points`, "split it, for two devices");
  }
  // A point that is left out may be the scale factor of another.
  for (;;) {
    const sound = points.filter((point) => !reasons.has(point));
    const before = reasons.size;
    resolvePoints(
      sound.map((point) => ({
        ...point,
        report: (_key, cause, fix) => reasons.set(point, formatAdvice({ cause, fix })),
      })),
      { order: "ABCD", maxRegisters: MAX_READ_REGISTERS },
    );
    if (reasons.size === before) return { sound, reasons };
  }
}

export function cleanList(points: ListPoint[]): Uint8Array {
  const keys = KEYS.filter((key) => points.some(({ typed }) => cellOf(typed, key) !== ""));
  // Under "unit", a number would be taken for a factor.
  const isPlain = (unit: string): boolean => Object.values(readUnit(unit)).filter(Boolean).join() === unit;
  const headings = { ...HEADINGS, unit: points.every(({ typed }) => isPlain(typed.unit ?? "")) ? "unit" : "unitName" };
  return writeCsv(
    ["name", ...keys.map((key) => headings[key] ?? key)],
    points.map(({ name, typed }) => [name, ...keys.map((key) => cellOf(typed, key))]),
  );
}

function cellOf(typed: TypedPoint, key: keyof TypedPoint): string {
  const value = typed[key];
  if ((key === "registers" && typed.type !== "string") || (key === "writable" && !value)) return "";
  if (value instanceof Map) return [...value].map((pair) => pair.join("=")).join("; ");
  return Array.isArray(value) ? value.join(" ") : `${value ?? ""}`;
}
