// Variables as bits, as numbers, and as points.

import { shortestFloat32 } from "../../../core/pipeline/points/decimal.ts";
import type { PointSpec } from "../../../core/pipeline/points/point.ts";
import type { PointValue } from "../../../core/pipeline/points/value_types.ts";
import { familyOf, type VarType } from "../var_types.ts";

/** Truth is 0 or 1, and a time is in seconds. Only 64-bit integers need to be bigints. */
export type VariableValue = number | bigint;

const FLOAT = new DataView(new ArrayBuffer(8));
const MICROSECONDS = 1_000_000;
const ANTIVALENT_FALSE = 0b01;
const ANTIVALENT_TRUE = 0b10;

/** Up to 48 bits, which either lie inside one octet or are whole octets. */
export function readBits(bytes: Uint8Array, offsetBits: number, bits: number): number {
  const start = offsetBits >> 3;
  if (bits < 8) return (bytes[start] >> (8 - bits - (offsetBits & 7))) & ((1 << bits) - 1);
  let raw = 0;
  for (let index = start; index < start + bits / 8; index++) raw = raw * 256 + bytes[index];
  return raw;
}

export function writeBits(bytes: Uint8Array, offsetBits: number, bits: number, raw: VariableValue): void {
  const start = offsetBits >> 3;
  if (bits < 8) {
    const shift = 8 - bits - (offsetBits & 7);
    const mask = ((1 << bits) - 1) << shift;
    bytes[start] = (bytes[start] & ~mask) | ((Number(raw) << shift) & mask);
    return;
  }
  for (let index = start + bits / 8 - 1, rest = BigInt(raw); index >= start; index--, rest >>= 8n) {
    bytes[index] = Number(rest & 0xffn);
  }
}

/** Returns the reason if the bits are no value of the type. */
export function decodeValue(type: VarType, bytes: Uint8Array, offsetBits: number): VariableValue | string {
  const { bits, encoding, rawPerUnit = 1 } = type;
  if (bits === 64 && encoding === "time") {
    const [seconds, microseconds] = [readBits(bytes, offsetBits, 32), readBits(bytes, offsetBits + 32, 32)];
    return microseconds < MICROSECONDS ? (seconds * MICROSECONDS + microseconds) / MICROSECONDS : "it is not a time";
  }
  if (bits === 64) {
    const raw = BigInt(readBits(bytes, offsetBits, 32)) << 32n | BigInt(readBits(bytes, offsetBits + 32, 32));
    if (encoding === "real") {
      FLOAT.setBigUint64(0, raw);
      return Number.isFinite(FLOAT.getFloat64(0)) ? FLOAT.getFloat64(0) : "it is not a finite number";
    }
    return encoding === "signed" ? BigInt.asIntN(64, raw) : raw;
  }
  const raw = readBits(bytes, offsetBits, bits);
  switch (encoding) {
    case "boolean":
      return Number(raw !== 0);
    case "antivalent":
      if (raw === ANTIVALENT_TRUE || raw === ANTIVALENT_FALSE) return Number(raw === ANTIVALENT_TRUE);
      return raw === 0 ? "its two bits say error" : "its two bits say undefined";
    case "bcd":
      return raw <= 9 ? raw : "it is not a decimal digit";
    case "real":
      FLOAT.setUint32(0, raw);
      return Number.isFinite(FLOAT.getFloat32(0)) ? FLOAT.getFloat32(0) : "it is not a finite number";
    case "signed":
    case "bipolar":
      return (raw << (32 - bits) >> (32 - bits)) / rawPerUnit;
    default:
      return raw / rawPerUnit;
  }
}

/** The raw bits for `writeBits`, or nothing if the type cannot hold the value. A fraction is rounded. */
export function encodeValue(type: VarType, value: VariableValue): VariableValue | undefined {
  const { bits, encoding, rawPerUnit } = type;
  if (encoding === "real" && bits === 64) {
    FLOAT.setFloat64(0, Number(value));
    return Number.isFinite(FLOAT.getFloat64(0)) ? FLOAT.getBigUint64(0) : undefined;
  }
  if (encoding === "time" && bits === 64) {
    const seconds = Math.floor(Number(value));
    const microseconds = Math.min(Math.round((Number(value) - seconds) * MICROSECONDS), MICROSECONDS - 1);
    return seconds >= 0 && seconds < 2 ** 32 ? BigInt(seconds) << 32n | BigInt(microseconds) : undefined;
  }
  if (encoding === "real") {
    FLOAT.setFloat32(0, Number(value));
    return Number.isFinite(FLOAT.getFloat32(0)) ? FLOAT.getUint32(0) : undefined;
  }
  const raw = rawPerUnit === undefined ? value : Math.round(Number(value) * rawPerUnit);
  const isSigned = encoding === "signed" || encoding === "bipolar";
  const limit = encoding === "bcd" ? 10 : familyOf(type) === "truth" ? 2 : 2 ** (isSigned ? bits - 1 : bits);
  if (typeof raw === "number" && !Number.isSafeInteger(raw)) return undefined;
  if (raw >= limit || raw < (isSigned ? -limit : 0)) return undefined;
  return encoding !== "antivalent" ? raw : raw ? ANTIVALENT_TRUE : ANTIVALENT_FALSE;
}

export function pointTypeOf(type: VarType): PointSpec["type"] {
  if (type.encoding === "character") return "string";
  if (type.encoding === "real" && type.bits === 32) return "float32";
  const family = familyOf(type);
  if (family !== "integer") return family === "truth" ? "bool" : "float64";
  return `${type.encoding === "signed" ? "int" : "uint"}${Math.max(type.bits, 16) as 16 | 32 | 64}`;
}

export function toPointValue(type: VarType, value: VariableValue): PointValue {
  if (type.encoding === "character") return String.fromCharCode(Number(value)).toWellFormed();
  if (type.encoding === "real" && type.bits === 32) return shortestFloat32(Number(value));
  return familyOf(type) === "truth" ? value === 1 : value;
}

/** Nothing if it is the wrong kind of value for the type. */
export function fromPointValue(type: VarType, value: PointValue): VariableValue | undefined {
  if (type.encoding === "character") {
    return typeof value === "string" && value.length === 1 ? value.charCodeAt(0) : undefined;
  }
  if (familyOf(type) === "truth") return typeof value === "boolean" ? Number(value) : undefined;
  return typeof value === "number" || typeof value === "bigint" ? value : undefined;
}
