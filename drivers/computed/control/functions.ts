// The functions for control. Unlike `rate` and the totals, they also follow a setpoint or the clock between two polls.

import { epochNowMs } from "../../../core/base/clock.ts";
import { TimeZone } from "../../../core/base/time_zone.ts";
import type { FunctionSignature } from "../functions.ts";
import { linearFormOf } from "../linear.ts";
import { Mistake } from "../syntax.ts";
import { type CallTerm, type Evaluate, Fault, type Outcome } from "../term.ts";
import type { Memories } from "./memories.ts";
import { isDuring, parseSchedule, type Timetable } from "./schedule.ts";

export interface ControlSurroundings {
  readonly memories: Memories;
  readonly timeZone: string | undefined;
  isClockTrusted(): boolean;
}

export interface ControlFunction extends FunctionSignature {
  /** `wake` asks for one more evaluation after a delay, in the place of any that has been asked for before. */
  build(
    call: CallTerm,
    args: readonly Evaluate[],
    surroundings: ControlSurroundings,
    wake: (delayMs: number) => void,
  ): (nowMs: number) => Outcome;
  /** Whether it follows the wall clock, and so is looked at each second. */
  followsClock?: boolean;
}

const MAX_PERIOD_MS = 7 * 86_400_000;
const NO_CLOCK = new Fault("the clock cannot be trusted, so the local time is not known");
const CROSSED_LIMITS = new Fault("the low limit of a hysteresis is above its high one");
const NO_SUCH_DELAY = new Fault(`a delay is from 0 to ${MAX_PERIOD_MS} ms`);

/** The value of an argument that has only constants. */
export function constantAt({ args }: CallTerm, index: number): number | undefined {
  const { pieces, offset } = linearFormOf(args[index]);
  return pieces.length === 0 ? offset : undefined;
}

function scheduleOf({ args }: CallTerm): Timetable {
  return args.flatMap((term) => {
    if (term.kind === "constant") return parseSchedule(term.value as string);
    throw new Mistake("during takes its schedule as text in quotes", "write it like during('Mon-Fri 08:00-18:00')");
  });
}

/** It takes on `delayedValue` only once its input has had that for the whole delay, and the other value at once. */
function delay(delayedValue: boolean): ControlFunction {
  return {
    takes: ["boolean", "number"],
    gives: "boolean",
    check(call): void {
      const delayMs = constantAt(call, 1) ?? 0;
      if (delayMs < 0 || delayMs > MAX_PERIOD_MS) throw new Mistake(NO_SUCH_DELAY.reason, "write milliseconds");
    },
    build(call, [input, delay], { memories }, wake) {
      const memory = memories.switchAt(call.memory!);
      return (nowMs) => {
        const [value, delayMs] = [input() as boolean | Fault, delay() as number | Fault];
        const fault = [value, delayMs].find((each) => each instanceof Fault) ??
          (delayMs as number < 0 || delayMs as number > MAX_PERIOD_MS ? NO_SUCH_DELAY : undefined);
        if (fault?.isWaiting) return fault;
        const isDelayed = fault === undefined && value === delayedValue && memory.side() !== value;
        memory.differsSinceMs = isDelayed ? memory.differsSinceMs ?? nowMs : undefined;
        if (fault !== undefined) return fault;
        const leftMs = isDelayed ? memory.differsSinceMs! + (delayMs as number) - nowMs : 0;
        if (leftMs > 0) wake(leftMs);
        else memory.differsSinceMs = undefined;
        return memory.side(leftMs > 0 ? undefined : value as boolean);
      };
    },
  };
}

export const CONTROL_FUNCTIONS: Readonly<Record<string, ControlFunction>> = {
  during: {
    takes: ["string"],
    gives: "boolean",
    isList: true,
    followsClock: true,
    check: scheduleOf,
    build(call, _args, { timeZone, isClockTrusted }) {
      const [schedule, zone] = [scheduleOf(call), new TimeZone(timeZone)];
      return () => isClockTrusted() ? isDuring(schedule, zone.wallMsAt(epochNowMs())) : NO_CLOCK;
    },
  },
  hysteresis: {
    takes: ["number", "number", "number"],
    gives: "boolean",
    check(call): void {
      if (constantAt(call, 1)! > constantAt(call, 2)!) throw new Mistake(CROSSED_LIMITS.reason, "exchange them");
    },
    build(call, args, { memories }) {
      const { side } = memories.switchAt(call.memory!);
      return () => {
        const outcomes = args.map((evaluate) => evaluate());
        const [value, low, high] = outcomes as number[];
        const fault = outcomes.find((each) => each instanceof Fault) ?? (low > high ? CROSSED_LIMITS : undefined);
        return fault ?? side(value > high ? true : value < low ? false : undefined);
      };
    },
  },
  onDelay: delay(true),
  offDelay: delay(false),
  rollingMean: {
    takes: ["number", "number"],
    gives: "number",
    check(call): void {
      if (constantAt(call, 1)! >= 1000 && constantAt(call, 1)! <= MAX_PERIOD_MS) return;
      const cause = `the period of a rollingMean is a constant from 1000 to ${MAX_PERIOD_MS} ms`;
      throw new Mistake(cause, "write 900000 for a quarter of an hour");
    },
    build(call, [input], { memories }) {
      const memory = memories.rollingMean(call.memory!, constantAt(call, 1)!);
      return (nowMs) => {
        const value = input() as number | Fault;
        memory.set(value instanceof Fault ? undefined : value, nowMs);
        return value instanceof Fault ? value : memory.mean;
      };
    },
  },
};
