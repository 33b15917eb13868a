const [MIN_SIZE, MAX_SIZE] = [20, 1000];
// Answers may take this many round trips before the window counts as too wide.
const MAX_ROUND_TRIPS = 3;
// An urgent message waits behind those in flight, so they are not let queue up for longer than this.
const MAX_ANSWER_MS = 1000;
const JITTER_MS = 50;

/**
 * How many messages one connection needs in flight to be kept busy. The window doubles in each round trip while it is
 * in use and the answers are prompt, and halves in each while they are not.
 */
export class LinkWindow {
  #size = MIN_SIZE;
  #quickestMs = Infinity;
  /** The round trip of the link as it is now. It is measured afresh whenever the window is at its narrowest. */
  #roundTripMs = Infinity;
  #meanAnswerMs = 0;

  get size(): number {
    return Math.floor(this.#size);
  }

  /** The shortest time that an answer has taken, or 0 before the first. */
  get quickestMs(): number {
    return this.#quickestMs < Infinity ? this.#quickestMs : 0;
  }

  /** Whether messages wait for each other on their way, so that a wider window would not carry more of them. */
  get isQueueing(): boolean {
    return this.#meanAnswerMs > 2 * this.#quickestMs + JITTER_MS;
  }

  /** Takes the time that one answer has taken, and how many messages were on the wire. */
  answered(answerMs: number, inFlight: number): void {
    this.#quickestMs = Math.min(this.#quickestMs, answerMs);
    this.#roundTripMs = Math.min(this.#roundTripMs, answerMs);
    this.#meanAnswerMs += (answerMs - this.#meanAnswerMs) / 16;
    const allowedMs = Math.min(MAX_ROUND_TRIPS * this.#roundTripMs, Math.max(MAX_ANSWER_MS, 2 * this.#quickestMs));
    if (answerMs < allowedMs) {
      if (2 * inFlight >= this.#size) this.#size = Math.min(MAX_SIZE, this.#size + 1);
    } else if (this.#size > MIN_SIZE) this.#size -= 0.5;
    else this.#roundTripMs = answerMs;
  }
}
