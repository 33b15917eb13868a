import type { Device } from "../pipeline/devices/device.ts";
import type { MetricSpec } from "../pipeline/points/metrics.ts";
import type { Point, PointKind } from "../pipeline/points/point.ts";
import { windowSpecs } from "../pipeline/points/summary.ts";

/** The metrics of a device's data messages, for a dialect that declares them, each with the point that it comes from. */
export function* reportedMetrics({ config: { report }, points }: Device): Generator<[MetricSpec, Point]> {
  if (report?.when === "never") return;
  for (const point of points.values()) {
    for (const spec of report?.when === "window" ? windowSpecs(point.spec, report.stats) : [point.spec]) {
      yield [spec, point];
    }
  }
}

/**
 * What one of those metrics is, if that is known. A point with intervals is a counter. A window's statistics are what
 * their point is, except the count of its samples.
 */
export function kindOfMetric(metric: MetricSpec, { spec }: Point, { config }: Device): PointKind | undefined {
  if (metric.type === "string" || metric.type === "bool" || metric.name === `${spec.name}_count`) return undefined;
  return spec.kind ?? (config.intervals?.points.includes(spec.name) ? "counter" : undefined);
}
