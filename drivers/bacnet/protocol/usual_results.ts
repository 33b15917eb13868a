// A short cut through the part of an answer that nearly every point has: a REAL or a number of one byte, and the status
// flags. It compares several tags at once. Whatever differs in any byte is left to the general reader.

import { shortestFloat32 } from "../../../core/pipeline/points/decimal.ts";
import { Property } from "./objects.ts";
import { BIT_STRINGS, type TagReader } from "./tags.ts";

const OBJECT_TAG = 0x0c;
/** The list of results opens, the property is the present value, and its value opens. */
const BEFORE_VALUE = 0x1e29554e;
const [REAL_TAG, UNSIGNED_BYTE_TAG, ENUMERATED_BYTE_TAG] = [0x44, 0x21, 0x91];
/** The value closes, the property is the status flags, and their value opens. */
const AFTER_VALUE = 0x4f296f4e;
/** A bit string of four bits, and after its byte the two closing tags. */
const [BEFORE_FLAGS, AFTER_FLAGS] = [0x8204, 0x4f1f];
/** Up to and with the value's tag, and from the end of the value on. */
const [HEAD_BYTES, TAIL_BYTES] = [10, 9];

export function isValueAndFlags(query: { properties: readonly number[]; arrayIndex?: number }): boolean {
  return query.arrayIndex === undefined && `${query.properties}` === `${[Property.presentValue, Property.statusFlags]}`;
}

/** If the object's part is next and of the usual form, it passes that, and puts its two results at `index`. */
export function takeUsualResults(
  reader: TagReader,
  view: DataView,
  object: number,
  results: unknown[],
  index: number,
): boolean {
  const { at, bytes } = reader;
  const valueTag = bytes[at + HEAD_BYTES - 1];
  const isReal = valueTag === REAL_TAG;
  if (!isReal && valueTag !== ENUMERATED_BYTE_TAG && valueTag !== UNSIGNED_BYTE_TAG) return false;
  const tailAt = at + HEAD_BYTES + (isReal ? 4 : 1);
  const isUsual = tailAt + TAIL_BYTES <= bytes.length && bytes[at] === OBJECT_TAG &&
    view.getUint32(at + 1) === object && view.getInt32(at + 5) === BEFORE_VALUE &&
    view.getInt32(tailAt) === AFTER_VALUE && view.getUint16(tailAt + 4) === BEFORE_FLAGS &&
    view.getUint16(tailAt + 7) === AFTER_FLAGS;
  if (!isUsual) return false;
  results[index] = isReal ? shortestFloat32(view.getFloat32(at + HEAD_BYTES)) : bytes[at + HEAD_BYTES];
  results[index + 1] = BIT_STRINGS[bytes[tailAt + 6]];
  reader.at = tailAt + TAIL_BYTES;
  return true;
}
