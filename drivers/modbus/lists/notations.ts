// Makers' ways of writing addresses, factors, units and formulas.

import { decimal, integer } from "../../../core/input/fields.ts";
import { Scaling } from "../../../core/pipeline/points/decimal.ts";
import { read } from "./vocabulary.ts";

const DECIMAL = decimal();
const WHOLE = integer(0, 0xffff_ffff);
const NUMBER = String.raw`\d+(?:[.,]\d+)?(?:e-?\d+)?`;
const ADDRESS = String.raw`(?:0?x[\da-f]+|\d[\da-f]*h|[134][x:]\d+|\d+)`;
const ADDRESS_CELL = new RegExp(
  String
    .raw`^(${ADDRESS})(?: ?(?:[-~–/&+]|\.\.\.?|to) ?(${ADDRESS})|(?:\.|[ .,]*b(?:it)? ?)(\d\d?(?: ?[-~] ?\d\d?)?))?$`,
  "i",
);

export function readDecimal(text: string | undefined): number | undefined {
  return read(DECIMAL, text);
}

/** An address as a number, in whatever notation the list has. Only differences between these mean anything. */
export function addressNumber(text: string | undefined): number | undefined {
  return read(WHOLE, text?.replace(/^([134])[x:]/i, "$1"));
}

/** Splits 3~7, 400002.3 and 5.b8. Other text comes back whole, for the point's schema to judge. */
export function splitAddress(cell: string): { first: string; last?: string; bit?: string } {
  const [, first = cell, last, bit] = ADDRESS_CELL.exec(withWholeEnds(cell)) ?? [];
  const plain = (text: string): string => text.replace(/^x([\da-f]+)$|^(\d[\da-f]*)h$/i, "0x$1$2");
  return { first: plain(first), last: last && plain(last), bit };
}

/** Writes out an end that leans on the other for its notation or its first digits: 0x001A~001B, 1A~1BH and 40001-02. */
function withWholeEnds(cell: string): string {
  const [, prefix = "", first, last, suffix = ""] =
    /^(0x)?([\da-f]+) ?(?:[-~–—～]|\.\.\.?|to) ?([\da-f]+)(h)?$/i.exec(cell) ?? [];
  if (first === undefined) return cell.replace(/(?<=[\da-fh]) ?[—～] ?(?=\d)/i, "~");
  const whole = last.length > 1 || prefix ? first.slice(0, -last.length) + last : last;
  const isHex = suffix !== "" || (prefix !== "" && (last.length <= first.length || /[a-f]/i.test(last)));
  return isHex ? `0x${first}~0x${whole}` : `${prefix}${first}~${whole}`;
}

/** From 3, "Bit 3" or "4-7". */
export function readBits(text: string): { bit: number; bits: number } | undefined {
  const [, from, to = from] = /^(?:bits?|b)? ?(\d\d?)(?: ?(?:[-~–:]|\.\.) ?(?:bit|b)? ?(\d\d?))?$/i.exec(text) ?? [];
  return from === undefined ? undefined : { bit: Math.min(+from, +to), bits: Math.abs(+to - +from) + 1 };
}

/** Nothing unless the mask's ones are next to each other. */
export function readMask(text: string): { bit: number; bits: number } | undefined {
  const [, ones, zeros] = /^(1+)(0*)$/.exec(read(WHOLE, text)?.toString(2) ?? "") ?? [];
  // 0010 may be binary, decimal or hex.
  return ones === undefined || /^0\d/.test(text) ? undefined : { bit: zeros.length, bits: ones.length };
}

/** Text with ASCII for its full-width characters, its dashes and its raised powers of ten. */
export function withPlainSigns(text: string): string {
  return text.replace(/(?<=10)(?=[⁻⁰¹²³⁴-⁹])/g, "^").normalize("NFKC").replace(/[−\u2010-\u2015]/g, "-")
    .replaceAll("〜", "~").replaceAll("⁄", "/");
}

