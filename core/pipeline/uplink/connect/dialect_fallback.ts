const REFUSALS_BEFORE_TRYING = 3;
// One success without the dialect could be a broker that happened to recover between two attempts.
const PLAIN_SUCCESSES_NEEDED = 2;
const QUIET_MS = 1500;
const [FIRST_REVIEW_MS, MAX_REVIEW_MS, REVIEW_GROWTH] = [30_000, 86_400_000, 8];
const MAX_MANAGED_REVIEW_MS = 900_000;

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
  #plainSuccesses = 0;
  #earlyHangUps = 0;
  #isDialectAccepted = false;
  #reviews = 0;

  /**
   * How long to keep a connection without the dialect before that is tried again. A bad link can look like a refusal,
   * and each try costs a broker that really refuses two connections.
   */
  nextReviewMs(isManaging = false): number {
    return Math.min(
      isManaging ? MAX_MANAGED_REVIEW_MS : MAX_REVIEW_MS,
      FIRST_REVIEW_MS * REVIEW_GROWTH ** this.#reviews,
    );
  }

  noteReview(): void {
    this.#reviews++;
  }

  /**
   * How long a connection must last with no message on it before the dialect counts as accepted. Some brokers hang up
   * late.
   */
  get quietMs(): number {
    return this.#earlyHangUps >= 2 && !this.#isDialectAccepted ? QUIET_MS : 0;
  }

  /** The broker ended a connection with the dialect, having answered a ping. A message may have been the cause. */
  hungUp(afterMs: number): void {
    if (afterMs < QUIET_MS) this.#earlyHangUps++;
    else this.#isDialectAccepted = true;
  }

  /** The broker ended a connection without the dialect as it had those with it, so the dialect was not the cause. */
  hungUpOnPlain(): void {
    this.#refusals = this.#plainSuccesses = this.#earlyHangUps = 0;
  }

  /** The broker ended a connection before it had answered a ping. */
  refused(): void {
    this.isPlain = !this.isPlain && ++this.#refusals >= REFUSALS_BEFORE_TRYING;
  }

  /** Returns whether to keep the connection on which a ping was answered. The next one tries the dialect either way. */
  pingAnswered(): boolean {
    if (!this.isPlain) this.#refusals = this.#plainSuccesses = this.#reviews = 0;
    this.#isDialectAccepted ||= !this.isPlain && this.#earlyHangUps >= 2;
    const isKept = !this.isPlain || ++this.#plainSuccesses >= PLAIN_SUCCESSES_NEEDED;
    this.isPlain = false;
    return isKept;
  }
}
