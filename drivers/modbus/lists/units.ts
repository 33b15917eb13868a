// What a cell under Unit says. A number in it is a factor for some makers, and a period, a range or a size for others.

import { readFactor } from "./notations.ts";

export interface UnitCell {
  unit?: string;
  /** A factor that the cell certainly gives. */
  scale?: number;
  /** How the cell reads if its number is a factor, where it may as well be part of the unit's name. */
  ifFactor?: { unit?: string; scale: number };
  /** Whether release 0.2.0 took that number for a factor, and may well have been right. */
  isLikelyFactor?: boolean;
  /** Its number is certainly part of the unit's name. */
  hasIdleNumber?: boolean;
  /** It speaks of a factor, but not in a way that says which or whether it multiplies. */
  isDoubtful?: boolean;
  /** What is no unit at all, such as a list of states. */
  remark?: string;
}

const NUMBER_AND_UNIT = /^[x×*]? ?(-?\d+(?:[.,]\d+)?|1\/10+) ?\*? ?([\p{L}°%‰℃℉Ω].*)?$/u;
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
  if (/^bits? ?\d|=/i.test(text) || text.length > 32) return { remark: text };
  const [, number, unit] = NUMBER_AND_UNIT.exec(text) ?? [];
  const scale = number === undefined ? undefined : readFactor(number);
  if (!scale) return FACTOR.test(text) ? { unit: text, isDoubtful: true } : { unit: text, ifFactor: strayStepIn(text) };
  if (/^(decimals?|dec\b|dp\b|places?)/i.test(unit ?? "") && /^\d$/.test(number)) {
    return { unit: text, ifFactor: { scale: Number(`1e-${number}`) } };
  }
  if (NO_FACTOR.test(unit ?? "") && scale >= 1) return { unit: text, hasIdleNumber: scale > 1 };
  if (FACTOR.test(unit ?? "") || (/^[x×*]/.test(text) && scale > 1)) return { unit: text, isDoubtful: true };
  // Particle counters name their channels by sizes such as 0.3 µm.
  const isStep = Math.abs(scale) < 1 && !/^([uµμ]m|microns?)\b/i.test(unit ?? "") && !NO_FACTOR.test(unit ?? "");
  const isCertain = Math.abs(scale) === 1 || isStep || (isTens(scale) && COUNTED_IN_TENS.test(unit ?? ""));
  if (isCertain) return { unit, scale };
  const isLikelyFactor = Math.abs(scale) > 1 && !RANGE_OR_SIZE.test(unit ?? "") &&
    (isTens(scale) || !PERIOD.test(unit ?? ""));
  return { unit: text, ifFactor: { unit, scale }, isLikelyFactor };
}

/** Finds a step such as 0.1 that is not simply before its unit, as in "(0.1 V)", "V [0.01]" and "0.1?". */
function strayStepIn(text: string): UnitCell["ifFactor"] {
  const [, before, step, after] = /^(\D*)(0[.,]0*1)(\D*)$/.exec(text) ?? [];
  if (step === undefined) return undefined;
  return { unit: `${before} ${after}`.replace(/[()[\]]/g, "").trim() || undefined, scale: readFactor(step)! };
}

/** Reads a resolution such as "0.1 bar". Under a heading for factors, its number can be nothing else. */
export function readResolution(cell: string): { unit?: string; scale?: number } {
  const { ifFactor, ...certain } = readUnit(cell);
  return ifFactor ?? (certain.scale === undefined ? {} : certain);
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
