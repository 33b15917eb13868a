// Turns a counter's running totals into counts, each passenger in exactly one. It does no I/O and reads no clock.

import type { Counts, PcnStatus } from "./protocol.ts";
import type { Position } from "../../../core/pipeline/points/position.ts";
import type { ClockSpan } from "../../../core/pipeline/store/message.ts";
import { areApart, type Sighting, sightingAfter } from "./sighting.ts";
import { areEqual, changeBetween, hasReturned, isZero, NO_COUNTS, sumOf } from "./step.ts";

/** As ITxPT has them, from the best to the worst. */
const QUALITIES = ["regular", "other", "defect"] as const;
export type Quality = typeof QUALITIES[number];

/** All that must outlive the process. It is stored as JSON, so its keys are a format. */
export interface Tally {
  format: 2;
  /** The running totals as last read. */
  totals: Counts;
  /** The epoch time of that reading, if the clock could be trusted. */
  readMs?: number;
  /** The totals before a fall or a jump that we did not ask for, until they change again. */
  former?: Counts;
  /** Counted, and not yet in any message. */
  pending: Counts;
  /** The sum of all messages. */
  published: Counts;
  /** Epoch time at which the pending count began, and the span of the clock that gave it. */
  startedMs: number;
  startedClock?: ClockSpan;
  /** For how long the pending count has been watched, which is known whatever the clock does. */
  watchedMs: number;
  /** When the door closed on the pending count, if that count is only waiting to be stored. */
  endedMs?: number;
  endedClock?: ClockSpan;
  sighting?: Sighting;
  isDoorOpen: boolean;
  /** Whether the door has been seen open during the pending count. */
  wasDoorSeen: boolean;
  /** Why the pending count may be incomplete. */
  doubt?: string;
  quality: Quality;
}

/** As 0.1.0 saved it, under the device's name. */
export type TallyFormat1 = Omit<Tally, "format" | "published" | "watchedMs" | "quality"> & { format: 1; host: string };

export interface Observation {
  totals: Counts;
  /** Read before the totals. Absent where there is no door. */
  isDoorOpen?: boolean;
  nowMs: number;
  /** The span that the clock is in. */
  clock: ClockSpan;
  position?: Position;
  /** On the monotonic clock. Absent if the observation before this one was made by another session. */
  elapsedMs?: number;
  /** Whether the observation before this one was long ago, or made by another session. */
  followsGap: boolean;
  /** Whether the counter has failed to answer during that gap. */
  wasUnreachable?: boolean;
  /** Whether the saved totals may be another counter's, or have been counted on from under another address. */
  isStranger?: boolean;
  /** Whether we have just asked for a reset. It has no reply, so only the totals can show that it has happened. */
  followsOwnReset?: boolean;
}

// What an outage is taken to have lasted when no clock can tell.
const UNKNOWN_OUTAGE_MS = 600_000;
// Long enough for a door to open and close unseen.
const DOOR_CYCLE_MS = 5000;
// A vehicle can have left its stop in the first of these times, and reached the next in the second.
const [MIN_ABSENCE_MS, MIN_JOURNEY_MS] = [10_000, 60_000];
// Table 3 of the manual: a sensor is masked completely.
const OCCLUDED_BITS = 3;

export function fromFormat1({ host: _, ...tally }: TallyFormat1): Tally {
  return { ...tally, format: 2, published: NO_COUNTS, watchedMs: 0, quality: tally.doubt ? "other" : "regular" };
}

/** What a counter had counted before we first saw it is not ours to report. */
export function firstTally({ totals, isDoorOpen = false, nowMs, clock }: Observation): Tally {
  return withDoubt({
    format: 2,
    totals,
    readMs: clock.isTrusted ? nowMs : undefined,
    pending: NO_COUNTS,
    published: NO_COUNTS,
    startedMs: nowMs,
    startedClock: clock,
    watchedMs: 0,
    isDoorOpen,
    wasDoorSeen: isDoorOpen,
    quality: "regular",
  }, isDoorOpen ? "the door was already open at the first reading" : undefined);
}

