// Statistics of a device's points over windows that are aligned to the clock. The open window is saved, so that each
// window has one record whatever stops, reloads and power cuts there are.

import { epochNowMs } from "../../base/clock.ts";
import { Grid } from "../points/grid.ts";
import type { Point } from "../points/point.ts";
import { type Statistic, Summary } from "../points/summary.ts";
import { MIN_STEP_MS } from "../publish/clock_correction.ts";
import type { ClockWatch } from "../publish/clock_watch.ts";
import type { ClockSpan } from "../store/message.ts";
import { metricsOf, type SavedWindow, type WindowRecord } from "./saved_windows.ts";

const WATCH_MS = 1000;
// After the first save, which comes within a second, a window is saved a few times, within these bounds.
const [MIN_SAVE_INTERVAL_MS, MAX_SAVE_INTERVAL_MS, SAVES_PER_WINDOW] = [5000, 300_000, 4];
// A reload that takes longer than this may have cost a sample.
const MAX_SEAMLESS_MS = 1000;

function saveIntervalMs(everyMs: number): number {
  return Math.max(MIN_SAVE_INTERVAL_MS, Math.min(MAX_SAVE_INTERVAL_MS, everyMs / SAVES_PER_WINDOW));
}

/** How often a window of this length is saved before it ends. */
export function savesPerWindow(everyMs: number): number {
  return Math.max(0, Math.ceil((everyMs - WATCH_MS) / saveIntervalMs(everyMs)));
}

export class Windows {
  /** By point. */
  readonly #summaries = new Map<string, Summary>();
  /** Windows from before a start or a step of the clock, which may yet turn out to be part of the open one. */
  #earlier: SavedWindow[] = [];
  #endMs = 0;
  /** The epoch times of its first and last samples. */
  #firstMs: number | undefined;
  #lastMs = 0;
  #isPartial = true;
  #span!: ClockSpan;
  /** The monotonic time from which on it is to be saved, if it has samples that have not been. */
  #saveDueMs = 0;
  #hasUnsavedSamples = false;
  #timer: ReturnType<typeof setTimeout> | undefined;

  /** `placeOf` gives a number that changes when a point of that name is no longer the same quantity. */
  constructor(
    readonly grid: Grid,
    readonly statistics: readonly Statistic[],
    readonly clock: Pick<ClockWatch, "span" | "correct">,
    readonly record: WindowRecord,
    readonly placeOf: (point: string) => number,
  ) {}

  get everyMs(): number {
    return this.grid.lengthMs;
  }

