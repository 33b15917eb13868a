// The functions that remember earlier readings. Their times are monotonic, so a step of the clock changes nothing.

import type { FunctionSignature } from "./functions.ts";
import { Fault, type Outcome } from "./term.ts";

/** What outlives the process. */
export interface Total {
  total: number;
  /** A counter's latest reading. */
  last?: number;
}

export interface Memory {
  next(value: number | Fault, nowMs: number, wrapAt?: number): Outcome;
  readonly kept?: Total;
}

const NEEDS_TWO = new Fault("a rate needs two readings", true);
const TOO_LARGE = new Fault("the result is too large for a number");

function rate(): Memory {
  let before: { value: number; atMs: number } | undefined;
  let result: Outcome = NEEDS_TWO;
  return {
    next(value, nowMs): Outcome {
      if (typeof value === "object") {
        [before, result] = [undefined, NEEDS_TWO];
        return value;
      }
      // Lines that arrive in one piece have no time between them to divide by.
      if (before !== undefined && nowMs - before.atMs < 1) return result;
      if (before !== undefined) result = (value - before.value) / (nowMs - before.atMs) * 1000;
      before = { value, atMs: nowMs };
      return typeof result === "number" && !Number.isFinite(result) ? TOO_LARGE : result;
    },
  };
}

function add(kept: Total, step: number): Outcome {
  return Number.isFinite(kept.total + step) ? kept.total += step : TOO_LARGE;
}

/** By trapezoids. Nothing is made up for the time in which the input was bad. */
function integral(kept: Total): Memory {
  let before: { value: number; atMs: number } | undefined;
  return {
    kept,
    next(value, nowMs): Outcome {
      const from = before;
      before = typeof value === "object" ? undefined : { value, atMs: nowMs };
      if (typeof value === "object") return value;
      return add(kept, from === undefined ? 0 : (from.value + value) / 2 * (nowMs - from.atMs) / 1000);
    },
  };
}

/** The counter has gone on counting while it could not be read, so that time is not lost. */
function increase(kept: Total): Memory {
  return {
    kept,
    next(value, _nowMs, wrapAt): Outcome {
      if (typeof value === "object") return value;
      const step = stepOfCounter(kept.last ?? value, value, wrapAt);
      kept.last = value;
      return add(kept, step);
    },
  };
}

function stepOfCounter(from: number, to: number, wrapAt = Infinity): number {
  if (to >= from) return to - from;
  const wrapped = to + wrapAt - from;
  if (wrapped > 0 && wrapped < wrapAt / 4) return wrapped;
  // A small step back is a correction. Taken for a reset, it would add the whole count again.
  return to >= 0 && to < from / 2 ? to : 0;
}

export const OVER_TIME: Readonly<Record<string, FunctionSignature & { create(kept: Total): Memory }>> = {
  rate: { takes: ["number"], gives: "number", create: rate },
  integral: { takes: ["number"], gives: "number", create: integral },
  increase: { takes: ["number", "number"], optional: 1, gives: "number", create: increase },
};
