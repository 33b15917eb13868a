// The counters of a P1 port that one telegram does not settle: the sums of tariffs, and the meters on its M-Bus.

import { numberMeters, type PlacedMeter } from "../../../core/pipeline/devices/kit/meter_numbers.ts";
import type { PointSpec } from "../../../core/pipeline/points/point.ts";
import { Unparsable } from "../pattern.ts";
import { identifierIn, isUnset, type P1Objects, quantityIn, sumOf } from "./dsmr_values.ts";
import { type LearntMeters, SERIAL_NUMBER_POINT, type SoundTelegram } from "./profile.ts";

export const TARIFFS = [1, 2, 3, 4];
export const ENERGIES = [[1, "energy_import"], [2, "energy_export"]] as const;
/** The meters that are read through the electricity meter, by their M-Bus device types (EN 13757-3). */
export const SUBMETERS: ({ deviceTypes: number[]; name: string } & Pick<PointSpec, "unit" | "deviceClass">)[] = [
  { deviceTypes: [3], name: "gas", unit: "m³", deviceClass: "gas" },
  { deviceTypes: [7], name: "water", unit: "m³", deviceClass: "water" },
  { deviceTypes: [4, 12], name: "heat", unit: "GJ" },
];
export const CHANNELS = [1, 2, 3, 4];
/** A meter that has this object has the first two tariffs, as does one that has the second. */
const DUTCH_VERSION_CODE = "1-3:0.2.8";
const SUBMETER_CODES = ["24.2.1", "24.2.3", "24.3.0"];
/** The second is Belgium's. */
const SUBMETER_ID_CODES = ["96.1.0", "96.1.1"];

export function numbered(name: string, number: number): string {
  return number === 1 ? name : `${name}${number}`;
}

/** A meter that sends no total has the sum of every tariff that it has ever sent, so that a lost line is no fall. */
export function addTotals(
  objects: P1Objects,
  { values, serialNumbers }: Required<SoundTelegram>,
  learnt: LearntMeters,
): void {
  const serialNumber = values.get(SERIAL_NUMBER_POINT) as string | undefined ?? learnt.serialNumber;
  if (serialNumber !== learnt.serialNumber) [learnt.serialNumber, learnt.parts] = [serialNumber, {}];
  for (const [, name] of ENERGIES) {
    const isPart = (part: string): boolean => values.has(part) || learnt.parts[name]?.includes(part);
    const tariffs = TARIFFS.map((tariff) => `${name}_t${tariff}`);
    const usual = objects.has(DUTCH_VERSION_CODE) || isPart(tariffs[1]) ? tariffs.slice(0, 2) : [];
    const parts = isPart(name) ? [name] : tariffs.filter((part) => isPart(part) || usual.includes(part));
    if (!parts.some((part) => values.has(part))) continue;
    learnt.parts[name] = parts;
    const missing = parts.find((part) => !values.has(part));
    const sum = missing && new Unparsable(`it is a sum, and the device does not send ${missing}`);
    if (parts[0] !== name) values.set(name, sum || sumOf(parts.map((part) => values.get(part))));
    // A sum that has gained a tariff is another counter, whose step is no use.
    serialNumbers.set(name, [serialNumber, ...parts].join(" "));
  }
}

export function addSubmeters(
  objects: P1Objects,
  { values, serialNumbers }: Required<SoundTelegram>,
  learnt: LearntMeters,
  whyUnnamed?: string,
): void {
  for (const { deviceTypes, name, unit } of SUBMETERS) {
    const present = CHANNELS.flatMap((channel) => submeterOn(objects, channel, deviceTypes) ?? []);
    const known = learnt.meters[name] ??= [];
    for (const [at, number] of numberMeters(known, present).entries()) {
      const [point, { id }] = [numbered(name, number), known[number - 1]];
      values.set(point, whyUnnamed ? new Unparsable(whyUnnamed) : quantityIn(present[at].reading, unit));
      if (id !== undefined) serialNumbers.set(point, id);
    }
  }
}

/** Nothing unless the channel has a meter of one of these types, which has been read. */
function submeterOn(
  objects: P1Objects,
  channel: number,
  deviceTypes: readonly number[],
): PlacedMeter & { reading: string } | undefined {
  const find = (codes: string[]): string[] | undefined =>
    codes.map((code) => objects.get(`0-${channel}:${code}`)).find(Boolean);
  const parts = find(SUBMETER_CODES);
  if (parts === undefined || isUnset(parts) || !deviceTypes.includes(Number(find(["24.1.0"])?.[0]))) return undefined;
  // Before DSMR 4 the unit has brackets of its own. A channel whose meter has been taken away gives no unit.
  const reading = parts.length > 2 ? `${parts.at(-1)}*${parts.at(-2)}` : parts.at(-1)!;
  const id = identifierIn(find(SUBMETER_ID_CODES)?.[0] ?? "") || undefined;
  return reading.includes("*") ? { id, place: channel, reading } : undefined;
}
