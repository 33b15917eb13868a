import type { StoredMessage } from "../../store/message.ts";

// The limits count bytes of JSON. Both batches stay below the 128 KiB that AWS IoT takes, and compressing the larger
// takes a few milliseconds.
const [MAX_BYTES, MAX_COMPRESSED_BYTES] = [100_000, 250_000];
const [READING_BYTES, METRIC_BYTES] = [64, 12];

/** Gathers readings for the next batch. */
export class Batcher {
  messages: StoredMessage[] = [];
  /** When the batch must leave, on the monotonic clock. */
  dueMs = Infinity;
  #bytes = 0;
  /** The limit on a batch's readings, which is lowered while the broker rejects batches. */
  #maxMessages = Infinity;
  #acceptedInARow = 0;

  /** Returns whether the batch is full. A reading that has already waited in the store does not wait again. */
  add(message: StoredMessage, { maxMs, gzip }: { maxMs: number; gzip: boolean }): boolean {
    const { sentOn = Date.now(), metrics, body } = message.reading!;
    const ageMs = Math.max(0, Date.now() - sentOn);
    this.dueMs = Math.min(this.dueMs, performance.now() + maxMs - ageMs);
    this.#bytes += READING_BYTES + 2 * (body?.length ?? 0);
    metrics.forEach((spec, value, reason) => {
      const said = reason ?? value;
      this.#bytes += METRIC_BYTES + spec.name.length +
        (typeof said === "object" || typeof said === "string" ? said!.length : 0);
    });
    return this.messages.push(message) >= this.#maxMessages || this.#bytes >= (gzip ? MAX_COMPRESSED_BYTES : MAX_BYTES);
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
