// Periodic work, on the monotonic clock.

interface Start {
  atMs: number;
}

interface SharedTimer {
  atMs: number;
  timer: ReturnType<typeof setTimeout>;
  wakers: Set<() => void>;
}

// A turn may wait this long, or a quarter of its period, for a boundary that would otherwise come right after it.
const MAX_POSTPONEMENT_MS = 5000;

/** By the millisecond. One timer serves all that are due together, so their readings also share a flush. */
export const sharedTimers: Map<number, SharedTimer> = new Map();
let openStart: Start | undefined;

/** The same for all who ask before the running code next waits, and taken at that point. */
function sharedStart(): Start {
  if (openStart !== undefined) return openStart;
  const start = openStart = { atMs: performance.now() };
  queueMicrotask(() => {
    start.atMs = performance.now();
    openStart = undefined;
  });
  return start;
}

/** Due times on a fixed grid, so that lateness never accumulates and a stall is not followed by a burst. */
export class Schedule {
  /** Turns that were skipped because the one before was still running. */
  overruns = 0;
  #turns = 0;
  #signal: AbortSignal | undefined;
  #timer: SharedTimer | undefined;
  #wake: () => void = () => {};

  /** Gives the time until a boundary at which a turn is due too. The grid begins anew at each. */
  untilBoundaryMs: (() => number) | undefined;

  constructor(readonly periodMs: number, public start: Start = sharedStart()) {}

  /** Call when a turn has finished. A turn that is late by less than a period runs at once. */
  nextDelayMs(nowMs: number): number {
    const lateMs = nowMs - this.start.atMs - ++this.#turns * this.periodMs;
    const skipped = Math.max(0, Math.floor(lateMs / this.periodMs));
    this.overruns += skipped;
    this.#turns += skipped;
    const delayMs = Math.max(0, skipped * this.periodMs - lateMs);
    const boundaryMs = this.untilBoundaryMs?.() ?? Infinity;
    if (boundaryMs > delayMs + Math.min(MAX_POSTPONEMENT_MS, this.periodMs / 4)) return delayMs;
    [this.start, this.#turns] = [{ atMs: nowMs + boundaryMs }, 0];
    return boundaryMs;
  }

  /** Waits for that long, or until the signal aborts. */
  nextTurn(signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => this.atNextTurn(signal, resolve));
  }

  /** The same with a callback, which must not throw. */
  atNextTurn(signal: AbortSignal, wake: () => void): void {
    if (signal.aborted) return wake();
    // Once, because a listener for each turn costs as much as decoding fifty points.
    if (signal !== this.#signal) (this.#signal = signal).addEventListener("abort", this.#cancel.bind(this));
    const nowMs = performance.now();
    const delayMs = this.nextDelayMs(nowMs);
    this.#timer = timerAt(Math.round(nowMs + delayMs), delayMs);
    this.#timer.wakers.add(this.#wake = wake);
  }

  #cancel(): void {
    const { atMs, timer, wakers } = this.#timer!;
    if (!wakers.delete(this.#wake)) return;
    if (wakers.size === 0 && sharedTimers.get(atMs) === this.#timer) {
      clearTimeout(timer);
      sharedTimers.delete(atMs);
    }
    this.#wake();
  }
}

function timerAt(atMs: number, delayMs: number): SharedTimer {
  let shared = sharedTimers.get(atMs);
  if (shared !== undefined) return shared;
  const wakers = new Set<() => void>();
  const ring = (): void => {
    sharedTimers.delete(atMs);
    for (const wake of wakers) {
      wakers.delete(wake);
      wake();
    }
  };
  sharedTimers.set(atMs, shared = { atMs, timer: setTimeout(ring, delayMs), wakers });
  return shared;
}
