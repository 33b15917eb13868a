// From a meter's records to values in the usual units, each named by what it means.

import { Scaling } from "../../../core/pipeline/points/decimal.ts";
import type { PointType, PointValue } from "../../../core/pipeline/points/value_types.ts";
import { dateOf, digitsOf, MissingValue, numberOf, textOf, valueCountOf } from "./codings.ts";
import type { Quantity } from "./quantities.ts";
import type { DataRecord, MeterTelegram } from "./telegram.ts";

export interface MeterReading {
  name: string;
  type: PointType;
  unit?: string;
  /** As `PointSpec.wrapAt`, where the digits run out. */
  wrapAt?: number;
  value: PointValue | MissingValue;
  /** Whether it is a measurement of this moment, and neither an extreme, a stored value nor a second of its kind. */
  isPresent: boolean;
}

export type PlainNameOwners = Map<string, "net" | "forward">;

// A point's name has at most 64, and a repeated one gets a number.
const MAX_NAME_CHARACTERS = 59;
// A double has 15 digits that are sure, and a conversion of units disturbs those beyond.
const SURE_DIGITS = 15;

/**
 * A name depends only on what the records of its own telegram and of earlier ones mean, and never on a value or an
 * error. So it stays the same when a sensor fails, or a later telegram is lost.
 *
 * Many meters have only a forward total, which then has the plain name. `owners` says for each plain name whose it is.
 * What is not yet there is added, and a caller who keeps it keeps the names as records come and go.
 */
export function readingsOf(telegrams: readonly MeterTelegram[], owners: PlainNameOwners = new Map()): MeterReading[] {
  const counts = new Map<string, number>();
  return telegrams.flatMap(({ records }) => {
    for (const owner of ["net", "forward"] as const) {
      const names = records.filter((record) => directionOf(record) === owner).map((record) => nameOf(record, ""));
      for (const name of names) if (!owners.has(name)) owners.set(name, owner);
    }
    return records.filter(({ meaning }) => meaning.kind !== "secret").map((record) => {
      const direction = directionOf(record);
      const name = nameOf(record, owners.get(nameOf(record, "")) === direction ? "" : `_${direction}`);
      const count = counts.set(name, (counts.get(name) ?? 0) + 1).get(name)!;
      const type = typeOf(record);
      return {
        name: count === 1 ? name : `${name}_${count}`,
        type,
        unit: type === "float64" ? record.meaning.unit : undefined,
        wrapAt: wrapOf(record),
        value: valueOf(record),
        isPresent: count === 1 && type === "float64" && record.storage === 0 && !isExtreme(record),
      };
    });
  });
}

/** Leaves out the totals that are there both net and forward, of which only the owner tells which has the plain name. */
export function withoutContested(telegrams: readonly MeterTelegram[]): MeterTelegram[] {
  const all = telegrams.flatMap(({ records }) => records);
  const [net, forward] = ["net", "forward"].map((direction) =>
    new Set(all.filter((record) => directionOf(record) === direction).map((record) => nameOf(record, "")))
  );
  const contested = net.intersection(forward);
  return telegrams.map((telegram) => ({
    ...telegram,
    records: telegram.records.filter((record) => !contested.has(nameOf(record, ""))),
  }));
}

function directionOf({ meaning }: DataRecord): "net" | "forward" {
  return meaning.isForward ? "forward" : "net";
}

function isExtreme(record: DataRecord): boolean {
  return record.function === "max" || record.function === "min";
}

/** Beside their real clocks, meters send some marked as in error, for when or how long there was a fault. */
function isAboutFault({ meaning: { name, kind }, function: recordFunction }: DataRecord): boolean {
  return recordFunction === "error" && (kind === "date" || name === "on_time" || name === "operating_time");
}

function nameOf(record: DataRecord, direction: string): string {
  const numbered = (["storage", "tariff", "subunit"] as const).map((key) => record[key] ? `_${key}${record[key]}` : "");
  const aspect = isExtreme(record) ? `_${record.function}` : isAboutFault(record) ? "_during_fault" : "";
  return [record.meaning.name, direction, aspect, ...numbered].join("").slice(0, MAX_NAME_CHARACTERS);
}

function typeOf({ meaning: { kind }, coding }: DataRecord): PointType {
  if (coding === "text" || coding === "bytes") return "string";
  if (kind === "flags") return coding === "integer" ? "uint64" : "float64";
  return kind === "number" ? "float64" : "string";
}

function valueOf(record: DataRecord): MeterReading["value"] {
  const { meaning, coding, data } = record;
  if (meaning.fault !== undefined) return meaning.fault;
  if (record.function === "error") {
    return new MissingValue("the meter marks this value as in error", isAboutFault(record));
  }
  if (coding === "text") return textOf(data);
  if (data.length === 0) return new MissingValue("the meter has no data there", true);
  if (coding === "bytes" || (meaning.kind === "identifier" && coding === "bcd")) return digitsOf(data);
  if (meaning.kind === "date") return dateOf(data);
  const raw = numberOf(coding, data, meaning.kind === "number");
  if (raw instanceof MissingValue) return raw;
  if (meaning.kind === "identifier") return `${raw}`;
  if (meaning.kind === "flags") return coding === "integer" && raw > Number.MAX_SAFE_INTEGER ? raw : Number(raw);
  return inUsualUnit(raw, meaning);
}

function wrapOf({ meaning, coding, data }: DataRecord): number | undefined {
  const count = meaning.kind === "number" && meaning.offset === 0 ? valueCountOf(coding, data) : undefined;
  return count === undefined ? undefined : inUsualUnit(count, meaning);
}

function inUsualUnit(raw: number | bigint, { exponent, times, per, offset }: Quantity): number {
  const scaled = new Scaling(Number(`1e${exponent}`), 0).apply(raw);
  return times === per ? scaled : Number((scaled * times / per + offset).toPrecision(SURE_DIGITS));
}
