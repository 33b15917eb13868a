import { epochNowMs } from "../../../base/clock.ts";
import type { StoredMessage } from "../../store/message.ts";

// This counts bytes of JSON, since not all of it can be compressed. What it leaves of the 128 KiB that AWS IoT takes is
// more than gzip can add.
export const MAX_BATCH_BYTES = 130_000;

/** Gathers readings for the next batch. */
export class Batcher {
  messages: StoredMessage[] = [];
  /** When the batch must leave, on the monotonic clock. */
  dueMs = Infinity;
  #bytes = 0;
  /** The limit on a batch's readings, which is lowered while the broker rejects batches. */
  #maxMessages = Infinity;
  #acceptedInARow = 0;

  /** Whether a reading of this size can join the batch. One that is too large for any batch goes in one of its own. */
  hasRoomFor(bytes: number): boolean {
    return this.messages.length === 0 || this.#bytes + bytes <= MAX_BATCH_BYTES;
  }

  /** Returns whether the batch is full. A reading that has already waited in the store does not wait again. */
  add(message: StoredMessage, bytes: number, maxMs: number): boolean {
    const { sentOn = epochNowMs() } = message.reading!;
    const ageMs = Math.max(0, epochNowMs() - sentOn);
    this.dueMs = Math.min(this.dueMs, performance.now() + maxMs - ageMs);
    this.#bytes += bytes;
    return this.messages.push(message) >= this.#maxMessages || this.#bytes >= MAX_BATCH_BYTES;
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
