// Makes the packets that are not on the hot path (MQTT 5.0, chapter 3). A library for them would be a fifth of all the
// code that a start loads.

import { Buffer } from "node:buffer";
import type { Qos } from "../../store/message.ts";
import type { ConnectOptions } from "./connection_types.ts";
import { MAX_INBOUND_BYTES, Property } from "./inbound_packets.ts";
import { PacketType } from "./packet_writer.ts";

type Part = Uint8Array | readonly number[];

const NEVER_EXPIRES = 0xffffffff;
const ConnectFlag = { clean: 2, will: 4, willQosShift: 3, willRetain: 32, password: 64, username: 128 } as const;
// SUBSCRIBE and UNSUBSCRIBE must have this in the low bits of their first byte.
const REQUEST_FLAGS = 2;

const uint16 = (value: number): number[] => [value >> 8, value & 0xff];
const uint32 = (value: number): number[] => [...uint16(value >>> 16), ...uint16(value & 0xffff)];

/** A text or bytes, after their length. */
function sized(content: string | Uint8Array): Part {
  const bytes = Buffer.from(content as string);
  if (bytes.length > 0xffff) throw new RangeError(`a field of ${bytes.length} bytes is too long for MQTT`);
  return Buffer.concat([Uint8Array.from(uint16(bytes.length)), bytes]);
}

/** They must be shorter than 128 bytes. MQTT 3.1.1 has none. */
function properties(version: 4 | 5, ...bytes: number[]): Part {
  return version === 5 ? [bytes.length, ...bytes] : [];
}

function packet(firstByte: number, ...parts: Part[]): Uint8Array {
  const header = [firstByte];
  let length = parts.reduce((sum, part) => sum + part.length, 0);
  for (; length > 0x7f; length >>= 7) header.push(length & 0x7f | 0x80);
  return Buffer.concat([[...header, length], ...parts].map((part) => Uint8Array.from(part)));
}

export function connectPacket(options: ConnectOptions): Uint8Array {
  const { version, clientId, username, password, keepAliveSeconds, isClean, will } = options;
  const flags = (isClean ? ConnectFlag.clean : 0) |
    (will ? ConnectFlag.will | will.qos << ConnectFlag.willQosShift | (will.retain ? ConnectFlag.willRetain : 0) : 0) |
    (username === undefined ? 0 : ConnectFlag.username) | (password === undefined ? 0 : ConnectFlag.password);
  return packet(
    PacketType.connect << 4,
    sized("MQTT"),
    [version, flags, ...uint16(keepAliveSeconds)],
    properties(
      version,
      ...[Property.maximumPacketSize, ...uint32(MAX_INBOUND_BYTES)],
      ...[Property.sessionExpiryInterval, ...uint32(isClean ? 0 : NEVER_EXPIRES)],
    ),
    sized(clientId),
    ...will ? [properties(version), sized(will.topic), sized(will.payload)] : [],
    ...[username, password].flatMap((text) => text === undefined ? [] : [sized(text)]),
  );
}

export function subscribePacket(version: 4 | 5, packetId: number, filter: string, qos: Qos): Uint8Array {
  return packet(PacketType.subscribe << 4 | REQUEST_FLAGS, uint16(packetId), properties(version), sized(filter), [qos]);
}

export function unsubscribePacket(version: 4 | 5, packetId: number, filter: string): Uint8Array {
  return packet(PacketType.unsubscribe << 4 | REQUEST_FLAGS, uint16(packetId), properties(version), sized(filter));
}

export function disconnectPacket(version: 4 | 5, reasonCode: number): Uint8Array {
  return packet(PacketType.disconnect << 4, version === 5 ? [reasonCode] : [], properties(version));
}
