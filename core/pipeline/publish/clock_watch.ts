import { attempt } from "../../base/attempt.ts";
import { epochNowMs, isClockSet, setClockLead } from "../../base/clock.ts";
import type { ClockSpan, StateEntry } from "../store/message.ts";
import { agree, correctionMs, MIN_STEP_MS } from "./clock_correction.ts";
import { type ClockEvidence, SYSTEM_CLOCK } from "./clock_evidence.ts";
import { ReceiverTime } from "./receiver_time.ts";

/** What the watch needs of the store. */
export interface ClockRecord {
  readonly isOpen: boolean;
  state(key: string): string | undefined;
  saveState(state: StateEntry): Promise<void>;
}

/** An epoch time as well as it is known. */
export interface CorrectedTime {
  epochMs: number;
  isTrusted: boolean;
}

const [STATE_KEY, DOUBTED_KEY] = ["clock", "clock/doubted"];
// A time that is further from the clock than this has not come from it.
const MAX_ACQUISITION_AGE_MS = 60_000;
const DOUBT_REVIEW_MS = 10_000;
// A receiver that has been off for a night has its fix within this time.
const RECEIVER_WAIT_MS = 15_000;
const MAX_SAVED_SPANS = 64;
const NOT_SET = "it has not been set since the boot, so readings are marked clock_unset. Those that are still " +
  "waiting get their right time once it is. Set it by NTP, or give an nmea device a fix.";

/**
 * Follows the wall clock against the time since the boot. When the clock is set, the times that it has given in that
 * boot can then be corrected, even by a later process.
 */
export class ClockWatch {
  #span!: ClockSpan;
  #previous: ClockSpan | undefined;
  /** The trusted span that the clock has jumped far away from, until it comes back. */
  #left: ClockSpan | undefined;
  /** The time since the boot, less this process's monotonic clock. */
  #bootLeadMs = 0;
  #reviewDueMs = Infinity;
  /** The spans that no later one corrects, oldest first. A boot has several only if its trusted spans disagree. */
  #best: ClockSpan[] = [];
  #savedJson: string | undefined;
  #awaitedUntilMs = 0;
  readonly #receiverTime = new ReceiverTime();
  /** While the time is a receiver's: how far it, and the system's clock when it was taken, are ahead of the boot. */
  #received: { offsetMs: number; systemOffsetMs: number } | undefined;

