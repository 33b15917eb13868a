import { Refusal } from "./errors.ts";

const MAX_WAITING = 1024;

/** Runs pieces of work one at a time, in the order in which they were handed in. */
export class Turns {
  #last: Promise<unknown> = Promise.resolve();
  #waiting = 0;

  take<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.#waiting >= MAX_WAITING) {
      return Promise.reject(
        new Refusal("unavailable", `${MAX_WAITING} requests are waiting already. Try again later.`),
      );
    }
    this.#waiting++;
    const result = this.#last.then(work);
    const leave = (): void => void this.#waiting--;
    this.#last = result.then(leave, leave);
    return result;
  }
}
