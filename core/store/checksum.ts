import { crc32 } from "node:zlib";

let lastTopic = "";
let lastTopicChecksum = 0;

/** SQLite notices damage to its own structures, but not to the content of a row. */
export function checksumOf(topic: string, payload: Uint8Array): number {
  if (topic !== lastTopic) lastTopicChecksum = crc32(lastTopic = topic);
  return payload.length === 0 ? lastTopicChecksum : crc32(payload, lastTopicChecksum);
}

/** Rows of format 1 have no checksum. */
export function isIntact(topic: unknown, payload: unknown, qos: unknown, checksum: unknown): boolean {
  if (typeof topic !== "string" || !(payload instanceof Uint8Array) || (qos !== 0 && qos !== 1 && qos !== 2)) {
    return false;
  }
  return (checksum ?? null) === null || checksum === checksumOf(topic, payload);
}
