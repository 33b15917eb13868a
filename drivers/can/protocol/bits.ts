// Where a signal lies in a frame, and its raw value.

import { shortestFloat32 } from "../../../core/pipeline/points/decimal.ts";
import type { CanFrame } from "./frame.ts";
import type { CanSignal, MultiplexSelector } from "./model.ts";

type Placed = Pick<CanSignal, "startBit" | "lengthBits" | "isBigEndian">;

/** A double holds whole numbers of up to this many bits. */
const MAX_EXACT_BITS = 53;
const floatBytes = new DataView(new ArrayBuffer(8));

/** How many bits come before a signal, if each byte is read in the signal's own order. */
function positionOf({ startBit, isBigEndian }: Placed): number {
  return isBigEndian ? startBit ^ 7 : startBit;
}

/** How long a frame must be to hold the signal. */
export function bytesNeeded(signal: Placed): number {
  return (positionOf(signal) + signal.lengthBits + 7) >> 3;
}

/** `count` of a signal's bits as a number, from its bit `lowest` up. */
export function bitsOf(signal: Placed, data: Uint8Array, lowest: number, count: number): number {
  const { isBigEndian, lengthBits } = signal;
  const first = positionOf(signal) + (isBigEndian ? lengthBits - lowest - count : lowest);
  let [value, weight] = [0, 1];
  for (let at = first, end = first + count; at < end;) {
    const taken = Math.min(8 - (at & 7), end - at);
    const part = data[at >> 3] >> (isBigEndian ? 8 - (at & 7) - taken : at & 7) & (1 << taken) - 1;
    value = isBigEndian ? value * (1 << taken) + part : value + part * weight;
    weight *= 1 << taken;
    at += taken;
  }
  return value;
}

/** It is a bigint for a whole number of more than `MAX_EXACT_BITS`. */
export function rawOf(signal: CanSignal, data: Uint8Array): number | bigint {
  const { lengthBits, encoding } = signal;
  if (lengthBits <= MAX_EXACT_BITS) {
    const bits = bitsOf(signal, data, 0, lengthBits);
    if (encoding !== "float") {
      return encoding === "signed" && bits >= 2 ** (lengthBits - 1) ? bits - 2 ** lengthBits : bits;
    }
    floatBytes.setUint32(0, bits);
    return shortestFloat32(floatBytes.getFloat32(0));
  }
  const bits = BigInt(bitsOf(signal, data, 32, lengthBits - 32)) << 32n | BigInt(bitsOf(signal, data, 0, 32));
  if (encoding !== "float") return encoding === "signed" ? BigInt.asIntN(lengthBits, bits) : bits;
  floatBytes.setBigUint64(0, bits);
  return floatBytes.getFloat64(0);
}

/** The reverse of `rawOf`, for the simulator. */
export function writeRaw(signal: CanSignal, data: Uint8Array, raw: number | bigint): void {
  const { lengthBits, isBigEndian, encoding } = signal;
  if (encoding === "float") floatBytes[lengthBits === 32 ? "setFloat32" : "setFloat64"](0, Number(raw));
  const bits = encoding === "float" ? floatBytes.getBigUint64(0) >> BigInt(64 - lengthBits) : BigInt(raw);
  for (let bit = 0; bit < lengthBits; bit++) {
    const at = positionOf(signal) + (isBigEndian ? lengthBits - 1 - bit : bit);
    const mask = isBigEndian ? 0x80 >> (at & 7) : 1 << (at & 7);
    data[at >> 3] = bits >> BigInt(bit) & 1n ? data[at >> 3] | mask : data[at >> 3] & ~mask;
  }
}

/** Whether a frame has the signals of this selector. Without a selector, every frame has. */
export function isSelected(selector: MultiplexSelector | undefined, frame: CanFrame): boolean {
  if (selector === undefined) return true;
  const { multiplexer, ranges } = selector;
  if (bytesNeeded(multiplexer) > frame.length || !isSelected(multiplexer.selector, frame)) return false;
  const raw = rawOf(multiplexer, frame.data);
  for (const range of ranges) if (raw >= range[0] && raw <= range[1]) return true;
  return false;
}
