// How the data of a record is coded (section 8.2), and its dates (the types F, G, I and J of EN 13757-3).

import { shortestFloat32 } from "../../../core/pipeline/points/decimal.ts";

export type Coding = "none" | "integer" | "real" | "bcd" | "negativeBcd" | "text" | "bytes";

/** Why a record has no value. With `isUnset` that is no fault: the meter has had nothing to put there yet. */
export class MissingValue {
  constructor(readonly reason: string, readonly isUnset = false) {}
}

/** By the data field of a DIF (section 6.3). D has a variable length, and F is not data. */
export const DATA_FIELDS: readonly ([Coding, number] | undefined)[] = [
  ["none", 0],
  ["integer", 1],
  ["integer", 2],
  ["integer", 3],
  ["integer", 4],
  ["real", 4],
  ["integer", 6],
  ["integer", 8],
  ["none", 0],
  ["bcd", 1],
  ["bcd", 2],
  ["bcd", 3],
  ["bcd", 4],
  undefined,
  ["bcd", 6],
];

/** What the first byte of data of variable length, LVAR, says of the rest. Nothing for a reserved code. */
export function variableField(lvar: number): [Coding, number] | undefined {
  const count = lvar & 0x0f;
  if (lvar < 0xc0) return ["text", lvar];
  if (lvar < 0xe0) return count <= 9 ? [lvar < 0xd0 ? "bcd" : "negativeBcd", count] : undefined;
  if (lvar < 0xf0) return [count <= 8 ? "integer" : "bytes", count];
  return count <= 6 ? ["bytes", [16, 20, 24, 28, 32, 48, 64][count]] : undefined;
}

/** The digits or bytes as people write them, the most significant first. */
export function digitsOf(data: Uint8Array): string {
  return data.toReversed().toHex().toUpperCase();
}

/** Text is sent with its last character first. */
export function textOf(data: Uint8Array): string {
  return String.fromCharCode(...data.toReversed()).replace(/\p{Cc}/gu, "").trim();
}

export function numberOf(coding: Coding, data: Uint8Array, isSigned: boolean): number | bigint | MissingValue {
  if (coding === "real") {
    const value = new DataView(data.buffer, data.byteOffset).getFloat32(0, true);
    return Number.isFinite(value)
      ? shortestFloat32(value)
      : new MissingValue("the meter's value is not a finite number");
  }
  const digits = digitsOf(data);
  if (coding === "integer") {
    if (!isSigned) return BigInt(`0x${digits}`);
    // EN 13757-3 keeps the most negative number of each size for a value that is invalid.
    if (/^80*$/.test(digits)) return new MissingValue("the meter marks this value as invalid");
    return BigInt.asIntN(8 * data.length, BigInt(`0x${digits}`));
  }
  // A first digit of F is a minus. Other letters are how a meter shows an error on its display.
  if (!/^F?\d+$/.test(digits)) return new MissingValue("the meter gives an error code in place of digits");
  return BigInt(digits.replace("F", "-")) * (coding === "negativeBcd" ? -1n : 1n);
}

/** How many values a counter of this coding has. Nothing for one that is no whole number. */
export function valueCountOf(coding: Coding, { length }: Uint8Array): bigint | undefined {
  if (length === 0 || (coding !== "integer" && coding !== "bcd")) return undefined;
  return (coding === "bcd" ? 100n : 256n) ** BigInt(length);
}

const [TIME_BYTES, DATE_BYTES, DATE_MINUTE_BYTES, DATE_SECOND_BYTES] = [3, 2, 4, 6];
const INVALID_TIME_BIT = 0x80;
const EVERY_YEAR = 127;
// A year is two digits, of which those up to this are in the 21st century.
const LAST_YEAR_FROM_2000 = 80;

/** In ISO 8601 with no offset, since a meter's clock has no zone. A day of every year is like --12-31. */
export function dateOf(data: Uint8Array): string | MissingValue {
  const unset = new MissingValue("the meter has no date there", true);
  const two = (part: number): string => `${part}`.padStart(2, "0");
  const time = (minute: number, hour: number, second?: number): string | undefined => {
    const parts = [hour & 0x1f, minute & 0x3f, ...second === undefined ? [] : [second & 0x3f]];
    return parts[0] < 24 && parts.every((part) => part < 60) ? parts.map(two).join(":") : undefined;
  };
  const date = (low: number, high: number): string | undefined => {
    const [day, month, year] = [low & 0x1f, high & 0x0f, low >> 5 | high >> 4 << 3];
    if (day === 0 || month === 0 || month > 12 || (year > 99 && year !== EVERY_YEAR)) return undefined;
    return `${year === EVERY_YEAR ? "-" : year + (year > LAST_YEAR_FROM_2000 ? 1900 : 2000)}-${two(month)}-${two(day)}`;
  };
  if (data.length === DATE_BYTES) return date(data[0], data[1]) ?? unset;
  if (data.length === TIME_BYTES) return time(data[1], data[2], data[0]) ?? unset;
  if (data.length !== DATE_MINUTE_BYTES && data.length !== DATE_SECOND_BYTES) {
    return new MissingValue(`a date of ${data.length} bytes is not supported`);
  }
  const [second, minute, hour, low, high] = data.length === DATE_SECOND_BYTES ? data : [undefined, ...data];
  const [day, clock] = [date(low!, high!), time(minute!, hour!, second)];
  if (day === undefined || clock === undefined) return unset;
  return minute! & INVALID_TIME_BIT ? new MissingValue("the meter marks this time as invalid") : `${day}T${clock}`;
}
