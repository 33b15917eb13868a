// When one span of the clock corrects the times of another. Messages, saved states and the history share this rule.

import { isClockSet } from "../../base/clock.ts";
import type { ClockSpan } from "../store/message.ts";

/** Slewing moves both clocks alike, so any difference beyond the noise of reading them is a step. */
export const MIN_STEP_MS = 1000;
/** A clock that was right does not drift further than this. A larger step means that one of two sources is wrong. */
const MAX_DRIFT_MS = 15 * 60_000;

export function agree(first: Pick<ClockSpan, "offsetMs">, second: Pick<ClockSpan, "offsetMs">): boolean {
  return Math.abs(first.offsetMs - second.offsetMs) <= MAX_DRIFT_MS;
}

/** What to add to the times of `earlier`, or nothing if `later` knows no better. */
export function correctionMs(earlier: ClockSpan, later: ClockSpan): number | undefined {
  const knowsBetter = later.boot === earlier.boot && later.fromMs >= earlier.fromMs &&
    isClockSet(later.offsetMs + later.fromMs) && (!earlier.isTrusted || (later.isTrusted && agree(earlier, later)));
  if (!knowsBetter) return undefined;
  const stepMs = later.offsetMs - earlier.offsetMs;
  return Math.abs(stepMs) < MIN_STEP_MS ? 0 : stepMs;
}
