// Where and when the people of a pending count were seen. A count keeps that, however much later it is published.

import { metresBetween, type Position } from "../../../core/pipeline/points/position.ts";
import type { ClockSpan } from "../../../core/pipeline/store/message.ts";

/** It is stored as JSON, so its keys are a format. */
export interface Sighting {
  /** The start of the count that it is about. Release 0.2.0 carries it along unchanged into later counts. */
  startedMs: number;
  /** The epoch time at which the door was last seen open or people were last seen, and the span of the clock. */
  atMs: number;
  clock: ClockSpan;
  /** Null if the people passed while the counter was not being read, or at more than one place. */
  position?: Position | null;
}

/** What one reading of the counter adds. */
export interface Glimpse {
  atMs: number;
  clock: ClockSpan;
  position: Position | undefined;
  hadPeople: boolean;
  hasNewPeople: boolean;
  /** Whether the counter has not been read for so long that the vehicle may have gone elsewhere. */
  followsAbsence: boolean;
}

// A vehicle may pull forward at a stop, and its receiver wanders.
const MAX_STOP_METRES = 100;

export function areApart(first: Position | null | undefined, second: Position | null | undefined): boolean {
  return Boolean(first && second && metresBetween(first, second) > MAX_STOP_METRES);
}

export function sightingAfter(before: Sighting | undefined, startedMs: number, glimpse: Glimpse): Sighting {
  return { startedMs, atMs: glimpse.atMs, clock: glimpse.clock, position: placeAfter(before?.position, glimpse) };
}

function placeAfter(
  before: Sighting["position"],
  { position, hadPeople, hasNewPeople, followsAbsence }: Glimpse,
): Sighting["position"] {
  if (!hadPeople) return followsAbsence && hasNewPeople ? null : position ?? (followsAbsence ? undefined : before);
  if (before === undefined) return followsAbsence ? null : position;
  const isUnplaced = areApart(before, position) || (followsAbsence && position === undefined);
  return hasNewPeople && isUnplaced ? null : before;
}
