// A signal's value as a point has it.

import { memoized } from "../../../core/base/memo.ts";
import { Scaling } from "../../../core/pipeline/points/decimal.ts";
import type { PointType, PointValue } from "../../../core/pipeline/points/value_types.ts";
import { bitsOf, bytesNeeded, rawOf } from "./bits.ts";
import type { CanFrame } from "./frame.ts";
import type { CanSignal } from "./model.ts";

/** Why a frame gives a signal no value. */
export interface NoValue {
  reason: string;
}

const NOT_AVAILABLE: NoValue = { reason: "not available" };
const ERROR: NoValue = { reason: "its sender reports an error" };
const RESERVED: NoValue = { reason: "its value is a reserved one" };
const TOO_SHORT: NoValue = { reason: "the frame is too short for it" };
const NOT_FINITE: NoValue = { reason: "not a finite number" };
const NOT_TEXT: NoValue = { reason: "it is not text" };
/** What DBC files call a raw value that is no reading. */
const NO_READING = /^(error|fault|faulty)$|(^|[^a-z])(sna|n\/a|(not.?|un)avail[a-z]*|invalid|no.?data[a-z]*)$/i;
/** Such words make the named value of a measurement no reading, unless a "no" comes before them. */
const NO_MEASUREMENT =
  /(?<!(^|[^a-z])no.?|[a-z])(invalid|not.?valid|fault|error|fail|init|unknown|undef|reserved|implausible)/i;
/** What they call the top values of a J1939 state, unless the standard has given those a meaning. */
const J1939_INDICATOR = /error|avail|reserved|invalid|no.?action|care|^sna$|^n\/a$/i;
const TEXT_DELIMITER = "*";

export const scalingOf: (signal: CanSignal) => Scaling = memoized(({ factor, offset }) => new Scaling(factor, offset));

function isScaled({ factor, offset }: CanSignal): boolean {
  return factor !== 1 || offset !== 0;
}

/** Whether a signal is one of several named states, and not a measurement that has names for a few odd values. */
export const isEnumeration: (signal: CanSignal) => boolean = memoized((signal) => {
  const { names, unit, encoding, lengthBits, range } = signal;
  if (names === undefined || isScaled(signal) || !["unsigned", "signed"].includes(encoding)) return false;
  const hasStates = lengthBits <= 2 || names.values().some((name) => !NO_READING.test(name));
  const values = range === undefined ? 2 ** lengthBits : range[1] - range[0] + 1;
  // Some makers give states a unit, such as "SED" or "bit".
  return hasStates && (unit === undefined || 2 * names.size >= values);
});

/** The type of `valueOf`, which gives an enumeration as its number. */
export function typeOf(signal: CanSignal): PointType {
  const { encoding, lengthBits } = signal;
  if (encoding === "text" || encoding === "hex") return "string";
  if (encoding === "bool") return "bool";
  if (isScaled(signal)) return "float64";
  if (encoding === "float") return lengthBits === 32 ? "float32" : "float64";
  return `${encoding === "signed" ? "" : "u"}int${lengthBits <= 16 ? 16 : lengthBits <= 32 ? 32 : 64}`;
}

export function valueOf(signal: CanSignal, isJ1939: boolean, frame: CanFrame): PointValue | NoValue {
  const { encoding, names, range } = signal;
  if (encoding === "text") return textOf(signal, frame);
  if (bytesNeeded(signal) > frame.length) return TOO_SHORT;
  if (encoding === "hex") return frame.data.subarray(signal.startBit >> 3, bytesNeeded(signal)).toHex();
  const raw = rawOf(signal, frame.data);
  if (typeof raw === "number" && !Number.isFinite(raw)) return NOT_FINITE;
  const name = typeof raw === "number" ? names?.get(raw) : undefined;
  const isState = name !== undefined && isEnumeration(signal);
  const value = isScaled(signal) ? scalingOf(signal).apply(raw) : raw;
  const hasMeaning = (isState && !J1939_INDICATOR.test(name)) || isDeclaredValid(signal, value);
  const indicator = isJ1939 && !hasMeaning ? indicatorOf(signal, frame.data) : undefined;
  if (indicator !== undefined) return indicator === RESERVED && name !== undefined ? { reason: name } : indicator;
  if (encoding === "bool") return raw === 1;
  if (name === undefined || isState) return value;
  const isOutside = range !== undefined && (value < range[0] || value > range[1]);
  return isOutside || NO_READING.test(name) || NO_MEASUREMENT.test(name) ? { reason: name } : value;
}

/** Many files declare every raw value as valid, and many users give a loose `max`. So it takes both. */
function isDeclaredValid({ range, ownMax, factor }: CanSignal, value: number | bigint): boolean {
  return range !== undefined && ownMax !== undefined && value <= Math.min(ownMax, range[1] + Math.abs(factor) / 2);
}

/** The values at the top of every unsigned J1939 parameter, which are no readings (SAE J1939-71). */
function indicatorOf(signal: CanSignal, data: Uint8Array): NoValue | undefined {
  const { lengthBits, encoding } = signal;
  if (lengthBits === 1 || encoding === "signed" || encoding === "float") return undefined;
  const topBits = Math.min(8, lengthBits);
  const belowHighest = (1 << topBits) - 1 - bitsOf(signal, data, lengthBits - topBits, topBits);
  if (belowHighest <= 1) return belowHighest === 0 ? NOT_AVAILABLE : ERROR;
  return topBits === 8 && belowHighest <= 4 ? RESERVED : undefined;
}

function textOf(signal: CanSignal, { data, length }: CanFrame): string | NoValue {
  const bytes = data.subarray(signal.startBit >> 3, Math.min(length, bytesNeeded(signal)));
  // Senders fill what is left of a field with either byte.
  const end = bytes.findLastIndex((byte) => byte !== 0 && byte !== 0xff) + 1;
  const text = String.fromCharCode(...bytes.subarray(0, end)).split(TEXT_DELIMITER, 1)[0].trim();
  return text === "" ? NOT_AVAILABLE : /^[ -~]+$/.test(text) ? text : NOT_TEXT;
}
