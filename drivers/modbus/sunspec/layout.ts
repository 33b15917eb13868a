// From the models that a device has to its points.

import { formatAdvice } from "../../../core/input/advice.ts";
import { numberMeters, type PlacedMeter } from "../../../core/pipeline/devices/kit/meter_numbers.ts";
import type { PointSpec } from "../../../core/pipeline/points/point.ts";
import type { PointValue } from "../../../core/pipeline/points/value_types.ts";
import type { ListedPoint } from "../point_schema.ts";
import { builtInPoint } from "../profiles/built_in.ts";
import { registerCount } from "../protocol/register_codec.ts";
import type { Table } from "../protocol/request.ts";
import { type FoundModel, HEADER_REGISTERS } from "./discovery.ts";
import { type ModelPoint, MODELS, TYPES } from "./models.ts";

/** Where the points of one model come from. */
export interface ModelOrigin {
  /** That of the common model before it. */
  serialNumber?: string;
  /** The hidden points that show the model to be the same as when it was found: its header and its serial number. */
  checks: string[];
}

export interface SunSpecLayout {
  listed: Map<string, ListedPoint>;
  /** The scale factors, the headers and the serial numbers, which are read but not shown. */
  hidden: Set<string>;
  /** By point, what the checks must hold for as long as the layout is right. Nothing for one that could not be read. */
  expected: Map<string, PointValue | undefined>;
  /** By point. */
  origins: Map<string, ModelOrigin>;
  /** The points of the models that measure something. */
  measured: Set<string>;
}

const COMMON_ID = 1;
const SERIAL_NUMBER = MODELS[COMMON_ID]!.points.find(({ name }) => name === "SN")!;
/** Far more strings than any inverter has. */
const MAX_REPEATS = 100;
/** These models only name a device, rate it or set it. */
const UNMEASURED_PREFIXES = ["common", "nameplate", "controls"];

function refuse(key: string | undefined, cause: string, fix: string): never {
  throw new Error(formatAdvice({ cause: `${key}: ${cause}`, fix }));
}

/** The hidden point with the serial number of a common model. */
export function serialNumberPointOf({ id, address, length }: FoundModel): string | undefined {
  const hasOne = id === COMMON_ID && length >= SERIAL_NUMBER.offset + SERIAL_NUMBER.registers!;
  return hasOne ? `serial number of the model at ${address}` : undefined;
}

/** Without the meters and inverters behind the device, each of which starts with a common model of its own. */
export function ownModels(models: readonly FoundModel[]): readonly FoundModel[] {
  const end = models.findIndex(({ id }, at) => id === COMMON_ID && at > 0);
  return end < 0 ? models : models.slice(0, end);
}

/** A model, or one of its repeating blocks. */
interface Block {
  model: FoundModel;
  origin: ModelOrigin;
  prefix: string;
  isRepeat: boolean;
  points: ModelPoint[];
  start: number;
}

function blocksOf(model: FoundModel, origin: ModelOrigin): Block[] {
  const { prefix, points, repeats } = MODELS[model.id]!;
  const blocks = [{ model, origin, prefix, points, isRepeat: false, start: 0 }];
  if (repeats === undefined) return blocks;
  const { offset, registers } = repeats;
  for (let index = 0; index < Math.min(Math.floor((model.length - offset) / registers), MAX_REPEATS); index++) {
    blocks.push({
      model,
      origin,
      prefix: repeats.prefix,
      points: repeats.points,
      isRepeat: true,
      start: offset + index * registers,
    });
  }
  return blocks;
}

/** Blocks with one prefix and one serial number, or with none, are told apart by their order. */
function numberBlocks(blocks: readonly Block[], known: Record<string, PlacedMeter[]>): Map<Block, number> {
  const numbers = new Map<Block, number>();
  for (const [prefix, alike] of Map.groupBy(blocks, ({ prefix }) => prefix)) {
    const counts = new Map<string, number>();
    const present = alike.map(({ origin: { serialNumber = "" } }, place) => {
      counts.set(serialNumber, (counts.get(serialNumber) ?? 0) + 1);
      return { id: `${serialNumber}#${counts.get(serialNumber)}`, place };
    });
    numberMeters(known[prefix] ??= [], present).forEach((number, at) => numbers.set(alike[at], number));
  }
  return numbers;
}

/**
 * A second model of a kind has 2 after its prefix, and repeating blocks are numbered from 1 through all models.
 * `serialNumbers` is by hidden point. `known` has, by prefix, who has had each number, and is brought up to date.
 */
export function layOut(
  models: readonly FoundModel[],
  table: Table,
  serialNumbers: ReadonlyMap<string, string> = new Map(),
  known: Record<string, PlacedMeter[]> = {},
): SunSpecLayout {
  const layout: SunSpecLayout = {
    listed: new Map(),
    hidden: new Set(),
    expected: new Map(),
    origins: new Map(),
    measured: new Set(),
  };
  const add = (name: string, keys: object): string => {
    const given = Object.entries({ table, order: "ABCD", ...keys }).filter(([, value]) => value !== undefined);
    layout.listed.set(name, builtInPoint(name, Object.fromEntries(given), refuse));
    return name;
  };
  const addHidden = (name: string, keys: object): string => {
    layout.hidden.add(name);
    return add(name, keys);
  };
  const addCheck = (name: string, keys: object, value: PointValue | undefined): string => {
    layout.expected.set(name, value);
    return addHidden(name, keys);
  };
  const blocks: Block[] = [];
  let common: ModelOrigin = { checks: [] };
  for (const model of models.filter(({ id }) => id in MODELS)) {
    const [{ id, address, length }, serialPoint] = [model, serialNumberPointOf(model)];
    const header = addCheck(`header of model ${id} at ${address}`, { address, type: "uint32" }, id * 0x10000 + length);
    if (serialPoint !== undefined) {
      const [{ offset, type, registers }, text] = [SERIAL_NUMBER, serialNumbers.get(serialPoint)];
      addCheck(serialPoint, { address: address + HEADER_REGISTERS + offset, type, registers }, text);
      common = { serialNumber: text || undefined, checks: [serialPoint] };
    } else if (id === COMMON_ID) common = { checks: [] };
    blocks.push(...blocksOf(model, { ...common, checks: [header, ...common.checks] }));
  }
  const numbers = numberBlocks(blocks, known);
  for (const block of blocks) {
    const [{ model: { address, length }, origin, prefix, isRepeat, points, start }, number] = [
      block,
      numbers.get(block),
    ];
    const body = address + HEADER_REGISTERS;
    for (const { name, offset, type, registers, unit, factorAt, map } of points) {
      const end = start + offset + registerCount({ type: TYPES[type].type, registers });
      // Older editions of a model are shorter.
      if (end > length || factorAt! >= length) continue;
      const exponentFrom = factorAt === undefined
        ? undefined
        : addHidden(`at ${body + factorAt}`, { address: body + factorAt, ...TYPES.int16 });
      const point = `${prefix}${number === 1 && !isRepeat ? "" : number}_${name}`;
      if (!UNMEASURED_PREFIXES.includes(prefix)) layout.measured.add(point);
      layout.origins.set(point, origin);
      add(point, { address: body + start + offset, ...TYPES[type], registers, unit, exponentFrom, map });
    }
  }
  return layout;
}

/** A point keeps its type when the device is switched between integer and float models. */
export function steadyType(spec: PointSpec): PointSpec {
  return spec.type === "float32" ? { ...spec, type: "float64" } : spec;
}
