import { epochNowMs, isClockSet } from "../../base/clock.ts";
import type { ArrivedMessage } from "./events.ts";

/** Decides, at each moment of acting on a command, whether it is too old. */
export class Freshness {
  readonly #arrivedMs = performance.now();
  readonly #ageOnArrivalMs: number | undefined;

  /** `sentOn` is by the sender's clock, and is believed only if it makes sense by ours. */
  constructor(readonly message: ArrivedMessage, sentOn: number | undefined, readonly maxAgeMs: number) {
    const ageMs = sentOn && isClockSet() ? epochNowMs() - sentOn : -Infinity;
    this.#ageOnArrivalMs = ageMs > -maxAgeMs ? Math.max(0, ageMs) : undefined;
  }

  /** Why the command must not be carried out now, if it must not. */
  get objection(): string | undefined {
    if (this.message.retain) return "The command is stale: it was retained by the broker. Send it without retain.";
    if (this.message.wasQueued && this.#ageOnArrivalMs === undefined) {
      return "The command is stale: it waited at the broker for an unknown time. Send it again.";
    }
    const ageMs = Math.round((this.#ageOnArrivalMs ?? 0) + performance.now() - this.#arrivedMs);
    if (ageMs <= this.maxAgeMs) return undefined;
    return `The command is stale: it is ${ageMs} ms old, and mqtt.maxCommandAgeMs is ${this.maxAgeMs}. ` +
      "Check both clocks, and send it again.";
  }
}
