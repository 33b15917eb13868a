// Points from the named groups of a regular expression.

import { messageOf } from "../../core/base/errors.ts";
import { quote } from "../../core/base/text.ts";
import type { LoadContext } from "../../core/input/load_context.ts";
import type { KeyPath } from "../../core/input/problem.ts";
import type { PointSpec } from "../../core/pipeline/points/point.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";

/** Finds the text of points in a line. Another way to look into a line is another of these. */
export interface Extractor {
  readonly names: readonly string[];
  /** In the order of `names`, with null for a point that this line does not speak of. A string is why there are none. */
  extract(line: string): (string | null)[] | string;
}

export class Unparsable {
  constructor(readonly reason: string) {}
}

const MAX_PATTERN_INSTRUCTIONS = 2000;
const INTEGER_RANGES: Partial<Record<PointSpec["type"], [bigint, bigint]>> = {
  int16: [-(2n ** 15n), 2n ** 15n],
  uint16: [0n, 2n ** 16n],
  int32: [-(2n ** 31n), 2n ** 31n],
  uint32: [0n, 2n ** 32n],
  int64: [-(2n ** 63n), 2n ** 63n],
  uint64: [0n, 2n ** 64n],
};

/** RE2 takes linear time, so no pattern and no line can hang the gateway. */
export async function compilePattern(
  pattern: string,
  place: KeyPath,
  { report }: LoadContext,
): Promise<Extractor | undefined> {
  const { RE2JS } = await import("re2js");
  let compiled: ReturnType<typeof RE2JS.compile>;
  try {
    compiled = RE2JS.compile(pattern);
    if (compiled.programSize() > MAX_PATTERN_INSTRUCTIONS) throw new Error("it repeats too much");
  } catch (error) {
    return void report(place, messageOf(error), "write it in RE2 syntax, without look-ahead or back-references");
  }
  const groups = Object.entries<number>(compiled.namedGroups()).sort(([, a], [, b]) => a - b);
  const names = groups.map(([name]) => name);
  if (names.length === 0) return void report(place, "it has no named group", "write each point as (?<name>...)");
  return {
    names,
    extract(line: string): (string | null)[] | string {
      const matcher = compiled.matcher(line);
      return matcher.find() ? groups.map(([, index]) => matcher.group(index)) : "the line does not match the pattern";
    },
  };
}

export function parseValue(text: string, type: PointSpec["type"], decimalMark: "." | ","): PointValue | Unparsable {
  if (type === "string") return text;
  // Scales pad between the sign and the digits.
  const word = text.trim().replace(/^([+-]) +/, "$1");
  const refuse = (fix = ""): Unparsable => new Unparsable(`${quote(text)} is not a valid ${type}${fix}`);
  if (type === "bool") return /^(1|true|on|yes)$/i.test(word) || (/^(0|false|off|no)$/i.test(word) ? false : refuse());
  const range = INTEGER_RANGES[type];
  if (range !== undefined) {
    if (!/^([+-]?\d{1,40}|0x[\da-f]{1,16})$/i.test(word)) return refuse();
    const value = BigInt(word);
    return value < range[0] || value >= range[1] ? refuse() : type.endsWith("64") ? value : Number(value);
  }
  // The other mark may separate thousands.
  if (word.includes(decimalMark === "." ? "," : ".")) return refuse(". Check decimalComma.");
  const decimal = word.replace(",", ".");
  const value = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(decimal) ? Number(decimal) : NaN;
  return Number.isFinite(type === "float32" ? Math.fround(value) : value) ? value : refuse();
}
