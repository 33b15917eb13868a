// From points as they were written to points as they are read: arrays spread out and factors found.

import * as v from "valibot";
import { messageOf, Refusal } from "../../core/base/errors.ts";
import { quote, suggest } from "../../core/base/text.ts";
import { decimal, ERROR_SUFFIX, type Field, flag, MAX_POINTS } from "../../core/input/fields.ts";
import type { LoadContext } from "../../core/input/load_context.ts";
import type { DeviceContext, DeviceSession } from "../../core/pipeline/devices/driver.ts";
import { Scaling } from "../../core/pipeline/points/decimal.ts";
import type { PointSpec } from "../../core/pipeline/points/point.ts";
import { type PointRules, valueToWrite, withRules } from "../../core/pipeline/points/rules.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import type { ListedPoint, TypedPoint } from "./point_schema.ts";
import { elementOf, type PointLayout, spanOf, valueType } from "./protocol/field_point.ts";
import { isNumberType, isScaled, type Order } from "./protocol/register_codec.ts";
import { MAX_READ_REGISTERS } from "./protocol/request.ts";
import { changeFor } from "./protocol/write_plan.ts";
import type { Amendment, TypedDevice } from "./schema.ts";

export type PointSettings = TypedPoint & PointLayout;

export interface ModbusSettings extends Omit<TypedDevice, "points"> {
  points: Record<string, PointSettings>;
  /** For `sluice check`. */
  notes: string[];
  /** For `sluice check` and the status. */
  warnings: string[];
  /** Set if more points are found in the device itself. */
  discovery?: Discovery;
}

export interface Discovery {
  /** The entries under `points` that change points which are yet to be found. */
  amendments: Record<string, Amendment>;
  /** Those points, which exist from the start. */
  specs: PointSpec[];
  rules: Record<string, PointRules>;
  open(settings: ModbusSettings, context: DeviceContext): DeviceSession;
}

export function specOf(name: string, point: PointSettings): PointSpec {
  const { unit, writable, deadband, doubt } = point;
  return { name, type: valueType(point), unit, writable: writable && doubt === undefined, deadband };
}

/** Throws a Refusal unless a write of the result puts exactly `raw` into the device. */
export function scaledValueOf(point: PointSettings | undefined, raw: PointValue): PointValue {
  if (point === undefined || point.factor !== undefined) {
    throw new Refusal("invalid", "The point has no fixed scale, so it takes no raw value. Remove asset.rawWrites.");
  }
  if (!isScaled(point) || typeof raw !== "number") return raw;
  const wanted = changeFor({ ...point, scale: undefined, offset: undefined }, raw);
  const value = new Scaling(point.scale ?? 1, point.offset ?? 0).apply(raw);
  if (changeFor(point, value).items.join() === wanted.items.join()) return value;
  throw new Refusal("invalid", "The value has too many digits to pass through the point's scale.");
}

export function listPoints(points: Record<string, TypedPoint>, report: LoadContext["report"]): ListedPoint[] {
  return Object.entries(points).map(([name, typed]) => ({
    name,
    typed,
    report: (key, cause, fix) => report(key === undefined ? [name] : [name, key], cause, fix),
  }));
}

/** The result is of no use if a point has reported a fault. */
export function resolvePoints(
  listed: readonly ListedPoint[],
  device: { order: Order; maxRegisters: number },
): Record<string, PointSettings> {
  const points = new Map<string, PointSettings>();
  const origins = new Map<string, ListedPoint>();
  for (const origin of listed) {
    const { typed, report } = origin;
    if (points.size + (typed.count ?? 1) > MAX_POINTS) {
      report(undefined, `it makes more than ${MAX_POINTS} points`, "share them out between two devices");
      return {};
    }
    for (let index = 0; index < (typed.count ?? 1); index++) {
      const name = typed.count === undefined ? origin.name : `${origin.name}[${index}]`;
      if (points.has(name)) report(undefined, `there are two points ${quote(name)}`, "rename one of them");
      const typedAddress = index === 0 ? typed.typedAddress : undefined;
      points.set(name, { ...elementOf(typed, index), typedAddress, order: typed.order ?? device.order });
      origins.set(name, origin);
    }
  }
  for (const [name, point] of points) {
    const cause = `this metric gives the reason when ${name} is bad`;
    origins.get(name + ERROR_SUFFIX)?.report(undefined, cause, "rename one of the two");
    const { report } = origins.get(name)!;
    if (point.secondAddress !== undefined && !fitsOneRequest(point, device.maxRegisters)) {
      report("secondAddress", "one request cannot reach both halves, so the value could tear", "read each as a point");
    }
    attachFactor(point, points, device.maxRegisters, report);
    try {
      const value = startValueOf(point);
      if (value !== undefined && point.factor) throw new Error("give the point a fixed scale");
      if (value !== undefined) changeFor(point, value);
    } catch (error) {
      report("startValue", "it cannot be written", messageOf(error));
    }
  }
  return Object.fromEntries(points);
}

function fitsOneRequest(point: PointSettings, maxRegisters: number): boolean {
  const { count, registerBytes = 2 } = spanOf(point);
  return count <= maxRegisters && count * registerBytes <= MAX_READ_REGISTERS * 2;
}

/** Throws a Refusal if the point's rules forbid it. */
export function startValueOf(point: PointSettings): PointValue | undefined {
  const { startValue: text, map } = point;
  if (text === undefined) return undefined;
  const type = valueType(point);
  const value = map || type === "string"
    ? text
    : v.parse(v.fallback<Field<PointValue>, string>(type === "bool" ? flag() : decimal(), text), text);
  return valueToWrite(withRules({ name: "", type, writable: true }, point), value);
}

function attachFactor(
  point: PointSettings,
  points: Map<string, PointSettings>,
  maxRegisters: number,
  report: ListedPoint["report"],
): void {
  const key = point.exponentFrom === undefined ? "scaleFrom" : "exponentFrom";
  const name = point[key];
  if (name === undefined) return;
  const layout = points.get(name);
  if (layout === undefined) return report(key, `there is no point ${quote(name)}`, suggest(name, [...points.keys()]));
  if (!isNumberType(layout.type) || (layout.scaleFrom ?? layout.exponentFrom) !== undefined) {
    return report(key, `${quote(name)} is not a number with a fixed scale`, "name the point that holds the factor");
  }
  point.factor = { name, isExponent: key === "exponentFrom", layout };
  const isAlike = layout.table === point.table && layout.registerBytes === point.registerBytes;
  point.factor.isFar = !isAlike || !fitsOneRequest(point, maxRegisters);
}
