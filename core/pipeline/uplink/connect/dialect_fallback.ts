const REFUSALS_BEFORE_TRYING = 3;
// One could be a broker that happened to recover between two attempts.
const CONTRASTS_NEEDED = 2;
const QUIET_MS = 1500;

export const PLAIN_REASON: string = "the broker refuses Kura's control topics, so there is no birth and no command. " +
  "Allow them, choose another mqtt.controlPrefix, or switch off mqtt.lifecycle and mqtt.commands.";

/**
 * Some brokers hang up on a client that uses Kura's $EDC topics. Readings matter more, so an optional dialect is left
 * out once the broker has been seen to refuse connections with it and to accept those without.
 */
export class DialectFallback {
  /** Whether the next attempt leaves the dialect out. */
  isPlain = false;
  #refusals = 0;
  #contrasts = 0;
  #earlyHangUps = 0;
  #isCleared = false;

  /** How long a connection must last with no message on it before it counts as proven. Some brokers hang up late. */
  get quietMs(): number {
    return this.#earlyHangUps >= 2 && !this.#isCleared ? QUIET_MS : 0;
  }

  /** The broker ended a connection with the dialect, having answered a ping. A message may have been the cause. */
  hungUp(afterMs: number): void {
    if (afterMs < QUIET_MS) this.#earlyHangUps++;
    else this.#isCleared = true;
  }

  /** The broker ended a connection before it had answered a ping. */
  refused(): void {
    this.isPlain = !this.isPlain && ++this.#refusals >= REFUSALS_BEFORE_TRYING;
  }

  /** The broker has answered. Returns whether to keep the connection. The next one tries the dialect either way. */
  proven(): boolean {
    if (!this.isPlain) this.#refusals = this.#contrasts = 0;
    this.#isCleared ||= !this.isPlain && this.#earlyHangUps >= 2;
    const isKept = !this.isPlain || ++this.#contrasts >= CONTRASTS_NEEDED;
    this.isPlain = false;
    return isKept;
  }
}
