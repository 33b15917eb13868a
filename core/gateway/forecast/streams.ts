// The messages that a configuration will make, as far as their rates can be told from it.

import { type DeviceConfig, pointsOf } from "../../pipeline/devices/driver.ts";
import type { ExpectedMessages } from "../../pipeline/devices/expected_messages.ts";
import { intervalSpecs } from "../../pipeline/devices/intervals_entry.ts";
import { lengthMsOf } from "../../pipeline/points/grid.ts";
import type { MetricSpec } from "../../pipeline/points/metrics.ts";
import type { ReportSettings } from "../../pipeline/points/report_filter.ts";
import { USUAL_STATISTICS } from "../../pipeline/points/summary.ts";
import { INTERVAL_SUBTOPIC } from "../../pipeline/publish/shaper.ts";

export interface MessageStream extends ExpectedMessages {
  device: DeviceConfig;
  periodMs: number;
  isWindow?: boolean;
}

export interface Expectation {
  streams: MessageStream[];
  /** What the figures rest on. */
  assumptions: string[];
  /** The devices that send more than is counted. */
  uncounted: string[];
}

export function expectationOf(all: readonly DeviceConfig[]): Expectation {
  const devices = new Map(all.filter(({ isDisabled }) => !isDisabled).map((device) => [device.name, device]));
  const settingsByDriver = Map.groupBy(devices.values(), ({ driver }) => driver);
  const siblingsByDriver = new Map(
    settingsByDriver.entries().map(([driver, own]) => [driver, own.map(({ settings }) => settings)]),
  );
  const known = new Map<string, readonly ExpectedMessages[]>();
  const readingsOf = (name: string): readonly ExpectedMessages[] => {
    const device = devices.get(name);
    if (!known.has(name)) {
      known.set(
        name,
        device ? messagesOf(device, undefined).filter(({ subtopic }) => !subtopic) : [],
      );
    }
    return known.get(name)!;
  };
  const messagesOf = (device: DeviceConfig, report: ReportSettings | undefined): readonly ExpectedMessages[] => {
    const [{ driver, settings }, specs] = [device, pointsOf(device)];
    const context = { specs, report, readingsOf, siblings: siblingsByDriver.get(driver)! };
    if (driver.expectedMessages !== undefined) return driver.expectedMessages(settings, context);
    const read = specs.filter(({ name }) => !driver.isWriteOnly?.(settings, name));
    return Array.from(
      Map.groupBy(read, ({ name }) => driver.pollMs?.(settings, name)),
      ([periodMs, specs]) => ({ periodMs, specs }),
    );
  };

  const [streams, assumptions, uncounted] = [[] as MessageStream[], new Set<string>(), [] as string[]];
  for (const device of devices.values()) {
    const { events = [], readings = [] } = Object.groupBy(
      messagesOf(device, device.report),
      ({ subtopic }) => subtopic ? "events" : "readings",
    );
    const sent = [...reported(readings, device), ...events, ...intervalRecords(device)];
    const { driver, settings, report } = device;
    const hasUnknownPoints = driver.findsPoints?.(settings) && !driver.expectedMessages && report?.when !== "never";
    if (hasUnknownPoints || sent.some(({ periodMs }) => !periodMs)) uncounted.push(device.name);
    for (const each of sent.filter(({ periodMs }) => periodMs)) {
      streams.push({ ...each, device, periodMs: each.periodMs! });
      if (each.assumption !== undefined) assumptions.add(each.assumption);
      const isFiltered = device.report?.when === "change" && !each.subtopic && !each.isOfChanges;
      if (isFiltered) assumptions.add("every reading is a change");
    }
  }
  return { streams, assumptions: [...assumptions], uncounted };
}

/** What a device's `report` leaves of its readings. */
function reported(
  readings: readonly ExpectedMessages[],
  { report }: DeviceConfig,
): readonly (ExpectedMessages & { isWindow?: boolean })[] {
  if (report?.when === "never" || readings.length === 0) return [];
  if (report?.when === "window") {
    const specs = [...new Set(readings.flatMap(({ specs }) => specs))].filter(({ type }) => type !== "string")
      .flatMap((spec) => (report.stats ?? USUAL_STATISTICS).map((statistic) => statisticOf(spec, statistic)));
    return [{ periodMs: lengthMsOf(report), specs, isWindow: true }];
  }
  if (!report?.minIntervalMs || readings.every(({ periodMs }) => periodMs! >= report.minIntervalMs)) return readings;
  // Each point is sent with the first of its readings after the interval.
  const quickest = new Map<MetricSpec, ExpectedMessages>();
  for (const each of readings.toSorted((a, b) => (b.periodMs ?? Infinity) - (a.periodMs ?? Infinity))) {
    for (const spec of each.specs) quickest.set(spec, each);
  }
  return Array.from(Map.groupBy(quickest.keys(), (spec) => quickest.get(spec)!), ([each, specs]) => {
    const { periodMs } = each;
    return { ...each, specs, periodMs: periodMs && periodMs * Math.ceil(report.minIntervalMs / periodMs) };
  });
}

function intervalRecords({ intervals }: DeviceConfig): ExpectedMessages[] {
  if (intervals === undefined) return [];
  const specs = intervals.points.flatMap((name) => intervalSpecs({ name }));
  return [{ subtopic: INTERVAL_SUBTOPIC, periodMs: lengthMsOf(intervals), specs, commits: 1 }];
}

function statisticOf({ name, type, unit }: MetricSpec, statistic: string): MetricSpec {
  return { name: `${name}_${statistic}`, type: statistic === "mean" ? "float32" : type, unit };
}

/** Streams of one beat make their messages at the same moments. Devices on a serial line answer one after the other. */
export function beatOf({ device: { name, address }, periodMs, subtopic, isWindow }: MessageStream): string {
  return `${periodMs} ${isWindow ? "window" : subtopic ?? ""} ${
    subtopic !== undefined || address?.kind === "port" ? name : ""
  }`;
}

export function perSecondOf({ periodMs }: Pick<MessageStream, "periodMs">): number {
  return 1000 / periodMs;
}

export function sumOf<Item>(items: readonly Item[], numberOf: (item: Item) => number): number {
  return items.reduce((sum, item) => sum + numberOf(item), 0);
}
