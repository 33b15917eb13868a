// Where windows and intervals end.

import { TimeZone } from "../../base/time_zone.ts";

/** One of the two is given. */
export interface GridSettings {
  everyMs?: number;
  every?: "day" | "month";
}

const DAY_MS = 86_400_000;
const LONGEST_MONTH_MS = 31 * DAY_MS;

/** For a day or a month it is only nominal. It is saved with windows, so no two grids may share one. */
export function lengthMsOf({ everyMs, every }: GridSettings): number {
  return everyMs ?? (every === "month" ? LONGEST_MONTH_MS : DAY_MS);
}

/** A grid follows the site's wall clock, unless its length does not divide a day. It is then counted from 1970. */
export class Grid {
  readonly #zone: TimeZone;

  /** `lengthMs` is as from `lengthMsOf`. */
  constructor(readonly lengthMs: number, readonly timeZone?: string) {
    this.#zone = new TimeZone(DAY_MS % lengthMs === 0 || lengthMs === LONGEST_MONTH_MS ? timeZone : undefined);
  }

  /** The first boundary after this epoch time. */
  endAfter(epochMs: number): number {
    const { offsetMs, fromMs, toMs } = this.#zone.periodAt(epochMs);
    const wallMs = this.#wallEndAfter(epochMs + offsetMs);
    if (wallMs - offsetMs < toMs) {
      return this.#isRepeat(wallMs, fromMs) ? this.endAfter(wallMs - offsetMs) : wallMs - offsetMs;
    }
    // The clocks change first. A boundary that they skip falls on the change.
    const changedWallMs = this.#zone.wallMsAt(toMs);
    const isBoundary = this.#wallEndAfter(changedWallMs - 1) === changedWallMs && !this.#isRepeat(changedWallMs, toMs);
    return wallMs <= changedWallMs || isBoundary ? toMs : this.endAfter(toMs);
  }

  isBoundary(epochMs: number): boolean {
    return this.endAfter(epochMs - 1) === epochMs;
  }

  #wallEndAfter(wallMs: number): number {
    if (this.lengthMs !== LONGEST_MONTH_MS) return (Math.floor(wallMs / this.lengthMs) + 1) * this.lengthMs;
    const date = new Date(wallMs);
    return Date.UTC(date.getUTCFullYear(), date.getUTCMonth() + 1);
  }

  /**
   * Whether the clocks showed this time once before they were put back at `changeMs`. Quarters of an hour end again in
   * the repeated hour, but what is longer than that hour ends only once.
   */
  #isRepeat(wallMs: number, changeMs: number): boolean {
    // No zone has ever moved its clocks by more than a day.
    if (wallMs - changeMs > 2 * DAY_MS) return false;
    const shownUntilMs = this.#zone.wallMsAt(changeMs - 1) + 1;
    return wallMs < shownUntilMs && this.lengthMs > shownUntilMs - this.#zone.wallMsAt(changeMs);
  }
}
