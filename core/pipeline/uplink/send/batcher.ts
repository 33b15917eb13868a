import { Buffer } from "node:buffer";
import { epochNowMs } from "../../../base/clock.ts";
import type { Shaper } from "../../publish/shaper.ts";
import { PUBLISH_HEADER_BYTES } from "../../publish/topic.ts";
import type { StoredMessage } from "../../store/message.ts";

// This counts bytes of JSON, since not all of it can be compressed. What it leaves of the 128 KiB that AWS IoT takes is
// more than gzip can add.
const MAX_BATCH_BYTES = 130_000;

/** The most bytes of JSON that a batch may have. `packetBytes` is the broker's limit. */
export function batchLimitBytes(shaper: Shaper, packetBytes = Infinity): number {
  // Only a rejection shows how much JSON a packet can take once it is compressed.
  if (shaper.isCompressing) return MAX_BATCH_BYTES;
  const limitBytes = Math.min(packetBytes, shaper.encoding.maxPacketBytes ?? Infinity);
  return Math.min(MAX_BATCH_BYTES, limitBytes - PUBLISH_HEADER_BYTES - Buffer.byteLength(shaper.batchTopic));
}

/** Gathers readings for the next batch. */
export class Batcher {
  messages: StoredMessage[] = [];
  /** When the batch must leave, on the monotonic clock. */
  dueMs = Infinity;
  /** As `batchLimitBytes`, for the present connection. */
  maxBytes = MAX_BATCH_BYTES;
  #bytes = 0;
  /** The limit on a batch's readings, which is lowered while the broker rejects batches. */
  #maxMessages = Infinity;
  #acceptedInARow = 0;

  /** Whether a reading of this size can join the batch. One that is too large for any batch goes in one of its own. */
  hasRoomFor(bytes: number): boolean {
    return this.messages.length === 0 || this.#bytes + bytes <= this.maxBytes;
  }

  /** Returns whether the batch is full. A reading that has already waited in the store does not wait again. */
  add(message: StoredMessage, bytes: number, maxMs: number): boolean {
    const { sentOn = epochNowMs() } = message.reading!;
    const ageMs = Math.max(0, epochNowMs() - sentOn);
    this.dueMs = Math.min(this.dueMs, performance.now() + maxMs - ageMs);
    this.#bytes += bytes;
    return this.messages.push(message) >= this.#maxMessages || this.#bytes >= this.maxBytes;
  }

  take(): StoredMessage[] {
    [this.dueMs, this.#bytes] = [Infinity, 0];
    return this.messages.splice(0);
  }

  /**
   * Limits batches to half of a rejected one's length. In the end readings go singly, and are judged as any message is.
   */
  halve(messages: number): void {
    this.#maxMessages = Math.max(1, Math.min(this.#maxMessages, Math.floor(messages / 2)));
    this.#acceptedInARow = 0;
  }

  /** Larger batches are tried again once enough have been accepted to make up for another rejection. */
  accepted(): void {
    if (++this.#acceptedInARow >= Math.min(1000, 4 * this.#maxMessages)) {
      [this.#maxMessages, this.#acceptedInARow] = [2 * this.#maxMessages, 0];
    }
  }
}
