// What a cell under Unit says. A number in it is a factor for some makers, and a period, a range or a size for others.

import { readFactor, withPlainSigns } from "./notations.ts";

export interface UnitCell {
  unit?: string;
  /** A factor that the cell certainly gives. */
  scale?: number;
  /** How the cell reads if its number is a factor, where it may as well be part of the unit's name. */
  ifFactor?: { unit?: string; scale: number };
  /** Whether release 0.2.0 took that number for a factor, and may well have been right. */
  isLikelyFactor?: boolean;
  /** Release 0.2.0 did not read the notation of `scale`, so a device may run by another cell's factor. */
  isNewNotation?: boolean;
  /** Its number is written as 1,000 or 1.000. `ifFactor` then has the thousands, and any `scale` the decimals. */
  mayMarkThousands?: boolean;
  /** It begins with a number that is not understood. */
  hasUnknownNumber?: boolean;
  /** Its number is certainly part of the unit's name. */
  hasIdleNumber?: boolean;
  /** It speaks of a factor, but not in a way that says which or whether it multiplies. */
  isDoubtful?: boolean;
  /** What is no unit at all, such as a list of states. */
  remark?: string;
}

/** Such as 0.1, .1, 1,000, 1e-3, 1/16 and 10^-2. */
const NUMBER = String.raw`10 ?\^ ?(?:-?\d\d?|\(-?\d\d?\))|(?:1 ?/ ?)?-?(?:\d+(?:[.,]\d+)?|[.,]\d+)(?: ?e ?[-+]?\d\d?)?`;
const NUMBER_AND_UNIT = new RegExp(String.raw`^[x×*]? ?(${NUMBER}) ?\*? ?((?!e ?[-+]?\d)[\p{L}°%‰℃℉].*)?$`, "iu");
const OLD_NOTATION = /^[x×*]? ?(-?\d+([.,]\d+)?|1\/10+) ?\*? ?((?!e[-+]?\d)[\p{L}°%‰℃℉]|$)/iu;
const STARTS_WITH_NUMBER = /^[([]? ?[x×*/÷]? ?[-+.,]?\d/i;
/** Zero is no factor, and nor is the 1 of "1/min", the number of a state or a tolerance. */
const IDLE_START = /^[([]?(0(?![.,]? ?\d)|1 ?\/ ?\p{L}|\d+ ?[:-] ?\p{L})/u;
const STEPS_IN_WORDS: Record<string, number> = { tenth: 0.1, hundredth: 0.01, thousandth: 0.001 };
const FACTOR = /[x×*/] ?(10+|0[.,] ?0*1)(?!\d| ?km)|10 ?\^/i;
/** After these the number is a size, a range or the period of an average. */
const NO_FACTOR =
  /^(to|or|bis) |^(bits?|bytes?|words?|digits?|char\w*|reg\w*|phases?|wires?)\b|.\b(avg|average|mean|max|peak|rolling|total|sum)\b/i;
const RANGE_OR_SIZE = /^(%|[uµμ]m\b|micron)/i;
const PERIOD = /^(min(ute)?s?|h|hrs?|hours?|d|days?|weeks?|months?|years?)\b/i;
/** Meters count in tens and hundreds of these, and nothing is named after ten of them. */
const COUNTED_IN_TENS = /^(k?(w|va|var)h|w|va|var|m[va]|m?ah|mw)$/i;

export function readUnit(cell: string): UnitCell {
  const text = cell.replace(/\s+/g, " ");
  // The unit's own name keeps its characters, as in m³ and µA.
  const plain = text.replace(/^[^\p{L}°%‰℃℉]+(e ?\S?\d+)?/iu, withPlainSigns);
  if (/^bits? ?\d|=/i.test(text) || text.length > 32) {
    // States are whole numbers with names, unlike "100 = 1 Hz" and "0.1 V, while it runs".
    const hasUnknownNumber = /^[1-9]\d* ?\p{L}* ?= ?[.,]?\d[^=]*$|^(0?[.,]\d|1 ?\/ ?\d|1e-\d)/iu.test(plain);
    return { remark: text, hasUnknownNumber };
  }
  const [, written = "", unit] = NUMBER_AND_UNIT.exec(plain) ?? [];
  const number = written.replaceAll(" ", "").replace(/^(-?)(?=[.,])/, "$10");
  const scale = readFactor(number);
  if (/(^|\/)[1-9]\d{0,2}[.,]000$/.test(number)) {
    const ifFactor = { unit, scale: readFactor(number.replace(/[.,]/, ""))! };
    return { ...scale ? { unit, scale } : { unit: text }, ifFactor, mayMarkThousands: true };
  }
  if (!scale) return readWithoutFactor(text, plain);
  // Some write 10e-3 for 10^-3.
  if (/^10e/i.test(number)) return { unit: text, hasUnknownNumber: true };
  if (/^(decimals?|dec\b|dp\b|places?)/i.test(unit ?? "") && /^\d$/.test(number)) {
    return { unit: text, ifFactor: { scale: Number(`1e-${number}`) } };
  }
  if (NO_FACTOR.test(unit ?? "") && scale >= 1) return { unit: text, hasIdleNumber: scale > 1 };
  if (FACTOR.test(unit ?? "") || (/^[x×*]/.test(text) && scale > 1)) return { unit: text, isDoubtful: true };
  // Particle counters name their channels by sizes such as 0.3 µm.
  const isStep = Math.abs(scale) < 1 && !/^([uµμ]m|microns?)\b/i.test(unit ?? "") && !NO_FACTOR.test(unit ?? "");
  const isCertain = Math.abs(scale) === 1 || isStep || (isTens(scale) && COUNTED_IN_TENS.test(unit ?? ""));
  if (isCertain) {
    // In "1 per 10 V", the first number is not the factor.
    const hasUnknownNumber = scale === 1 && /[ (][.,]?\d/.test(unit ?? "");
    return { unit, scale, hasUnknownNumber, isNewNotation: !OLD_NOTATION.test(text) };
  }
  const isLikelyFactor = Math.abs(scale) > 1 && OLD_NOTATION.test(text) && !RANGE_OR_SIZE.test(unit ?? "") &&
    (isTens(scale) || !PERIOD.test(unit ?? ""));
  return { unit: text, ifFactor: { unit, scale }, isLikelyFactor };
}

/** Reads a unit that does not begin with a factor. `plain` is the same text, with its first number in ASCII. */
function readWithoutFactor(text: string, plain: string): UnitCell {
  if (FACTOR.test(text)) return { unit: text, isDoubtful: true };
  const ifFactor = strayStepIn(plain);
  if (ifFactor !== undefined || !STARTS_WITH_NUMBER.test(plain)) return { unit: text, ifFactor };
  const [, low, high] = /^[([]?([-+]?[\d.]*\d) ?[\p{L}°%]{0,3} ?(?:-+|~|\.\.+|to) ?\+?(\d[\d.]*)/u.exec(plain) ?? [];
  if (!IDLE_START.test(plain) && !(Number(low) < Number(high))) return { unit: text, hasUnknownNumber: true };
  return { unit: text, hasIdleNumber: !/^1 ?\//.test(plain) };
}

/** Finds a step that is not simply a number before its unit, as in "V [0.01]", "°C (1/16)", "V/256" and "tenths of °C". */
function strayStepIn(text: string): UnitCell["ifFactor"] {
  const [, word, rest] = /^(tenth|hundredth|thousandth)s?\b(?: of(?: an?\b)?)? ?(.*)$/i.exec(text) ?? [];
  if (word !== undefined) return { unit: rest || undefined, scale: STEPS_IN_WORDS[word.toLowerCase()] };
  const [, before, step, after = ""] = /^(\D*)(0[.,]0*1|1\/\d+|1e-\d)(\D*)$/i.exec(text) ??
    /^(\D+)(\/ ?(?:[2-9]|\d\d+))$/.exec(text) ?? [];
  const scale = readFactor(step ?? "");
  return scale ? { unit: `${before} ${after}`.replace(/[()[\]]/g, "").trim() || undefined, scale } : undefined;
}

/** Reads a resolution such as "0.1 bar". Under a heading for factors, its number can be nothing else. */
export function readResolution(cell: string): { unit?: string; scale?: number } {
  const { ifFactor, mayMarkThousands, ...certain } = readUnit(cell);
  return (mayMarkThousands ? undefined : ifFactor) ?? (certain.scale === undefined ? {} : certain);
}

/** The row's unit without any factor, or "". */
export function unitNameOf({ unit, unitName, scale }: { unit?: string; unitName?: string; scale?: string }): string {
  return unitName ?? (unit === undefined ? readResolution(scale ?? "") : readUnit(unit)).unit ?? "";
}

export function isTens(factor: number): boolean {
  return /^-?10+$/.test(`${factor}`);
}

/** Whether it is that of energy, charge, volume or running time, which is never negative and often wide. */
export function isCounterUnit(unit: string): boolean {
  return /^([kmg]?(w|va|var|a) ?h|[kmg]j|m[3³]|l|h|hrs?|hours?)$/i.test(unit);
}

/** Whether one register holds any value that comes in it. */
export function isNarrowUnit(unit: string): boolean {
  return isTemperatureUnit(unit) || /^(v|hz|%|%rh|k|ph|bar|rpm)$/i.test(unit);
}

export function isTemperatureUnit(unit: string): boolean {
  return /^([°º]|deg\w* ?)[cf]$|^[℃℉c]$/i.test(unit);
}
