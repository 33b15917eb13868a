// zlib's CRC-32, by hand because node:zlib would cost the store's thread 5 MB and 70 ms at each start.

const TABLE = Int32Array.from({ length: 256 }, (_, remainder) => {
  for (let bit = 0; bit < 8; bit++) remainder = remainder >>> 1 ^ (remainder & 1 ? 0xedb88320 : 0);
  return remainder;
});
const MAX_CACHED_TOPICS = 2000;
const topicChecksums = new Map<string, number>();

export function crc32(bytes: Uint8Array, before = 0): number {
  let remainder = ~before;
  for (let index = 0; index < bytes.length; index++) {
    remainder = TABLE[(remainder ^ bytes[index]) & 0xff] ^ remainder >>> 8;
  }
  return ~remainder >>> 0;
}

/**
 * The checksum of a row's topic and payload. SQLite notices damage to its own structures, but not to the content of a
 * row.
 */
export function checksumOf(topic: string, payload: Uint8Array): number {
  let topicChecksum = topicChecksums.get(topic);
  if (topicChecksum === undefined) {
    if (topicChecksums.size === MAX_CACHED_TOPICS) topicChecksums.clear();
    topicChecksums.set(topic, topicChecksum = crc32(new TextEncoder().encode(topic), 0));
  }
  return crc32(payload, topicChecksum);
}

const numberBytes = new Uint8Array(8);
const numberView = new DataView(numberBytes.buffer);

/** Extends a checksum over numbers that must not change either, such as a row's position. */
export function withNumbers(checksum: number, ...numbers: number[]): number {
  for (const number of numbers) {
    numberView.setFloat64(0, number);
    checksum = crc32(numberBytes, checksum);
  }
  return checksum;
}
