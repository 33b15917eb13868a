// Home Assistant's MQTT discovery: the entities of a device, each with its retained description.

import { VERSION } from "../../base/version.ts";
import type { Device } from "../../pipeline/devices/device.ts";
import { INTERVAL_SUFFIXES } from "../../pipeline/devices/intervals_entry.ts";
import type { MetricSpec } from "../../pipeline/points/metrics.ts";
import type { Point, PointSpec } from "../../pipeline/points/point.ts";
import { CHANNEL_TYPES, channelTypeOf, sentNameOf } from "../../pipeline/publish/asset.ts";
import type { MessagingSettings } from "../../pipeline/publish/messaging.ts";
import { INTERVAL_SUBTOPIC } from "../../pipeline/publish/shaper.ts";
import { crc32 } from "../../pipeline/store/codec/checksum.ts";
import { kindOfMetric, reportedMetrics } from "../reported.ts";
import { sensorClassesOf } from "./sensor_classes.ts";
import type { PlainTopics } from "./topics.ts";

export interface Entity {
  point: Point;
  configTopic: string;
  config: string;
  /** Absent for an entity that is available whenever the gateway is. */
  availabilityTopic?: string;
}

/** An entity, but for what all have alike. `details` are keys of its description. */
interface Draft {
  name: string;
  point: Point;
  component: string;
  details: object;
  followsPoint: boolean;
}

// Its number entities allow 1 to 100 in whole steps unless they are told otherwise, and drop a value outside their range.
const [USUAL_RANGE, WIDEST_RANGE, FINEST_STEP] = [2 ** 32, 2 ** 64, 0.001];
const ON_AND_OFF = { payload_on: "true", payload_off: "false" };

export function* entitiesOf(device: Device, topics: PlainTopics, settings: MessagingSettings): Generator<Entity> {
  const { account, id } = topics.gateway.identity;
  const { discoveryPrefix = "homeassistant", commands = true } = settings;
  const node = idOf(account, id, device.name);
  for (const { name, point, component, details, followsPoint } of draftsOf(device, topics, commands)) {
    const availabilityTopic = followsPoint ? topics.availability(device.name, point.spec.name) : undefined;
    const config = JSON.stringify({
      name,
      unique_id: idOf(account, id, device.name, name),
      ...details,
      availability: [topics.gatewayState, availabilityTopic].flatMap((topic) => topic ? { topic } : []),
      availability_mode: "all",
      device: { identifiers: [node], name: `${id} ${device.name}` },
      origin: { name: "Sluice", sw_version: VERSION },
    });
    const configTopic = topics.expanded(`${discoveryPrefix}/${component}/${node}/${idOf(name)}/config`);
    yield { point, configTopic, config, availabilityTopic };
  }
}

export function isWriteOnly({ config: { driver, settings } }: Device, { spec }: Point): boolean {
  return driver.isWriteOnly?.(settings, spec.name) ?? false;
}

function* draftsOf(device: Device, topics: PlainTopics, takesCommands: boolean): Generator<Draft> {
  const { report, intervals, delivery: { asset } = {} } = device.config;
  const controlled = new Set<Point>();
  for (const [metric, point] of reportedMetrics(device)) {
    const sentName = isWriteOnly(device, point) ? undefined : sentNameOf(asset, metric.name);
    const stateTopic = sentName && topics.value(device.name, sentName);
    if (takesCommands && point.spec.writable && !controlled.has(point)) {
      controlled.add(point);
      // Without a state topic, Home Assistant shows what it has last written.
      const ownTopics = {
        state_topic: report?.when === "window" ? undefined : stateTopic,
        command_topic: topics.command(device.name, point.spec.name),
      };
      const [component, details] = controlOf(point.spec);
      yield { name: point.spec.name, point, component, details: { ...ownTopics, ...details }, followsPoint: true };
      if (report?.when !== "window") continue;
    }
    if (stateTopic === undefined) continue;
    const channelType = channelTypeOf(asset, metric.name);
    const [component, details] = sensorOf(
      channelType ? { ...metric, type: CHANNEL_TYPES[channelType] } : metric,
      point,
      device,
    );
    yield { name: metric.name, point, component, details: { state_topic: stateTopic, ...details }, followsPoint: true };
  }
  for (const name of intervals?.points ?? []) {
    const point = device.points.get(name);
    if (point !== undefined) yield* intervalDraftsOf(point, topics.event(device.name, INTERVAL_SUBTOPIC));
  }
}

