// A receiver spreads each fix over several sentences. This gathers those of one instant, and never mixes two.

import type { Position } from "../../../core/pipeline/points/position.ts";
import type { FixReport, Sentence } from "./sentence.ts";

/** The longest gap between the sentences of one instant. */
export const EPOCH_GAP_MS = 250;
const KURA_VALID_FIX = 4;
const MAX_TIMED_SENTENCES = 32;
const MIN_SATELLITES_FOR_ALTITUDE = 4;
const DAY_MS = 86_400_000;
// A receiver that has missed a rollover of the GPS week is 1024 weeks behind, so before this until late in 2038.
const LAST_ROLLOVER_MS = Date.UTC(2019, 3, 7);
// A time of day that is further on than this may as well have stepped back, and then the date is unknown.
const MAX_UNDATED_STEP_MS = DAY_MS / 2;

export class Epochs {
  #report: FixReport = {};
  /** The epoch time of the latest instant that had one. */
  #lastTimeMs: number | undefined;
  readonly #timedAddresses = new Set<string>();

  constructor(readonly emit: (epoch: FixReport) => void) {}

  add({ address, report }: Sentence): void {
    const isTimed = "timeOfDayMs" in report;
    const times = [this.#report.timeOfDayMs, report.timeOfDayMs];
    const isLater = !times.includes(undefined) && times[0] !== times[1];
    // Before its first fix a receiver has no time, so a repeated sentence is the only sign.
    if (isLater || this.#timedAddresses.has(address) || this.#timedAddresses.size === MAX_TIMED_SENTENCES) {
      this.finish();
    }
    if (isTimed) this.#timedAddresses.add(address);
    const before = this.#report;
    const given = Object.entries(before).filter(([, value]) => value !== undefined);
    // With several constellations, the combined sentence comes first.
    this.#report = { ...report, ...Object.fromEntries(given) };
    if (report.hasFix === false) this.#report.hasFix = false;
    if (report.mode !== undefined) this.#report.mode = Math.max(report.mode, before.mode ?? 0);
  }

  /** Also for when the receiver has paused or gone. */
  finish(): void {
    const report = this.#report;
    this.#report = {};
    this.#timedAddresses.clear();
    report.dateMs = this.#dateOf(report);
    this.#lastTimeMs = timeOf(report) ?? this.#lastTimeMs;
    if (report.hasFix === undefined) return;
    const { hasFix, satellites, fixQuality, mode } = report;
    // A two-dimensional fix assumes its altitude, but some modems say mode 2 however many satellites they use.
    const isFlat = mode === 2 && (satellites ?? 0) < MIN_SATELLITES_FOR_ALTITUDE;
    this.emit(!hasFix ? { hasFix, satellites, fixQuality } : isFlat ? { ...report, altitude: undefined } : report);
  }

  /** The receiver has gone, and may be away for days. */
  forgetDate(): void {
    this.#lastTimeMs = undefined;
  }

  /** Its own, or else the last one, moved on at midnight. */
  #dateOf({ dateMs, timeOfDayMs, hasFix }: FixReport): number | undefined {
    // Without a fix, a receiver may give the date that it was built with.
    if (dateMs !== undefined && (dateMs < LAST_ROLLOVER_MS || hasFix === false)) return void this.forgetDate();
    if (dateMs !== undefined || timeOfDayMs === undefined || this.#lastTimeMs === undefined) return dateMs;
    const stepMs = (timeOfDayMs - this.#lastTimeMs % DAY_MS + DAY_MS) % DAY_MS;
    return stepMs > MAX_UNDATED_STEP_MS ? undefined : this.#lastTimeMs + stepMs - timeOfDayMs;
  }
}

export function timeOf({ dateMs, timeOfDayMs }: FixReport): number | undefined {
  return dateMs === undefined || timeOfDayMs === undefined ? undefined : dateMs + timeOfDayMs;
}

export function positionOf(epoch: FixReport): Position | undefined {
  if (!epoch.hasFix) return undefined;
  const { altitude, hdop: precision, heading, speed, satellites } = epoch;
  const known = Object.entries({ altitude, precision, heading, speed, timestamp: timeOf(epoch), satellites })
    .filter(([, value]) => value !== undefined);
  return {
    latitude: epoch.latitude!,
    longitude: epoch.longitude!,
    ...Object.fromEntries(known),
    status: KURA_VALID_FIX,
  };
}
