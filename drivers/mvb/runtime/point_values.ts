// Variables as users get them: scaled, and with a text or a dynamic array as one point.

import { Buffer, isUtf8 } from "node:buffer";
import { attempt } from "../../../core/base/attempt.ts";
import { Scaling } from "../../../core/pipeline/points/decimal.ts";
import type { PointSpec } from "../../../core/pipeline/points/point.ts";
import type { PointValue } from "../../../core/pipeline/points/value_types.ts";
import { elementBytesOf, isSinglePoint, sizeBits, type Variable } from "../model.ts";
import { familyOf } from "../var_types.ts";
import { textLengthBytes } from "./dynamic_arrays.ts";
import type { Image } from "./traffic_store.ts";
import {
  decodeValue,
  encodeValue,
  fromPointValue,
  pointTypeOf,
  toPointValue,
  type VariableValue,
  writeBits,
} from "./values.ts";

export type VariableReading = { value: PointValue } | { reason: string };

const scalings = new WeakMap<Variable, Scaling>();

export function typeOfPoint(variable: Variable): PointSpec["type"] {
  return isSinglePoint(variable) ? "string" : variable.scaling ? "float64" : pointTypeOf(variable.type);
}

export function readPoint(variable: Variable, image: Image, element: number): VariableReading {
  if (!isSinglePoint(variable)) return readingOf(variable, image.valueOf(variable, element));
  const bytes = image.bytesOf(variable);
  if (variable.record === undefined) return readArray(variable, bytes);
  const cells: string[] = [];
  for (let at = 0; at < bytes.length; at += elementBytesOf(variable)) {
    const reading = readArray(variable, bytes.subarray(at, at + elementBytesOf(variable)));
    if ("reason" in reading) return reading;
    const isText = variable.type.encoding === "character";
    cells.push(
      isText ? JSON.stringify(reading.value) : variable.arraySize ? reading.value : reading.value.slice(1, -1),
    );
  }
  return { value: `[${cells.join()}]` };
}

function readArray(variable: Variable, bytes: Uint8Array): { value: string } | { reason: string } {
  const { type } = variable;
  if (type.encoding === "character") return { value: decodeCharacters(bytes, type.bits / 8) };
  const values: PointValue[] = [];
  for (let offsetBits = 0; offsetBits < bytes.length * 8; offsetBits += type.bits) {
    const reading = readingOf(variable, decodeValue(type, bytes, offsetBits));
    if ("reason" in reading) return { reason: `of one of its elements, ${reading.reason}` };
    values.push(reading.value);
  }
  return { value: `[${values.join()}]` };
}

/** The raw bits of one element, or nothing if the variable cannot hold the value. */
export function encodeElement(variable: Variable, given: PointValue): VariableValue | undefined {
  const { type } = variable;
  const value = fromPointValue(type, given);
  if (value === undefined || variable.scaling === undefined) {
    return value === undefined ? value : encodeValue(type, value);
  }
  const scaling = scalingOf(variable);
  return encodeValue(type, familyOf(type) === "integer" ? scaling.invertToWhole(value) : scaling.invertToFloat(value));
}

/** The bytes of a text or a dynamic array, or nothing if the variable cannot hold the value. */
export function encodeWhole(variable: Variable, given: PointValue): Uint8Array | undefined {
  const { type, lengthFrom } = variable;
  if (typeof given !== "string" || given.includes("\0")) return undefined;
  if (type.encoding === "character") {
    const text = lengthFrom === "rest" ? `${given}\0` : given;
    const bytes = type.bits === 8 ? Buffer.from(text) : Buffer.from(text, "utf16le").swap16();
    const sizeBytes = lengthFrom === undefined ? sizeBits(variable) / 8 : bytes.length;
    return bytes.length > sizeBytes ? undefined : Buffer.concat([bytes], sizeBytes);
  }
  const values: unknown = attempt(() => JSON.parse(given));
  if (!Array.isArray(values)) return undefined;
  const bytes = new Uint8Array(values.length * type.bits / 8);
  for (const [index, value] of values.entries()) {
    const raw = encodeElement(variable, value);
    if (raw === undefined) return undefined;
    writeBits(bytes, index * type.bits, type.bits, raw);
  }
  return bytes;
}

function readingOf(variable: Variable, decoded: VariableValue | string): VariableReading {
  if (typeof decoded === "string") return { reason: decoded };
  const value = toPointValue(variable.type, decoded);
  if (variable.scaling === undefined) return { value };
  const scaled = scalingOf(variable).apply(value as VariableValue);
  return Number.isFinite(scaled) ? { value: scaled } : { reason: "it is not a finite number once it is scaled" };
}

function scalingOf(variable: Variable): Scaling {
  const { scale, offset } = variable.scaling!;
  return scalings.get(variable) ?? scalings.set(variable, new Scaling(scale, offset)).get(variable)!;
}

/** TRDP's characters are UTF-8, and the MVB's are ISO 8859-1, which is hardly ever valid UTF-8 too. */
function decodeCharacters(bytes: Uint8Array, unitBytes: number): string {
  const text = Buffer.from(bytes.subarray(0, textLengthBytes(bytes, unitBytes)));
  return unitBytes === 2
    ? text.swap16().toString("utf16le").toWellFormed()
    : text.toString(isUtf8(text) ? "utf8" : "latin1");
}
