// How far a counter can rise, judged by what it has been seen to do.

export interface SeenRises {
  /** The fastest that it has risen, in counts a second. */
  pace: number;
  /** The most that it has risen from one reading to the next. */
  step: number;
}

export interface CounterHistory extends SeenRises {
  /** The highest reading that has been believed since the last baseline. */
  level: number;
  /** How many rises the step is from, up to the number that makes them sure. */
  rises: number;
}

// As multiples of what the counter has been seen to do: a usual rise is counted at once, and a large one is flagged.
// Beyond the possible, a rise is a jump.
export const [USUAL, LARGE] = [2, 10];
const [POSSIBLE, POSSIBLE_WHILE_UNSURE] = [100, 1000];
// So many rises give an idea of the pace, and so many make it sure.
export const [TELLING_RISES, SURE_RISES] = [3, 10];
// While the pace is unsure, these stand in for a small rise, a large one and a possible one.
export const UNSURE = { small: 100, large: 10_000, possible: 20_000 };
// A first reading of 0 may be from a device that was starting.
const UNSURE_FROM_ZERO = { large: 1000, possible: 10_000 };
// What is possible while the pace is unsure grows by as much again in each such time without a reading.
const UNSURE_POSSIBLE_MS = 200_000;
const NO_RISES: SeenRises = { pace: 0, step: 0 };

// By unit, what 100 kW or 10 m³/h come to in an hour.
const ORDINARY_USE: Readonly<Record<string, number>> = { wh: 100_000, kwh: 100, mwh: 0.1, m3: 10, "m³": 10, l: 10_000 };

/** What a meter of this unit can use in a second although it has only ever been seen on standby. It is 0 if not known. */
export function ordinaryPaceOf(unit = ""): number {
  // That is a billionth of the MWh that it looks like.
  if (unit === "mWh" || !Object.hasOwn(ORDINARY_USE, unit.toLowerCase())) return 0;
  return ORDINARY_USE[unit.toLowerCase()] / 3600;
}

/** The most that it has been seen to do in such a time. `since` is what it has done after the reading in question. */
export function seenRise({ pace, step }: SeenRises, elapsedMs: number, since: SeenRises = NO_RISES): number {
  return Math.max(pace, since.pace) * elapsedMs / 1000 + Math.max(step, since.step);
}

/**
 * The most that is counted without a second reading. A counter that has never given the same reading twice may be one
 * that speaks only when it changes, so its first small rises do not wait.
 */
export function usualRise(history: CounterHistory, elapsedMs: number, factor: number, hasRepeated: boolean): number {
  const seen = seenRise(history, elapsedMs);
  if (history.rises >= SURE_RISES || hasRepeated) return factor * seen;
  return Math.max(factor * seen, Math.min(UNSURE.small, seen > 0 ? POSSIBLE * seen : Infinity));
}

/** The most that is no surprise once it is confirmed. */
export function modestRise(history: CounterHistory, elapsedMs: number, since?: SeenRises): number {
  return Math.max(LARGE * seenRise(history, elapsedMs, since), history.rises < SURE_RISES ? UNSURE.small : 0);
}

/** The most that is counted without a flag. */
export function unflaggedRise(history: CounterHistory, elapsedMs: number, since: SeenRises): number {
  const seen = seenRise(history, elapsedMs, since);
  if (history.rises >= SURE_RISES) return LARGE * seen;
  if (since.step > 0 || history.rises >= TELLING_RISES) return POSSIBLE * seen;
  return Math.max(LARGE * seen, (history.level === 0 ? UNSURE_FROM_ZERO : UNSURE).large);
}

/** The most that is counted at all. */
export function possibleRise(history: CounterHistory, elapsedMs: number, since: SeenRises = NO_RISES): number {
  const seen = seenRise(history, elapsedMs, since);
  if (history.rises >= SURE_RISES) return POSSIBLE * seen;
  if (since.step > 0) return (history.level === 0 ? POSSIBLE : POSSIBLE_WHILE_UNSURE) * seen;
  const guess = (history.level === 0 ? UNSURE_FROM_ZERO : UNSURE).possible * (1 + elapsedMs / UNSURE_POSSIBLE_MS);
  return Math.max(POSSIBLE_WHILE_UNSURE * seen, guess);
}

/** Whether a step is in keeping with the counter's first unusual one, as when a load has been switched on. */
export function keepsPace(step: number, firstStep: number): boolean {
  return step > 0 && firstStep > 0 && step <= POSSIBLE * firstStep;
}

/** A small step back is a correction. Counting goes on once the counter has passed its level again. */
export function isCorrection(
  { level, step: largestStep, rises }: CounterHistory,
  value: number,
  step: number,
): boolean {
  const isNearerZero = value >= 0 && value < level / 2;
  return !isNearerZero && -step <= Math.max(POSSIBLE * largestStep, rises < SURE_RISES ? UNSURE.small : 0);
}