export function observe(tally: Tally, observation: Observation): Tally {
  const { totals, isDoorOpen, nowMs, clock } = observation;
  const { step = NO_COUNTS, doubt, former } = stepSince(tally, observation);
  const next = withDoubt({
    ...tally,
    totals,
    former: areEqual(totals, tally.totals) ? tally.former : former,
    readMs: clock.isTrusted ? nowMs : undefined,
    pending: sumOf(tally.pending, step),
    watchedMs: tally.watchedMs + Math.round(observation.elapsedMs ?? 0),
    isDoorOpen: isDoorOpen ?? false,
  }, doubt);
  const [hadPeople, hasNewPeople] = [!isZero(tally.pending), !isZero(step)];
  const followsAbsence = gapMs(tally, observation) > MIN_ABSENCE_MS;
  const glimpse = { atMs: nowMs, clock, position: observation.position, hadPeople, hasNewPeople, followsAbsence };
  if (isDoorOpen === undefined) {
    // A period may span many places, and has that of its last people.
    if (hasNewPeople) next.sighting = sightingAfter(undefined, next.startedMs, { ...glimpse, hadPeople: false });
    return next;
  }

  const wasIdle = !isUnderWay(tally);
  // A count that begins unseen began no earlier than the last reading with nothing pending.
  if (wasIdle && (isZero(step) || (isDoorOpen && !observation.followsGap))) {
    [next.startedMs, next.startedClock] = [nowMs, clock];
  }
  const before = wasIdle ? undefined : sightingOf(tally);
  const isSeenClosing = tally.isDoorOpen && !observation.followsGap;
  if (isDoorOpen || hasNewPeople || isSeenClosing) next.sighting = sightingAfter(before, next.startedMs, glimpse);
  if (isDoorOpen) return { ...next, wasDoorSeen: true };
  // People behind a closed door mean a missed cycle. One more reading shows that it had not just opened.
  if (tally.isDoorOpen || (!isZero(tally.pending) && (tally.endedMs === undefined || !isZero(step)))) {
    // A door that has closed in a gap has done so at an unknown time, so its count ends where it was last seen.
    const last = observation.followsGap ? sightingOf(next) : undefined;
    [next.endedMs, next.endedClock] = [last?.atMs ?? nowMs, last?.clock ?? clock];
  }
  return next;
}

export function sightingOf({ sighting, startedMs }: Tally): Sighting | undefined {
  return sighting?.startedMs === startedMs ? sighting : undefined;
}

/** Whether the pending people belong to another place or time than this observation, and so to a count of their own. */
export function isLeftBehind(tally: Tally, observation: Observation): boolean {
  const sighting = sightingOf(tally);
  if (observation.isDoorOpen === undefined || isZero(tally.pending) || sighting === undefined) return false;
  const isElsewhere = areApart(sighting.position, observation.position);
  if (observation.followsGap) return isElsewhere || gapMs(tally, observation) > MIN_JOURNEY_MS;
  return isElsewhere && !areEqual(tally.totals, observation.totals);
}

/** Whether a door cycle has begun that is in no message yet. */
export function isUnderWay(tally: Tally): boolean {
  return tally.wasDoorSeen || !isZero(tally.pending) || tally.endedMs !== undefined;
}

/** The first doubt about a count is the one that it keeps. */
export function withDoubt(tally: Tally, doubt: string | undefined): Tally {
  if (doubt === undefined) return tally;
  return { ...tally, doubt: tally.doubt ?? doubt, quality: worseOf(tally.quality, "other") };
}

/** A blind sensor misses people. One that only sees badly lowers the quality. */
export function withStatus(tally: Tally, { isHealthy, code, description }: PcnStatus): Tally {
  if (isHealthy) return tally;
  if ((code & OCCLUDED_BITS) !== 0) return { ...tally, doubt: description, quality: "defect" };
  return { ...tally, quality: worseOf(tally.quality, "other") };
}

