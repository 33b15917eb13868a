// Many registers are kept in EEPROM, which lasts for about 100,000 writes. A rule is quick while it writes seldom, and
// slows down the more it has written lately. It reads no clock.

/** Up to so many recent writes, the least time between two. */
const STEPS = [[20, 1000], [100, 10_000], [300, 60_000]] as const;
// One recent write is forgotten in each such time, so it is also the slowest pace.
const FORGET_MS = 300_000;

export class WritePace {
  #recent = 0;
  #lastMs = -Infinity;

  /** The least time between two writes, by how many there have been lately. */
  get intervalMs(): number {
    return STEPS.find(([count]) => this.#recent < count)?.[1] ?? FORGET_MS;
  }

  /** The monotonic time from which the next write may go. `fixedMs` takes the place of the pace's own interval. */
  nextMs(fixedMs: number | undefined): number {
    return this.#lastMs + (fixedMs ?? this.intervalMs);
  }

  /** Takes an attempt. Only one that may have reached the device wears it. */
  note(nowMs: number, wasSent: boolean): void {
    this.#recent = Math.max(0, this.#recent - (nowMs - this.#lastMs) / FORGET_MS) + Number(wasSent);
    this.#lastMs = nowMs;
  }
}
