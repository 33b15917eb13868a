// Values to and from registers. Byte order is one permutation, the same for every type and for both directions.

import { Refusal } from "../../../core/base/errors.ts";
import { Scaling } from "../../../core/pipeline/points/decimal.ts";
import type { PointValue } from "../../../core/pipeline/points/value_types.ts";
import { dateAccess, dateRegisters, isCount } from "./date_access.ts";
import { bitFieldFormat, NUMBER_FORMATS, type NumberFormat, patternIn, setPattern } from "./number_formats.ts";
import { scratch, type ScratchAccess, scratchView, Unreadable } from "./scratch.ts";
import { CHARACTER_ACCESS, textAccess, type TextLayout } from "./text_access.ts";

export { Unreadable };

/** How the bytes of a value lie on the wire, A being the most significant: byte n is at n XOR the order's mask. */
const ORDER_MASKS = { ABCD: 0, CDAB: 6, BADC: 1, DCBA: 7, CDABGHEF: 2, DCBAHGFE: 3, EFGHABCD: 4, FEHGBADC: 5 };
export type Order = keyof typeof ORDER_MASKS;
/** The other four differ from these only for 64 bits. */
export const ORDERS = ["ABCD", "CDAB", "BADC", "DCBA"] as const;
export const ALL_ORDERS = Object.keys(ORDER_MASKS) as Order[];

type NumberType = keyof typeof NUMBER_FORMATS;
export type RegisterType = NumberType | "bool" | "char" | "string" | "date";
export const REGISTER_TYPES = ["bool", ...Object.keys(NUMBER_FORMATS), "char", "string", "date"] as RegisterType[];

export interface RegisterLayout extends TextLayout {
  type: RegisterType;
  order: Order;
  /** The length of a string. */
  registers?: number;
  /** Of a bool, or the lowest of a field, from 0 for the least significant. */
  bit?: number;
  /** The width of a field. */
  bits?: number;
  /** Of an 8-bit number. The default is "low". With "whole" it has the register to itself. */
  byte?: "high" | "low" | "whole";
  /** Of a date, as `dateRegisters` takes it. */
  layout?: string;
  /** What the register of a bool holds, where that is not 1 and 0. */
  trueValue?: number;
  falseValue?: number;
  scale?: number;
  offset?: number;
  /** Raw values that stand for no reading, as `noDataPattern` takes them. */
  noData?: readonly string[];
}

export interface RegisterCodec {
  decode(bytes: Uint8Array, offset: number): PointValue | Unreadable;
  /** Throws a Refusal if the value does not fit. */
  encode(value: PointValue): Uint8Array;
  /** The bits that the value takes of each register on the wire. */
  readonly mask: number;
  /** The first of the layout's `noData` values, encoded. */
  readonly noData: Uint8Array | undefined;
}

const NOT_FINITE = new Unreadable("the registers hold NaN or infinity. Check the type and the order.");
const NOT_BCD = new Unreadable("the registers do not hold decimal digits. Check the type and the address.");
const NO_DATA = new Unreadable("the device reports no data", true);
const NOT_BYTE = new Unreadable("the register holds more than 8 bits. Check the type, or say which byte it is.");
const LAYOUT_KEYS = [
  "type",
  "order",
  "registers",
  "bit",
  "bits",
  "byte",
  "scale",
  "offset",
  "noData",
  "layout",
  "trueValue",
  "falseValue",
  "encoding",
  "padding",
] as const;
const MAX_SHARED_CODECS = 1000;
const codecs = new Map<string, RegisterCodec>();

export function registerCount(
  { type, registers = 1, layout }: Pick<RegisterLayout, "type" | "registers" | "layout">,
): number {
  if (type === "date") return dateRegisters(layout) ?? 1;
  return type === "string" ? registers : isNumberType(type) ? Math.ceil(NUMBER_FORMATS[type].bits / 16) : 1;
}

export function isNumberType(type: RegisterType): type is NumberType {
  return type in NUMBER_FORMATS;
}

/**
 * The bits of a raw value, given in hex as they are, or in decimal as the type reads them. Nothing if it does not fit.
 */
export function noDataPattern(type: NumberType, text: string): bigint | undefined {
  const { bits, range, set } = NUMBER_FORMATS[type];
  if (/^0x[\da-f]+$/i.test(text)) return BigInt(text) >> BigInt(bits) === 0n ? BigInt(text) : undefined;
  const raw = range === undefined ? Number(text) : /^-?\d+$/.test(text) ? BigInt(text) : NaN;
  if (Number.isNaN(raw) || (range !== undefined && (raw < range[0] || raw > range[1]))) return undefined;
  set(scratchView, raw);
  return patternIn(scratchView, bits);
}

export function isScaled({ scale = 1, offset = 0 }: Pick<RegisterLayout, "scale" | "offset">): boolean {
  return scale !== 1 || offset !== 0;
}

export function asBoolean(value: PointValue): boolean {
  if (typeof value === "boolean") return value;
  if (value === 0 || value === 1) return value === 1;
  throw new Refusal("invalid", "The value must be true or false.");
}

/** Points that are laid out alike share one, which spares a kilobyte each. */
export function registerCodec(layout: RegisterLayout): RegisterCodec {
  const key = LAYOUT_KEYS.map((name) => layout[name]).join(" ");
  if (codecs.size === MAX_SHARED_CODECS) codecs.clear();
  return codecs.get(key) ?? codecs.set(key, createCodec(layout)).get(key)!;
}

