import { Metrics } from "./metrics.ts";
import type { Point } from "./point.ts";
import { PointTable } from "./point_table.ts";

/** The metric that stands for all the points of a silent device. Encodings give its reason as "device_error". */
export const SILENT_DEVICE = { name: "device", type: "string" } as const;

/** Says once why a whole device is silent, in the place of the same reason for every point at every poll. */
export class SilenceFilter {
  #toldReason: string | undefined;
  /** The points whose reasons have been sent since the device fell silent. */
  readonly #toldPoints = new Set<Point>();

  constructor(readonly table: PointTable) {}

  /** The metrics to send for these points, if any. */
  thin(due: readonly Point[]): Metrics | undefined {
    const { reason } = due[0];
    const isSilent = reason !== null && due.every((point) => point.reason === reason) &&
      this.table.points.every((point) => point.reason !== null);
    if (!isSilent) {
      this.forget();
      return this.table.snapshot(due);
    }
    if (reason === this.#toldReason) return undefined;
    this.#toldReason = reason;
    return Metrics.of([{ spec: SILENT_DEVICE, value: null, reason }]);
  }

  /** As `thin`, but each point of a silent device gives its own reason, once. */
  thinByPoint(due: readonly Point[]): Metrics | undefined {
    if (due[0].reason === null || this.table.points.some((point) => point.reason === null)) {
      this.forget();
      return this.table.snapshot(due);
    }
    const untold = due.filter((point) => !this.#toldPoints.has(point));
    for (const point of untold) this.#toldPoints.add(point);
    return untold.length === 0 ? undefined : this.table.snapshot(untold);
  }

  /** Has the reason sent again, for when it never reached the store. */
  forget(): void {
    this.#toldReason = undefined;
    if (this.#toldPoints.size > 0) this.#toldPoints.clear();
  }
}
