// All computed devices as one graph, so that a poll evaluates each result once, after all that it reads.

import { epochNowMs } from "../../core/base/clock.ts";
import type { OtherDevices } from "../../core/pipeline/devices/driver.ts";
import type { Point } from "../../core/pipeline/points/point.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import { Fault, type InputTerm } from "./term.ts";

/** A value as it was at the end of its poll. The live point will not do, as the next poll may be half done. */
export class GraphCell {
  readonly readers: Step[] = [];
  staleAtMs = Infinity;

  constructor(public content: PointValue | Fault) {}

  set(content: PointValue | Fault): void {
    this.content = content;
    for (const reader of this.readers) reader.isDue = true;
  }
}

/** A cell that follows a point. */
export class Input extends GraphCell {
  /** How often its point has been read or has failed. */
  readings = 0;
  readonly #maxAgeMs: number;
  #reason: string | undefined;
  #fault: Fault | undefined;

  /** A copy of its content is kept in `numbers`, at `slot`. */
  constructor(readonly term: InputTerm, readonly numbers: number[], readonly slot: number) {
    super(new Fault(`${term.device}.${term.point} is not read yet`, true));
    this.#maxAgeMs = term.maxAgeMs ?? Infinity;
  }

  override set(content: PointValue | Fault): void {
    this.numbers[this.slot] = typeof content === "number" ? content : NaN;
    super.set(content);
  }

