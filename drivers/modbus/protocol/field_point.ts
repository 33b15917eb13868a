// A point as it lies in its device: what must be read for it, and how its value is found in the reply.

import { Scaling } from "../../../core/pipeline/points/decimal.ts";
import type { PointSpec } from "../../../core/pipeline/points/point.ts";
import type { PointValue } from "../../../core/pipeline/points/value_types.ts";
import { NUMBER_FORMATS } from "./number_formats.ts";
import type { Span } from "./plan.ts";
import {
  isNumberType,
  isScaled,
  registerCodec,
  registerCount,
  type RegisterLayout,
  Unreadable,
} from "./register_codec.ts";
import { bitAt, isBitTable, READ_DATA_OFFSET, type Table } from "./request.ts";

export interface PointLayout extends RegisterLayout {
  table: Table;
  address: number;
  registerBytes?: 2 | 4;
  /** Where the second half of its registers is, if that does not follow the first. */
  secondAddress?: number;
  writeAddress?: number;
  /** Another point, which multiplies the scale by its value or by ten to that power. */
  factor?: { name: string; isExponent: boolean; layout: PointLayout; isFar?: boolean };
}

/** Its span takes in its factor too, so that an old factor never meets a new value. */
export interface FieldPoint extends Span {
  /** A factor that one request cannot reach. The caller reads it, and gives its value to `decode`. */
  farFactor?: PointLayout;
  /** `reply` answers a read that starts at `firstAddress`. */
  decode(reply: Uint8Array, firstAddress: number, farFactor?: PointValue | Unreadable): PointValue | Unreadable;
}

/** All that decides which number a point gives, and nothing else. */
export function placeOfLayout(layout: PointLayout): unknown[] {
  const { table, address, secondAddress, registerBytes, type, order, bit, bits, byte, scale = 1, offset = 0 } = layout;
  const factor = layout.factor && [layout.factor.isExponent, placeOfLayout(layout.factor.layout)];
  return [table, address, secondAddress, registerBytes, type, order, bit, bits, byte, scale, offset, factor];
}

/** Nothing for a float, or for a number whose scale can change. */
export function quantisationOfLayout(
  { type, bits, scale = 1, offset = 0, factor }: PointLayout,
): { scale: number; offset: number; wrapAt: number } | undefined {
  const range = isNumberType(type) ? NUMBER_FORMATS[type].range : undefined;
  if (range === undefined || factor !== undefined || scale < 0) return undefined;
  return { scale, offset, wrapAt: bits === undefined ? Number(range[1] - range[0] + 1n) : 2 ** bits };
}

const MAX_EXPONENT = 20;
const WIDER_TYPES = {
  int8: "int16",
  uint8: "uint16",
  int48: "int64",
  uint48: "uint64",
  float16: "float32",
  bcd16: "uint16",
  bcd32: "uint32",
  bcd64: "uint64",
  int16sm: "int16",
  int32sm: "int32",
  int32m10k: "int32",
  uint32m10k: "uint32",
  int48m10k: "int64",
  int64m10k: "int64",
  char: "string",
  date: "string",
} as const;

/** The type of its values as users get them. */
export function valueType(layout: PointLayout): PointSpec["type"] {
  if (isScaled(layout) || layout.factor !== undefined) return "float64";
  return WIDER_TYPES[layout.type as keyof typeof WIDER_TYPES] ?? layout.type;
}

/** The one or two runs of addresses that hold the value itself. */
export function piecesOf(layout: PointLayout): Span[] {
  const { table, address, secondAddress, registerBytes } = layout;
  const count = registerCount(layout) * 2 / (registerBytes ?? 2);
  if (secondAddress === undefined) return [{ table, address, count, registerBytes }];
  return [address, secondAddress].map((address) => ({ table, address, count: count / 2, registerBytes }));
}

export function spanOf(layout: PointLayout): Span {
  const { factor } = layout;
  const pieces = (factor && !factor.isFar ? [layout, factor.layout] : [layout]).flatMap(piecesOf);
  const address = Math.min(...pieces.map((piece) => piece.address));
  const end = Math.max(...pieces.map((piece) => piece.address + piece.count));
  return { ...pieces[0], address, count: end - address };
}