function createCodec(layout: RegisterLayout): RegisterCodec {
  const { type, bit, byte } = layout;
  const wireOffsets = wireOffsetsOf(layout);
  const patterns = isNumberType(type) ? layout.noData?.map((text) => noDataPattern(type, text)!) : undefined;
  const bits = isNumberType(type) ? NUMBER_FORMATS[type].bits : 16;
  const { read, write } = accessTo(layout);
  // The permutation is its own inverse.
  const toWire = (): Uint8Array => Uint8Array.from(wireOffsets, (wireOffset) => scratch[wireOffset]);
  const fromPattern = (pattern: bigint): Uint8Array => {
    setPattern(scratchView, bits, pattern);
    return toWire();
  };
  const ownBits = bit !== undefined && bits === 16
    ? (2 ** (layout.bits ?? 1) - 1) << bit
    : bits === 8 && byte !== "whole"
    ? 0xff00
    : 0xffff;
  return {
    decode(bytes: Uint8Array, offset: number): PointValue | Unreadable {
      for (let index = 0; index < wireOffsets.length; index++) scratch[index] = bytes[offset + wireOffsets[index]];
      return patterns?.includes(patternIn(scratchView, bits)) ? NO_DATA : read();
    },
    encode(value: PointValue): Uint8Array {
      write(value);
      return toWire();
    },
    mask: wireOffsets[0] & 1 ? (ownBits >> 8) | ((ownBits & 0xff) << 8) : ownBits,
    noData: patterns?.length ? fromPattern(patterns[0]) : undefined,
  };
}

/** For each byte of the value, most significant first. */
function wireOffsetsOf(layout: RegisterLayout): number[] {
  const { type, order, byte } = layout;
  const registers = registerCount(layout);
  const mask = ORDER_MASKS[order];
  const isLowByte = (type === "int8" || type === "uint8") && byte !== "high";
  return Array.from({ length: registers * 2 }, (_, index) => {
    // Text and calendar fields start in the first register whatever the word order, so only the byte swap applies.
    if (type === "string" || (type === "date" && !isCount(layout.layout))) return index ^ (mask & 1);
    if (registers === 4) return index ^ mask;
    const word = mask & 2 ? registers - 1 - (index >> 1) : index >> 1;
    return word * 2 + ((index ^ mask ^ Number(isLowByte)) & 1);
  });
}

function accessTo(layout: RegisterLayout): ScratchAccess {
  const { type, bit = 0, bits } = layout;
  if (type === "string") return textAccess(registerCount(layout) * 2, layout);
  if (type === "date") return dateAccess(layout.layout, layout.encoding === "bcd");
  if (type === "char") return CHARACTER_ACCESS;
  if (type === "bool") return booleanAccess(layout);
  const format = NUMBER_FORMATS[type];
  const access = numberAccess(bits === undefined ? format : bitFieldFormat(format, bit, bits), layout);
  return layout.byte === "whole" ? fillingRegister(access, type === "int8") : access;
}

function booleanAccess({ bit, trueValue, falseValue = 0 }: RegisterLayout): ScratchAccess {
  const mask = bit === undefined ? 0xffff : 1 << bit;
  const whenTrue = trueValue ?? 1 << (bit ?? 0);
  return {
    read(): boolean | Unreadable {
      const raw = scratchView.getUint16(0) & mask;
      if (raw === falseValue) return false;
      return trueValue === undefined || raw === trueValue ||
        new Unreadable("the register holds neither trueValue nor falseValue");
    },
    write: (value) => scratchView.setUint16(0, asBoolean(value) ? whenTrue : falseValue),
  };
}

/** The other byte is 0, or carries the sign on. */
function fillingRegister({ read, write }: ScratchAccess, isSigned: boolean): ScratchAccess {
  const extension = (): number => isSigned && scratch[0] >= 0x80 ? 0xff : 0;
  return {
    read: () => scratch[1] === 0 || scratch[1] === extension() ? read() : NOT_BYTE,
    write(value: PointValue): void {
      write(value);
      scratch[1] = extension();
    },
  };
}

function numberAccess(format: NumberFormat, layout: RegisterLayout): ScratchAccess {
  const scaling = isScaled(layout) ? new Scaling(layout.scale ?? 1, layout.offset ?? 0) : undefined;
  const read = (): number | bigint | Unreadable => {
    const raw = format.get(scratchView);
    if (typeof raw === "number" && !Number.isFinite(raw)) return format.range ? NOT_BCD : NOT_FINITE;
    if (scaling === undefined) return raw;
    const value = scaling.apply(raw);
    return Number.isFinite(value) ? value : NOT_FINITE;
  };
  const write = (given: PointValue): void => {
    // Many JSON writers cannot give a 64-bit integer except as text.
    const mayBeText = format.bits > 32 && format.range !== undefined;
    const value = mayBeText && typeof given === "string" && /^-?\d{1,20}$/.test(given) ? BigInt(given) : given;
    if (typeof value !== "bigint" && (typeof value !== "number" || !Number.isFinite(value))) {
      throw new Refusal("invalid", "The value must be a number.");
    }
    format.set(
      scratchView,
      format.range ? toWhole(value, format.range, scaling) : scaling?.invertToFloat(value) ?? value,
    );
    if (read() === NOT_FINITE) throw new Refusal("invalid", `The value is too large for a ${layout.type}.`);
  };
  return { read, write };
}

function toWhole(value: number | bigint, range: readonly [bigint, bigint], scaling: Scaling | undefined): bigint {
  const isExact = typeof value === "bigint" || Number.isSafeInteger(value);
  const raw = scaling?.invertToWhole(value) ?? (isExact ? BigInt(value) : undefined);
  if (raw !== undefined && raw >= range[0] && raw <= range[1]) return raw;
  const [low, high] = range.map((end) => scaling?.apply(end) ?? end).sort((a, b) => a < b ? -1 : 1);
  throw new Refusal("invalid", `The value must be a ${scaling ? "number" : "whole number"} from ${low} to ${high}.`);
}
