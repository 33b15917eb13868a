// The topics on which the gateway, as it is now, can have something retained for a device.

import { ERROR_SUFFIX } from "../../input/fields.ts";
import type { Device } from "../../pipeline/devices/device.ts";
import { POSITION_KEYS } from "../../pipeline/points/position.ts";
import { SILENT_DEVICE } from "../../pipeline/points/silence_filter.ts";
import { assetMetricNames } from "../../pipeline/publish/asset.ts";
import type { MessagingSettings } from "../../pipeline/publish/messaging.ts";
import { FLAG_NAMES } from "../../pipeline/publish/own_metrics.ts";
import { reportedMetrics } from "../reported.ts";
import { entitiesOf } from "./discovery.ts";
import type { PlainTopics } from "./topics.ts";

/** All but those of its events, whose subtopics cannot be listed. */
export function presentTopicsOf(device: Device, topics: PlainTopics, settings: MessagingSettings): Set<string> {
  const present = new Set<string>();
  for (const { configTopic, availabilityTopic } of settings.discovery ? entitiesOf(device, topics, settings) : []) {
    present.add(configTopic).add(availabilityTopic ?? configTopic);
  }
  if (!retainsMessages(device, topics) || device.config.report?.when === "never") return present;
  for (const name of metricNamesOf(device, settings)) {
    present.add(topics.value(device.name, name)).add(topics.value(device.name, name + ERROR_SUFFIX));
  }
  return present;
}

export function retainsMessages({ name, config }: Device, { gateway }: PlainTopics): boolean {
  return !config.isDisabled && gateway.publisher.shaper.retainsReadingsOf(name);
}

function metricNamesOf(device: Device, { idMetric }: MessagingSettings): string[] {
  const { attachPosition, delivery: { asset } = {} } = device.config;
  const names = [...reportedMetrics(device).map(([{ name }]) => name), ...FLAG_NAMES, SILENT_DEVICE.name];
  return [
    ...asset === undefined ? names : [...assetMetricNames(asset, names), ...FLAG_NAMES],
    ...attachPosition ? POSITION_KEYS.map((key) => `position_${key}`) : [],
    ...idMetric === undefined ? [] : [idMetric],
  ];
}
