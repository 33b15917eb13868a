// A device's readings as one of Kura's wire assets gives them.

import { ERROR_SUFFIX } from "../../input/fields.ts";
import { shortestFloat32 } from "../points/decimal.ts";
import { type Metric, metric, Metrics } from "../points/metrics.ts";

/** Kura's names for the types of channels. */
export const CHANNEL_TYPES = {
  BOOLEAN: "bool",
  INTEGER: "int32",
  LONG: "int64",
  FLOAT: "float32",
  DOUBLE: "float64",
  STRING: "string",
} as const;
export type ChannelType = keyof typeof CHANNEL_TYPES;

export interface AssetSettings {
  /** For the metric assetName, and for ASSET-V1. Devices with the same one are one asset. */
  name?: string;
  timestamps: "channel" | "asset" | "none";
  errors: boolean;
  rawWrites: boolean;
  listed: boolean;
  types?: Record<string, ChannelType>;
  rename?: Record<string, string>;
  omit?: string[];
}

export function channelTypeOf(asset: AssetSettings | undefined, point: string): ChannelType | undefined {
  return asset?.types && Object.hasOwn(asset.types, point) ? asset.types[point] : undefined;
}

/** The name under which a metric is sent, or nothing if it is omitted. */
export function sentNameOf(asset: AssetSettings | undefined, name: string): string | undefined {
  const sentName = renamed(asset, name);
  return asset?.omit?.includes(sentName) ? undefined : sentName;
}

/** All the metrics that `assetMetrics` can make of metrics with these names, and some that its settings leave out. */
export function assetMetricNames(asset: AssetSettings, names: readonly string[]): string[] {
  const suffixed = names.flatMap((name) => ["", "_unit", "_timestamp"].map((suffix) => renamed(asset, name) + suffix));
  return [...suffixed, "assetTimestamp", "assetName"];
}

function renamed(asset: AssetSettings | undefined, name: string): string {
  return asset?.rename && Object.hasOwn(asset.rename, name) ? asset.rename[name] : name;
}

/** A fraction is cut off, as Java does. A value that the type cannot hold is bad, where Java would wrap it. */
export function asChannelType(given: Metric, channelType: ChannelType | undefined): Metric {
  if (channelType === undefined) return given;
  const spec = { ...given.spec, type: CHANNEL_TYPES[channelType] };
  if (given.reason !== null) return { spec, value: null, reason: given.reason };
  const value = convert(given.value, channelType);
  return { spec, value, reason: value === null ? `the value does not fit the type ${channelType}` : null };
}

function convert(value: Metric["value"], type: ChannelType): Metric["value"] {
  if (typeof value === "object") return null;
  if (type === "STRING") return `${value}`;
  if (typeof value === "string") return null;
  if (type === "BOOLEAN") return Boolean(value);
  if (type === "DOUBLE") return Number(value);
  if (type === "FLOAT") {
    const float = Math.fround(Number(value));
    return Number.isFinite(float) ? shortestFloat32(float) : null;
  }
  const whole = BigInt(typeof value === "number" ? Math.trunc(value) : value);
  if (BigInt.asIntN(type === "LONG" ? 64 : 32, whole) !== whole) return null;
  return type === "LONG" ? whole : Number(whole);
}

/** Follows RecordFillers and TimestampMode of Kura 5. */
export function assetMetrics(asset: AssetSettings, given: Metrics, epochMs: number | undefined): Metrics {
  const metrics: Metric[] = [];
  const time = epochMs === undefined ? undefined : BigInt(Math.round(epochMs));
  for (const each of given) {
    const { spec, value, reason } = asChannelType(each, channelTypeOf(asset, each.spec.name));
    const name = renamed(asset, spec.name);
    if (reason === null) metrics.push(metric(name, spec.type, value!));
    if (reason === null && spec.unit) metrics.push(metric(`${name}_unit`, "string", spec.unit));
    if (asset.timestamps === "channel" && time !== undefined) metrics.push(metric(`${name}_timestamp`, "int64", time));
    if (asset.errors) metrics.push(metric(name + ERROR_SUFFIX, "string", reason ?? ""));
  }
  if (asset.timestamps === "asset" && time !== undefined) metrics.push(metric("assetTimestamp", "int64", time));
  if (asset.name !== undefined) metrics.push(metric("assetName", "string", asset.name));
  const omitted = new Set(asset.omit);
  return Metrics.of(metrics.filter(({ spec }) => !omitted.has(spec.name)));
}
