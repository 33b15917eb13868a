import type { GridSettings } from "./grid.ts";
import type { Point } from "./point.ts";
import type { PointValue } from "./value_types.ts";
import type { Statistic } from "./summary.ts";

export interface ReportSettings extends GridSettings {
  when: "poll" | "change" | "window" | "never";
  /** This and the grid are for windows. */
  stats?: Statistic[];
  /** For points that have none of their own. */
  deadband: number;
  minIntervalMs: number;
  heartbeatMs?: number;
  /** These two are for a position. */
  distanceMetres?: number;
  turnDegrees?: number;
}

/** Chooses which of a device's freshly acquired points are worth a message. */
export interface PointFilter {
  /** `nowMs` is monotonic. `budgetIntervalMs` lengthens `minIntervalMs`. The points returned count as reported. */
  select(points: readonly Point[], nowMs: number, budgetIntervalMs?: number): readonly Point[];
  /** Makes these points due, or by default all, as when a report never reached the store. */
  forget(points?: Iterable<Point>): void;
}

interface Reported {
  value: PointValue | null;
  reason: string | null;
  atMs: number;
}

/** Judges each point by itself. */
export class ReportFilter implements PointFilter {
  readonly #reported = new Map<Point, Reported>();

  constructor(readonly settings: ReportSettings) {}

  select(points: readonly Point[], nowMs: number, budgetIntervalMs = 0): readonly Point[] {
    const minIntervalMs = Math.max(this.settings.minIntervalMs, budgetIntervalMs);
    if (this.settings.when === "poll" && minIntervalMs === 0) {
      if (this.#reported.size > 0) this.#reported.clear();
      return points;
    }
    const due = points.filter((point) => this.#isDue(point, nowMs, minIntervalMs));
    for (const point of due) this.#reported.set(point, { value: point.value, reason: point.reason, atMs: nowMs });
    return due;
  }

  forget(points: Iterable<Point> = this.#reported.keys()): void {
    for (const point of points) this.#reported.delete(point);
  }

  #isDue(point: Point, nowMs: number, minIntervalMs: number): boolean {
    const { when, deadband, heartbeatMs = Infinity } = this.settings;
    const last = this.#reported.get(point);
    if (last === undefined || (last.reason === null) !== (point.reason === null)) return true;
    const ageMs = nowMs - last.atMs;
    if (ageMs < minIntervalMs) return false;
    if (when === "poll" || ageMs >= heartbeatMs || last.reason !== point.reason) return true;
    return hasMoved(last.value, point.value, point.spec.deadband ?? deadband);
  }
}

export function hasMoved(from: PointValue | null, to: PointValue | null, deadband: number): boolean {
  if (from === to) return false;
  if (typeof from === "bigint" && typeof to === "bigint") return (to > from ? to - from : from - to) > deadband;
  if (typeof from !== "number" || typeof to !== "number" || deadband === 0) return true;
  // In binary, 6.9 - 6.8 is a little more than 0.1.
  return Math.abs(to - from) > deadband + Number.EPSILON * Math.max(Math.abs(from), Math.abs(to));
}
