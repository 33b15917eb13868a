/** Runs pieces of work one after another, in the order in which they were given. A failure is only its caller's. */
export class Turns {
  #last: Promise<unknown> = Promise.resolve();

  take(work: () => void | Promise<void>): Promise<void> {
    const done = this.#last.then(work);
    this.#last = done.catch(() => {});
    return done;
  }
}
