// The profiles that need no file.

import * as v from "valibot";
import { type ListedPoint, pointSchema } from "../point_schema.ts";
import { registerCount, type RegisterType } from "../protocol/register_codec.ts";
import { type Measure, type Meter, METERS, UNITS } from "./meters.ts";

export const SUNSPEC = "sunspec";
export const PROFILE_NAMES = [...Object.keys(METERS), SUNSPEC];

const WIRE_POINT = pointSchema();

/** Letter case and punctuation do not matter, and the maker may be left out. */
export function builtInNamed(typed: string): string | undefined {
  const fold = (text: string): string => text.toLowerCase().replace(/[-_ ]/g, "");
  return PROFILE_NAMES.find((name) =>
    [name, name.replace(/^(carlo-)?[a-z]+-/, "")].some((spelling) => fold(spelling) === fold(typed))
  );
}

/** A point of Sluice's own making, whose address is as on the wire whatever the device's keys say. */
export function builtInPoint(name: string, keys: object, report: ListedPoint["report"]): ListedPoint {
  const typed = { ...v.parse(WIRE_POINT, keys), isAddressSure: true };
  return { name, typed, source: { keys, schema: WIRE_POINT }, report };
}

export function meterPoints(meter: Meter, report: ListedPoint["report"]): ListedPoint[] {
  const { table, order = "ABCD", marksGaps } = meter;
  return (Object.entries(meter.measures) as [keyof typeof UNITS, Measure][]).flatMap(([quantity, measure]) => {
    const { at, phasesAt, type = meter.type, scale } = measure;
    const phases = phasesAt === undefined ? [] : [0, 1, 2];
    const places = [
      ...at === undefined ? [] : [[quantity, at] as const],
      ...phases.map((phase) => [`${quantity}_l${phase + 1}`, phasesAt! + phase * registerCount({ type })] as const),
    ];
    const kind = quantity.startsWith("energy_") ? "counter" : undefined;
    const keys = {
      table,
      type,
      order,
      scale,
      unit: UNITS[quantity],
      kind,
      noData: marksGaps ? largest(type) : undefined,
    };
    const given = Object.fromEntries(Object.entries(keys).filter(([, value]) => value !== undefined));
    return places.map(([name, address]) => builtInPoint(name, { ...given, address }, report));
  });
}

function largest(type: RegisterType): string {
  return `0x${type.startsWith("u") ? "F" : "7"}`.padEnd(2 + 4 * registerCount({ type }), "F");
}
