// How many people a change of the running totals stands for. In doubt it is fewer, and the doubt is named.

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

export type TotalsChange =
  | { kind: "rise" | "reset"; people: Counts }
  /** The new totals are only a baseline. */
  | { kind: "jump" | "fall" };

export function changeBetween(before: Counts, after: Counts, elapsedMs: number, isResetExpected = false): TotalsChange {
  const walked = MAX_PEOPLE_PER_SECOND * elapsedMs / 1000;
  const rise = { in: (after.in - before.in + RANGE) % RANGE, out: (after.out - before.out + RANGE) % RANGE };
  // A total that has wrapped has risen too.
  if (largerOf(rise) <= Math.min(MAX_SUDDEN_RISE + walked, RANGE / 4)) return { kind: "rise", people: rise };
  if (after.in >= before.in && after.out >= before.out) return { kind: "jump" };
  const distance = Math.abs(after.in - before.in) + Math.abs(after.out - before.out);
  const isNearerZero = after.in + after.out < distance;
  const couldHavePassed = largerOf(after) <= Math.min(MAX_SUDDEN_AFTER_RESET + walked, MAX_AFTER_RESET);
  return couldHavePassed && (isNearerZero || isResetExpected) ? { kind: "reset", people: after } : { kind: "fall" };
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

function largerOf(counts: Counts): number {
  return Math.max(counts.in, counts.out);
}
