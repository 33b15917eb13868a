// Datasets whose length varies. Their addresses are those of a packet in which every dynamic array is empty, so taking
// the arrays out of a packet leaves a dataset of fixed layout.

import { Buffer } from "node:buffer";
import { type Dataset, elementBytesOf, isDynamicText, type Variable } from "../model.ts";
import { readBits } from "./values.ts";

export interface DatasetParts {
  fixed: Uint8Array;
  arrays: Map<Variable, Uint8Array>;
}

/** Returns the reason if the data does not fit the dataset. */
export function splitDataset(
  { name, sizeBytes, dynamicArrays = [] }: Dataset,
  data: Uint8Array,
): DatasetParts | string {
  let spareBytes = data.length - sizeBytes;
  if (spareBytes < 0) return `it is shorter than the ${sizeBytes} bytes that ${name} has at least`;
  const parts: DatasetParts = { fixed: new Uint8Array(sizeBytes), arrays: new Map() };
  let [from, to] = [0, 0];
  for (const variable of dynamicArrays) {
    const { offsetBits, lengthFrom, record = [variable] } = variable;
    parts.fixed.set(data.subarray(from, from += offsetBits / 8 - to), to);
    to = offsetBits / 8;
    const elementBytes = record.reduce((sum, field) => sum + elementBytesOf(field), 0);
    const rest = data.subarray(from, from + spareBytes - spareBytes % elementBytes);
    const lengthBytes = lengthFrom !== "rest"
      ? elementBytes * readBits(parts.fixed, lengthFrom!.offsetBits, lengthFrom!.type.bits)
      : isDynamicText(variable) && variable !== dynamicArrays.at(-1)
      ? Math.min(textLengthBytes(rest, elementBytes) + elementBytes, rest.length)
      : rest.length;
    if (lengthBytes > spareBytes) return `it ends inside ${variable.name}`;
    parts.arrays.set(variable, data.subarray(from, from += lengthBytes));
    spareBytes -= lengthBytes;
  }
  if (spareBytes > 0) return `it is longer than the arrays of ${name} say`;
  parts.fixed.set(data.subarray(from), to);
  return parts;
}

export function joinDataset({ dynamicArrays }: Dataset, { fixed, arrays }: DatasetParts): Uint8Array {
  if (dynamicArrays === undefined) return fixed;
  let from = 0;
  const pieces = dynamicArrays.flatMap((variable) => {
    const { offsetBits, lengthFrom, type } = variable;
    const isTerminated = lengthFrom === "rest" && isDynamicText(variable);
    const empty = new Uint8Array(isTerminated ? type.bits / 8 : 0);
    return [fixed.subarray(from, from = offsetBits / 8), arrays.get(variable) ?? empty];
  });
  return new Uint8Array(Buffer.concat([...pieces, fixed.subarray(from)]));
}

/** One field out of each record, packed together. */
export function columnOf(field: Variable, records: Uint8Array): Uint8Array {
  const sizes = field.record!.map(elementBytesOf);
  const sum = (all: number[]): number => all.reduce((a, b) => a + b, 0);
  const [stride, first] = [sum(sizes), sum(sizes.slice(0, field.record!.indexOf(field)))];
  const cells: Uint8Array[] = [];
  for (let at = first; at < records.length; at += stride) cells.push(records.subarray(at, at + elementBytesOf(field)));
  return Buffer.concat(cells);
}

/** Up to the first NUL. */
export function textLengthBytes(bytes: Uint8Array, unitBytes: number): number {
  let end = 0;
  while (end < bytes.length && (bytes[end] | bytes[end + unitBytes - 1]) !== 0) end += unitBytes;
  return end;
}
