import type { Point } from "./point.ts";
import { metresBetween, type Position } from "./position.ts";
import { hasMoved, type PointFilter, type ReportSettings } from "./report_filter.ts";
import type { PointValue } from "./value_types.ts";

export const DEFAULT_DISTANCE_METRES = 20;
const DEFAULT_TURN_DEGREES = 30;
// A receiver that stands still reports a little speed, any heading, and a position that wanders this far.
const [STANDING_METRES_PER_SECOND, MOVING_METRES_PER_SECOND, WANDER_METRES] = [0.8, 1.5, 50];
// One fix with some speed may be noise.
const MOVING_FIXES = 2;
// Fixes come a little early or late, and an interval of 10 s must not become one of 11 s.
const [MAX_EARLY_MS, MAX_EARLY_SHARE] = [300, 0.1];

interface Reported {
  fix: Position | undefined;
  /** Why there was no fix. */
  reason: string | null | undefined;
  values: Map<Point, PointValue | null>;
  atMs: number;
}

/** Reports all the points of a receiver together or not at all. A change is a movement, and time alone is none. */
export class MovementFilter implements PointFilter {
  #last: Reported | undefined;
  /** The heading since which a turn is measured, from when the vehicle gets going until it is reported standing. */
  #course: { heading: number | undefined } | undefined;
  #movingFixes = 0;

  constructor(readonly settings: ReportSettings, readonly ownFix: () => Position | undefined) {}

  select(points: readonly Point[], nowMs: number, budgetIntervalMs = 0): readonly Point[] {
    const fix = this.ownFix();
    this.#movingFixes = fix?.speed! >= MOVING_METRES_PER_SECOND ? this.#movingFixes + 1 : 0;
    if (this.#movingFixes >= MOVING_FIXES) this.#course ??= { heading: fix!.heading };
    const reason = fix === undefined ? points.findLast(({ reason }) => reason !== null)?.reason : null;
    if (!this.#isDue(points, fix, reason, nowMs, Math.max(this.settings.minIntervalMs, budgetIntervalMs))) return [];
    this.#last = { fix, reason, values: new Map(points.map((point) => [point, point.value])), atMs: nowMs };
    const isMoving = fix?.speed! >= (this.#course ? STANDING_METRES_PER_SECOND : MOVING_METRES_PER_SECOND);
    this.#course = isMoving ? { heading: fix!.heading } : undefined;
    return points;
  }

  forget(): void {
    this.#last = undefined;
  }

  #isDue(
    points: readonly Point[],
    fix: Reported["fix"],
    reason: Reported["reason"],
    nowMs: number,
    minIntervalMs: number,
  ): boolean {
    const [last, { when, heartbeatMs = Infinity }] = [this.#last, this.settings];
    // A receiver that falls silent says so only once, so a loss cannot wait for the interval.
    if (last === undefined || (fix === undefined && reason !== last.reason)) return true;
    const ageMs = nowMs - last.atMs;
    if (ageMs < minIntervalMs - Math.min(MAX_EARLY_MS, MAX_EARLY_SHARE * minIntervalMs)) return false;
    if (when === "poll" || ageMs >= heartbeatMs) return true;
    const hasLeftDeadband = (point: Point): boolean =>
      point.spec.deadband !== undefined && hasMoved(last.values.get(point) ?? null, point.value, point.spec.deadband);
    return points.some(hasLeftDeadband) || (fix !== undefined && this.#hasMoved(last.fix, fix));
  }

  #hasMoved(from: Position | undefined, to: Position): boolean {
    const { distanceMetres = DEFAULT_DISTANCE_METRES, turnDegrees = DEFAULT_TURN_DEGREES } = this.settings;
    if (from === undefined) return true;
    const metres = metresBetween(from, to);
    if (to.speed! < STANDING_METRES_PER_SECOND) {
      return this.#course !== undefined || metres > Math.max(distanceMetres, WANDER_METRES);
    }
    const degrees = Math.abs((to.heading! - this.#course?.heading! + 540) % 360 - 180);
    return metres > distanceMetres ||
      (to.speed! >= MOVING_METRES_PER_SECOND && degrees > turnDegrees);
  }
}
