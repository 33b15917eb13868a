// Sparkplug B's protobuf, as far as an edge node needs it.

import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { epochNowMs } from "../../base/clock.ts";
import { readFields } from "../../base/protobuf.ts";
import { type Metric, metric, Metrics, type MetricSpec } from "../../pipeline/points/metrics.ts";
import { flatMetrics, type TypedPayload } from "../../pipeline/points/payload.ts";
import type { PointKind } from "../../pipeline/points/point.ts";
import type { MetricType, MetricValue } from "../../pipeline/points/value_types.ts";
import { alarmStateOf } from "../alarm_state.ts";

const { Varint, Bit32, Bit64, LengthDelimited } = WireType;
const PayloadField = { timestamp: 1, metric: 2, seq: 3 };
const MetricField = {
  name: 1,
  alias: 2,
  timestamp: 3,
  datatype: 4,
  isHistorical: 5,
  isNull: 7,
  properties: 9,
  int: 10,
  long: 11,
  float: 12,
  double: 13,
  boolean: 14,
  string: 15,
  bytes: 16,
};
const PropertyField = { keys: 1, values: 2, type: 1, int: 3, string: 8 };
const DATATYPES: Record<MetricType, number> = {
  int16: 2,
  int32: 3,
  int64: 4,
  uint16: 6,
  uint32: 7,
  uint64: 8,
  float32: 9,
  float64: 10,
  bool: 11,
  string: 12,
  bytes: 17,
};
const INT8 = 1;
const TYPES = new Map(Object.entries(DATATYPES).map(([type, code]) => [code, type as MetricType]));
const BAD_QUALITY = 0;

export interface DecodedMetric {
  name?: string;
  /** Absent for a type that Sluice never sends. */
  type?: MetricType;
  value: MetricValue | null;
  /** Whether its sender has said that it is null, and has not just given it no value that can be read. */
  isNull?: true;
  /** As on the wire. */
  bytes: Uint8Array;
}

type SpecOf = (nameOrAlias: string | number | undefined) => MetricSpec | undefined;

export interface DecodedPayload {
  timestampMs?: number;
  metrics: DecodedMetric[];
}

/** How one metric is written. */
interface Form {
  timeMs: number;
  /** A birth has the name, the type and the unit. Data with an alias has none of them (section 6.4.6). */
  isBirth?: boolean;
  kind?: PointKind;
  alias?: number;
  isHistorical?: boolean;
}

export type BirthMetric = Metric & { timeMs?: number; kind?: PointKind };

export type AliasOf = (name: string) => number | undefined;

/** All that a reading says. The metrics of an event are named under its subtopic. */
export function dataMetrics(reading: TypedPayload & { subtopic: string }): Metrics {
  const metrics = flatMetrics(reading, "position/");
  if (reading.subtopic === "data") return metrics;
  const named = metrics.withNamePrefix(`${reading.subtopic}/`);
  const alarm = alarmStateOf(reading);
  return alarm === undefined ? named : named.with([alarmMetric(alarm.name, alarm.isActive)]);
}

/** A birth takes the place of all that a host has been told, so each alarm's state needs a metric of its own. */
export function alarmMetric(name: string, isActive: boolean): Metric {
  return metric(`alarms/${name}`, "bool", isActive);
}

/** The metrics have the time of the reading, and a payload with a `seq` that of its sending. */
export function encodeData(
  metrics: Metrics,
  timeMs: number = epochNowMs(),
  { seq, isHistorical, aliasOf }: { seq?: number; isHistorical?: boolean; aliasOf?: AliasOf } = {},
): Uint8Array {
  const writer = new BinaryWriter().tag(PayloadField.timestamp, Varint).uint64(
    seq === undefined ? timeMs : epochNowMs(),
  );
  for (const each of metrics) writeMetric(writer, each, { timeMs, isHistorical, alias: aliasOf?.(each.spec.name) });
  if (seq !== undefined) writer.tag(PayloadField.seq, Varint).uint64(seq);
  return writer.finish();
}

/** A birth or a death. A metric with a time of its own keeps it. */
export function encodeCertificate(
  metrics: readonly BirthMetric[],
  seq?: number,
  aliasOf?: AliasOf,
): Uint8Array {
  const nowMs = epochNowMs();
  const writer = new BinaryWriter().tag(PayloadField.timestamp, Varint).uint64(nowMs);
  for (const each of metrics) {
    writeMetric(writer, each, {
      timeMs: each.timeMs ?? nowMs,
      isBirth: true,
      kind: each.kind,
      alias: aliasOf?.(each.spec.name),
    });
  }
  if (seq !== undefined) writer.tag(PayloadField.seq, Varint).uint64(seq);
  return writer.finish();
}

/** For what store format 2 holds ready encoded. The metrics keep their own times, and the payload has that of sending. */
export function encodeStamped(metrics: readonly DecodedMetric[], seq: number, isHistorical: boolean): Uint8Array {
  const writer = new BinaryWriter().tag(PayloadField.timestamp, Varint).uint64(epochNowMs());
  for (const { bytes } of metrics) {
    writer.tag(PayloadField.metric, LengthDelimited).fork().raw(bytes);
    if (isHistorical) writer.tag(MetricField.isHistorical, Varint).bool(true);
    writer.join();
  }
  return writer.tag(PayloadField.seq, Varint).uint64(seq).finish();
}

