import { Refusal } from "../../../base/errors.ts";

/** The promise that callers of `Uplink.connect` wait on. It is rejected once each broker has failed. */
export class AwaitedConnection {
  #waiting: PromiseWithResolvers<void> | undefined;
  #attemptsLeft = 0;

  get isAwaited(): boolean {
    return this.#waiting !== undefined;
  }

  wait(attempts: number): Promise<void> {
    if (this.#waiting === undefined) this.#attemptsLeft = attempts;
    return (this.#waiting ??= Promise.withResolvers<void>()).promise;
  }

  succeed(): void {
    this.#waiting?.resolve();
    this.#waiting = undefined;
  }

  /** Counts a failed attempt. With `isFinal`, the promise is rejected without waiting for the other brokers. */
  fail(broker: string, reason: string, isFinal: boolean): void {
    if (--this.#attemptsLeft > 0 && !isFinal) return;
    this.#waiting?.reject(new Refusal("unavailable", `Cannot connect to ${broker}: ${reason}`));
    this.#waiting = undefined;
  }
}
