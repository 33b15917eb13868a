// Where a frame has its checksum, how that is written, and which bytes it covers.

import { Buffer } from "node:buffer";
import * as v from "valibot";
import { quote } from "../../core/base/text.ts";
import { choice, type Field, flag, integer } from "../../core/input/fields.ts";
import { isRecord } from "../../core/input/source.ts";
import { section } from "../../core/input/structure.ts";
import { lineEnd, type LineFormat, MAX_LINE_BYTES } from "../../core/pipeline/devices/kit/line_format.ts";
import type { FrameCheck } from "../../core/pipeline/devices/kit/line_reader.ts";
import { CHECKSUM_TYPES } from "./checksum_types.ts";

export interface ChecksumKeys {
  type: keyof typeof CHECKSUM_TYPES;
  encoding?: "hex" | "binary" | "decimal";
  order?: "AB" | "BA";
  from?: Uint8Array;
  offset?: number;
  separator?: Uint8Array;
  afterDelimiter?: boolean;
}

const typeField = choice(Object.keys(CHECKSUM_TYPES) as ChecksumKeys["type"][]);
const keysField = section({
  type: typeField,
  encoding: v.optional(choice(["hex", "binary", "decimal"])),
  order: v.optional(choice(["AB", "BA"], { abcd: "AB", dcba: "BA" })),
  from: v.optional(lineEnd()),
  offset: v.optional(integer(0, MAX_LINE_BYTES)),
  separator: v.optional(lineEnd()),
  afterDelimiter: v.optional(flag()),
}, ({ valid, has, report }) => {
  if (has("order") && valid.encoding === "decimal") report("order", "a decimal number has no bytes", "remove it");
});
const typeAlone = v.pipe(typeField, v.transform((type) => ({ type })));

export const checksumField: Field<ChecksumKeys> = v.lazy((input) => isRecord(input) ? keysField : typeAlone);

/** Gives the check of a frame, and how many bytes the splitter must take after the delimiter for it. */
export function compileChecksum(keys: ChecksumKeys, format: LineFormat): { check: FrameCheck; trailerBytes: number } {
  const { sizeBytes, isLowFirst, compute } = CHECKSUM_TYPES[keys.type];
  const { encoding = format.encoding.isBinary ? "binary" : "hex", offset = 0, afterDelimiter } = keys;
  const { from = new Uint8Array(), separator = new Uint8Array() } = keys;
  const isReversed = keys.order === undefined ? encoding === "binary" && isLowFirst : keys.order === "BA";
  const width = { binary: sizeBytes, hex: 2 * sizeBytes, decimal: `${256 ** sizeBytes - 1}`.length }[encoding];
  const tailBytes = separator.length + width;
  const delimiterBytes = afterDelimiter ? (format.delimiter as Uint8Array).length : 0;
  /** Bytes are spelt in hex, too. */
  const spell = (value: number): string => {
    if (encoding === "decimal") return `${value}`.padStart(width, "0");
    const pairs = value.toString(16).padStart(2 * sizeBytes, "0").match(/../g)!;
    return (isReversed ? pairs.reverse() : pairs).join("");
  };
  const check: FrameCheck = (bytes) => {
    const frame = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    const [start, end] = [frame.indexOf(from), frame.length - tailBytes];
    if (start < 0) return `the line lacks the start of what its checksum covers, ${quoteBytes(from)}`;
    if (end - delimiterBytes <= start + offset) return "the line is too short to have a checksum";
    if (!frame.subarray(end, -width).equals(separator)) {
      return `the line has no checksum after ${quoteBytes(separator)}`;
    }
    const given = frame.subarray(-width).toString(encoding === "binary" ? "hex" : "latin1");
    const expected = spell(compute(frame.subarray(start + offset, end)));
    if (given.toLowerCase() === expected) return bytes.subarray(start, end - delimiterBytes);
    return `the line has the checksum ${quote(given)}, but its ${keys.type} is ${quote(expected)}. ` +
      "If no line passes, check the keys of checksum.";
  };
  return { check, trailerBytes: afterDelimiter ? tailBytes : 0 };
}

function quoteBytes(bytes: Uint8Array): string {
  return quote(String.fromCharCode(...bytes));
}
