import { Refusal } from "./errors.ts";

/**
 * Runs pieces of work one at a time, in the order in which they were handed in. A failure rejects only its own promise.
 */
export class Mutex {
  #last: Promise<unknown> = Promise.resolve();
  #waiting = 0;

  constructor(readonly maxWaiting = Infinity) {}

  run<Result>(work: () => Result | Promise<Result>): Promise<Result> {
    if (this.#waiting >= this.maxWaiting) {
      return Promise.reject(
        new Refusal("unavailable", `${this.maxWaiting} requests are waiting already. Try again later.`),
      );
    }
    return this.runAnyway(work);
  }

  /** Runs work that must not be refused, however many pieces are waiting. */
  runAnyway<Result>(work: () => Result | Promise<Result>): Promise<Result> {
    this.#waiting++;
    const result = this.#last.then(work);
    const leave = (): void => void this.#waiting--;
    this.#last = result.then(leave, leave);
    return result;
  }
}
