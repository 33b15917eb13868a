import { approximateBytes, type StoredMessage } from "../message.ts";
import type { Page, PageRequest } from "../codec/page.ts";

export interface ReadAheadLimits {
  maxMessages: number;
  maxBytes: number;
}

/**
 * A copy in memory of the first messages of the queue on disk. It does no I/O.
 *
 * Invariant: `#ready` holds, in order, exactly the unsent messages whose position is at most `#loadedUpTo`. While the
 * uplink keeps up, that bound is infinite and nothing is ever read back from disk.
 */
export class ReadAhead {
  #ready: StoredMessage[] = [];
  #readyBytes = 0;
  #loadedUpTo = 0;
  #awaitedPage: PageRequest | undefined;

  /** The limits are those of one page. At most twice as much is held. */
  constructor(readonly limits: ReadAheadLimits) {}

  /** Whether there is nothing left to take, in memory or on disk. */
  get isEmpty(): boolean {
    return this.#ready.length === 0 && this.#loadedUpTo === Infinity;
  }

  /** Whether no message on disk that is still to be taken comes before this position. */
  hasNoneBefore(position: number): boolean {
    return this.#ready.length === 0 ? position <= this.#loadedUpTo : position < this.#ready[0].position;
  }

  /** The first message, if its position is below `before`. */
  take(before = Infinity): StoredMessage | undefined {
    if (this.#ready.length === 0 || this.#ready[0].position >= before) return undefined;
    const message = this.#ready.shift()!;
    this.#readyBytes -= approximateBytes(message);
    return message;
  }

  /** Forgets messages that have been removed from the disk without having been taken. */
  forget(positions: ReadonlySet<number>): void {
    if (positions.values().every((position) => position > this.#loadedUpTo)) return;
    this.#ready = this.#ready.filter(({ position }) => !positions.has(position));
    this.#readyBytes = this.#ready.reduce((bytes, message) => bytes + approximateBytes(message), 0);
  }

  /** Adds messages that have just been committed or requeued. One beyond the copy is left for a later page to bring. */
  offer(messages: readonly StoredMessage[]): void {
    const { maxMessages, maxBytes } = this.limits;
    for (const message of messages) {
      if (message.position > this.#loadedUpTo) continue;
      const index = this.#ready.findLastIndex(({ position }) => position < message.position) + 1;
      this.#ready.splice(index, 0, message);
      this.#readyBytes += approximateBytes(message);
      while (this.#ready.length > 2 * maxMessages || this.#readyBytes > 2 * maxBytes) {
        const evicted = this.#ready.pop()!;
        this.#readyBytes -= approximateBytes(evicted);
        this.#loadedUpTo = evicted.position - 1;
        this.#awaitedPage = undefined;
      }
    }
  }

  /** The page to read next, if one is due. Its outcome must be given to `acceptPage` or `abandonPage`. */
  requestPage(): PageRequest | undefined {
    const { maxMessages, maxBytes } = this.limits;
    const isHalfFull = this.#ready.length > maxMessages / 2 || this.#readyBytes > maxBytes / 2;
    if (this.#loadedUpTo === Infinity || this.#awaitedPage !== undefined || isHalfFull) return undefined;
    return this.#awaitedPage = { after: this.#loadedUpTo, maxMessages, maxBytes };
  }

  /** `alreadyTaken` names the rows that have been taken, but not yet removed. */
  acceptPage(request: PageRequest, { messages, isLast }: Page, alreadyTaken: Pick<ReadonlySet<number>, "has">): void {
    if (request !== this.#awaitedPage) return;
    this.#awaitedPage = undefined;
    this.#loadedUpTo = isLast ? Infinity : messages.at(-1)!.position;
    for (const message of messages) {
      if (alreadyTaken.has(message.position)) continue;
      this.#ready.push(message);
      this.#readyBytes += approximateBytes(message);
    }
  }

  abandonPage(request: PageRequest): void {
    if (request === this.#awaitedPage) this.#awaitedPage = undefined;
  }

  /** Discards the copy, so that reading starts again from the head of the queue on disk. */
  rewind(): void {
    this.#ready = [];
    this.#readyBytes = 0;
    this.#loadedUpTo = 0;
    this.#awaitedPage = undefined;
  }
}
