// Waiting and scheduling, all on the monotonic clock.

/** Resolves after the delay, or at once when the signal aborts. */
export function sleep(delayMs: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) return resolve();
    const wake = (): void => {
      clearTimeout(timer);
      signal.removeEventListener("abort", wake);
      resolve();
    };
    const timer = setTimeout(wake, delayMs);
    signal.addEventListener("abort", wake);
  });
}

/** Waits for the work, but no longer than `limitMs`. The work itself is not cancelled. */
export async function waitAtMost(limitMs: number, work: Promise<unknown>): Promise<void> {
  const finished = new AbortController();
  try {
    await Promise.race([work, sleep(limitMs, finished.signal)]);
  } finally {
    finished.abort();
  }
}

/** Due times on a fixed grid, so that lateness never accumulates and a stall is not followed by a burst. */
export class Schedule {
  /** Turns that were skipped because the one before was still running. */
  overruns = 0;
  #dueMs: number;

  constructor(readonly periodMs: number, startMs: number) {
    this.#dueMs = startMs;
  }

  /** Call when a turn has finished. A turn that is late by less than a period runs at once. */
  nextDelayMs(nowMs: number): number {
    this.#dueMs += this.periodMs;
    const skipped = Math.max(0, Math.floor((nowMs - this.#dueMs) / this.periodMs));
    this.overruns += skipped;
    this.#dueMs += skipped * this.periodMs;
    return Math.max(0, this.#dueMs - nowMs);
  }
}
