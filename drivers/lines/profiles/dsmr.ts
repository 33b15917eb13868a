// The P1 port of electricity meters: DSMR 2.2 to 5, and the like in other countries, unless it is encrypted.

import type { PointSpec } from "../../../core/pipeline/points/point.ts";
import { Unparsable } from "../pattern.ts";
import { addSubmeters, addTotals, CHANNELS, ENERGIES, numbered, SUBMETERS, TARIFFS } from "./dsmr_meters.ts";
import { P1Reader } from "./dsmr_reader.ts";
import { identifierIn, isUnset, type P1Objects, quantityIn, sumOf } from "./dsmr_values.ts";
import {
  type LinesProfile,
  type MeterMemory,
  SERIAL_NUMBER_POINT,
  type SoundTelegram,
  type TelegramValues,
} from "./profile.ts";

type Quantity = [obis: string, name: string, unit: string | undefined, kind: PointSpec["kind"]];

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
const SERIAL_NUMBER_CODES = ["0-0:96.1.1", "0-0:96.1.0", "1-0:0.0.0"];
const METERED_POINT = /^(serial_number|energy_|gas|water|heat)/;
const UNCONFIRMED = new Unparsable("a telegram with no CRC has other meters or tariffs than the one before");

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
  createReader: (take, openMemory) => new P1Reader(take, decoderWith(openMemory())),
};

function numberSpec(name: string, unit: string | undefined, kind: PointSpec["kind"]): PointSpec {
  return { name, type: "float64", unit, kind, writable: false };
}

/** Only a CRC, or a second telegram of the same make-up, is trusted to say which meters and tariffs there are. */
function decoderWith(memory: MeterMemory): (objects: P1Objects, hasCrc: boolean) => SoundTelegram {
  let [lastMakeUp, trustedMakeUp]: (string | undefined)[] = [];
  return (objects, hasCrc) => {
    const [telegram, learnt] = [{ values: valuesOf(objects), serialNumbers: new Map() }, memory.recall()];
    addTotals(objects, telegram, learnt);
    addSubmeters(objects, telegram, learnt, memory.whyUnnamed);
    const makeUp = hasCrc ? undefined : makeUpOf(objects);
    if (hasCrc || makeUp === lastMakeUp || makeUp === trustedMakeUp) {
      trustedMakeUp = makeUp;
      memory.keep(learnt);
    } else if (lastMakeUp !== undefined) {
      for (const name of telegram.values.keys()) if (METERED_POINT.test(name)) telegram.values.set(name, UNCONFIRMED);
    }
    lastMakeUp = makeUp;
    return telegram;
  };
}

/** The codes of a telegram's energies and submeters, and what says which meters they are. */
function makeUpOf(objects: P1Objects): string {
  return [...objects].flatMap(([code, [text]]) => {
    if (SERIAL_NUMBER_CODES.includes(code) || /^0-[1-4]:(24\.1\.0|96\.1\.[01])$/.test(code)) return [code, text];
    return /^(1-0:[12]\.8|0-[1-4]:24\.[23])\./.test(code) ? [code] : [];
  }).join();
}

function valuesOf(objects: P1Objects): TelegramValues {
  const values: TelegramValues = new Map();
  const serialNumber = SERIAL_NUMBER_CODES.map((code) => objects.get(code)?.[0]).find(Boolean);
  if (serialNumber !== undefined) values.set(SERIAL_NUMBER_POINT, identifierIn(serialNumber));
  for (const [code, name, unit] of QUANTITIES) {
    const parts = objects.get(code);
    if (parts !== undefined) values.set(name, isUnset(parts) ? null : quantityIn(parts.at(-1)!, unit));
  }
  const [drawn, fed] = [values.get("power_import"), values.get("power_export")];
  if (drawn !== undefined && fed !== undefined) {
    values.set("power", sumOf([drawn, typeof fed === "number" ? -fed : fed]));
  }
  return values;
}
