import { Mutex } from "../../../core/base/mutex.ts";
import type { Position } from "../../../core/pipeline/points/position.ts";
import type { ClockSpan } from "../../../core/pipeline/store/message.ts";
import type { Counts } from "./protocol.ts";
import { NO_COUNTS, sumOf } from "./step.ts";
import { type Quality, worseOf } from "./tally.ts";

/** The people who have passed one door in one cycle or period, or all the doors at one stop. */
export interface Count {
  people: Counts;
  /** Epoch times, each with the span of the clock that gave it. */
  startedMs: number;
  startedClock?: ClockSpan;
  endedMs: number;
  endedClock?: ClockSpan;
  quality: Quality;
  doubt?: string;
  position?: Position;
}

/** The counts of a stop that is in no message yet. It is stored as JSON, so its keys are a format. */
export interface Stop extends Count {
  format: 1;
  cycles: number;
}

export interface Door {
  /** Those who have come in, and are not yet in the balance. */
  readonly arriving: number;
  /** Whether it has a count coming that belongs to the present stop. */
  readonly isBusy: boolean;
  readonly isOffline: boolean;
  readonly reportsStops: boolean;
  /** Stores the zone's stop under this door's name. The caller holds the zone's mutex. */
  publishStop(): Promise<void>;
}

// A door that is stuck open must not join all the stops of a journey into one.
const MAX_STOP_MS = 600_000;

/** The people in a vehicle or room that has several doors. */
export class Zone {
  /** Held from working out a balance until it is stored, so that no door builds on one that then fails to be. */
  readonly mutex: Mutex = new Mutex();
  /** Those that are running, by name. */
  readonly doors: Map<string, Door> = new Map();
  /** By door: those who were arriving when the balance was worked out. Only they can pay its debt. */
  #cover = new Map<string, number>();
  /** Monotonic times of the stop's first and last counts. */
  #countedMs = { first: 0, last: 0 };

  constructor(public balance: number, public stop?: Stop) {}

  /**
   * More people out than in is an error of counting, and is forgiven. But someone who came in by a door that is still
   * open may already have left by this one, so the balance may owe as many as that, while that door is there.
   */
  balanceAfter(door: string, counts: Counts): number {
    let [elsewhere, cover] = [0, 0];
    for (const [name, { arriving }] of this.doors) {
      if (name !== door) elsewhere += arriving;
      cover += this.#cover.get(name) ?? 0;
    }
    const before = Math.max(this.balance, 0 - cover);
    return Math.max(before + counts.in - counts.out, 0 - elsewhere);
  }

  /** Takes the balance that a count of this door has left. */
  settle(door: string, balance: number): void {
    this.balance = balance;
    this.#cover = new Map(this.doors.entries().map(([name, { arriving }]) => [name, name === door ? 0 : arriving]));
  }

  /** Notes the people whom a door brings from an earlier run, since the balance may owe them. */
  resume(door: string, arriving: number): void {
    this.#cover.set(door, arriving);
  }

  stopAfter(door: string, count: Count): Stop {
    const { stop } = this;
    // Times of different clocks cannot be compared, and the stop then began with its first count.
    const isEarlier = stop?.startedClock?.offsetMs === count.startedClock?.offsetMs &&
      count.startedMs < stop?.startedMs!;
    const first = stop === undefined || isEarlier ? count : stop;
    const offline = this.doors.keys().find((name) => this.doors.get(name)!.isOffline);
    const doubt = stop?.doubt ?? (count.doubt && `${door}: ${count.doubt}`) ??
      (offline && `${offline}: it was offline`);
    return {
      format: 1,
      cycles: (stop?.cycles ?? 0) + 1,
      people: sumOf(stop?.people ?? NO_COUNTS, count.people),
      startedMs: first.startedMs,
      startedClock: first.startedClock,
      endedMs: count.endedMs,
      endedClock: count.endedClock,
      quality: worseOf(worseOf(stop?.quality ?? "regular", count.quality), doubt ? "other" : "regular"),
      doubt,
      // At the first closing the vehicle is surest to be standing still.
      position: stop?.position ?? count.position,
    };
  }

  extendStop(stop: Stop, monotonicMs: number): void {
    this.#countedMs = { first: this.stop === undefined ? monotonicMs : this.#countedMs.first, last: monotonicMs };
    this.stop = stop;
  }

  /** The door that publishes the stops. It is always the same one, so that the topic is too. */
  get stopDoor(): Door | undefined {
    return this.doors.get([...this.doors.keys()].filter((name) => this.doors.get(name)!.reportsStops).sort()[0]);
  }

  /** Whether this door should publish the stop now. */
  isStopDue(door: string, quietMs: number, monotonicMs: number): boolean {
    if (this.stop === undefined || this.stopDoor !== this.doors.get(door)) return false;
    const doors = [...this.doors].filter(([, { reportsStops }]) => reportsStops);
    if (monotonicMs - this.#countedMs.first >= MAX_STOP_MS + quietMs) return true;
    return monotonicMs - this.#countedMs.last >= quietMs && !doors.some(([, { isBusy }]) => isBusy);
  }
}

export function occupancyOf(balance: number): number {
  return Math.min(Math.max(0, balance), 2 ** 32 - 1);
}
