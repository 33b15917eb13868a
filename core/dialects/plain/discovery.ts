// Home Assistant's MQTT discovery: one retained description for each point.

import { VERSION } from "../../base/version.ts";
import type { PointSpec } from "../../pipeline/points/point.ts";
import type { Identity } from "../../pipeline/publish/topic.ts";
import { crc32 } from "../../pipeline/store/codec/checksum.ts";

export interface DescribedPoint {
  device: string;
  spec: PointSpec;
  topic: string;
  /** Each of these says "online" while the value can be believed. */
  availability: readonly string[];
  isWritable: boolean;
}

/** The units that say what a sensor measures, as Home Assistant's list of device classes has them. */
const UNITS_BY_CLASS: Record<string, readonly string[]> = {
  voltage: ["V", "mV", "kV"],
  current: ["A", "mA"],
  power: ["W", "kW", "MW"],
  apparent_power: ["VA"],
  reactive_power: ["var", "kvar"],
  energy: ["Wh", "kWh", "MWh"],
  frequency: ["Hz", "kHz"],
  temperature: ["°C", "°F", "K"],
  pressure: ["Pa", "hPa", "kPa", "bar", "mbar", "psi"],
};
// Its number entities allow 1 to 100 in whole steps unless they are told otherwise.
const [WIDEST_RANGE, FINEST_STEP] = [2 ** 32, 0.001];

export function describePoint(
  prefix: string,
  identity: Identity,
  point: DescribedPoint,
): { topic: string; payload: string } {
  const { device, spec, topic, availability, isWritable } = point;
  const node = idOf(identity.account, identity.id, device);
  const [component, details] = entityOf(spec, isWritable);
  const config = {
    name: spec.name,
    unique_id: idOf(identity.account, identity.id, device, spec.name),
    state_topic: topic,
    command_topic: isWritable ? `${topic}/set` : undefined,
    availability: availability.map((topic) => ({ topic })),
    availability_mode: "all",
    ...details,
    device: { identifiers: [node], name: `${identity.id} ${device}` },
    origin: { name: "Sluice", sw_version: VERSION },
  };
  return { topic: `${prefix}/${component}/${node}/${idOf(spec.name)}/config`, payload: JSON.stringify(config) };
}

function entityOf(
  { type, unit, names, min, max }: PointSpec,
  isWritable: boolean,
): [component: string, details: object] {
  if (type === "bool") return [isWritable ? "switch" : "binary_sensor", { payload_on: "true", payload_off: "false" }];
  if (names !== undefined && isWritable) return ["select", { options: [...new Set(names.byValue.values())] }];
  if (type === "string") return [isWritable ? "text" : "sensor", {}];
  if (isWritable) {
    const range = { min: min ?? (type.startsWith("u") ? 0 : -WIDEST_RANGE), max: max ?? WIDEST_RANGE };
    return ["number", {
      ...range,
      step: type.startsWith("float") ? FINEST_STEP : 1,
      mode: "box",
      unit_of_measurement: unit,
    }];
  }
  const deviceClass = Object.keys(UNITS_BY_CLASS).find((name) => UNITS_BY_CLASS[name].includes(unit!));
  const stateClass = deviceClass === "energy" ? "total_increasing" : "measurement";
  return ["sensor", { unit_of_measurement: unit, device_class: deviceClass, state_class: stateClass }];
}

/** An id may have only letters, digits, "_" and "-". Where that could make two alike, a checksum tells them apart. */
function idOf(...names: string[]): string {
  if (names.every((name) => /^\w+$/.test(name))) return names.join("-");
  const checksum = crc32(new TextEncoder().encode(names.join("/"))).toString(16);
  return `${names.map((name) => name.replace(/\W/g, "_")).join("-")}--${checksum}`;
}
