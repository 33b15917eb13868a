// A pseudo-random stream, and what became of it on its way.

import { Buffer } from "node:buffer";
import { distance } from "fastest-levenshtein";

/** So many equal bytes in a row are no accident, even at 5 bits each. */
const ANCHOR_BYTES = 8;
/** The longest loss after which the streams are brought into step again. */
const MAX_GAP_BYTES = 64 * 1024;
/** Aligning two stretches takes time by the product of their lengths. */
const MAX_ALIGNED_BYTES = 4096;

export interface StreamDamage {
  lostBytes: number;
  corruptBytes: number;
  extraBytes: number;
}

/** Returns a source of the stream's next bytes, each of `dataBits` bits. It is the same at every run. */
export function randomStream(dataBits: number): (count: number) => Uint8Array {
  let state = 0x2545f491;
  return (count) => {
    const bytes = new Uint8Array(count);
    for (let index = 0; index < count; index++) {
      // Xorshift
      state ^= state << 13;
      state ^= state >>> 17;
      state ^= state << 5;
      bytes[index] = state >>> (32 - dataBits);
    }
    return bytes;
  };
}

/** Finds its place again after each fault, so that one lost byte does not make all that follow corrupt. */
export function findDamage(sentBytes: Uint8Array, receivedBytes: Uint8Array): StreamDamage {
  let [sent, received]: Buffer[] = [sentBytes, receivedBytes].map((bytes) =>
    Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
  );
  const damage = { lostBytes: 0, corruptBytes: 0, extraBytes: 0 };
  while (sent.length > 0 || received.length > 0) {
    let equal = 0;
    while (equal < sent.length && sent[equal] === received[equal]) equal++;
    [sent, received] = [sent.subarray(equal), received.subarray(equal)];
    const [sentEnd, receivedEnd] = findAgreement(sent, received);
    damage.lostBytes += Math.max(0, sentEnd - receivedEnd);
    damage.extraBytes += Math.max(0, receivedEnd - sentEnd);
    damage.corruptBytes += countChanged(sent.subarray(0, sentEnd), received.subarray(0, receivedEnd));
    [sent, received] = [sent.subarray(sentEnd), received.subarray(receivedEnd)];
  }
  return damage;
}

/** Where in each the two next agree, or else their ends. */
function findAgreement(sent: Buffer, received: Buffer): [number, number] {
  // The steps grow, so that a stream of nothing but noise is soon done with.
  for (let offset = 0; offset + ANCHOR_BYTES <= received.length; offset += 1 + (offset >> 4)) {
    const found = sent.subarray(0, offset + MAX_GAP_BYTES).indexOf(received.subarray(offset, offset + ANCHOR_BYTES));
    if (found < 0) continue;
    let back = 0;
    while (back < Math.min(found, offset) && sent[found - back - 1] === received[offset - back - 1]) back++;
    return [found - back, offset - back];
  }
  return [sent.length, received.length];
}

/** Beyond those that the difference in length explains. */
function countChanged(sent: Buffer, received: Buffer): number {
  const [shorter, longer] = sent.length < received.length ? [sent, received] : [received, sent];
  if (longer.length > MAX_ALIGNED_BYTES) return shorter.filter((byte, index) => byte !== longer[index]).length;
  return distance(shorter.toString("latin1"), longer.toString("latin1")) - (longer.length - shorter.length);
}
