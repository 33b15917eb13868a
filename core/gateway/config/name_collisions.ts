// Points that have a name which the gateway itself gives to something else in the same message or on the same topic.

import type { OpenProblem } from "../../base/open_problems.ts";
import { ERROR_SUFFIX } from "../../input/fields.ts";
import { type DeviceConfig, pointsOf } from "../../pipeline/devices/driver.ts";
import { ADJUSTMENT_SUBTOPIC } from "../../pipeline/points/adjustment.ts";
import { SILENT_DEVICE } from "../../pipeline/points/silence_filter.ts";
import { windowSpecs } from "../../pipeline/points/summary.ts";
import { CLOCK_UNSET } from "../../pipeline/publish/own_metrics.ts";
import { INTERVAL_SUBTOPIC } from "../../pipeline/publish/shaper.ts";
import type { Config } from "./config.ts";

export function nameCollisions(
  { devices, messaging, registries }: Pick<Config, "devices" | "messaging"> & Partial<Pick<Config, "registries">>,
): OpenProblem[] {
  const { encoding, idMetric, offlineReason } = messaging;
  const ownNames = new Map([[
    CLOCK_UNSET.spec.name,
    "the mark of a time that cannot be trusted, which is then left out",
  ]]);
  if (idMetric !== undefined) ownNames.set(idMetric, "mqtt.idMetric, which is then left out");
  for (const name of offlineReason === "once" ? [SILENT_DEVICE.name, SILENT_DEVICE.name + ERROR_SUFFIX] : []) {
    ownNames.set(name, "the reason why the whole device is silent");
  }
  const dialect = registries?.dialects[encoding];
  return devices.filter(({ isDisabled, report }) => !isDisabled && report?.when !== "never").flatMap((device) => {
    const ofIntervals = device.intervals ? [INTERVAL_SUBTOPIC, ADJUSTMENT_SUBTOPIC] : [];
    const subtopics = [...device.driver.subtopics?.(device.settings) ?? [], ...ofIntervals];
    return metricNamesOf(device).flatMap((name) => {
      const other = ownNames.get(name) ?? dialect?.collisionOf?.(name, subtopics, device.attachPosition ?? false);
      return other === undefined ? [] : {
        part: `device ${device.name}`,
        message: `the metric ${name} has the same name as ${other}. Rename the point.`,
      };
    });
  });
}

function metricNamesOf(device: DeviceConfig): string[] {
  const { report, delivery: { asset: { rename = {} } = {} } = {} } = device;
  const specs = report?.when === "window"
    ? pointsOf(device).flatMap((spec) => windowSpecs(spec, report.stats))
    : pointsOf(device);
  return specs.map(({ name }) => Object.hasOwn(rename, name) ? rename[name] : name);
}