function writeMetric(writer: BinaryWriter, metric: Metric, { timeMs, isBirth, kind, alias, isHistorical }: Form): void {
  const { spec: { name, type, unit }, value, reason } = metric;
  const isNamed = isBirth || alias === undefined;
  writer.tag(PayloadField.metric, LengthDelimited).fork();
  if (isNamed) writer.tag(MetricField.name, LengthDelimited).string(name);
  if (alias !== undefined) writer.tag(MetricField.alias, Varint).uint64(alias);
  writer.tag(MetricField.timestamp, Varint).uint64(Math.max(0, timeMs));
  if (isNamed) writer.tag(MetricField.datatype, Varint).uint32(DATATYPES[type]);
  if (isHistorical) writer.tag(MetricField.isHistorical, Varint).bool(true);
  if (value === null) writer.tag(MetricField.isNull, Varint).bool(true);
  const properties: [string, string | number][] = reason === null ? [] : [["Quality", BAD_QUALITY], ["reason", reason]];
  if (isBirth && unit !== undefined) properties.push(["engUnit", unit]);
  if (kind !== undefined) properties.push(["kind", kind]);
  if (properties.length > 0) {
    writeProperties(writer.tag(MetricField.properties, LengthDelimited).fork(), properties).join();
  }

  if (value instanceof Uint8Array) writer.tag(MetricField.bytes, LengthDelimited).bytes(value);
  else if (typeof value === "string") writer.tag(MetricField.string, LengthDelimited).string(value);
  else if (typeof value === "boolean") writer.tag(MetricField.boolean, Varint).bool(value);
  else if (value === null) return void writer.join();
  else if (type === "float32") writer.tag(MetricField.float, Bit32).float(Number(value));
  else if (type === "float64") writer.tag(MetricField.double, Bit64).double(Number(value));
  else if (type.endsWith("64")) writer.tag(MetricField.long, Varint).uint64(BigInt.asUintN(64, BigInt(value)));
  else {
    // Tahu's decoder looks for a UInt32 here. One that follows the specification keeps the last field of the oneof.
    if (type === "uint32") writer.tag(MetricField.long, Varint).uint64(value);
    writer.tag(MetricField.int, Varint).uint32(Number(value) >>> 0);
  }
  writer.join();
}

function writeProperties(writer: BinaryWriter, properties: [string, string | number][]): BinaryWriter {
  for (const [key] of properties) writer.tag(PropertyField.keys, LengthDelimited).string(key);
  for (const [, value] of properties) {
    writer.tag(PropertyField.values, LengthDelimited).fork().tag(PropertyField.type, Varint);
    if (typeof value === "number") writer.uint32(DATATYPES.int32).tag(PropertyField.int, Varint).uint32(value);
    else writer.uint32(DATATYPES.string).tag(PropertyField.string, LengthDelimited).string(value);
    writer.join();
  }
  return writer;
}

/** Throws if the bytes are anything else. `specOf` completes a metric that has only a name or an alias. */
export function decodeSparkplug(bytes: Uint8Array, specOf?: SpecOf): DecodedPayload {
  const payload: DecodedPayload = { metrics: [] };
  readFields(bytes, {
    [PayloadField.timestamp]: [Varint, (reader) => payload.timestampMs = Number(reader.uint64())],
    [PayloadField.metric]: [LengthDelimited, (reader) => payload.metrics.push(readMetric(reader.bytes(), specOf))],
  });
  return payload;
}

function readMetric(bytes: Uint8Array, specOf?: SpecOf): DecodedMetric {
  const metric: DecodedMetric = { value: null, bytes };
  let datatype: number | undefined;
  let alias: number | undefined;
  let integer: bigint | undefined;
  let isNull = false;
  readFields(bytes, {
    [MetricField.name]: [LengthDelimited, (reader) => metric.name = reader.string()],
    [MetricField.alias]: [Varint, (reader) => alias = Number(reader.uint64())],
    [MetricField.datatype]: [Varint, (reader) => datatype = reader.uint32()],
    [MetricField.isNull]: [Varint, (reader) => isNull = reader.bool()],
    [MetricField.int]: [Varint, (reader) => integer = BigInt(reader.uint32())],
    [MetricField.long]: [Varint, (reader) => integer = BigInt(reader.uint64())],
    [MetricField.float]: [Bit32, (reader) => metric.value = reader.float()],
    [MetricField.double]: [Bit64, (reader) => metric.value = reader.double()],
    [MetricField.boolean]: [Varint, (reader) => metric.value = reader.bool()],
    [MetricField.string]: [LengthDelimited, (reader) => metric.value = reader.string()],
    [MetricField.bytes]: [LengthDelimited, (reader) => metric.value = reader.bytes()],
  });
  const spec = specOf?.(metric.name || alias);
  metric.name ||= spec?.name;
  metric.type = datatype === undefined ? spec?.type : TYPES.get(datatype);
  if (integer !== undefined) {
    // Signed values travel in unsigned fields.
    const signedBits = datatype === INT8
      ? 8
      : metric.type?.startsWith("int")
      ? Number(metric.type.slice(3))
      : undefined;
    const value = signedBits === undefined ? integer : BigInt.asIntN(signedBits, integer);
    metric.value = Number.isSafeInteger(Number(value)) ? Number(value) : value;
  }
  if (isNull) [metric.value, metric.isNull] = [null, true];
  return metric;
}
