import { Metrics } from "./metrics.ts";
import type { Point } from "./point.ts";
import { PointTable } from "./point_table.ts";

/** The metric that stands for all the points of a silent device. Encodings give its reason as "device_error". */
export const SILENT_DEVICE = { name: "device", type: "string" } as const;

/** Says once why a whole device is silent, in the place of the same reason for every point at every poll. */
export class SilenceFilter {
  #toldReason: string | undefined;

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

  /** Has the reason sent again, for when it never reached the store. */
  forget(): void {
    this.#toldReason = undefined;
  }
}