function sensorOf(metric: MetricSpec, point: Point, device: Device): [component: string, details: object] {
  if (metric.type === "bool") return ["binary_sensor", ON_AND_OFF];
  if (metric.type === "string") return ["sensor", {}];
  const deviceClass = metric.name === `${point.spec.name}_count` ? undefined : point.spec.deviceClass;
  return ["sensor", sensorClassesOf({ unit: metric.unit, kind: kindOfMetric(metric, point, device), deviceClass })];
}

function controlOf({ type, unit, names, min, max }: PointSpec): [component: string, details: object] {
  if (type === "bool") return ["switch", ON_AND_OFF];
  if (names !== undefined) {
    const options = [...new Set(names.byValue.values())];
    // A select would go on showing its last option for a value that has no name. "None" makes it unknown.
    return ["select", { options, value_template: `{{ value if value in ${JSON.stringify(options)} else "None" }}` }];
  }
  if (type === "string") return ["text", {}];
  const isWide = type.endsWith("int64") || Math.abs(min ?? max ?? 0) >= USUAL_RANGE;
  const [range, step] = [isWide ? WIDEST_RANGE : USUAL_RANGE, type.startsWith("float") ? FINEST_STEP : 1];
  const lowest = min ?? (type.startsWith("u") ? 0 : -range);
  // It refuses a range of one value.
  const highest = Math.max(max ?? range, lowest + step);
  return ["number", { min: lowest, max: highest, step, mode: "box", unit_of_measurement: unit }];
}

/**
 * A rise is a total that starts again with each record, so the statistics add the rises up, and a repeat counts once. A
 * record that lacks the point renders as nothing, which changes neither the value nor its `last_reset`.
 */
function* intervalDraftsOf(point: Point, stateTopic: string): Generator<Draft> {
  const { name, unit, deviceClass } = point.spec;
  const { rise, reading, estimated } = INTERVAL_SUFFIXES;
  const valueOf = (suffix: string): string => `value_json.metrics[${JSON.stringify(name + suffix)}]`;
  const ifPresent = (expression: string): string => `{{ ${expression} if ${valueOf("")} is defined else "" }}`;
  const draft = (suffix: string, component: string, expression: string, details: object): Draft => ({
    name: name + suffix,
    point,
    component,
    details: { state_topic: stateTopic, value_template: ifPresent(expression), ...details },
    followsPoint: false,
  });
  yield draft(rise, "sensor", valueOf(""), {
    ...sensorClassesOf({ unit, deviceClass, kind: "total" }),
    last_reset_value_template: ifPresent("(value_json.sentOn / 1000) | timestamp_utc"),
  });
  yield draft(reading, "sensor", valueOf(reading), sensorClassesOf({ unit, deviceClass, kind: "counter" }));
  yield draft(estimated, "binary_sensor", `${valueOf(estimated)} | lower`, ON_AND_OFF);
}

/** An id may have only letters, digits, "_" and "-". Where that could make two alike, a checksum tells them apart. */
function idOf(...names: string[]): string {
  if (names.every((name) => /^\w+$/.test(name))) return names.join("-");
  const checksum = crc32(new TextEncoder().encode(names.join("/"))).toString(16);
  return `${names.map((name) => name.replace(/\W/g, "_")).join("-")}--${checksum}`;
}
