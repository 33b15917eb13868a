import { quote } from "../../../base/text.ts";
import type { Loss } from "../mqtt/connection_types.ts";

const SESSION_TAKEN_OVER = 0x8e;
const CLOSINGS_NEEDED = 3;
const OUTLASTING_FACTOR = 4;

/**
 * Notices that another client has this one's id. A broker then closes the connection of each when the other arrives,
 * and most do not say why. Times are monotonic.
 */
export class SharedIdWatch {
  /** The longest that any of the closed connections has lasted. */
  #longestMs = 0;
  #closings = 0;
  #isNamedByBroker = false;
  #untilMs = -Infinity;

  /** `returnMs` is the longest that the other client should take to come back. */
  constructor(readonly clientId: string, readonly returnMs: number) {}

  trouble(nowMs: number): string | undefined {
    if (nowMs >= this.#untilMs || (this.#closings < CLOSINGS_NEEDED && !this.#isNamedByBroker)) return undefined;
    const finding = this.#isNamedByBroker
      ? "another"
      : "the broker keeps closing connections that work. Unless the link cuts them, another";
    return `${finding} client has the same client id, ${
      quote(this.clientId)
    }, as a gateway from a cloned image would. ` +
      "Give each its own gateway.id or mqtt.clientId.";
  }

  /** Takes the end of a connection that had answered a ping, and that no message is to blame for. */
  lost({ isByBroker, code }: Loss, lastedMs: number, nowMs: number): void {
    if (nowMs >= this.#untilMs) this.clear();
    const isLikeTakeOver = code === undefined ? lastedMs <= this.returnMs : code === SESSION_TAKEN_OVER;
    if (!isByBroker || !isLikeTakeOver) return this.clear();
    this.#closings++;
    this.#longestMs = Math.max(this.#longestMs, lastedMs);
    this.#isNamedByBroker ||= code === SESSION_TAKEN_OVER;
    // This client takes as long to come back as the other.
    this.#untilMs = nowMs + 2 * this.returnMs;
  }

  /** A connection that lasts without the dialect shows that those before it were closed because of that. */
  notePlainConnection(lastedMs: number): void {
    if (lastedMs > OUTLASTING_FACTOR * this.#longestMs) this.clear();
  }

  clear(): void {
    [this.#closings, this.#longestMs, this.#isNamedByBroker] = [0, 0, false];
  }
}
