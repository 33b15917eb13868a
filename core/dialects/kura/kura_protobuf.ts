// The message KuraPayload of Kura's package kuradatatypes, in proto2.

import { gunzipSync, gzipSync } from "node:zlib";
import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { type FieldReaders, readFields } from "../../base/protobuf.ts";
import { ERROR_SUFFIX } from "../../input/fields.ts";
import type { MetricSpec } from "../../pipeline/points/metrics.ts";
import type { Payload, TypedPayload } from "../../pipeline/points/payload.ts";
import { type Position, POSITION_KEYS } from "../../pipeline/points/position.ts";
import type { MetricValue } from "../../pipeline/points/value_types.ts";
import { MAX_PAYLOAD_BYTES } from "../../pipeline/store/message.ts";

const { Varint, Bit32, Bit64, LengthDelimited } = WireType;
const PayloadField = { timestamp: 1, position: 2, metric: 5000, body: 5001 };
const MetricField = { name: 1, type: 2, firstValue: 3 };
const ValueType = { double: 0, float: 1, int64: 2, int32: 3, bool: 4, string: 5, bytes: 6 };
const ZEROS: readonly MetricValue[] = [0, 0, 0n, 0, false, "", new Uint8Array()];
const DOUBLES_IN_POSITION = 6;
const MAX_INT64 = 2n ** 63n - 1n;

/** With `gzip`, the compressed form is used when it is strictly shorter. */
export function encodeKuraProtobuf({ sentOn, position, metrics, body }: TypedPayload, gzip: boolean): Uint8Array {
  const writer = new BinaryWriter();
  if (sentOn !== undefined) writer.tag(PayloadField.timestamp, Varint).int64(Math.round(sentOn));
  if (position !== undefined) writePosition(writer.tag(PayloadField.position, LengthDelimited).fork(), position).join();
  metrics.forEach((spec, value, reason) =>
    writeMetric(writer.tag(PayloadField.metric, LengthDelimited).fork(), spec, value, reason).join()
  );
  if (body !== undefined) writer.tag(PayloadField.body, LengthDelimited).bytes(body);
  const plain = writer.finish();
  const compressed = gzip ? gzipSync(plain) : plain;
  // Copied, because the result is a view of a much larger buffer.
  return compressed.length < plain.length ? new Uint8Array(compressed) : plain;
}

function writePosition(writer: BinaryWriter, position: Position): BinaryWriter {
  for (const [index, key] of POSITION_KEYS.entries()) {
    const value = position[key];
    if (value === undefined) continue;
    if (index < DOUBLES_IN_POSITION) writer.tag(index + 1, Bit64).double(value);
    else writer.tag(index + 1, Varint).int64(Math.round(value));
  }
  return writer;
}

function writeMetric(
  writer: BinaryWriter,
  { name, type }: MetricSpec,
  value: MetricValue | null,
  reason: string | null,
): BinaryWriter {
  const begin = (valueType: number, wireType: WireType): BinaryWriter =>
    writer.tag(MetricField.type, Varint).uint32(valueType).tag(MetricField.firstValue + valueType, wireType);
  writer.tag(MetricField.name, LengthDelimited).string(reason === null ? name : name + ERROR_SUFFIX);
  if (reason !== null) return begin(ValueType.string, LengthDelimited).string(reason);
  switch (type) {
    case "bool":
      return begin(ValueType.bool, Varint).bool(value as boolean);
    case "int16":
    case "uint16":
    case "int32":
      return begin(ValueType.int32, Varint).int32(value as number);
    case "uint32":
    case "int64":
    case "uint64":
      // Kura has no unsigned type, and digits are better than a wrong sign.
      if (value as bigint > MAX_INT64) return begin(ValueType.string, LengthDelimited).string(`${value}`);
      return begin(ValueType.int64, Varint).int64(value as bigint);
    case "float32":
      return begin(ValueType.float, Bit32).float(value as number);
    case "float64":
      return begin(ValueType.double, Bit64).double(value as number);
    case "string":
      return begin(ValueType.string, LengthDelimited).string(value as string);
    case "bytes":
      return begin(ValueType.bytes, LengthDelimited).bytes(value as Uint8Array);
  }
}

/** Throws if the bytes are anything else, or inflate to more than the limit of a payload. */
export function decodeKuraProtobuf(bytes: Uint8Array): Payload {
  const isCompressed = bytes[0] === 0x1f && bytes[1] === 0x8b;
  const payload: Payload = { metrics: Object.create(null) };
  readFields(isCompressed ? new Uint8Array(gunzipSync(bytes, { maxOutputLength: MAX_PAYLOAD_BYTES })) : bytes, {
    [PayloadField.timestamp]: [Varint, (reader) => payload.sentOn = Number(reader.int64())],
    [PayloadField.position]: [LengthDelimited, (reader) => payload.position = readPosition(reader.bytes())],
    [PayloadField.metric]: [LengthDelimited, (reader) => readMetric(reader.bytes(), payload.metrics)],
    [PayloadField.body]: [LengthDelimited, (reader) => payload.body = reader.bytes()],
  });
  return payload;
}

function readPosition(bytes: Uint8Array): Position {
  const position: Position = { latitude: 0, longitude: 0 };
  const fields: FieldReaders = {};
  for (const [index, key] of POSITION_KEYS.entries()) {
    fields[index + 1] = index < DOUBLES_IN_POSITION
      ? [Bit64, (reader) => position[key] = reader.double()]
      : [Varint, (reader) => position[key] = Number(reader.int64())];
  }
  readFields(bytes, fields);
  return position;
}

function readMetric(bytes: Uint8Array, metrics: Payload["metrics"]): void {
  const { name: nameField, type: typeField, firstValue } = MetricField;
  const values = [...ZEROS];
  let name: string | undefined;
  let type = -1;
  readFields(bytes, {
    [nameField]: [LengthDelimited, (reader) => name = reader.string()],
    [typeField]: [Varint, (reader) => type = reader.uint32()],
    [firstValue + ValueType.double]: [Bit64, (reader) => values[ValueType.double] = reader.double()],
    [firstValue + ValueType.float]: [Bit32, (reader) => values[ValueType.float] = reader.float()],
    [firstValue + ValueType.int64]: [Varint, (reader) => values[ValueType.int64] = BigInt(reader.int64())],
    [firstValue + ValueType.int32]: [Varint, (reader) => values[ValueType.int32] = reader.int32()],
    [firstValue + ValueType.bool]: [Varint, (reader) => values[ValueType.bool] = reader.bool()],
    [firstValue + ValueType.string]: [LengthDelimited, (reader) => values[ValueType.string] = reader.string()],
    [firstValue + ValueType.bytes]: [LengthDelimited, (reader) => values[ValueType.bytes] = reader.bytes()],
  });
  if (name === undefined || values[type] === undefined) throw new Error("a metric lacks its name or its type");
  metrics[name] = values[type];
}
