// Reads the packets that a broker sends (MQTT 5.0, chapter 3). Whatever is malformed throws.

import type { Buffer } from "node:buffer";
import { MAX_PAYLOAD_BYTES, type Qos } from "../../store/message.ts";
import type { Inbound } from "./connection_types.ts";

export const MAX_INBOUND_BYTES: number = MAX_PAYLOAD_BYTES + 4096;

/** The identifiers of the properties that Sluice uses. */
export const Property = {
  sessionExpiryInterval: 0x11,
  serverKeepAlive: 0x13,
  reasonString: 0x1f,
  receiveMaximum: 0x21,
  maximumQos: 0x24,
  retainAvailable: 0x25,
  maximumPacketSize: 0x27,
} as const;

export type Properties = Partial<
  Record<Exclude<keyof typeof Property, "reasonString">, number> & { reasonString: string }
>;

/** Every property's identifier, by the form of its value (section 2.2.2.2). */
const FORMS = {
  byte: [0x01, 0x17, 0x19, 0x24, 0x25, 0x28, 0x29, 0x2a],
  uint16: [0x13, 0x21, 0x22, 0x23],
  uint32: [0x02, 0x11, 0x18, 0x27],
  variable: [0x0b],
  text: [0x03, 0x08, 0x09, 0x12, 0x15, 0x16, 0x1a, 0x1c, 0x1f],
  pair: [0x26],
} as const;
const FORM_BY_ID = new Map<number, keyof typeof FORMS>(
  Object.entries(FORMS).flatMap(([form, ids]) => ids.map((id) => [id, form as keyof typeof FORMS] as const)),
);
const NAME_BY_ID = new Map<number, string>(Object.entries(Property).map(([name, id]) => [id, name]));

/** Reads the fields of one packet, from after its fixed header. */
export class PacketReader {
  #at = 0;

  constructor(readonly body: Buffer, readonly version: 4 | 5) {}

  get isAtEnd(): boolean {
    return this.#at === this.body.length;
  }

  byte(): number {
    return this.#take(1)[0];
  }

  uint16(): number {
    return this.#take(2).readUInt16BE();
  }

  uint32(): number {
    return this.#take(4).readUInt32BE();
  }

  variable(): number {
    for (let [value, shift] = [0, 0]; shift <= 21; shift += 7) {
      const byte = this.byte();
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
    throw new Error("a length is malformed");
  }

  text(): string {
    return this.#take(this.uint16()).toString();
  }

  pair(): string {
    return `${this.text()} ${this.text()}`;
  }

  /** There are none in MQTT 3.1.1, or at the end of a packet. */
  properties(): Properties {
    const properties: Record<string, number | string> = {};
    if (this.version === 4 || this.isAtEnd) return properties;
    for (const list = new PacketReader(this.#take(this.variable()), 5); !list.isAtEnd;) {
      const id = list.variable();
      if (!FORM_BY_ID.has(id)) throw new Error(`there is no property ${id}`);
      const value = list[FORM_BY_ID.get(id)!]();
      if (NAME_BY_ID.has(id)) properties[NAME_BY_ID.get(id)!] = value;
    }
    return properties;
  }

  /** Reads a whole PUBLISH. Its packet id is 0 at QoS 0. */
  publish(firstByte: number): Inbound & { packetId: number } {
    const qos = firstByte >> 1 & 3;
    if (qos === 3) throw new Error("there is no QoS 3");
    const [topic, packetId] = [this.text(), qos > 0 ? this.uint16() : 0];
    this.properties();
    const payload = new Uint8Array(this.body.subarray(this.#at));
    return { topic, payload, qos: qos as Qos, retain: (firstByte & 1) === 1, packetId };
  }

  #take(count: number): Buffer {
    if (this.#at + count > this.body.length) throw new Error("a packet is cut short");
    return this.body.subarray(this.#at, this.#at += count);
  }
}
