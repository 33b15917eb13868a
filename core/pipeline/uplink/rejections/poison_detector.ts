// A cut link can look like a hang-up, so one is not proof.
const STRIKES = 3;

/**
 * Finds a message that the broker will not take. In MQTT 3.1.1 it can say so only by hanging up or by silence, and so
 * does a bad link. A message is therefore blamed only when that happens to it alone, several times.
 */
export class PoisonDetector {
  #oldest = 0;
  #losses = 0;
  #strikes = 0;
  #carefulMessages = 0;

  /** Whether messages must go one at a time, and only after the broker has answered a ping. */
  get isCareful(): boolean {
    return this.#carefulMessages > 0;
  }

  /** The broker has taken a message. */
  clear(): void {
    this.#oldest = this.#losses = this.#strikes = 0;
    if (this.#carefulMessages > 0) this.#carefulMessages--;
  }

  /** The connection has ended with `inFlight` messages unanswered. `isPointed` says that one of them was the cause. */
  recordLoss(inFlight: number, isPointed: boolean): void {
    if (++this.#losses >= 2 || isPointed) this.#carefulMessages = Math.max(this.#carefulMessages, inFlight);
  }

  /** That message was alone. Returns whether it is to blame. `priorStrikes` stand for what else speaks against it. */
  strike(position: number, priorStrikes: number): boolean {
    if (position !== this.#oldest) this.#strikes = 0;
    this.#oldest = position;
    return ++this.#strikes + priorStrikes >= STRIKES;
  }
}
