// What stands in the brackets of a P1 telegram.

import { quote } from "../../../core/base/text.ts";
import { Unparsable } from "../pattern.ts";

/** What stands in the brackets after each OBIS code. */
export type P1Objects = ReadonlyMap<string, string[]>;

/** YYMMDDhhmmss, and since DSMR 4 a letter for summer or winter time. */
const TIME = /^\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])([0-5]\d){2}[SW]?$/;
/** The first days of 1970 and of 2000, from which clocks start. */
const UNSET_CLOCK = /^[07]00101/;

/** Whether a value that comes with its time only holds the place of one that was never taken, as at 632525252525S. */
export function isUnset(parts: readonly string[]): boolean {
  return parts.length > 1 && (!TIME.test(parts[0]) || UNSET_CLOCK.test(parts[0]) && parseFloat(parts.at(-1)!) === 0);
}

/** Most meters spell their identifier's characters in hex. */
export function identifierIn(text: string): string {
  const isHex = text.length >= 16 && /^([2-7][\da-f])+$/i.test(text);
  return isHex ? new TextDecoder().decode(Uint8Array.fromHex(text)).trim() : text;
}

/** Takes text such as "001581.123*kWh". Meters differ in whether their units have the prefix k. */
export function quantityIn(text: string, unit = ""): number | Unparsable | null {
  if (text === "") return null;
  const [, digits, givenUnit = ""] = /^([+-]?\d{1,15}(?:\.\d{1,9})?)(?:\*(.+))?$/.exec(text) ?? [];
  const [given, wanted] = [givenUnit, unit].map((each) => each.toLowerCase().replace("³", "3"));
  const exponent = given === wanted ? 0 : given === `k${wanted}` ? 3 : `k${given}` === wanted ? -3 : undefined;
  if (digits !== undefined && exponent !== undefined) return Number(`${digits}e${exponent}`);
  return new Unparsable(`${quote(text)} is not a number${unit && ` in ${unit}`}`);
}

/** A part that is no number stands for the whole. Rounding takes out the error of binary fractions. */
export function sumOf(parts: unknown[]): number | Unparsable | null {
  const fault = parts.find((part) => typeof part !== "number");
  if (fault !== undefined) return fault as Unparsable | null;
  return Number((parts as number[]).reduce((sum, part) => sum + part).toFixed(7));
}
