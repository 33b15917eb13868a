// A cut link can look like a hang-up, so one lost connection is no proof.
const STRIKES = 3;

/**
 * Finds a message that the broker rejects by hanging up or by silence, which are MQTT 3.1.1's only ways. A bad link
 * does the same, so a message is blamed only when that has happened several times with no other message in flight.
 */
export class PoisonDetector {
  #suspectPosition = 0;
  #strikes = 0;
  #lossesInARow = 0;
  /** How many more messages must be accepted one at a time. */
  #serialMessages = 0;

  get isSerial(): boolean {
    return this.#serialMessages > 0;
  }

  accepted(): void {
    this.#suspectPosition = this.#lossesInARow = this.#strikes = 0;
    if (this.#serialMessages > 0) this.#serialMessages--;
  }

  /** The unanswered messages go one at a time after a second loss, or after a first that is known to be due to one. */
  connectionLost(unanswered: number, isDueToMessage: boolean): void {
    if (++this.#lossesInARow >= 2 || isDueToMessage) this.#serialMessages = Math.max(this.#serialMessages, unanswered);
  }

  /** Counts a lost connection on which only this message was in flight. True at three, counting `priorStrikes`. */
  strike(position: number, priorStrikes: number): boolean {
    if (position !== this.#suspectPosition) this.#strikes = 0;
    this.#suspectPosition = position;
    return ++this.#strikes + priorStrikes >= STRIKES;
  }
}