/** From 0.1, x0.1, 1/10, /10 or 10^-1. */
export function readFactor(text: string): number | undefined {
  const [, exponent] = /^10 ?\^ ?\(?(-?\d\d?)\)?$/.exec(text) ?? [];
  if (exponent !== undefined) return Number(`1e${exponent}`);
  const [, divisor] = /^1? ?[/÷] ?(.+)$/.exec(text) ?? [];
  const factor = divisor === undefined ? readDecimal(withoutTimes(text)) : 1 / readDecimal(divisor)!;
  return Number.isFinite(factor) ? factor : undefined;
}

/**
 * The factor that a cell gives in a column that divides. 1/10 and x0.1 already say what is done to the raw value, and
 * *10 says what the device has done to the true one.
 */
export function readDivisor(text: string): number | undefined {
  const factor = readFactor(text);
  if (!factor) return factor;
  return /^1? ?[/÷]/.test(text) || (withoutTimes(text) !== text && Math.abs(factor) < 1) ? factor : 1 / factor;
}

function withoutTimes(text: string): string {
  return text.replace(/^[x×*] ?|(?<=[\d])(?<!^0) ?[x×]$/i, "");
}

export function times(first: number, second: number): number {
  return new Scaling(first, 0).apply(second);
}

export interface ScaleFormula {
  scale?: number;
  offset?: number;
  exponentFrom?: string;
  /** The address of the exponent. */
  exponentAt?: string;
  /** Set for a mod-10000 number. */
  isLowFirst?: boolean;
}

const LINEAR = new RegExp(String.raw`^(?:x|\(x([+-]${NUMBER})\))(?:([*/])(-?${NUMBER}))?([+-]${NUMBER})?$`);

/** Straight lines such as (x - 1000) / 10, VOLTTRON's transforms, and ioBroker's scale factors. */
export function readFormula(cell: string): ScaleFormula | undefined {
  const [, name, argument] = /^(\w+) ?\((.*)\)$/.exec(cell) ?? [];
  if (name === "mod10k" && /^(true|false)?$/i.test(argument)) return { isLowFirst: /true/i.test(argument) };
  if (name === "scale_reg_pow_10") return { exponentFrom: argument };
  const [, exponentAt, shift = "0"] =
    /^x\*Math\.pow\(10,sf\[['"]?(\d+)['"]?\]([+-]\d)?\)$/.exec(cell.replace(/\s/g, "")) ?? [];
  if (exponentAt !== undefined) return { exponentAt, scale: Number(`1e${shift}`) };
  const text = (name === "scale" ? `x*${argument}` : cell).toLowerCase().replace(/\s/g, "").replace(/^(y|value)?=/, "")
    .replace(/raw(value)?|value|val/, "x").replace(/^(?=[*/])/, "x").replace(/^(-?[\d.,]+)\*x/, "x*$1");
  const match = LINEAR.exec(text);
  if (match === null) return undefined;
  const [before, factor, after] = [match[1] ?? "0", match[3] ?? "1", match[4] ?? "0"].map(readDecimal);
  if (before === undefined || !factor || after === undefined) return undefined;
  const scale = match[2] === "/" ? 1 / factor : factor;
  return Number.isFinite(scale) ? { scale, offset: new Scaling(scale, after).apply(before) } : undefined;
}

/** From "0=Off; 1=On", "0: Off, 1: On" or JSON. */
export function readNames(cell: string): Record<string, string> | undefined {
  const parts = cell.replace(/^\{|\}$/g, "").split(/[;,|\n]\s*(?="?-?(?:0x[\da-f]+|\d+)"? ?[=:])/i);
  const pairs = parts.map((part) => /^\s*"?(-?\d+|0x[\da-f]+)"? ?[=:] ?"?(.+?)"?;?\s*$/is.exec(part));
  return pairs.includes(null)
    ? undefined
    : Object.fromEntries(pairs.map((pair) => [pair![1], pair![2].replace(/\s+/g, " ")]));
}
