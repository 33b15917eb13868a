// Virtual time. Nothing real is ever waited for, so whatever waits for something real never goes on.

const { runMicrotasks, runNextTicks, hasTickScheduled } = Deno[Deno.internal].core;
const realTimeout = setTimeout;
// A run that settles as slowly as it may takes under an hour.
const USUAL_MAX_RUN_MS = 3_600_000;

export class EventLoop {
  /** The true time since the start of the run. */
  nowMs = 0;
  maxRunMs = USUAL_MAX_RUN_MS;
  /** The latest first, so that the next is taken from the end. */
  #events = [];

  /** `enter` gets the owner of each event that is about to happen. */
  constructor(readonly enter = (_owner) => {}) {}

  /** The event does not happen if it is cancelled, or if its owner has died. */
  after(delayMs, work, owner = undefined) {
    const event = { dueMs: this.nowMs + Math.max(delayMs, 0.01), work, owner, isCancelled: false };
    let [low, high] = [0, this.#events.length];
    while (low < high) {
      const middle = low + high >> 1;
      if (this.#events[middle].dueMs > event.dueMs) low = middle + 1;
      else high = middle;
    }
    this.#events.splice(low, 0, event);
    return event;
  }

  sleep(delayMs) {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Runs events until `script` has ended. It starts from a real timer, as promises cannot be settled from within one. */
  run(script) {
    return new Promise((resolve, reject) =>
      realTimeout(() => {
        let isOver = false;
        script().finally(() => isOver = true).then(resolve, reject);
        try {
          for (;;) {
            runMicrotasks();
            if (hasTickScheduled()) runNextTicks();
            if (isOver) return;
            const { dueMs, work, owner, isCancelled } = this.#events.pop();
            if (isCancelled || owner?.isDead) continue;
            if (dueMs > this.maxRunMs) {
              throw new Error("the run has not ended in its time: something is never answered");
            }
            this.nowMs = dueMs;
            this.enter(owner);
            work();
          }
        } catch (error) {
          reject(error);
        }
      })
    );
  }
}
