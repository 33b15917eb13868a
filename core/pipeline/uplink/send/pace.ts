import { Backoff } from "../../../base/backoff.ts";
import { TokenBucket } from "../../../base/token_bucket.ts";

const SLOWDOWN = 0.7;
// One "too busy" may be chance, so the first rate limit is never less than this.
const MIN_FIRST_PER_SECOND = 5;
const MIN_PER_SECOND = 0.1;
const [FIRST_RAISE_INTERVAL_MS, MAX_RAISE_INTERVAL_MS] = [1000, 60_000];
// A rate limit that has risen beyond this delays nothing, and is lifted.
const MAX_PER_SECOND = 50_000;
const [FIRST_PAUSE_MS, MAX_PAUSE_MS] = [250, 8000];
// After this many pauses in a row the cause is a spent quota, and the rate was not at fault.
const QUOTA_PAUSES = 5;
const [MIN_ANSWER_TIMEOUT_MS, MAX_ANSWER_TIMEOUT_MS] = [5000, 40_000];
// When answers take longer than this, a wider window only keeps urgent messages waiting.
const SLOW_ANSWER_MS = 10_000;

/**
 * Learns how fast the broker takes messages, how many at a time, and how long it needs to answer. Times are monotonic.
 */
export class Pace {
  #window = Infinity;
  /** Whether the broker has narrowed the window. One that only a slow link has narrowed widens quickly again. */
  #isBrokerLimited = false;
  #bucket: TokenBucket | undefined;
  #rejectedPerSecond = 0;
  /** How long a rate limit must have lasted with no "too busy" and no stall before it is raised. */
  #raiseIntervalMs = FIRST_RAISE_INTERVAL_MS;
  #raiseDueMs = 0;
  #hasThrottled = false;
  readonly #pauses = new Backoff(FIRST_PAUSE_MS, MAX_PAUSE_MS);
  #pausesInARow = 0;
  #pausedUntilMs = 0;
  #answerTimeoutMs = MIN_ANSWER_TIMEOUT_MS;
  #slowestAnswerMs = 0;
  /** Answers in the second that began at `startMs`, and in the one before it. */
  readonly #recent = { startMs: -Infinity, count: 0, before: 0 };

  get window(): number {
    return Math.floor(this.#window);
  }

  /** Whether the window or the rate is what it is because the broker has not taken more. */
  get isBrokerLimited(): boolean {
    return this.#isBrokerLimited;
  }

  /** How long an answer may take once the broker has read the message. */
  get answerTimeoutMs(): number {
    return Math.max(this.#answerTimeoutMs, Math.min(MAX_ANSWER_TIMEOUT_MS, 3 * this.#slowestAnswerMs));
  }

  /** How long the next message must wait for the pause or the rate limit. */
  waitMs(nowMs: number): number {
    if (nowMs < this.#pausedUntilMs) return this.#pausedUntilMs - nowMs;
    const waitMs = this.#bucket?.waitMs(nowMs) ?? 0;
    this.#hasThrottled ||= waitMs > 0;
    return waitMs;
  }

  spend(): void {
    this.#bucket?.spend();
  }

  /** The broker has accepted a message. `inFlight` is how many were on the wire. `readMs` is as in Flight. */
  accepted(nowMs: number, sentMs: number, readMs: number | undefined, inFlight: number): void {
    const recent = this.#recent;
    if (nowMs - recent.startMs >= 1000) {
      Object.assign(recent, { startMs: nowMs, count: 0, before: nowMs - recent.startMs < 2000 ? recent.count : 0 });
    }
    recent.count++;
    if (readMs !== undefined) this.#slowestAnswerMs = Math.max(this.#slowestAnswerMs, nowMs - readMs);
    this.#answerTimeoutMs = MIN_ANSWER_TIMEOUT_MS;
    this.#pausesInARow = 0;
    this.#pauses.reset();
    if (nowMs - sentMs > SLOW_ANSWER_MS) this.#window = Math.max(2, Math.min(this.#window, inFlight) - 1);
    else if (inFlight >= this.window) {
      this.#window += this.#isBrokerLimited || nowMs - sentMs > SLOW_ANSWER_MS / 4 ? 1 / this.#window : 1;
    }
    if (this.#hasThrottled && nowMs >= this.#raiseDueMs) this.#raise(nowMs);
  }

  /**
   * The broker has said that it is too busy. Its answers to the messages that were sent before a pause count as one.
   */
  busy(nowMs: number, inFlight: number): void {
    if (nowMs < this.#pausedUntilMs) return;
    this.#pausedUntilMs = nowMs + this.#pauses.nextDelayMs();
    this.#slowDown(nowMs, inFlight);
    if (++this.#pausesInARow === QUOTA_PAUSES) this.liftRateLimit();
  }

  /** The broker has read a message and not answered it. */
  stalled(nowMs: number, inFlight: number): void {
    if (this.#recent.count === 0) this.#answerTimeoutMs = Math.min(MAX_ANSWER_TIMEOUT_MS, 2 * this.#answerTimeoutMs);
    this.#slowDown(nowMs, inFlight);
  }

  /** Ends the rate limit, because the rate has turned out not to be the cause of the rejections. */
  liftRateLimit(): void {
    this.#bucket = undefined;
    this.#raiseIntervalMs = FIRST_RAISE_INTERVAL_MS;
  }

  #slowDown(nowMs: number, inFlight: number): void {
    this.#window = Math.max(1, Math.min(this.#window, inFlight) / 2);
    this.#isBrokerLimited = true;
    const taken = Math.max(this.#recent.count, this.#recent.before);
    Object.assign(this.#recent, { startMs: -Infinity, count: 0, before: 0 });
    if (taken === 0) return;
    const limit = this.#bucket?.limit.perSecond;
    this.#rejectedPerSecond = Math.min(limit ?? Infinity, taken);
    this.#raiseIntervalMs = Math.min(MAX_RAISE_INTERVAL_MS, 2 * this.#raiseIntervalMs);
    const floor = limit === undefined ? MIN_FIRST_PER_SECOND : MIN_PER_SECOND;
    this.#limitTo(Math.max(floor, SLOWDOWN * this.#rejectedPerSecond), nowMs);
  }

  /** Raises the limit by 10 %, or doubles it once it is well above the rate that the broker last rejected. */
  #raise(nowMs: number): void {
    const perSecond = this.#bucket?.limit.perSecond ?? Infinity;
    if (perSecond > MAX_PER_SECOND) return this.liftRateLimit();
    const isPast = perSecond > 1.5 * this.#rejectedPerSecond;
    if (isPast) this.#raiseIntervalMs = FIRST_RAISE_INTERVAL_MS;
    this.#limitTo(perSecond * (isPast ? 2 : 1.1), nowMs);
  }

  #limitTo(perSecond: number, nowMs: number): void {
    this.#bucket = new TokenBucket({ perSecond, burst: 1 }, nowMs);
    this.#raiseDueMs = nowMs + this.#raiseIntervalMs;
    this.#hasThrottled = false;
  }
}
