const LAST_LOOK_MS = 2;

/** Calls back once `idleMs` have passed since the last `touch`. */
export class IdleTimer {
  #timer: ReturnType<typeof setTimeout> | undefined;
  #dueMs = 0;

  constructor(readonly idleMs: number, readonly onIdle: () => void) {}

  /** Cheap enough for every chunk, because it does not move the timer. */
  touch(): void {
    this.#dueMs = performance.now() + this.idleMs;
    this.#timer ??= setTimeout(() => this.#check(false), this.idleMs);
  }

  cancel(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #check(hasLooked: boolean): void {
    const remainingMs = this.#dueMs - performance.now();
    if (remainingMs > 0) {
      this.#timer = setTimeout(() => this.#check(false), remainingMs);
    } else if (!hasLooked) {
      // If this process was held up, bytes may be waiting unread. Only a real sleep makes the runtime look.
      const dueMs = this.#dueMs;
      this.#timer = setTimeout(() => this.#check(dueMs === this.#dueMs), LAST_LOOK_MS - Math.max(remainingMs, -50));
    } else {
      this.#timer = undefined;
      this.onIdle();
    }
  }
}
