// Kura's ASSET-V1: a device is an asset, and its points are the channels.

import * as v from "valibot";
import { epochNowMs } from "../../base/clock.ts";
import { messageOf, Refusal } from "../../base/errors.ts";
import { decodeText, quote } from "../../base/text.ts";
import type { Device } from "../../pipeline/devices/device.ts";
import type { Point, PointSpec } from "../../pipeline/points/point.ts";
import type { PointValue } from "../../pipeline/points/value_types.ts";
import { asChannelType, type ChannelType, channelTypeOf } from "../../pipeline/publish/asset.ts";
import type { Application } from "../../pipeline/uplink/applications.ts";
import type { Freshness } from "../../pipeline/uplink/freshness.ts";
import { valueInText } from "../remote_writes.ts";

export const ASSET_APPLICATION_ID = "ASSET-V1";

const DATA_TYPES: Record<PointSpec["type"], ChannelType> = {
  bool: "BOOLEAN",
  int16: "INTEGER",
  uint16: "INTEGER",
  int32: "INTEGER",
  uint32: "LONG",
  int64: "LONG",
  uint64: "LONG",
  float32: "FLOAT",
  float64: "DOUBLE",
  string: "STRING",
};
const MAX_CHANNELS = 10_000;
const MAX_LONG = 2n ** 63n - 1n;
const OPERATIONS = ["GET/assets", "EXEC/read", "EXEC/write"];

const channel = v.object({ name: v.string(), value: v.optional(v.unknown()) });
const assetList = v.array(v.object({ name: v.string(), channels: v.optional(v.array(channel), []) }));
type Asset = v.InferOutput<typeof assetList>[number];
type Channel = Asset["channels"][number];

export function assetApplication(devices: ReadonlyMap<string, Device>): Application {
  return {
    async answer({ verb, resource, payload, freshness }): Promise<string> {
      const path = [verb, ...resource].join("/");
      if (!OPERATIONS.includes(path)) {
        throw new Refusal("invalid", `${quote(path)} is unknown. Use ${OPERATIONS.join(", ")}.`);
      }
      const partsByAsset = Map.groupBy(
        devices.values().filter(({ config }) => config.delivery?.asset?.listed !== false),
        ({ name, config }) => config.delivery?.asset?.name ?? name,
      );
      let assets = readAssets(payload.body);
      if (assets.length === 0 && path !== "EXEC/write") {
        assets = [...partsByAsset.keys()].map((name) => ({ name, channels: [] }));
      }
      const sizeOf = ({ name, channels }: Asset): number =>
        channels.length || (partsByAsset.get(name)?.reduce((sum, { points }) => sum + points.size, 0) ?? 1);
      if (assets.reduce((sum, asset) => sum + sizeOf(asset), 0) > MAX_CHANNELS) {
        throw new Refusal("tooLarge", `The request covers more than ${MAX_CHANNELS} channels. Name fewer assets.`);
      }
      const answerFor = async ({ name, channels }: Asset): Promise<object> => {
        const parts = partsByAsset.get(name);
        if (parts === undefined) return { name, error: "Asset not found" };
        if (path === "GET/assets") return { name, channels: parts.flatMap(describeChannels) };
        if (path === "EXEC/read") return { name, channels: await readChannels(parts, channels) };
        const results = [];
        for (const each of channels) results.push(await writeChannel(parts, each, freshness));
        return { name, channels: results };
      };
      // Reads go side by side, so that the timeouts of silent devices do not add up. Writes keep their order.
      if (path !== "EXEC/write") return JSON.stringify(await Promise.all(assets.map(answerFor)));
      return JSON.stringify(await Array.fromAsync(assets, answerFor));
    },
  };
}

function readAssets(body: Uint8Array | undefined): Asset[] {
  try {
    return body === undefined || body.length === 0 ? [] : v.parse(assetList, JSON.parse(decodeText(body)));
  } catch {
    const example = '[{"name": "meter", "channels": [{"name": "voltage"}]}]';
    throw new Refusal("invalid", `The body is not a JSON list of assets. Send one such as ${example}.`);
  }
}

function typeOf(device: Device, { name, type }: PointSpec): ChannelType {
  return channelTypeOf(device.config.delivery?.asset, name) ?? DATA_TYPES[type];
}

function isWriteOnly({ config: { driver, settings } }: Device, point: string): boolean {
  return driver.isWriteOnly?.(settings, point) ?? false;
}

function describeChannels(device: Device): object[] {
  return Array.from(device.points.values(), ({ spec }) => ({
    name: spec.name,
    type: typeOf(device, spec),
    mode: isWriteOnly(device, spec.name) ? "WRITE" : spec.writable ? "READ_WRITE" : "READ",
  }));
}

async function readChannels(parts: Device[], channels: Channel[]): Promise<object[]> {
  const names = channels.length > 0
    ? channels.map(({ name }) => name)
    : parts.flatMap((device) => [...device.points.keys()].filter((name) => !isWriteOnly(device, name)));
  const results = new Map<string, object>();
  const readings = await Promise.all(parts.map((device) => device.read(names)));
  for (const [index, device] of parts.entries()) {
    for (const point of readings[index]) {
      if (!results.has(point.spec.name)) results.set(point.spec.name, resultOf(device, point));
    }
  }
  return names.map((name) => results.get(name) ?? notFound(name));
}

function notFound(name: string): object {
  return { name, timestamp: epochNowMs(), error: "Channel not found" };
}

function resultOf(device: Device, point: Point): object {
  const { spec: { name, unit }, timeMs: timestamp } = point;
  const { value, reason } = asChannelType(point, channelTypeOf(device.config.delivery?.asset, name));
  if (reason !== null) return { name, timestamp, error: reason };
  return { name, timestamp, type: replyType(typeOf(device, point.spec), value), value: `${value}`, unit };
}

/** Kapua gives up on the whole reply if one LONG is beyond Java's. */
function replyType(type: ChannelType, value: unknown): ChannelType {
  return typeof value === "bigint" && value > MAX_LONG ? "STRING" : type;
}

async function writeChannel(parts: Device[], { name, value: text }: Channel, freshness: Freshness): Promise<object> {
  const device = parts.find(({ points }) => points.has(name));
  if (device === undefined) return notFound(name);
  const { spec } = device.point(name);
  const { driver, settings, delivery } = device.config;
  try {
    if (freshness.objection !== undefined) throw new Error(freshness.objection);
    const type = typeOf(device, spec);
    const value = parseValue(spec, type, text);
    const scaled = value !== null && delivery?.asset?.rawWrites ? driver.fromRaw?.(settings, name, value) : undefined;
    await device.write(name, scaled ?? value, "mqtt");
    // Kapua parses the echo too, and would refuse "on" or "5.0".
    const echo = asChannelType({ spec, value, reason: null }, type).value;
    return { name, timestamp: epochNowMs(), type: echo === null ? "STRING" : type, value: `${echo ?? value}` };
  } catch (error) {
    return { name, timestamp: epochNowMs(), error: messageOf(error) };
  }
}

function parseValue(spec: PointSpec, type: ChannelType, text: unknown): PointValue | null {
  if (text === null && spec.isReleasable) return null;
  if (typeof text !== "string") throw new Error('The value must be a JSON string, such as "1.5".');
  if (type !== "BOOLEAN" || spec.type === "bool") return valueInText(spec, text);
  const bit = valueInText({ ...spec, type: "bool" }, text);
  return bit === null ? null : Number(bit);
}