  take({ value, reason }: Pick<Point, "value" | "reason">, nowMs: number): void {
    this.readings++;
    this.staleAtMs = reason === null ? nowMs + this.#maxAgeMs : Infinity;
    if (reason === null) return this.set(value!);
    const { device, point } = this.term;
    if (reason !== this.#reason) [this.#reason, this.#fault] = [reason, new Fault(`${device}.${point}: ${reason}`)];
    this.set(this.#fault!);
  }
}

export interface Step {
  /** Steps run in the order of their ranks, and within one in the order of their making. */
  readonly rank: number;
  readonly reads: readonly GraphCell[];
  /** The point that it computes. */
  readonly point?: Point;
  /** The cells that it sets. Those of a point are filled in by the graph. */
  writes?: GraphCell[];
  isDue: boolean;
  /** `nowMs` is monotonic, and `timeMs` is the epoch time of the poll. Without `isPoll`, the inputs may be old. */
  run(nowMs: number, timeMs: number, isPoll: boolean): void;
}

/** A computed device. */
export interface Member {
  readonly name: string;
  readonly steps: readonly Step[];
  /** Is called after a pass that may have run some of its steps. */
  passEnded(timeMs: number): void;
}

interface Pass {
  steps: Step[];
  members: Member[];
}

/** What a device's polls start. */
interface DevicePass extends Pass {
  /** The points of its last poll, with the inputs that follow each. Most polls have the same, and need no look-up. */
  points: Point[];
  followers: (Input[] | undefined)[];
}

const MAX_REVIEW_MS = 60_000;

export class Graph {
  readonly #members = new Map<string, Member>();
  /** By device and point. */
  #inputs = new Map<string, Map<string, Input[]>>();
  /** By the device whose poll starts it. */
  readonly #passes = new Map<string, DevicePass>();
  #whole: Pass = { steps: [], members: [] };
  #isOutdated = false;
  #listening: Disposable | undefined;
  #staleTimer: ReturnType<typeof setTimeout> | undefined;

  constructor(readonly others: OtherDevices) {}

  join(member: Member): Disposable {
    this.#members.set(member.name, member);
    this.#listening ??= this.others.onAcquired((device, points) => this.#take(device, points));
    this.#outdate();
    return {
      [Symbol.dispose]: () => {
        this.#members.delete(member.name);
        this.#outdate();
      },
    };
  }

  /** Computes all that follows from a cell which has been set between two polls. */
  refresh(): void {
    this.#rebuildIfOutdated();
    this.#run(this.#whole, epochNowMs(), false);
  }

  /** Devices start and stop together, so the graph is made once for all of them. */
  #outdate(): void {
    if (!this.#isOutdated) queueMicrotask(() => this.#rebuildIfOutdated());
    this.#isOutdated = true;
  }

  #rebuildIfOutdated(): void {
    if (!this.#isOutdated) return;
    this.#isOutdated = false;
    const members = [...this.#members.values()];
    const steps = members.flatMap(({ steps }) => steps).sort((a, b) => a.rank - b.rank);
    const known = new Set(this.#allInputs());
    const inputs = new Set(steps.flatMap(({ reads }) => reads.filter((cell) => cell instanceof Input)));
    this.#whole = { steps, members };
    this.#passes.clear();
    this.#inputs = new Map(
      Map.groupBy(inputs, ({ term }) => term.device).entries()
        .map(([device, own]) => [device, Map.groupBy(own, ({ term }) => term.point)]),
    );
    for (const { name, steps } of members) {
      for (const step of steps.filter(({ point }) => point)) {
        step.writes = this.#inputs.get(name)?.get(step.point!.spec.name);
      }
    }
    for (const input of inputs.difference(known)) this.#seed(input);
    if (members.length === 0) {
      this.#listening?.[Symbol.dispose]();
      this.#listening = undefined;
    }
    this.#run(this.#whole, epochNowMs(), false);
    this.#reviewAges();
  }

  #allInputs(): Input[] {
    return [...this.#inputs.values()].flatMap((byPoint) => [...byPoint.values()].flat());
  }

  /** After a reload, a slow device is not waited for. */
  #seed(input: Input): void {
    const settled = this.others.settled(input.term.device, input.term.point);
    if (settled !== undefined) input.take(settled, performance.now() - Math.max(0, epochNowMs() - settled.timeMs));
    else input.staleAtMs = performance.now() + (input.term.maxAgeMs ?? Infinity);
  }

  #take(device: string, points: readonly Point[]): void {
    // A member's results have been passed on already.
    if (this.#members.has(device)) return;
    this.#rebuildIfOutdated();
    const inputs = this.#inputs.get(device);
    if (inputs === undefined || points.length === 0) return;
    const nowMs = performance.now();
    let timeMs = -Infinity;
    const pass = this.#passes.get(device) ?? this.#planPass(device);
    for (let index = 0; index < points.length; index++) {
      const point = points[index];
      timeMs = Math.max(timeMs, point.timeMs);
      if (pass.points[index] !== point) {
        [pass.points[index], pass.followers[index]] = [point, inputs.get(point.spec.name)];
      }
      const followers = pass.followers[index];
      if (followers !== undefined) { for (const input of followers) input.take(point, nowMs); }
    }
    this.#run(pass, timeMs);
  }

  #planPass(device: string): DevicePass {
    const reached = new Set([...this.#inputs.get(device)!.values()].flat().flatMap(({ readers }) => readers));
    for (const { writes } of reached) writes?.forEach(({ readers }) => readers.forEach((step) => reached.add(step)));
    const pass = {
      points: [],
      followers: [],
      steps: this.#whole.steps.filter((step) => reached.has(step)),
      members: this.#whole.members.filter(({ steps }) => steps.some((step) => reached.has(step))),
    };
    this.#passes.set(device, pass);
    return pass;
  }

  #run({ steps, members }: Pass, timeMs: number, isPoll = true): void {
    const nowMs = performance.now();
    for (const step of steps) {
      if (!step.isDue) continue;
      step.isDue = false;
      step.run(nowMs, timeMs, isPoll);
    }
    for (const member of members) member.passEnded(timeMs);
  }

  /** Wakes when the next input could go stale, so a poll need not move a timer. */
  #reviewAges(): void {
    clearTimeout(this.#staleTimer);
    if (this.#members.size === 0) return;
    const nowMs = performance.now();
    let [delayMs, isAnyStale] = [MAX_REVIEW_MS, false];
    for (const input of this.#allInputs()) {
      const { maxAgeMs = Infinity } = input.term;
      if (input.staleAtMs <= nowMs) {
        input.take({ value: null, reason: `stale, with no reading for ${maxAgeMs} ms` }, nowMs);
        isAnyStale = true;
      }
      delayMs = Math.min(delayMs, maxAgeMs, input.staleAtMs - nowMs);
    }
    this.#staleTimer = setTimeout(() => this.#reviewAges(), delayMs + 1);
    if (isAnyStale) this.#run(this.#whole, epochNowMs());
  }
}
