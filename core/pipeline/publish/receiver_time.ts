// Whether to believe the time that satellite receivers give. It reads no clock.

import { isClockSet } from "../../base/clock.ts";
import { agree, MIN_STEP_MS } from "./clock_correction.ts";

// The sentences of an instant come up to this much later than those of the others.
const MAX_JITTER_MS = 500;
const [FIXES_NEEDED, MIN_SPAN_MS] = [3, 1500];
// A receiver can give a wrong date for a while, so a time far from the one in use must last for this long.
const MIN_CONTRADICTING_SPAN_MS = 60_000;

/** Successive fixes of one receiver whose times have kept step with the monotonic clock. */
interface Run {
  leadMs: number;
  fixes: number;
  firstMs: number;
  lastMs: number;
}

export class ReceiverTime {
  readonly #runs = new Map<string, Run>();
  #source: string | undefined;

  /**
   * Takes a fix's time, and the monotonic time of its arrival. Returns the lead over the monotonic clock that the wall
   * clock should take, if that is confirmed and is not the one in use.
   */
  take(source: string, epochMs: number, atMs: number, leadInUseMs: number | undefined): number | undefined {
    let run = this.#runs.get(source);
    if (!isClockSet(epochMs) || epochMs === run?.lastMs) return undefined;
    const leadMs = epochMs - atMs;
    if (run === undefined || Math.abs(leadMs - run.leadMs) > MAX_JITTER_MS) {
      this.#runs.set(source, run = { leadMs, fixes: 0, firstMs: epochMs, lastMs: epochMs });
    }
    // The fix that was quickest to arrive is nearest to the truth.
    Object.assign(run, { leadMs: Math.max(run.leadMs, leadMs), fixes: run.fixes + 1, lastMs: epochMs });
    const isFirst = leadInUseMs === undefined;
    const isNear = isFirst || agree({ offsetMs: run.leadMs }, { offsetMs: leadInUseMs });
    if (run.fixes < FIXES_NEEDED || epochMs - run.firstMs < (isNear ? MIN_SPAN_MS : MIN_CONTRADICTING_SPAN_MS)) {
      return undefined;
    }
    // Two receivers that disagree must not take turns.
    const rival = this.#source === source ? undefined : this.#runs.get(this.#source!);
    const isRivalAlive = rival !== undefined && atMs + rival.leadMs - rival.lastMs < MIN_CONTRADICTING_SPAN_MS;
    if (!isFirst && (isRivalAlive || Math.abs(run.leadMs - leadInUseMs) < MIN_STEP_MS)) return undefined;
    this.#source = source;
    return run.leadMs;
  }
}