  start(): void {
    if (this.#timer !== undefined) return;
    this.#open(epochNowMs(), true);
    this.takeUpSaved();
    this.#watch();
  }

  /** Goes on with what an earlier device of this name has saved. It is called again if the store opens late. */
  takeUpSaved(): void {
    this.#earlier.unshift(...this.record.load());
    this.#saveDueMs = 0;
    this.#settleEarlier();
  }

  add(points: readonly Point[], timeMs: number): void {
    const nowMs = epochNowMs();
    this.#advance(timeMs = Math.abs(nowMs - timeMs) < MIN_STEP_MS ? timeMs : nowMs);
    for (const point of points) (this.#summaries.get(point.spec.name) ?? this.#addSummary(point.spec)).add(point);
    this.#firstMs ??= timeMs;
    this.#lastMs = timeMs;
    this.#hasUnsavedSamples = true;
  }

  /** Saves the open window, or sends what there is of it if it cannot be saved. */
  stop(): void {
    if (this.#timer === undefined) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#advance(epochNowMs());
    if (this.#firstMs !== undefined) this.#earlier.push({ ...this.#toSaved(), stoppedMs: epochNowMs() });
    if (!this.record.save(this.#earlier)) this.record.sendAll(this.#earlier);
  }

  #watch(): void {
    this.#timer = setTimeout(() => {
      this.#advance(epochNowMs());
      this.#saveIfDue();
      this.#watch();
    }, Math.max(1, Math.min(this.#endMs - epochNowMs(), WATCH_MS)));
  }

  /** A window of a second risks no more than a reading that waits for its confirmation does. */
  #saveIfDue(): void {
    if (!this.#hasUnsavedSamples || this.everyMs <= WATCH_MS || performance.now() < this.#saveDueMs) return;
    this.#hasUnsavedSamples = false;
    this.#saveDueMs = performance.now() + saveIntervalMs(this.everyMs);
    this.record.save(this.#unsent());
  }

  #advance(timeMs: number): void {
    const isStepped = this.clock.span !== this.#span && this.#followClock(timeMs);
    if (timeMs < this.#endMs) return;
    // Windows are sent in their order, so the earlier ones can wait no longer.
    this.#settleEarlier(false);
    const [hasSamples, { clock, endMs, everyMs }] = [this.#firstMs !== undefined, this.#heading()];
    const metrics = metricsOf([...this.#summaries.values()], this.#isPartial);
    this.#open(timeMs, isStepped || timeMs >= this.grid.endAfter(endMs));
    if (hasSamples) this.record.send({ clock, endMs, everyMs }, metrics, this.#earlier);
  }

  /** Returns whether the clock has been stepped, and has not only come to be trusted. */
  #followClock(timeMs: number): boolean {
    const { span } = this.clock;
    const stepMs = Math.abs(span.offsetMs - this.#span.offsetMs);
    if (stepMs < Math.max(this.everyMs, MIN_STEP_MS) && (span.isTrusted || !this.#span.isTrusted)) {
      // The window keeps its end, or one that has been sent could be opened again.
      this.#span = span;
      this.#isPartial ||= stepMs >= MIN_STEP_MS;
    } else {
      if (this.#firstMs !== undefined) this.#earlier.push(this.#toSaved());
      this.#summaries.clear();
      this.#open(timeMs, true);
    }
    this.#settleEarlier();
    return stepMs >= MIN_STEP_MS;
  }

  #open(timeMs: number, isPartial: boolean): void {
    this.#endMs = this.grid.endAfter(timeMs);
    this.#span = this.clock.span;
    [this.#isPartial, this.#firstMs, this.#hasUnsavedSamples, this.#saveDueMs] = [isPartial, undefined, false, 0];
  }

  /** Joins each earlier window to the open one, or sends it. While the clock is in doubt, it may wait. */
  #settleEarlier(mayWait = true): void {
    for (const window of [...this.#earlier]) {
      const { clock, everyMs } = window;
      const [first, last, end] = [window.firstMs, window.lastMs, window.endMs].map((ms) =>
        this.clock.correct(ms, clock)
      );
      if (last.isTrusted && !this.#span.isTrusted && mayWait) continue;
      // One that a wrong clock has cut belongs to the window of the right one that has all of its samples.
      const fittingEndMs = new Grid(everyMs, this.grid.timeZone).endAfter(first.epochMs);
      const endMs = end.epochMs === window.endMs
        ? window.endMs
        : last.epochMs < fittingEndMs
        ? fittingEndMs
        : undefined;
      const isComparable = (last.isTrusted && this.#span.isTrusted) || isSameClock(clock, this.#span);
      // A clock that has been put back a little must not open a window that comes before the saved one.
      const isOpen = endMs === this.#endMs ||
        (endMs === this.grid.endAfter(this.#endMs) && this.#firstMs === undefined);
      const isJoined = isComparable && isOpen && everyMs === this.everyMs;
      // Windows are sent in their order, so those before it can wait no longer.
      while (!isJoined && this.#earlier[0] !== window) this.record.sendSaved(this.#earlier.shift()!, this.#unsent());
      this.#earlier = this.#earlier.filter((each) => each !== window);
      if (isJoined) this.#join(window, first.epochMs, endMs!);
      else if (isComparable && endMs !== undefined) {
        this.record.sendSaved({ ...window, endMs, clock: this.#span }, this.#unsent());
      } else this.record.sendSaved(window, this.#unsent());
    }
  }

  #join({ summaries, places, isPartial, stoppedMs = -Infinity }: SavedWindow, firstMs: number, endMs: number): void {
    const alike = summaries.filter(([{ name }], index) => places[index] === this.placeOf(name));
    for (const saved of alike) (this.#summaries.get(saved[0].name) ?? this.#addSummary(saved[0])).takeEarlier(saved);
    const isSeamless = this.#firstMs === undefined && Math.abs(epochNowMs() - stoppedMs) < MAX_SEAMLESS_MS;
    this.#isPartial = isPartial || !isSeamless || alike.length < summaries.length;
    if (this.#firstMs === undefined) this.#lastMs = firstMs;
    [this.#firstMs, this.#endMs, this.#hasUnsavedSamples] = [firstMs, endMs, true];
  }

  #addSummary(spec: Summary["spec"]): Summary {
    return this.#summaries.set(spec.name, new Summary(spec, this.statistics)).get(spec.name)!;
  }

  #unsent(): SavedWindow[] {
    return this.#firstMs === undefined ? this.#earlier : [...this.#earlier, this.#toSaved()];
  }

  #heading(): Pick<SavedWindow, "clock" | "endMs" | "everyMs"> {
    return { clock: this.#span, endMs: this.#endMs, everyMs: this.everyMs };
  }

  #toSaved(): SavedWindow {
    const summaries = [...this.#summaries.values()].filter(({ isEmpty }) => !isEmpty);
    return {
      ...this.#heading(),
      statistics: this.statistics,
      firstMs: this.#firstMs!,
      lastMs: this.#lastMs,
      isPartial: this.#isPartial,
      summaries: summaries.map((summary) => summary.toSaved()),
      places: summaries.map(({ spec }) => this.placeOf(spec.name)),
    };
  }
}

function isSameClock(first: ClockSpan, second: ClockSpan): boolean {
  return first.boot === second.boot && Math.abs(first.offsetMs - second.offsetMs) < MIN_STEP_MS;
}
