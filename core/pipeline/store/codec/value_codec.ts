// One value in the compact form: exactly, and in one byte if it is near the value that it is compared with.
//
// A value starts with a count. Below FIRST_STEP that is a tag. From there on it is the difference from the base value,
// in units of the base value's last decimal.

import type { MetricValue } from "../../points/value_types.ts";
import { type ByteReader, type ByteWriter, unzigzag, zigzag } from "./bytes.ts";

// The tags and the codes after them are part of the store's format.
export const Tag = {
  same: 0,
  false: 1,
  true: 2,
  decimal: 3,
  float32: 4,
  float64: 5,
  bigint: 6,
  text: 7,
  bytes: 8,
} as const;
export const [BAD, BAD_AS_BEFORE, FIRST_STEP] = [9, 10, 11];
const POWERS = [1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9];
// The difference of two counts of units below this, doubled, is still a safe integer.
const MAX_UNITS = 2 ** 50;

/** What a metric's later values are compared with. */
export class Base {
  /** The value as a whole number of units, or 0 if it is no such number. */
  readonly units: number;
  readonly unitsInOne: number;
  readonly number: number;

  constructor(readonly value: MetricValue | null, readonly reason: string | null) {
    const number = typeof value === "number" || typeof value === "bigint" ? Number(value) : 0;
    const decimals = decimalsOf(number);
    this.number = decimals < 0 ? 0 : number;
    this.unitsInOne = POWERS[Math.max(0, decimals)];
    this.units = Math.round(this.number * this.unitsInOne);
  }
}

export const NO_BASE: Base = new Base(null, null);

/** `lastReason` is that of the bad metric before this one in the same reading. */
export function writeValue(
  writer: ByteWriter,
  value: MetricValue | null,
  reason: string | null,
  base: Base,
  lastReason: string | null,
): void {
  if (reason === base.reason && Object.is(value, base.value)) return writer.count(Tag.same);
  if (reason !== null) {
    writer.count(reason === lastReason ? BAD_AS_BEFORE : BAD);
    if (reason !== lastReason) writer.text(reason);
  } else if (typeof value === "number") {
    writeNumber(writer, value, base);
  } else if (typeof value === "boolean") {
    writer.count(value ? Tag.true : Tag.false);
  } else if (typeof value === "bigint") {
    writeBigint(writer, value, base);
  } else if (typeof value === "string") {
    writer.count(Tag.text);
    writer.text(value);
  } else {
    writer.count(Tag.bytes);
    writer.bytes(value!);
  }
}

/** Reads values one after the other, each into `value` and `reason`. */
export class ValueReader {
  value: MetricValue | null = null;
  reason: string | null = null;
  #lastReason: string | null = null;

  constructor(readonly reader: ByteReader) {}

  read(base: Base): this {
    const { reader } = this;
    const code = reader.count();
    if (code >= FIRST_STEP) return this.#hold((base.units + unzigzag(code - FIRST_STEP)) / base.unitsInOne, null);
    if (code === Tag.same) return this.#hold(base.value, base.reason);
    if (code >= BAD) return this.#hold(null, code === BAD ? reader.text() : this.#lastReason);
    return this.#hold(readTagged(reader, code, base), null);
  }

  #hold(value: MetricValue | null, reason: string | null): this {
    this.value = value;
    this.reason = reason;
    this.#lastReason = reason ?? this.#lastReason;
    return this;
  }
}

function writeNumber(writer: ByteWriter, value: number, base: Base): void {
  if (fits(value, base.unitsInOne)) {
    return writer.count(FIRST_STEP + zigzag(Math.round(value * base.unitsInOne) - base.units));
  }
  const decimals = decimalsOf(value);
  if (decimals >= 0 && Math.abs(base.number * POWERS[decimals]) < MAX_UNITS) {
    writer.count(Tag.decimal);
    writer.count(decimals);
    return writer.count(zigzag(Math.round(value * POWERS[decimals]) - Math.round(base.number * POWERS[decimals])));
  }
  const isSingle = Object.is(Math.fround(value), value);
  writer.count(isSingle ? Tag.float32 : Tag.float64);
  if (isSingle) writer.float32(value);
  else writer.float64(value);
}

/** The difference from the base, as its sign and its low 32 bits, and then the rest. */
function writeBigint(writer: ByteWriter, value: bigint, base: Base): void {
  const step = value - (typeof base.value === "bigint" ? base.value : 0n);
  const size = step < 0n ? -step : step;
  writer.count(Tag.bigint);
  writer.count(2 * Number(size & 0xffffffffn) + Number(step < 0n));
  writer.count(Number(size >> 32n));
}

function readTagged(reader: ByteReader, tag: number, base: Base): MetricValue {
  switch (tag) {
    case Tag.decimal: {
      const unitsInOne = POWERS[reader.count()];
      return (Math.round(base.number * unitsInOne) + unzigzag(reader.count())) / unitsInOne;
    }
    case Tag.bigint: {
      const low = reader.count();
      const size = BigInt(Math.floor(low / 2)) + (BigInt(reader.count()) << 32n);
      return (typeof base.value === "bigint" ? base.value : 0n) + (low % 2 === 1 ? -size : size);
    }
    case Tag.float32:
      return reader.float32();
    case Tag.float64:
      return reader.float64();
    case Tag.text:
      return reader.text();
    case Tag.bytes:
      return reader.bytes();
    default:
      return tag === Tag.true;
  }
}

/** Whether dividing a whole number of units gives exactly this value back. That never gives a negative zero. */
function fits(value: number, unitsInOne: number): boolean {
  const units = Math.round(value * unitsInOne) + 0;
  return Math.abs(units) < MAX_UNITS && Object.is(units / unitsInOne, value);
}

/** How many decimals give the value exactly, or -1 if nine are not enough. */
function decimalsOf(value: number): number {
  return POWERS.findIndex((unitsInOne) => fits(value, unitsInOne));
}
