// What a driver expects a device to send, for the forecasts of `sluice check`.

import type { MetricSpec } from "../points/metrics.ts";
import type { ReportSettings } from "../points/report_filter.ts";
import type { MetricValue } from "../points/value_types.ts";

/** Messages that are alike, and come at a steady rate. */
export interface ExpectedMessages {
  /** It is absent if nothing tells the rate. */
  periodMs: number | undefined;
  specs: readonly MetricSpec[];
  /** Only events have one. The others are readings, which the device's `report` thins. */
  subtopic?: string;
  /** Typical values, by name, where those of the type would mislead. */
  samples?: Readonly<Record<string, MetricValue>>;
  hasPosition?: boolean;
  /** For a message that is synced before it is sent: how many commits each takes, with those of its states. */
  commits?: number;
  /** Whether the period is that of changes, and not of polls. */
  isOfChanges?: boolean;
  /** What the figures rest on, such as "a fix a second". */
  assumption?: string;
}

export interface ExpectationContext {
  specs: readonly MetricSpec[];
  report: ReportSettings | undefined;
  /** The readings that a device makes, before its `report` has a say. */
  readingsOf(device: string): readonly ExpectedMessages[];
  /** The settings of all the running devices of this driver, in their order. */
  siblings: readonly unknown[];
}