  constructor(readonly record: ClockRecord, readonly evidence: ClockEvidence = SYSTEM_CLOCK) {
    const measured = this.#span = { ...this.#measure(), isTrusted: false };
    // An earlier process of this boot may have seen the clock being set.
    const trusted = this.#trustedSpans(measured.boot);
    const wasTrusted = trusted.some((span) => !span.isFromReceiver && agree(span, measured));
    // It may also have seen the clock jump, and a restart is no reason to believe that.
    const doubted = attempt(() => JSON.parse(record.state(DOUBTED_KEY)!).span as ClockSpan);
    if (!wasTrusted && doubted?.boot === measured.boot && agree(doubted, measured)) this.#left = trusted.at(-1);
    const isBelieved = this.#left === undefined ? evidence.isBelievable() : evidence.isSynchronised();
    this.#begin({ ...measured, isTrusted: wasTrusted || isBelieved });
    // What a receiver has told an earlier process holds for the whole boot.
    const last = trusted.at(-1);
    if (last?.isFromReceiver && !this.#span.isTrusted) this.#followReceiver(last.offsetMs);
  }

  /** The span that the clock is in. It is the same object until the clock is stepped or comes to be trusted. */
  get span(): ClockSpan {
    const nowMs = performance.now();
    const hasMoved = Math.abs(epochNowMs() - nowMs - this.#bootLeadMs - this.#span.offsetMs) >= MIN_STEP_MS;
    if (hasMoved || nowMs >= this.#reviewDueMs) this.#review();
    return this.#span;
  }

  get isTrusted(): boolean {
    return this.span.isTrusted;
  }

  /** Whether it cannot be trusted, and a receiver is likely to give the time in a moment. */
  get isAwaited(): boolean {
    if (this.#awaitedUntilMs === 0) return false;
    if (this.isTrusted || performance.now() >= this.#awaitedUntilMs) this.#awaitedUntilMs = 0;
    return this.#awaitedUntilMs > 0;
  }

  /** Notes that the gateway has started with a receiver. */
  expectReceiver(): void {
    this.#awaitedUntilMs = performance.now() + RECEIVER_WAIT_MS;
  }

  /** What is wrong with the clock, if anything is. */
  get problem(): string | undefined {
    const { isTrusted, offsetMs } = this.span;
    if (this.#left === undefined) return isTrusted ? undefined : NOT_SET;
    const sinceBootMs = this.#span.fromMs;
    const [from, to] = [this.#left.offsetMs, offsetMs].map((offsetMs) => new Date(sinceBootMs + offsetMs).toJSON());
    const marking = isTrusted ? "" : ", and new ones are marked clock_unset";
    return `it has jumped from ${from}, which was trusted, to ${to}. Earlier readings keep their times${marking}. ` +
      "If the new time is wrong, mend its source. If it is right, have NTP confirm it, or reboot.";
  }

  /** Takes the time of a receiver's fix, and the monotonic time of its arrival. */
  offer(receiver: string, epochMs: number, atMs: number): void {
    if (this.isTrusted && this.#received === undefined) return;
    const leadInUseMs = this.#received && this.#received.offsetMs + this.#bootLeadMs;
    const leadMs = this.#receiverTime.take(receiver, epochMs, atMs, leadInUseMs);
    if (leadMs !== undefined) this.#followReceiver(leadMs - this.#bootLeadMs);
  }

  /** Gives the wall clock back to the system. */
  stop(): void {
    if (this.#received !== undefined) setClockLead(this.#received = undefined);
  }

  /** The span in which the clock showed this time. There is none for a time that has come from elsewhere. */
  spanOf(epochMs: number): ClockSpan | undefined {
    const { span } = this;
    const sinceBootMs = this.#bootLeadMs + performance.now();
    const ageIn = ({ offsetMs }: ClockSpan): number => Math.abs(sinceBootMs + offsetMs - epochMs);
    const previous = sinceBootMs - span.fromMs < DOUBT_REVIEW_MS ? this.#previous : undefined;
    const nearest = previous !== undefined && ageIn(previous) + MIN_STEP_MS < ageIn(span) ? previous : span;
    return ageIn(nearest) <= MAX_ACQUISITION_AGE_MS ? nearest : undefined;
  }

  /** The best that is known now of a time that was taken in this span. */
  correct(epochMs: number, span: ClockSpan | null | undefined): CorrectedTime {
    if (!span) return { epochMs, isTrusted: isClockSet(epochMs) };
    if (span === this.span) return { epochMs, isTrusted: span.isTrusted };
    this.#load();
    const best = this.#best.findLast((best) => correctionMs(span, best) !== undefined) ?? span;
    return { epochMs: epochMs + (correctionMs(span, best) ?? 0), isTrusted: best.isTrusted };
  }

  /** Saves what it knows of this boot, for the times of this boot that a later one will find in the store. */
  save(): void {
    if (!this.record.isOpen) return;
    this.#load();
    const json = JSON.stringify(this.#best.slice(-MAX_SAVED_SPANS));
    if (this.#best.length > 0 && json !== this.#savedJson) this.record.saveState([STATE_KEY, json]);
    if (this.#left === undefined || this.#span.isTrusted) return;
    const doubtedJson = JSON.stringify({ format: 1, span: this.#span });
    if (doubtedJson !== this.record.state(DOUBTED_KEY)) this.record.saveState([DOUBTED_KEY, doubtedJson]);
  }

  #followReceiver(offsetMs: number): void {
    this.#received = { offsetMs, systemOffsetMs: this.#systemOffsetMs };
    this.#review();
  }

  get #systemOffsetMs(): number {
    return Date.now() - performance.now() - this.#bootLeadMs;
  }

  /** Whether the system's clock has become as good as the receiver's time. */
  #isSystemBack({ offsetMs, systemOffsetMs }: { offsetMs: number; systemOffsetMs: number }): boolean {
    if (!isClockSet(Date.now())) return false;
    const hasBeenSet = Math.abs(this.#systemOffsetMs - systemOffsetMs) >= MIN_STEP_MS || this.evidence.isBelievable();
    return this.evidence.isSynchronised() || (hasBeenSet && agree({ offsetMs }, { offsetMs: this.#systemOffsetMs }));
  }

  #review(): void {
    let measured = this.#measure();
    const isHandedBack = this.#received !== undefined && this.#isSystemBack(this.#received);
    if (isHandedBack) {
      this.stop();
      measured = this.#measure();
    }
    // A suspension stops the monotonic clock, but neither of the two that a span compares.
    const isStepped = Math.abs(measured.offsetMs - this.#span.offsetMs) >= MIN_STEP_MS;
    const trusted = this.#trustedSpans(measured.boot);
    // A store that has opened late may show that an earlier process of this boot saw the clock being set.
    const wasTrusted = trusted.some((span) => (isStepped || !span.isFromReceiver) && agree(span, measured));
    if (isStepped || wasTrusted) this.#left = wasTrusted ? undefined : trusted.at(-1);
    // Whoever steps the clock to a plausible time is believed, unless that contradicts a time that was trusted.
    const isTrusted = isClockSet() && (measured.isFromReceiver || isHandedBack ||
      (this.#left === undefined
        ? isStepped || wasTrusted || this.evidence.isBelievable()
        : this.evidence.isSynchronised()));
    if (!isStepped && (this.#span.isTrusted || !isTrusted)) return this.#scheduleReview();
    this.#previous = this.#span;
    this.#begin({ ...measured, isTrusted });
    this.save();
  }

  #trustedSpans(boot: string): ClockSpan[] {
    this.#load();
    return this.#best.filter((span) => span.isTrusted && span.boot === boot);
  }

  #measure(): Omit<ClockSpan, "isTrusted"> {
    const { boot, sinceBootMs } = this.evidence.uptime();
    this.#bootLeadMs = sinceBootMs - performance.now();
    // The monotonic clock stops in a suspension, so the lead over it is worked out afresh.
    if (this.#received !== undefined) setClockLead(this.#received.offsetMs + this.#bootLeadMs);
    const offsetMs = Math.round(epochNowMs() - sinceBootMs);
    return { boot, fromMs: Math.round(sinceBootMs), offsetMs, ...this.#received && { isFromReceiver: true } };
  }

  #begin(span: ClockSpan): void {
    this.#span = span;
    this.#scheduleReview();
    this.#load();
    this.#remember(span);
  }

  #scheduleReview(): void {
    this.#reviewDueMs = this.#span.isTrusted && this.#received === undefined
      ? Infinity
      : performance.now() + DOUBT_REVIEW_MS;
  }

  #remember(span: ClockSpan): void {
    if (!isClockSet(span.offsetMs + span.fromMs)) return;
    const ofBoot = this.#best.filter(({ boot }) => boot === span.boot);
    if (ofBoot.some((best) => correctionMs(span, best) !== undefined || (best.isTrusted && !span.isTrusted))) return;
    this.#best = [...this.#best.filter((best) => correctionMs(best, span) === undefined), span];
  }

  /** Is called again and again, because a store may open late. */
  #load(): void {
    const json = this.record.state(STATE_KEY);
    if (json === this.#savedJson) return;
    this.#savedJson = json;
    const known = this.#best.filter(({ boot }) => boot === this.#span.boot);
    this.#best = attempt(() => Array.from(JSON.parse(json!) as ClockSpan[])) ?? [];
    for (const span of known) this.#remember(span);
  }
}
