import { Backoff } from "../../../base/backoff.ts";
import { TokenBucket } from "../../../base/token_bucket.ts";

const SLOWDOWN = 0.7;
// One refusal may be chance, so the first cut is never to less than this.
const MIN_FIRST_PER_SECOND = 5;
const MIN_PER_SECOND = 0.1;
const [FIRST_CALM_MS, MAX_CALM_MS] = [1000, 60_000];
// Beyond this a limit holds nothing back.
const MAX_PER_SECOND = 50_000;
const [FIRST_PAUSE_MS, MAX_PAUSE_MS] = [250, 8000];
// After this many pauses in a row it is a quota, and the rate was not at fault.
const QUOTA_PAUSES = 5;
const [MIN_ANSWER_TIMEOUT_MS, MAX_ANSWER_TIMEOUT_MS] = [5000, 40_000];
// When answers take longer than this, a wider window only keeps urgent messages waiting.
const SLOW_ANSWER_MS = 10_000;

/** Learns how fast the broker takes messages, how many at a time, and how long it needs to answer. Times are monotonic. */
export class Pace {
  #window = Infinity;
  #bucket: TokenBucket | undefined;
  #troublePerSecond = 0;
  /** How long a limit must have held with no trouble before it is raised. */
  #calmMs = FIRST_CALM_MS;
  #raiseDueMs = 0;
  #hasHeldBack = false;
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

  /** How long an answer may take once the broker has read the message. */
  get answerTimeoutMs(): number {
    return Math.max(this.#answerTimeoutMs, Math.min(MAX_ANSWER_TIMEOUT_MS, 3 * this.#slowestAnswerMs));
  }

  /** 0 if a message may be sent now. */
  waitMs(nowMs: number): number {
    if (nowMs < this.#pausedUntilMs) return this.#pausedUntilMs - nowMs;
    const waitMs = this.#bucket?.waitMs(nowMs) ?? 0;
    this.#hasHeldBack ||= waitMs > 0;
    return waitMs;
  }

  spend(): void {
    this.#bucket?.spend();
  }

  /** The broker has taken a message. `inFlight` is how many were on the wire, and `readMs` when it had read this one. */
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
    else if (inFlight >= this.window) this.#window += 1 / this.#window;
    if (this.#hasHeldBack && nowMs >= this.#raiseDueMs) this.#raise(nowMs);
  }

  /** The broker has said that it is too busy. Refusals of what was sent before the pause began count as one. */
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

  /** The trouble has turned out to have another cause. */
  liftRateLimit(): void {
    this.#bucket = undefined;
    this.#calmMs = FIRST_CALM_MS;
  }

  #slowDown(nowMs: number, inFlight: number): void {
    this.#window = Math.max(1, Math.min(this.#window, inFlight) / 2);
    const taken = Math.max(this.#recent.count, this.#recent.before);
    Object.assign(this.#recent, { startMs: -Infinity, count: 0, before: 0 });
    if (taken === 0) return;
    const limit = this.#bucket?.limit.perSecond;
    this.#troublePerSecond = Math.min(limit ?? Infinity, taken);
    this.#calmMs = Math.min(MAX_CALM_MS, 2 * this.#calmMs);
    const floor = limit === undefined ? MIN_FIRST_PER_SECOND : MIN_PER_SECOND;
    this.#limitTo(Math.max(floor, SLOWDOWN * this.#troublePerSecond), nowMs);
  }

  /** Creeps up to the rate that gave trouble, and hurries on once that is well behind. */
  #raise(nowMs: number): void {
    const perSecond = this.#bucket?.limit.perSecond ?? Infinity;
    if (perSecond > MAX_PER_SECOND) return this.liftRateLimit();
    const isPast = perSecond > 1.5 * this.#troublePerSecond;
    if (isPast) this.#calmMs = FIRST_CALM_MS;
    this.#limitTo(perSecond * (isPast ? 2 : 1.1), nowMs);
  }

  #limitTo(perSecond: number, nowMs: number): void {
    this.#bucket = new TokenBucket({ perSecond, burst: 1 }, nowMs);
    this.#raiseDueMs = nowMs + this.#calmMs;
    this.#hasHeldBack = false;
  }
}
