// The P1 port of electricity meters: DSMR 2.2 to 5, and the like in other countries, unless it is encrypted.

import { quote } from "../../../core/base/text.ts";
import type { PointSpec } from "../../../core/pipeline/points/point.ts";
import { Unparsable } from "../pattern.ts";
import { P1Reader } from "./dsmr_reader.ts";
import { type LinesProfile, SERIAL_NUMBER_POINT, type TelegramValues } from "./profile.ts";

type Quantity = [obis: string, name: string, unit: string | undefined, kind: PointSpec["kind"]];

const TARIFFS = [1, 2, 3, 4];
const ENERGIES = [[1, "energy_import"], [2, "energy_export"]] as const;
const QUANTITIES: Quantity[] = [
  ...ENERGIES.flatMap(([code, name]) =>
    [0, ...TARIFFS].map((
      tariff,
    ): Quantity => [`1-0:${code}.8.${tariff}`, tariff ? `${name}_t${tariff}` : name, "kWh", "counter"])
  ),
  ["1-0:3.8.0", "reactive_energy_import", "kvarh", "counter"],
  ["1-0:4.8.0", "reactive_energy_export", "kvarh", "counter"],
  ["1-0:1.7.0", "power_import", "W", "level"],
  ["1-0:2.7.0", "power_export", "W", "level"],
  ["1-0:3.7.0", "reactive_power_import", "var", "level"],
  ["1-0:4.7.0", "reactive_power_export", "var", "level"],
  ["1-0:1.4.0", "demand", "W", "level"],
  ["1-0:1.6.0", "demand_peak_month", "W", "level"],
  ["1-0:14.7.0", "frequency", "Hz", "level"],
  ["0-0:96.14.0", "tariff", undefined, undefined],
  ["0-0:96.7.21", "power_failures", undefined, "counter"],
  ["0-0:96.7.9", "long_power_failures", undefined, "counter"],
  ...[1, 2, 3].flatMap((phase): Quantity[] => [
    [`1-0:${20 * phase + 1}.7.0`, `power_import_l${phase}`, "W", "level"],
    [`1-0:${20 * phase + 2}.7.0`, `power_export_l${phase}`, "W", "level"],
    [`1-0:${20 * phase + 11}.7.0`, `current_l${phase}`, "A", "level"],
    [`1-0:${20 * phase + 12}.7.0`, `voltage_l${phase}`, "V", "level"],
    [`1-0:${20 * phase + 12}.32.0`, `voltage_sags_l${phase}`, undefined, "counter"],
    [`1-0:${20 * phase + 12}.36.0`, `voltage_swells_l${phase}`, undefined, "counter"],
  ]),
];
/** The meters that are read through the electricity meter, by their M-Bus device types (EN 13757-3). */
const SUBMETERS: ({ deviceTypes: number[]; name: string } & Pick<PointSpec, "unit" | "deviceClass">)[] = [
  { deviceTypes: [3], name: "gas", unit: "m³", deviceClass: "gas" },
  { deviceTypes: [7], name: "water", unit: "m³", deviceClass: "water" },
  { deviceTypes: [4, 12], name: "heat", unit: "GJ" },
];
const CHANNELS = [1, 2, 3, 4];
const SERIAL_NUMBER_CODES = ["0-0:96.1.1", "0-0:96.1.0", "1-0:0.0.0"];
const SUBMETER_CODES = ["24.2.1", "24.2.3", "24.3.0"];

export const DSMR: LinesProfile = {
  specs: [
    { name: SERIAL_NUMBER_POINT, type: "string", writable: false },
    numberSpec("power", "W", "level"),
    ...QUANTITIES.map(([, name, unit, kind]) => numberSpec(name, unit, kind)),
    ...SUBMETERS.flatMap(({ name, unit, deviceClass }) =>
      CHANNELS.map((number) => ({ ...numberSpec(numbered(name, number), unit, "counter"), deviceClass }))
    ),
  ],
  usualPoints: [
    ...[SERIAL_NUMBER_POINT, "power", "gas"],
    ...QUANTITIES.map(([, name]) => name).filter((name) => !/reactive|demand|frequency|_t[34]/.test(name)),
  ],
  periodMs: 10_000,
  telegramsPerCycle: 1,
  bauds: [115_200, 9600],
  wiringAdvice: "DSMR 4 and 5 have 115200 baud, and older meters 9600 with 7 data bits and even parity. " +
    "The cable must invert the signal, and raise the request line.",
  createReader: (take) => new P1Reader(take, valuesOf),
};

