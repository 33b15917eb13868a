// Values to and from registers. Byte order is one permutation, the same for every type and for both directions.

import { Refusal } from "../errors.ts";
import { Scaling, shortestFloat32 } from "../points/decimal.ts";
import type { PointValue } from "../points/point.ts";

/** How the bytes of a value lie on the wire, A being the most significant. */
export const ORDERS = ["ABCD", "CDAB", "BADC", "DCBA"] as const;
export type Order = typeof ORDERS[number];

interface NumberFormat {
  registers: number;
  /** Absent for floats. */
  range?: readonly [bigint, bigint];
  get(view: DataView): number | bigint;
  set(view: DataView, raw: number | bigint): void;
}

function integerFormat(registers: number, isSigned: boolean, get: NumberFormat["get"]): NumberFormat {
  const bits = BigInt(registers * 16);
  return {
    registers,
    range: isSigned ? [-(1n << (bits - 1n)), (1n << (bits - 1n)) - 1n] : [0n, (1n << bits) - 1n],
    get,
    set: (view, raw) => view.setBigUint64(0, BigInt(raw) << (64n - bits)),
  };
}

const NUMBER_FORMATS = {
  int16: integerFormat(1, true, (view) => view.getInt16(0)),
  uint16: integerFormat(1, false, (view) => view.getUint16(0)),
  int32: integerFormat(2, true, (view) => view.getInt32(0)),
  uint32: integerFormat(2, false, (view) => view.getUint32(0)),
  int64: integerFormat(4, true, (view) => view.getBigInt64(0)),
  uint64: integerFormat(4, false, (view) => view.getBigUint64(0)),
  float32: {
    registers: 2,
    get: (view) => shortestFloat32(view.getFloat32(0)),
    set: (view, raw) => view.setFloat32(0, Number(raw)),
  } as NumberFormat,
  float64: {
    registers: 4,
    get: (view) => view.getFloat64(0),
    set: (view, raw) => view.setFloat64(0, Number(raw)),
  } as NumberFormat,
};

export type RegisterType = keyof typeof NUMBER_FORMATS | "bool" | "string";
export const REGISTER_TYPES = ["bool", ...Object.keys(NUMBER_FORMATS), "string"] as RegisterType[];

export interface RegisterLayout {
  type: RegisterType;
  order: Order;
  /** The length of a string. */
  registers?: number;
  scale?: number;
  offset?: number;
}

/** Registers that hold no value of their type. */
export class Unreadable {
  constructor(readonly reason: string) {}
}

export interface RegisterCodec {
  decode(bytes: Uint8Array, offset: number): PointValue | Unreadable;
  /** Throws a Refusal if the value does not fit. */
  encode(value: PointValue): Uint8Array;
}

const NOT_FINITE = new Unreadable("the registers hold NaN or infinity. Check the type and the order.");
const NOT_TEXT = new Unreadable("the registers do not hold UTF-8 text. Check the address and the length.");
const scratch = new Uint8Array(256);
const scratchView = new DataView(scratch.buffer);

export function registerCount({ type, registers = 1 }: Pick<RegisterLayout, "type" | "registers">): number {
  return type === "string" ? registers : type === "bool" ? 1 : NUMBER_FORMATS[type].registers;
}

export function isScaled({ scale = 1, offset = 0 }: Pick<RegisterLayout, "scale" | "offset">): boolean {
  return scale !== 1 || offset !== 0;
}

export function asBoolean(value: PointValue): boolean {
  if (typeof value === "boolean") return value;
  if (value === 0 || value === 1) return value === 1;
  throw new Refusal("invalid", "The value must be true or false.");
}

export function registerCodec(layout: RegisterLayout): RegisterCodec {
  const { type, order } = layout;
  const registers = registerCount(layout);
  // Text starts in its first register whatever the word order, so only the byte swap applies to it.
  const swapsWords = type !== "string" && (order === "CDAB" || order === "DCBA");
  const swapsBytes = order === "BADC" || order === "DCBA";
  const wireOffsets = Array.from({ length: registers * 2 }, (_, index) => {
    const word = swapsWords ? registers - 1 - (index >> 1) : index >> 1;
    return word * 2 + ((index & 1) ^ Number(swapsBytes));
  });
  const { read, write } = type === "string"
    ? textAccess(registers * 2)
    : type === "bool"
    ? BOOLEAN_ACCESS
    : numberAccess(NUMBER_FORMATS[type], layout);
  return {
    decode(bytes: Uint8Array, offset: number): PointValue | Unreadable {
      for (let index = 0; index < wireOffsets.length; index++) scratch[index] = bytes[offset + wireOffsets[index]];
      return read();
    },
    encode(value: PointValue): Uint8Array {
      write(value);
      // The permutation is its own inverse.
      return Uint8Array.from(wireOffsets, (wireOffset) => scratch[wireOffset]);
    },
  };
}

/** Reads and writes a value in `scratch`, most significant byte first. */
interface ScratchAccess {
  read(): PointValue | Unreadable;
  write(value: PointValue): void;
}

const BOOLEAN_ACCESS: ScratchAccess = {
  read: () => scratchView.getUint16(0) !== 0,
  write: (value) => scratchView.setUint16(0, Number(asBoolean(value))),
};

function textAccess(sizeBytes: number): ScratchAccess {
  const field = scratch.subarray(0, sizeBytes);
  const decoder = new TextDecoder("utf-8", { fatal: true });
  return {
    read(): string | Unreadable {
      const end = field.indexOf(0);
      try {
        return decoder.decode(end < 0 ? field : field.subarray(0, end)).replace(/ +$/, "");
      } catch {
        return NOT_TEXT;
      }
    },
    write(value: PointValue): void {
      const isText = typeof value === "string" && value.isWellFormed() && !value.includes("\0");
      if (!isText || new TextEncoder().encodeInto(value, field.fill(0)).read < value.length) {
        throw new Refusal("invalid", `The value must be text of at most ${sizeBytes} bytes, with no NUL.`);
      }
    },
  };
}

function numberAccess(format: NumberFormat, layout: RegisterLayout): ScratchAccess {
  const scaling = isScaled(layout) ? new Scaling(layout.scale ?? 1, layout.offset ?? 0) : undefined;
  const read = (): number | bigint | Unreadable => {
    const raw = format.get(scratchView);
    if (typeof raw === "number" && !Number.isFinite(raw)) return NOT_FINITE;
    if (scaling === undefined) return raw;
    const value = scaling.apply(raw);
    return Number.isFinite(value) ? value : NOT_FINITE;
  };
  const write = (given: PointValue): void => {
    // Many JSON writers cannot give a 64-bit integer except as text.
    const mayBeText = format.registers === 4 && format.range !== undefined;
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
