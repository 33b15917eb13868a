// From the models that a device has to its points.

import { formatAdvice } from "../../../core/input/advice.ts";
import type { PointSpec } from "../../../core/pipeline/points/point.ts";
import type { ListedPoint } from "../point_schema.ts";
import { builtInPoint } from "../profiles/built_in.ts";
import { registerCount } from "../protocol/register_codec.ts";
import type { Table } from "../protocol/request.ts";
import { type FoundModel, HEADER_REGISTERS } from "./discovery.ts";
import { type ModelPoint, MODELS, TYPES } from "./models.ts";

export interface SunSpecLayout {
  listed: Map<string, ListedPoint>;
  /** The scale factors and the headers, which are read but not shown. */
  hidden: Set<string>;
  /** What the headers must hold for as long as the layout is right, by point. */
  headers: Map<string, number>;
  /** The points of the models that measure something. */
  measured: Set<string>;
}

/** Far more strings than any inverter has. */
const MAX_REPEATS = 100;
/** These models only name a device, rate it or set it. */
const UNMEASURED_PREFIXES = ["common", "nameplate", "controls"];

function refuse(key: string | undefined, cause: string, fix: string): never {
  throw new Error(formatAdvice({ cause: `${key}: ${cause}`, fix }));
}

/** A second model of a kind has 2 after its prefix, and repeating blocks are numbered from 1 through all models. */
export function layOut(models: readonly FoundModel[], table: Table): SunSpecLayout {
  const layout: SunSpecLayout = { listed: new Map(), hidden: new Set(), headers: new Map(), measured: new Set() };
  const counts = new Map<string, number>();
  const nextNumber = (prefix: string): number => counts.set(prefix, (counts.get(prefix) ?? 0) + 1).get(prefix)!;
  const add = (name: string, keys: object): string => {
    const given = Object.entries({ table, order: "ABCD", ...keys }).filter(([, value]) => value !== undefined);
    layout.listed.set(name, builtInPoint(name, Object.fromEntries(given), refuse));
    return name;
  };
  const addHidden = (name: string, keys: object): string => {
    layout.hidden.add(name);
    return add(name, keys);
  };
  for (const { id, address, length } of models) {
    const model = MODELS[id];
    if (model === undefined) continue;
    layout.headers.set(
      addHidden(`header of model ${id} at ${address}`, { address, type: "uint32" }),
      id * 0x10000 + length,
    );
    const body = address + HEADER_REGISTERS;
    const addBlock = (prefix: string, points: ModelPoint[], start: number): void => {
      for (const { name, offset, type, registers, unit, factorAt, map } of points) {
        const end = start + offset + registerCount({ type: TYPES[type].type, registers });
        // Older editions of a model are shorter.
        if (end > length || factorAt! >= length) continue;
        const exponentFrom = factorAt === undefined
          ? undefined
          : addHidden(`at ${body + factorAt}`, { address: body + factorAt, ...TYPES.int16 });
        if (!UNMEASURED_PREFIXES.includes(model.prefix)) layout.measured.add(`${prefix}_${name}`);
        add(`${prefix}_${name}`, {
          address: body + start + offset,
          ...TYPES[type],
          registers,
          unit,
          exponentFrom,
          map,
        });
      }
    };
    const number = nextNumber(model.prefix);
    addBlock(number === 1 ? model.prefix : `${model.prefix}${number}`, model.points, 0);
    if (model.repeats === undefined) continue;
    const { prefix, offset, registers, points } = model.repeats;
    for (let index = 0; index < Math.min(Math.floor((length - offset) / registers), MAX_REPEATS); index++) {
      addBlock(`${prefix}${nextNumber(prefix)}`, points, offset + index * registers);
    }
  }
  return layout;
}

/** A point keeps its type when the device is switched between integer and float models. */
export function steadyType(spec: PointSpec): PointSpec {
  return spec.type === "float32" ? { ...spec, type: "float64" } : spec;
}
