import type { Publication } from "../../publish/shaper.ts";
import type { Qos } from "../../store/message.ts";
import type { Loss } from "../mqtt/connection_types.ts";

// The longest timeout is for a TLS handshake at 9,600 bit/s with a round trip of 2 s, and some loss.
const [FIRST_TIMEOUT_MS, MAX_TIMEOUT_MS] = [15_000, 60_000];
// What brokers answer to a version that they do not know, apart from hanging up.
const VERSION_CODES = [1, 0x80, 0x81, 0x82, 0x83, 0x84];
const [RETAIN_NOT_SUPPORTED, QOS_NOT_SUPPORTED] = [0x9a, 0x9b];
// MQTT 5 is tried again after this, since a broker may be upgraded, and only MQTT 5 says why it rejects a message.
const RETRY_VERSION_MS = 3_600_000;
const [FIRST_REVIEW_MS, MAX_REVIEW_MS, REVIEW_GROWTH] = [60_000, 86_400_000, 8];

/**
 * Finds the CONNECT that one broker accepts: its version, the flags of its will, and how long to wait for the answer.
 */
export class Negotiation {
  timeoutMs: number = FIRST_TIMEOUT_MS;
  #isFallingBack = false;
  /**
   * How many signs there have been that the broker lacks MQTT 5. One hang-up may be a broker that was just starting.
   */
  #evidence = 0;
  #settledUntilMs = 0;
  /** Whether the broker has said that it lacks MQTT 5. A bad link can hang up as such a broker does. */
  #isVersionRefused = false;
  #reviews = 0;
  #willLimits: { qos: Qos; retain: boolean } = { qos: 2, retain: true };
  #startedMs = 0;

  constructor(readonly askedVersion: 4 | 5 | undefined) {}

  /** The version for an attempt that begins now. */
  begin(): 4 | 5 {
    this.#startedMs = performance.now();
    return this.askedVersion ?? (this.#isFallingBack || this.#startedMs < this.#settledUntilMs ? 4 : 5);
  }

  /** How long to keep a connection of this version before MQTT 5 is tried again, if it is in doubt that it lacks that. */
  reviewAfterMs(version: 4 | 5): number | undefined {
    if (version === 5 || this.askedVersion !== undefined || this.#isVersionRefused) return undefined;
    return Math.min(MAX_REVIEW_MS, FIRST_REVIEW_MS * REVIEW_GROWTH ** this.#reviews);
  }

  noteReview(): void {
    this.#reviews++;
    this.#settledUntilMs = 0;
  }

  will(will: Publication): Publication {
    const { qos, retain } = this.#willLimits;
    return { ...will, qos: Math.min(will.qos, qos) as Qos, retain: will.retain && retain };
  }

  accepted(version: 4 | 5): void {
    if (performance.now() - this.#startedMs < FIRST_TIMEOUT_MS / 2) this.timeoutMs = FIRST_TIMEOUT_MS;
    if (version === 5) [this.#evidence, this.#reviews, this.#isVersionRefused] = [0, 0, false];
    else if (this.#isFallingBack && ++this.#evidence >= 2) this.#settledUntilMs = performance.now() + RETRY_VERSION_MS;
    this.#isFallingBack = false;
  }

  /** An attempt has ended before CONNACK accepted it. Returns whether a different CONNECT is worth trying at once. */
  failed(version: 4 | 5, { stage, code }: Loss, will: Publication | undefined): boolean {
    if (performance.now() - this.#startedMs >= this.timeoutMs) {
      this.timeoutMs = Math.min(MAX_TIMEOUT_MS, 2 * this.timeoutMs);
    }
    this.#isFallingBack = false;
    if (code === RETAIN_NOT_SUPPORTED && will?.retain) this.#willLimits.retain = false;
    else if (code === QOS_NOT_SUPPORTED && will?.qos) this.#willLimits.qos = will.qos - 1 as Qos;
    else if (version === 4 || this.askedVersion !== undefined || stage !== "opened") return false;
    else if (code !== undefined && !VERSION_CODES.includes(code)) return false;
    else {
      this.#isFallingBack = true;
      this.#isVersionRefused = code !== undefined;
      if (code === 1 || code === 0x84) this.#evidence++;
    }
    return true;
  }
}
