// How many people a change of the running totals stands for. The rule is that of all counters, with a door's limits.

import * as counter from "../../../core/pipeline/points/counter_rule.ts";
import type { Counts } from "./protocol.ts";

export const NO_COUNTS: Counts = Object.freeze({ in: 0, out: 0 });
const RANGE = 2 ** 32;
// In one direction. A wide door passes about two.
const MAX_PEOPLE_PER_SECOND = 5;
// The manual does not say how soon a passenger is in the totals, so a whole door cycle may come at once.
const MAX_SUDDEN_RISE = 60;
const MAX_SUDDEN_AFTER_RESET = 10;
// However long it has been, more than this is likelier to be what a spare unit has brought along.
const MAX_AFTER_RESET = 100;

const MAX_NEAR_FORMER = 20;

export type TotalsChange =
  | { kind: "rise" | "reset"; people: Counts }
  /** The new totals are only a baseline. */
  | { kind: "jump" | "fall" };

export function changeBetween(before: Counts, after: Counts, elapsedMs: number, isResetExpected = false): TotalsChange {
  const change = counter.changeBetween(readingOf(before), readingOf(after), limitsAfter(elapsedMs), isResetExpected);
  return "counted" in change
    ? { kind: change.kind, people: { in: change.counted[0], out: change.counted[1] } }
    : change;
}

/** Whether totals that had left `former` for `before` are back, with more than a counter gains just after a reset. */
export function hasReturned(former: Counts, before: Counts, after: Counts, elapsedMs: number): boolean {
  // In a long gap any number may have passed. Totals just above the former ones are still likelier to have come back.
  const isNearFormer = after.in + after.out < 2 * (former.in + former.out);
  const maxRise = Math.min(limitsAfter(elapsedMs).maxAfterReset, isNearFormer ? MAX_NEAR_FORMER : Infinity);
  const limits = { wrapAt: RANGE, maxRise };
  return counter.hasReturned(readingOf(former), readingOf(before), readingOf(after), limits);
}

export function sumOf(a: Counts, b: Counts): Counts {
  return { in: a.in + b.in, out: a.out + b.out };
}

export function areEqual(a: Counts, b: Counts): boolean {
  return a.in === b.in && a.out === b.out;
}

export function isZero(counts: Counts): boolean {
  return areEqual(counts, NO_COUNTS);
}

function limitsAfter(elapsedMs: number): counter.CounterLimits {
  const walked = MAX_PEOPLE_PER_SECOND * elapsedMs / 1000;
  return {
    wrapAt: RANGE,
    maxRise: Math.min(MAX_SUDDEN_RISE + walked, RANGE / 4),
    maxAfterReset: Math.min(MAX_SUDDEN_AFTER_RESET + walked, MAX_AFTER_RESET),
  };
}

function readingOf(counts: Counts): counter.CounterReading {
  return [counts.in, counts.out];
}