/** Takes over the people of a tally that nobody else will publish. */
export function withPeopleOf(tally: Tally, other: Tally): Tally {
  if (isZero(other.pending)) return tally;
  const pending = sumOf(tally.pending, other.pending);
  const { startedMs, startedClock } = other;
  const sighting = isZero(tally.pending) ? other.sighting : undefined;
  const merged = {
    ...tally,
    pending,
    startedMs,
    startedClock,
    sighting,
    quality: worseOf(tally.quality, other.quality),
  };
  return withDoubt(merged, "it includes people who were read under an earlier configuration");
}

/** Once the pending count is in a message. */
export function afterMessage(tally: Tally, nowMs: number, clock: ClockSpan | undefined): Tally {
  return {
    ...tally,
    pending: NO_COUNTS,
    published: sumOf(tally.published, tally.pending),
    startedMs: nowMs,
    startedClock: clock,
    watchedMs: 0,
    endedMs: undefined,
    endedClock: undefined,
    sighting: undefined,
    wasDoorSeen: tally.isDoorOpen,
    doubt: undefined,
    quality: "regular",
  };
}

/** Whether losing the change in a crash would matter. */
export function differs(a: Tally, b: Tally): boolean {
  return !areEqual(a.totals, b.totals) || !areEqual(a.pending, b.pending) || a.isDoorOpen !== b.isDoorOpen ||
    a.doubt !== b.doubt || a.quality !== b.quality;
}

export function worseOf(a: Quality, b: Quality): Quality {
  return QUALITIES.indexOf(a) > QUALITIES.indexOf(b) ? a : b;
}

function stepSince(tally: Tally, observation: Observation): { step?: Counts; doubt?: string; former?: Counts } {
  const { totals, isDoorOpen, followsGap, followsOwnReset } = observation;
  if (observation.isStranger) return { doubt: "the counter's address has changed" };
  const elapsedMs = observation.elapsedMs ?? outageMs(tally, observation);
  const { former } = tally;
  const isUnwalked = former !== undefined && areEqual(totals, former) && !isDoorOpen && !tally.isDoorOpen;
  if (former !== undefined && (isUnwalked || hasReturned(former, tally.totals, totals, elapsedMs))) {
    const since = changeBetween(former, totals, elapsedMs);
    return { step: since.kind === "rise" ? since.people : undefined, doubt: "the totals fell and came back" };
  }
  const change = changeBetween(tally.totals, totals, elapsedMs, followsOwnReset);
  switch (change.kind) {
    case "jump":
      return { doubt: "the totals jumped by more people than could have passed", former: tally.totals };
    case "fall":
      return { doubt: "the totals fell, but not to zero", former: tally.totals };
    case "reset": {
      const wasShut = isDoorOpen !== undefined && !tally.isDoorOpen && !followsGap && elapsedMs < DOOR_CYCLE_MS;
      return {
        step: change.people,
        doubt: followsOwnReset || wasShut ? undefined : "the counter was reset or restarted",
        former: followsOwnReset || !isZero(totals) ? undefined : tally.totals,
      };
    }
    case "rise":
      return { step: change.people, doubt: followsGap ? doubtAboutGap(change.people, observation) : undefined };
  }
}

function doubtAboutGap(step: Counts, { totals, wasUnreachable }: Observation): string | undefined {
  // It may have been reset meanwhile, and then counted past its old totals.
  if (!isZero(step)) return "people passed while the counter was not being read";
  if (wasUnreachable) return "the counter was away, and may not have been counting";
  return isZero(totals) ? "the counter may have been reset while it was not being read" : undefined;
}

function gapMs(tally: Tally, observation: Observation): number {
  return observation.followsGap ? observation.elapsedMs ?? outageMs(tally, observation) : 0;
}

function outageMs({ readMs }: Tally, { nowMs, clock }: Observation): number {
  return clock.isTrusted && readMs !== undefined && nowMs >= readMs ? nowMs - readMs : UNKNOWN_OUTAGE_MS;
}
