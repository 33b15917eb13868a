// PUBLISH and its acknowledgements, which are the hot path.

import { Buffer } from "node:buffer";
import type { Publication } from "../../publish/shaper.ts";

export const PacketType = {
  connect: 1,
  connack: 2,
  publish: 3,
  puback: 4,
  pubrec: 5,
  pubrel: 6,
  pubcomp: 7,
  subscribe: 8,
  suback: 9,
  unsubscribe: 10,
  unsuback: 11,
  pingreq: 12,
  pingresp: 13,
  disconnect: 14,
} as const;

const BLOCK_BYTES = 64 * 1024;
const MAX_CACHED_TOPICS = 1000;

/** Gathers packets, so that a burst of them takes one system call. */
export class PacketWriter {
  #block = Buffer.alloc(0);
  #start = 0;
  #end = 0;
  readonly #topics = new Map<string, Uint8Array>();

  constructor(readonly hasProperties: boolean) {}

  get length(): number {
    return this.#end - this.#start;
  }

  /** Hands over the gathered packets. Their bytes are never written to again, so a socket may keep them. */
  take(): Buffer {
    return this.#block.subarray(this.#start, this.#start = this.#end);
  }

  raw(bytes: Uint8Array): void {
    this.#makeRoom(bytes.length);
    this.#put(bytes);
  }

  acknowledge(type: number, packetId: number): void {
    this.#makeRoom(4);
    this.#block[this.#end++] = type << 4 | (type === PacketType.pubrel ? 2 : 0);
    this.#block[this.#end++] = 2;
    this.#putUint16(packetId);
  }

  /** Writes nothing, and returns false, if the packet would be longer than `maxBytes`. */
  publish(
    { topic, payload, qos, retain }: Publication,
    packetId: number,
    isRepeat: boolean,
    maxBytes: number,
  ): boolean {
    const topicBytes = this.#topics.get(topic) ?? this.#encodeTopic(topic);
    const payloadBytes = typeof payload === "string" ? Buffer.byteLength(payload) : payload.length;
    let rest = 2 + topicBytes.length + (qos > 0 ? 2 : 0) + Number(this.hasProperties) + payloadBytes;
    const packetBytes = rest + (rest < 2 ** 7 ? 2 : rest < 2 ** 14 ? 3 : rest < 2 ** 21 ? 4 : 5);
    if (packetBytes > maxBytes) return false;
    this.#makeRoom(packetBytes);
    this.#block[this.#end++] = PacketType.publish << 4 | (isRepeat && qos > 0 ? 8 : 0) | qos << 1 | Number(retain);
    for (; rest > 0x7f; rest >>= 7) this.#block[this.#end++] = rest & 0x7f | 0x80;
    this.#block[this.#end++] = rest;
    this.#putUint16(topicBytes.length);
    this.#put(topicBytes);
    if (qos > 0) this.#putUint16(packetId);
    if (this.hasProperties) this.#block[this.#end++] = 0;
    if (typeof payload === "string") this.#end += this.#block.write(payload, this.#end);
    else this.#put(payload);
    return true;
  }

  #encodeTopic(topic: string): Uint8Array {
    if (this.#topics.size === MAX_CACHED_TOPICS) this.#topics.clear();
    const bytes = Buffer.from(topic);
    this.#topics.set(topic, bytes);
    return bytes;
  }

  #put(bytes: Uint8Array): void {
    this.#block.set(bytes, this.#end);
    this.#end += bytes.length;
  }

  #putUint16(value: number): void {
    this.#block[this.#end++] = value >> 8;
    this.#block[this.#end++] = value;
  }

  #makeRoom(bytes: number): void {
    if (this.#end + bytes <= this.#block.length) return;
    const gathered = this.take();
    this.#block = Buffer.allocUnsafeSlow(Math.max(BLOCK_BYTES, 2 * gathered.length + bytes));
    this.#start = this.#end = 0;
    this.#put(gathered);
  }
}
