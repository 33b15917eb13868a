import type { Flight } from "./flight.ts";
import type { Flights } from "./flights.ts";
import type { Connection } from "../mqtt/connection.ts";

const ASK_AFTER_MS = 500;
// A cellular link can stand still for a second or two, and that is worth no problem.
const [MIN_FROZEN_MS, FROZEN_ROUND_TRIPS] = [2500, 3];
const FROZEN = "the broker has stopped confirming messages, and does not answer a ping. It or the link is frozen. " +
  "Messages are kept, and the connection is made again if this lasts.";

/**
 * Ends a connection on which the broker has read a message and does not answer it. MQTT allows a message to be sent
 * again only on a new connection (MQTT 5.0, section 4.4). The answer to a later ping shows that the message has been
 * read, so a slow link is never mistaken for a stall.
 */
export class StallWatch {
  hasStalled = false;
  #oldest: Flight | undefined;
  #oldestSinceMs = 0;
  #answerMs = 0;
  #isAsking = false;

  constructor(readonly connection: Connection, readonly flights: Flights, readonly congestionTimeoutMs = Infinity) {}

  /** What to say while nothing at all comes back. */
  trouble(roundTripMs: number): string | undefined {
    return this.connection.overdueMs > Math.max(MIN_FROZEN_MS, FROZEN_ROUND_TRIPS * roundTripMs) ? FROZEN : undefined;
  }

  noteAnswer(): void {
    if (this.congestionTimeoutMs < Infinity) this.#answerMs = performance.now();
  }

  check(answerTimeoutMs: number): void {
    const nowMs = performance.now();
    const awaited = this.flights.all().filter(({ step }) => step === "sent" || step === "released");
    const oldest = awaited.at(0);
    if (oldest !== this.#oldest) [this.#oldest, this.#oldestSinceMs] = [oldest, nowMs];
    if (oldest === undefined) return;
    if (nowMs - Math.max(this.#answerMs, oldest.sentMs) >= this.congestionTimeoutMs) {
      return this.connection.fail(`the broker has confirmed nothing for ${this.congestionTimeoutMs} ms`);
    }
    if (oldest.readMs === undefined) {
      return nowMs - oldest.sentMs < ASK_AFTER_MS ? undefined : this.#ask(awaited, nowMs);
    }
    if (nowMs - Math.max(oldest.readMs, this.#oldestSinceMs) < answerTimeoutMs) return;
    this.hasStalled = true;
    this.connection.fail("the broker leaves messages unanswered. It may be limiting their rate, or their QoS");
  }

  #ask(flights: readonly Flight[], askedMs: number): void {
    if (this.#isAsking) return;
    this.#isAsking = true;
    this.connection.ping(() => {
      this.#isAsking = false;
      for (const flight of flights) if (flight.sentMs <= askedMs) flight.readMs ??= performance.now();
    });
  }
}
