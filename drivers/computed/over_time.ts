// The functions that remember earlier readings. Their times are monotonic, so a step of the clock changes nothing.

import type { FunctionSignature } from "./functions.ts";
import type { CounterMarks } from "./saved_total.ts";
import { type CounterPart, Fault, type Outcome } from "./term.ts";
import { TOO_LARGE, type Total } from "./total.ts";

/** Takes the next sample of a function's argument, and gives the function's result. */
export type Memory = (value: number | Fault, nowMs: number) => Outcome;

/** What is known of a counter at one of its readings. */
export interface CounterFacts {
  wrapAt: number;
  /** As `Counter.ordinaryPace`. */
  ordinaryPace: number;
  marks: CounterMarks;
}

export const OVER_TIME: Readonly<Record<string, FunctionSignature>> = {
  rate: { takes: ["number"], gives: "number" },
  integral: { takes: ["number"], gives: "number" },
  increase: { takes: ["number", "number"], optional: 1, gives: "number" },
};

const NEEDS_TWO = new Fault("a rate needs two readings", true);

export function rate(): Memory {
  let before: { value: number; atMs: number } | undefined;
  let result: Outcome = NEEDS_TWO;
  return (value, nowMs) => {
    if (typeof value === "object") {
      [before, result] = [undefined, NEEDS_TWO];
      return value;
    }
    // Lines that arrive in one piece have no time between them to divide by.
    if (before !== undefined && nowMs - before.atMs < 1) return result;
    if (before !== undefined) result = (value - before.value) / (nowMs - before.atMs) * 1000;
    before = { value, atMs: nowMs };
    return typeof result === "number" && !Number.isFinite(result) ? TOO_LARGE : result;
  };
}

/** By trapezoids. Nothing is made up for the time in which the input was bad. */
export function integral(total: Total): Memory {
  let before: { value: number; atMs: number } | undefined;
  return (value, nowMs) => {
    const from = before;
    before = typeof value === "object" ? undefined : { value, atMs: nowMs };
    if (typeof value === "object") return value;
    return total.add(from === undefined ? 0 : (from.value + value) / 2 * (nowMs - from.atMs) / 1000);
  };
}

/** The rise of the sum of some counters, each of which is read at its own times. */
export class Increase {
  /** By part, why it has no reading. */
  readonly #faults: Map<CounterPart, Fault>;
  /** The parts that have no new reading in the balance. Only where some are subtracted does the balance wait for them. */
  readonly #behind = new Set<CounterPart>();
  readonly #subtracts: boolean;

  /** `doubted` gets the reading of a part that is being held back, or nothing once there is none. */
  constructor(
    readonly total: Total,
    readonly parts: readonly CounterPart[],
    readonly waiting: Fault,
    readonly doubted: (part: CounterPart, value: number | undefined) => void,
  ) {
    this.#faults = new Map(parts.map((part) => [part, waiting]));
    this.#subtracts = parts.some(({ factor }) => factor < 0);
    for (const part of parts) total.counterOf(part.subject).missed();
    if (this.#subtracts) { for (const part of parts) this.#behind.add(part); }
  }

  next(
    part: CounterPart,
    value: number | Fault,
    nowMs: number,
    { wrapAt, ordinaryPace, marks }: CounterFacts,
  ): Outcome {
    const counter = this.total.counterOf(part.subject);
    if (typeof value === "object") {
      counter.missed();
      this.#faults.set(part, value);
      if (this.#subtracts) this.#behind.add(part);
      return value;
    }
    counter.ordinaryPace = ordinaryPace;
    const wasHeldBack = counter.isHoldingBack;
    if (this.total.takeMarks(part.subject, marks)) counter.replace(value, nowMs);
    const rise = counter.read(value, nowMs, wrapAt);
    if (wasHeldBack || counter.isHoldingBack) this.doubted(part, counter.doubted(wrapAt));
    if (this.#subtracts && counter.isHoldingBack) this.#behind.add(part);
    else this.#behind.delete(part);
    // Until each counter of a difference has had its first reading, nothing says what to set against this rise.
    const isUnmatched = this.#subtracts && this.parts.some(({ subject }) => !this.total.counterOf(subject).state);
    const outcome = this.total.count(isUnmatched ? 0 : part.factor * rise, counter, this.#behind.size === 0);
    if (this.#subtracts && this.#behind.size === 0) { for (const each of this.parts) this.#behind.add(each); }
    // A total that came back without what was used in the outage would seem to use all of that in one poll.
    const awaitsRise = this.#faults.has(part) && counter.isHoldingBack && counter.doubted(wrapAt) === undefined;
    if (awaitsRise) this.#faults.set(part, this.waiting);
    else this.#faults.delete(part);
    if (this.#faults.size > 0) return this.#faults.values().next().value!;
    return this.total.awaitsTrial ? this.waiting : outcome;
  }
}
