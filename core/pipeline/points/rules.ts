// What a user can say about a point of any driver.

import * as v from "valibot";
import { Refusal } from "../../base/errors.ts";
import { quote, suggest } from "../../base/text.ts";
import { issueMessage } from "../../input/advice.ts";
import { choice, decimal, type Field, integer, text } from "../../input/fields.ts";
import { isRecord } from "../../input/source.ts";
import { DEVICE_CLASSES, type DeviceClass, POINT_KINDS, type PointKind, type PointSpec, rangeFault } from "./point.ts";
import type { PointValue } from "./value_types.ts";

export interface PointRules {
  min?: number;
  max?: number;
  decimals?: number;
  /** Names by value, each value written as `String` writes it. */
  map?: ReadonlyMap<string, string>;
  description?: string;
  deadband?: number;
  kind?: PointKind;
  deviceClass?: DeviceClass;
}

/** What is written to a point that `isReleasable` where a user has written null. No such point holds text. */
export const RELEASE = "null";

const MAX_NAMES = 1000;
export const MAX_DESCRIPTION_CHARACTERS = 500;

/** A number or a truth value in the one spelling that readings have. Other text stands for itself. */
function canonical(typed: string): string {
  if (/^(-?\d{1,20}|0x[\da-f]{1,16})$/i.test(typed)) return `${BigInt(typed)}`;
  if (/^-?\d+\.\d+$/.test(typed)) return `${Number(typed)}`;
  return /^true$/i.test(typed) ? "1" : /^false$/i.test(typed) ? "0" : typed;
}

const mapField: Field<ReadonlyMap<string, string>> = v.pipe(
  v.unknown(),
  v.check(
    (input) => isRecord(input) && Object.keys(input).length > 0 && Object.keys(input).length <= MAX_NAMES,
    issueMessage({
      cause: `it takes 1 to ${MAX_NAMES} values with their names`,
      fix: "write it like { 0: stopped, 1: running }",
    }),
  ),
  v.transform((input) => isRecord(input) ? input : {}),
  v.record(v.string(), text("the name of the value", 200)),
  v.transform((names) => new Map(Object.entries(names).map(([value, name]) => [canonical(value), name]))),
);

export const RULE_ENTRIES = {
  min: v.optional(decimal()),
  max: v.optional(decimal()),
  decimals: v.optional(integer(0, 15)),
  map: v.optional(mapField),
  description: v.optional(text("a description, on one line", MAX_DESCRIPTION_CHARACTERS)),
  kind: v.optional(choice(POINT_KINDS, { total_increasing: "counter", measurement: "level" })),
  deviceClass: v.optional(choice(DEVICE_CLASSES)),
};

/** Reports the rules that a point of this type cannot have. */
export function checkRules(
  rules: PointRules,
  type: string,
  report: (key: keyof PointRules, cause: string, fix: string) => void,
): void {
  const isNumber = !["bool", "string"].includes(type);
  for (const key of ["min", "max", "decimals", "kind", "deviceClass"] as const) {
    if (rules[key] !== undefined && !isNumber) report(key, `a ${type} is not a number`, "remove it");
  }
  if (rules.min! > rules.max!) report("max", "it is less than min", "exchange them");
  const odd = type === "string" ? undefined : rules.map?.keys().find((value) => Number.isNaN(Number(value)));
  if (odd !== undefined) {
    report("map", `a ${type} cannot be ${quote(odd)}`, "write each value first, and then its name");
  }
}

export function withRules(spec: PointSpec, rules: PointRules | undefined): PointSpec {
  const { min, max, decimals, map, description } = rules ?? {};
  if (spec.deadband === undefined && rules?.deadband !== undefined) spec = { ...spec, deadband: rules.deadband };
  if (rules?.kind !== undefined) spec = { ...spec, kind: rules.kind };
  if (rules?.deviceClass !== undefined) spec = { ...spec, deviceClass: rules.deviceClass };
  if ((min ?? max ?? decimals ?? map ?? description) === undefined) return spec;
  const named = map && { type: "string" as const, names: { byValue: map, rawType: spec.type } };
  return { ...spec, min, max, decimals, description, ...named };
}

/** The value for the driver to write: a name is looked up. Throws a Refusal if the point's rules forbid it. */
export function valueToWrite(spec: PointSpec, given: PointValue | null): PointValue {
  if (given === null && spec.isReleasable) return RELEASE;
  if (given === null) {
    throw new Refusal("invalid", `The point ${quote(spec.name)} cannot be released. Give it a value.`);
  }
  return withinRange(spec, spec.names === undefined ? given : valueNamed(spec.names, given));
}

/** Throws a Refusal unless the point's rules allow a value that is given as its driver takes it, without a name. */
export function requireAllowed(spec: PointSpec, raw: PointValue): void {
  if (raw === RELEASE && spec.isReleasable) return;
  if (spec.names !== undefined && !spec.names.byValue.has(canonical(`${raw}`))) {
    throw new Refusal("invalid", `The point has no value ${quote(`${raw}`)}. Write one of its map.`);
  }
  withinRange(spec, raw);
}

/** Throws a Refusal unless the value is within the point's range. */
function withinRange(spec: PointSpec, value: PointValue): PointValue {
  // A 64-bit integer may come as text.
  const fault = rangeFault(spec, typeof value === "string" && /^-?\d{1,20}$/.test(value) ? BigInt(value) : value);
  if (fault !== undefined) throw new Refusal("invalid", `The value is ${fault}.`);
  return value;
}

function valueNamed({ byValue, rawType }: NonNullable<PointSpec["names"]>, given: PointValue): PointValue {
  const matches = [...byValue.keys()].filter((value) => byValue.get(value) === `${given}`);
  if (matches.length > 1) {
    throw new Refusal("invalid", `${quote(`${given}`)} names the values ${matches.join(" and ")}. Write one of those.`);
  }
  const value = matches[0] ?? canonical(`${given}`);
  if (!byValue.has(value)) {
    throw new Refusal("invalid", `The point has no value ${quote(value)}: ${suggest(value, [...byValue.values()])}`);
  }
  if (rawType === "string") return value;
  return rawType === "bool"
    ? value !== "0"
    : /^u?int64$/.test(rawType) && !value.includes(".")
    ? BigInt(value)
    : Number(value);
}