/** Whether two values have an address in common. */
export function overlap(first: PointLayout, second: PointLayout): boolean {
  return first.table === second.table &&
    piecesOf(first).some((a) =>
      piecesOf(second).some((b) => a.address < b.address + b.count && b.address < a.address + a.count)
    );
}

/** The layout as it stands while its factor has this value. */
export function withFactor(layout: PointLayout, factorValue: PointValue | Unreadable): PointLayout | Unreadable {
  const { name, isExponent } = layout.factor!;
  if (factorValue instanceof Unreadable) {
    return new Unreadable(`its scale factor ${name} is bad: ${factorValue.reason}`, factorValue.isNoData);
  }
  const value = Number(factorValue);
  const isUsable = isExponent ? Number.isInteger(value) && Math.abs(value) <= MAX_EXPONENT : value !== 0;
  if (!isUsable) return new Unreadable(`its scale factor ${name} is ${value}, which cannot be right`);
  const scale = new Scaling(layout.scale ?? 1, 0).apply(isExponent ? Number(`1e${value}`) : value);
  if (!Number.isFinite(scale) || scale === 0) return new Unreadable(`its scale factor ${name} is out of range`);
  return { ...layout, scale, factor: undefined };
}

export function fieldPoint(layout: PointLayout): FieldPoint {
  return {
    ...spanOf(layout),
    farFactor: layout.factor?.isFar ? layout.factor.layout : undefined,
    decode: decoderOf(layout),
  };
}

function decoderOf(layout: PointLayout): FieldPoint["decode"] {
  const { table, address, factor, secondAddress, registerBytes = 2 } = layout;
  if (isBitTable(table)) return (reply, firstAddress) => bitAt(reply, READ_DATA_OFFSET, address - firstAddress);
  if (factor === undefined) {
    const codec = registerCodec(layout);
    if (secondAddress === undefined) {
      return (reply, firstAddress) => codec.decode(reply, READ_DATA_OFFSET + (address - firstAddress) * registerBytes);
    }
    const halfBytes = registerCount(layout);
    const joined = new Uint8Array(halfBytes * 2);
    return (reply, firstAddress) => {
      [address, secondAddress].forEach((half, index) => {
        const start = READ_DATA_OFFSET + (half - firstAddress) * registerBytes;
        joined.set(reply.subarray(start, start + halfBytes), index * halfBytes);
      });
      return codec.decode(joined, 0);
    };
  }
  const decodeFactor = decoderOf(factor.layout);
  let lastFactor: PointValue | Unreadable | undefined;
  let decode: FieldPoint["decode"];
  return (reply, firstAddress, farFactor) => {
    const factorValue = farFactor ?? decodeFactor(reply, firstAddress);
    if (factorValue !== lastFactor) {
      const scaled = withFactor(layout, lastFactor = factorValue);
      decode = scaled instanceof Unreadable ? () => scaled : decoderOf(scaled);
    }
    const value = decode(reply, firstAddress);
    // A factor of one leaves 64-bit values unscaled, and a point keeps to one type.
    return typeof value === "bigint" ? Number(value) : value;
  };
}

/** An array's element. Bits count upwards through a register, and bytes go high and then low. */
export function elementOf<Point extends Omit<PointLayout, "table" | "order" | "secondAddress" | "writeAddress">>(
  first: Point,
  index: number,
): Point {
  const { address, bit, byte, registerBytes = 2 } = first;
  if (index === 0) return first;
  if (bit !== undefined) return { ...first, address: address + ((bit + index) >> 4), bit: (bit + index) & 15 };
  if (byte === undefined || byte === "whole") {
    return { ...first, address: address + index * registerCount(first) * 2 / registerBytes };
  }
  const position = index + Number(byte === "low");
  return { ...first, address: address + (position >> 1), byte: position & 1 ? "low" : "high" };
}
