// What a change of a counter's reading stands for. Meters and people counters share this rule, and differ only in where
// their limits come from. A reading has a number for each count that the device keeps and resets together.

export type CounterReading = readonly number[];

export interface CounterLimits {
  /** The number of values after which a count starts again at 0. */
  wrapAt: number;
  /** The most that a count can have risen by. */
  maxRise: number;
  /** The most that a count can have reached since a reset. */
  maxAfterReset: number;
}

export type CounterChange =
  | { kind: "rise" | "reset"; counted: number[] }
  /** Nothing can be counted, and the new reading is only a baseline. */
  | { kind: "jump" | "fall" };

/** How far a count has moved. It is negative for a fall, unless that is a wrap with a step of under a quarter. */
export function stepBetween(from: number, to: number, wrapAt: number): number {
  const wrapped = to + wrapAt - from;
  return to < from && wrapped > 0 && wrapped < wrapAt / 4 ? wrapped : to - from;
}

/** In doubt less is counted. `isResetExpected` is for a device that has just been told to reset. */
export function changeBetween(
  before: CounterReading,
  after: CounterReading,
  { wrapAt, maxRise, maxAfterReset }: CounterLimits,
  isResetExpected = false,
): CounterChange {
  const steps = after.map((count, index) => stepBetween(before[index], count, wrapAt));
  if (steps.every((step) => step >= 0 && step <= maxRise)) return { kind: "rise", counted: steps };
  if (after.every((count, index) => count >= before[index])) return { kind: "jump" };
  const isNearerZero = distance(after, after.map(() => 0)) < distance(after, before);
  const isReset = after.every((count) => count >= 0 && count <= maxAfterReset) && (isNearerZero || isResetExpected);
  return isReset ? { kind: "reset", counted: [...after] } : { kind: "fall" };
}

/**
 * Whether a counter that had left `former` for `before` is back, so that it was never reset or swapped. It is if it is
 * nearer to where it was, and could not have got there by counting.
 */
export function hasReturned(
  former: CounterReading,
  before: CounterReading,
  after: CounterReading,
  { wrapAt, maxRise }: Omit<CounterLimits, "maxAfterReset">,
): boolean {
  const stepsFrom = (from: CounterReading): number[] => after.map((count, at) => stepBetween(from[at], count, wrapAt));
  const lengthOf = (steps: number[]): number => distance(steps, steps.map(() => 0));
  const steps = stepsFrom(before);
  return lengthOf(stepsFrom(former)) < lengthOf(steps) && steps.some((step) => step < 0 || step > maxRise);
}

function distance(first: CounterReading, second: CounterReading): number {
  return first.reduce((sum, count, index) => sum + Math.abs(count - second[index]), 0);
}
