// The shares leave a tenth of the ids for the window of other messages.
const [MAX_MESSAGE_SHARE, MAX_PARKED_SHARE] = [0.4, 0.5];

/** The packet ids of stored messages, from 1 to `last`. Each is in use from `allocate` or `claim` until `free`. */
export class PacketIds {
  /** How many ids the parts of one message may have at a time. */
  readonly maxPerMessage: number;
  /** How many ids all parked messages together may keep. */
  readonly maxParked: number;
  readonly #isUsed: Uint8Array;
  #usedCount = 0;
  #latest = 0;

  constructor(readonly last: number) {
    this.maxPerMessage = Math.floor(MAX_MESSAGE_SHARE * last);
    this.maxParked = Math.floor(MAX_PARKED_SHARE * last);
    this.#isUsed = new Uint8Array(last + 1);
  }

  /** Whether there are ids for the largest message, and for a batch that goes before it. */
  get hasRoomForMessage(): boolean {
    return this.last - this.#usedCount > this.maxPerMessage;
  }

  /** Gives the next free id. Throws if there is none, which asking `hasRoomForMessage` first rules out. */
  allocate(): number {
    if (this.#usedCount >= this.last) throw new RangeError(`All ${this.last} packet ids are in use`);
    let packetId = this.#latest;
    do packetId = packetId % this.last + 1; while (this.#isUsed[packetId] === 1);
    return this.claim(packetId);
  }

  /** Takes an id that an earlier process gave out. */
  claim(packetId: number): number {
    this.#isUsed[packetId] = 1;
    this.#usedCount++;
    return this.#latest = packetId;
  }

  free(packetId: number): void {
    this.#isUsed[packetId] = 0;
    this.#usedCount--;
  }
}
