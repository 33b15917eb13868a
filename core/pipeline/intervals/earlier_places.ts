// Where a counter was read before its point was edited, so that undoing a wrong edit loses nothing.

import type { Adjustment, CounterState } from "../points/counter.ts";
import { possibleRise } from "../points/counter_limits.ts";
import { stepBetween } from "../points/counter_rule.ts";

/** It is stored as JSON, so its keys are a format. */
export interface EarlierPlace {
  place: string;
  counter: CounterState;
  /** The epoch time of its last reading there. */
  readMs: number;
  /** What had been counted by then. */
  counted: number;
}

const MAX_EARLIER_PLACES = 4;

export function withPlace(places: readonly EarlierPlace[], left: EarlierPlace): EarlierPlace[] {
  return [...places.filter(({ place }) => place !== left.place), left].slice(-MAX_EARLIER_PLACES);
}

/**
 * What a first reading back at that place stands for, unless it is of another meter. What has been `counted` elsewhere
 * meanwhile is taken as part of its rise.
 */
export function returnTo(
  earlier: EarlierPlace,
  { value, epochMs, counted }: { value: number; epochMs: number; counted: number },
  wrapAt: number,
): Pick<Adjustment, "kind" | "counted"> | undefined {
  const step = stepBetween(earlier.counter.level, value, wrapAt);
  if (step < 0 || step > possibleRise(earlier.counter, Math.max(0, epochMs - earlier.readMs))) return undefined;
  const uncounted = step - (counted - earlier.counted);
  return { kind: uncounted < 0 ? "overcount" : "return", counted: Math.abs(uncounted) };
}
