import type { Addition, Committer } from "./committer.ts";
import { positionOf, priorityAt, RECORD_PRIORITY, type StoredMessage } from "../message.ts";
import type { MessageRow, Page, PageRequest } from "../codec/page.ts";
import { RowCodec } from "../codec/row_codec.ts";
import { ReadAhead } from "./read_ahead.ts";

const READ_AHEAD = { maxMessages: 1024, maxBytes: 1024 * 1024 };

/**
 * The head of the queue: the messages on disk and those still in memory, in one order, and the set of those in flight.
 */
export class QueueHead {
  /** While the disk cannot be read, the messages in memory do not wait for the older ones on it. */
  isDiskUnreadable = false;
  /** By source, its newest raw reading while that is in the queue. It is absent unless those may pass the backlog. */
  present: Map<string, StoredMessage> | undefined;
  readonly #readAhead = new ReadAhead(READ_AHEAD);
  /** The messages that are neither on disk nor in flight, in order. */
  #unwritten: StoredMessage[] = [];
  #taken = new Map<number, StoredMessage>();

  /**
   * `mayLeave` says whether a message can be sent before it is on disk. A page's rows are given to `codec` only as they
   * are taken: decoded readings that waited would outlive the young generation, and keep the collector busy.
   */
  constructor(
    readonly committer: Committer,
    readonly mayLeave: (addition: Addition) => boolean,
    readonly codec: Pick<RowCodec, "fromRow" | "forgetParsed"> = new RowCodec(),
  ) {}

  get taken(): ReadonlyMap<number, StoredMessage> {
    return this.#taken;
  }

  /** Whether no message on disk is still to be taken. */
  get isCaughtUp(): boolean {
    return this.#readAhead.isEmpty;
  }

  get isEmpty(): boolean {
    return this.isCaughtUp && this.#unwritten.length === 0;
  }

  /**
   * Puts the next message in flight. Returns nothing while the first message is waiting for its flush, so that none
   * overtakes it.
   */
  take(before: number): StoredMessage | undefined {
    const first = this.#unwritten.at(0);
    let message = this.#readAhead.take(Math.min(before, first?.position ?? Infinity));
    if (message !== undefined) message = this.#decoded(message);
    else if (first !== undefined && first.position < before) {
      const isNext = this.isDiskUnreadable || this.#readAhead.hasNoneBefore(first.position);
      if (isNext && this.mayLeave(this.committer.additions.get(first.position)!)) message = this.#unwritten.shift();
    }
    if (message === undefined) return undefined;
    this.#taken.set(message.position, message);
    if (this.present?.get(message.topic)?.position === message.position) this.present.delete(message.topic);
    return message;
  }

  /** Puts a present reading in flight, ahead of the raw readings that are waiting. The sources take turns. */
  takePresent(before: number): StoredMessage | undefined {
    for (const message of this.present?.values() ?? []) {
      const urgentEnd = positionOf(Math.min(priorityAt(message.position), RECORD_PRIORITY + 1), 0);
      const isBehindUrgent = this.#unwritten[0]?.position < urgentEnd || !this.#readAhead.hasNoneBefore(urgentEnd);
      const addition = this.committer.additions.get(message.position);
      if (message.position >= before || isBehindUrgent || (addition && !this.mayLeave(addition))) continue;
      this.takeAgain(message);
      return message;
    }
  }

  /** Puts this very message in flight, wherever it is in the queue. */
  takeAgain(message: StoredMessage): void {
    this.forget(new Set([message.position]));
    this.#taken.set(message.position, message);
  }

  /** Removes a message from the in-flight set, without queueing it again. Returns nothing if it was not in flight. */
  release(position: number): StoredMessage | undefined {
    const message = this.#taken.get(position);
    this.#taken.delete(position);
    // A long-lived Map leaves a chain of outgrown tables, which keep their old entries until a full collection.
    if (this.#taken.size === 0) this.#taken = new Map();
    return message;
  }

  /** Queues a message at its position, whether it is new or was in flight. */
  put(message: StoredMessage): void {
    if (!this.committer.additions.has(message.position)) return this.#readAhead.offer([message]);
    if (!(this.#unwritten.at(-1)?.position! > message.position)) return void this.#unwritten.push(message);
    const index = this.#unwritten.findLastIndex(({ position }) => position < message.position) + 1;
    this.#unwritten.splice(index, 0, message);
  }

  /** Notes that these messages have reached the disk. */
  written(messages: readonly StoredMessage[]): void {
    this.#unwritten = this.#unwritten.filter(({ position }) => this.committer.additions.has(position));
    this.#readAhead.offer(messages.filter(({ position }) => !this.#taken.has(position)));
  }

  /** Removes from the queue messages that have left the store without having been taken. */
  forget(positions: ReadonlySet<number>): void {
    this.#unwritten = this.#unwritten.filter(({ position }) => !positions.has(position));
    this.#readAhead.forget(positions);
    for (const [source, { position }] of this.present ?? []) if (positions.has(position)) this.present!.delete(source);
  }

  /** Has `take` start again from the first message that is not in flight. */
  restart(): void {
    this.#readAhead.rewind();
    const waiting = this.committer.additions.values().filter(({ removal }) => removal === undefined).map((
      { message },
    ) => message);
    this.#unwritten = waiting.filter(({ position }) => !this.#taken.has(position)).toArray().sort((a, b) =>
      a.position - b.position
    );
  }

  /** The page to read next, if one is due. Its outcome must be given to `acceptPage` or `abandonPage`. */
  requestPage(): PageRequest | undefined {
    return this.#readAhead.requestPage();
  }

  acceptPage(request: PageRequest, page: Page): void {
    const has = (position: number): boolean =>
      this.#taken.has(position) || this.committer.pendingRemovals.has(position);
    this.#readAhead.acceptPage(request, page, { has });
  }

  abandonPage(request: PageRequest): void {
    this.#readAhead.abandonPage(request);
  }

  #decoded(row: MessageRow): StoredMessage {
    const message = this.codec.fromRow(row);
    if (this.isCaughtUp) this.codec.forgetParsed();
    return message;
  }
}
