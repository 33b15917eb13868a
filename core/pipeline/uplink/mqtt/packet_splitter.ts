import { Buffer } from "node:buffer";

// This much of a packet that is too long holds its topic and its packet id, which its acknowledgement needs.
const KEPT_OF_OVERSIZE_BYTES = 65_544;

/** `body` starts after the fixed header. The bytes are valid only during the call. */
export type OnPacket = (bytes: Buffer, start: number, body: number, end: number, isCutShort: boolean) => void;

/** Cuts a byte stream into MQTT packets. Of a packet that is too long, only the beginning is kept. */
export class PacketSplitter {
  #held: Buffer[] = [];
  #heldBytes = 0;
  #awaitedBytes = 0;
  #skippedBytes = 0;

  constructor(readonly maxBodyBytes: number, readonly onPacket: OnPacket) {}

  /** Throws if the stream is not MQTT. The chunk may be written over afterwards. */
  push(chunk: Buffer): void {
    const skipped = Math.min(this.#skippedBytes, chunk.length);
    this.#skippedBytes -= skipped;
    if (skipped === chunk.length) return;
    let bytes = skipped > 0 ? chunk.subarray(skipped) : chunk;
    if (this.#heldBytes > 0) {
      this.#held.push(Buffer.from(bytes));
      if ((this.#heldBytes += bytes.length) < this.#awaitedBytes) return;
      bytes = Buffer.concat(this.#held);
      this.#held = [];
      this.#heldBytes = 0;
    }
    for (let start = 0; start < bytes.length;) {
      let [body, length] = [start + 1, 0];
      for (let shift = 0;; shift += 7) {
        if (shift > 21) throw new Error("a packet's length is malformed");
        if (body === bytes.length) return this.#hold(bytes.subarray(start), 0);
        length |= (bytes[body] & 0x7f) << shift;
        if (bytes[body++] < 0x80) break;
      }
      const isCutShort = length > this.maxBodyBytes;
      const end = body + (isCutShort ? Math.min(length, KEPT_OF_OVERSIZE_BYTES) : length);
      if (end > bytes.length) return this.#hold(bytes.subarray(start), end - start);
      this.onPacket(bytes, start, body, end, isCutShort);
      start = body + length;
      this.#skippedBytes = Math.max(0, start - bytes.length);
    }
  }

  #hold(bytes: Buffer, awaitedBytes: number): void {
    this.#held = [Buffer.from(bytes)];
    this.#heldBytes = bytes.length;
    this.#awaitedBytes = awaitedBytes;
  }
}
