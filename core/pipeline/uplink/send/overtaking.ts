// With `mqtt.liveFirst`, or after a device has been given a more urgent priority, its readings leave out of their order.
// A consumer that keeps the last value is then left with an old one, unless the device says again how things are.

import { idAt, priorityAt, RECORD_PRIORITY, type StoredMessage } from "../../store/message.ts";
import type { Store } from "../../store/store.ts";

// A message that has waited for this many of the sender's ticks belongs to a backlog.
const BACKLOG_TICKS = 3;
const MAX_SOURCES = 10_000;

/** The newest reading of a source that has been taken, and the id of the newest that has passed the backlog. */
interface Newest {
  id: number;
  priority: number;
  passedId: number;
}

/** Takes the store's messages for the sender, and keeps track of those that have been overtaken. */
export class Overtaking {
  /** Gets the devices whose newest reading has been followed by an older one, once the queue is empty. */
  onOutdated: (devices: ReadonlySet<string>) => void = () => {};
  /** By source. */
  readonly #newest = new Map<string, Newest>();
  #outdated = new Set<string>();
  /** The devices of which a reading has passed the present backlog. */
  readonly #ahead = new Set<string>();
  /** The store's next id at each of the last ticks, oldest first. */
  #recentIds: number[] = [];
  /** How far the queue has got, as an id. */
  #reachedId = -1;

  constructor(readonly store: Store) {}

  /** Whether older readings of a device may still follow its newest. */
  isAhead(device: string): boolean {
    return this.#ahead.has(device) || this.#outdated.has(device);
  }

  /** All that is waiting when a connection begins is a backlog. */
  start(): void {
    this.#recentIds = [];
  }

  tick(): void {
    this.#recentIds = [...this.#recentIds.slice(1 - BACKLOG_TICKS), this.store.nextId];
  }

  /** As `Store.take`. While there is a backlog, the store's present readings come first. */
  take(before: number | undefined): StoredMessage | undefined {
    const { store } = this;
    const present = this.#reachedId < this.#recentIds[0] ? store.takePresent(before) : undefined;
    const message = present ?? store.take(before);
    if (message === undefined) return void (store.isDrained && this.#drained());
    const [id, priority] = [idAt(message.position), priorityAt(message.position)];
    if (present === undefined && priority > RECORD_PRIORITY) this.#reachedId = id + 1;
    if (message.reading?.origin.subtopic === "data") this.#note(message, id, priority, present !== undefined);
    return message;
  }

  #note(message: StoredMessage, id: number, priority: number, hasPassed: boolean): void {
    let newest = this.#newest.get(message.topic);
    if (newest === undefined) {
      if (this.#newest.size === MAX_SOURCES) this.#newest.clear();
      this.#newest.set(message.topic, newest = { id, priority, passedId: -1 });
    }
    if (id >= newest.id) {
      newest.id = id;
      newest.priority = priority;
      if (!hasPassed) return;
      newest.passedId = id;
      this.#ahead.add(message.reading!.origin.device);
    } else if (id < newest.passedId || priority !== newest.priority) {
      message.isOvertaken = true;
      this.#outdated.add(message.reading!.origin.device);
    }
  }

  #drained(): void {
    this.#reachedId = this.store.nextId;
    if (this.#ahead.size > 0) this.#ahead.clear();
    if (this.#outdated.size === 0) return;
    const devices = this.#outdated;
    this.#outdated = new Set();
    this.onOutdated(devices);
  }
}