function numberSpec(name: string, unit: string | undefined, kind: PointSpec["kind"]): PointSpec {
  return { name, type: "float64", unit, kind, writable: false };
}

function numbered(name: string, number: number): string {
  return number === 1 ? name : `${name}${number}`;
}

/** `objects` has what stands in the brackets after each OBIS code. */
function valuesOf(objects: ReadonlyMap<string, string[]>): TelegramValues {
  const values: TelegramValues = new Map();
  const serialNumber = SERIAL_NUMBER_CODES.map((code) => objects.get(code)?.[0]).find(Boolean);
  if (serialNumber !== undefined) values.set(SERIAL_NUMBER_POINT, identifierIn(serialNumber));
  for (const [code, name, unit] of QUANTITIES) {
    if (objects.has(code)) values.set(name, quantityIn(objects.get(code)!.at(-1)!, unit));
  }
  for (const [, name] of ENERGIES) {
    const parts = TARIFFS.map((tariff) => values.get(`${name}_t${tariff}`)).filter((part) => part !== undefined);
    if (!values.has(name) && parts.length > 0) values.set(name, sumOf(parts));
  }
  const [drawn, fed] = [values.get("power_import"), values.get("power_export")];
  if (drawn !== undefined && fed !== undefined) {
    values.set("power", sumOf([drawn, typeof fed === "number" ? -fed : fed]));
  }
  addSubmeters(objects, values);
  return values;
}

function addSubmeters(objects: ReadonlyMap<string, string[]>, values: TelegramValues): void {
  for (const { deviceTypes, name, unit } of SUBMETERS) {
    const readings = CHANNELS.flatMap((channel) => {
      const parts = SUBMETER_CODES.map((code) => objects.get(`0-${channel}:${code}`)).find(Boolean);
      if (parts === undefined || !deviceTypes.includes(Number(objects.get(`0-${channel}:24.1.0`)?.[0]))) return [];
      // Before DSMR 4 the unit has brackets of its own. A channel whose meter has been taken away gives no unit.
      const text = parts.length > 2 ? `${parts.at(-1)}*${parts.at(-2)}` : parts.at(-1)!;
      return text.includes("*") ? [quantityIn(text, unit)] : [];
    });
    readings.forEach((reading, index) => values.set(numbered(name, index + 1), reading));
  }
}

/** Most meters spell their identifier's characters in hex. */
function identifierIn(text: string): string {
  const isHex = text.length >= 16 && /^([2-7][\da-f])+$/i.test(text);
  return isHex ? new TextDecoder().decode(Uint8Array.fromHex(text)).trim() : text;
}

/** Takes text such as "001581.123*kWh". Meters differ in whether their units have the prefix k. */
function quantityIn(text: string, unit = ""): number | Unparsable | null {
  if (text === "") return null;
  const [, digits, givenUnit = ""] = /^([+-]?\d{1,15}(?:\.\d{1,9})?)(?:\*(.+))?$/.exec(text) ?? [];
  const [given, wanted] = [givenUnit, unit].map((each) => each.toLowerCase().replace("³", "3"));
  const exponent = given === wanted ? 0 : given === `k${wanted}` ? 3 : `k${given}` === wanted ? -3 : undefined;
  if (digits !== undefined && exponent !== undefined) return Number(`${digits}e${exponent}`);
  return new Unparsable(`${quote(text)} is not a number${unit && ` in ${unit}`}`);
}

/** A part that is no number stands for the whole. Rounding takes out the error of binary fractions. */
function sumOf(parts: unknown[]): number | Unparsable | null {
  const fault = parts.find((part) => typeof part !== "number");
  if (fault !== undefined) return fault as Unparsable | null;
  return Number((parts as number[]).reduce((sum, part) => sum + part).toFixed(7));
}
