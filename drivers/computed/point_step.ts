import type { Point } from "../../core/pipeline/points/point.ts";
import type { Arithmetic } from "./arithmetic.ts";
import type { GraphCell, Input, Step } from "./graph.ts";
import type { Evaluate, Outcome } from "./term.ts";

export interface ResultListener {
  /** Is not called while the point is waiting for a first reading. */
  computed(point: Point): void;
}

/** Computes one point. It is one object and no closure, since there are thousands that run at every poll. */
export class PointStep implements Step {
  isDue = true;
  writes: Input[] | undefined;
  /** The latest, before the point's rules. */
  outcome!: Outcome;

  /** `codeStart` is that of its short cut in `arithmetic`, if it has one. */
  constructor(
    readonly point: Point,
    readonly arithmetic: Arithmetic,
    readonly codeStart: number | undefined,
    readonly listener: ResultListener,
    readonly evaluate: Evaluate,
    readonly rank: number,
    readonly reads: readonly GraphCell[],
  ) {}

  run(nowMs: number, timeMs: number): void {
    const { point, codeStart, writes } = this;
    const quick = codeStart === undefined ? NaN : this.arithmetic.run(codeStart);
    const outcome = this.outcome = Number.isNaN(quick) ? this.evaluate() : quick;
    if (typeof outcome === "object") point.setBad(outcome.reason, timeMs);
    else point.setGood(outcome, timeMs);
    if (typeof outcome === "object" && outcome.isWaiting) return writes?.forEach((input) => input.set(outcome));
    if (writes !== undefined) { for (const input of writes) input.take(point, nowMs); }
    this.listener.computed(point);
  }
}
