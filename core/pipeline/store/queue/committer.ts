import { messageOf, Refusal } from "../../../base/errors.ts";
import { ROW_BYTES } from "../capacity.ts";
import type { Commit, Unwritten } from "../sqlite/database.ts";
import {
  approximateBytes,
  approximateDiskBytes,
  FIRST_LIMITED_PRIORITY,
  type FlightRecord,
  priorityAt,
  RECORD_PRIORITY,
  type StateEntry,
  type StoredMessage,
} from "../message.ts";
import { Changes, PendingRemovals, type Removal } from "./changes.ts";
import type { MessageRow } from "../codec/page.ts";
import type { CommitResult } from "../sqlite/store_file.ts";

// These limits leave room for a disk that stalls for several seconds under the heaviest standard workload. They also
// bound the readings that wait in memory while the disk takes no writes.
const MAX_WAITING_MESSAGES = 50_000;
const MAX_WAITING_BYTES = 32 * 1024 * 1024;
// More urgent messages may go this far beyond those limits, so that readings cannot crowd a window or an alarm out.
const [RECORD_SHARE, URGENT_SHARE] = [1.05, 1.1];
const REMOVAL_DELAY_MS = 250;
const RETRY_DELAY_MS = 500;

/** How the adding of a message has ended. "safe" means that it is on disk, or that the broker has confirmed it. */
export type AddOutcome = "safe" | "noRoom" | "failed";

/** A message that is not on disk yet. */
export interface Addition extends Handling {
  readonly message: StoredMessage;
  states: readonly StateEntry[];
  dueMs: number;
  /**
   * Whether the store had no room for the reading's series. The reading is then left out of commits until it is due
   * again.
   */
  lacksRoom?: boolean;
  readonly bytes: number;
  readonly diskBytes: number;
  /** Why the message has left the queue before it was written, if it has. */
  removal?: Removal;
  row?: MessageRow;
  /** Is called once, in the midst of the committer's work, so it must not call the committer. */
  readonly settle: (outcome: AddOutcome, addition: Addition) => void;
}

/** Whether a message may leave before it is written. */
export interface Handling {
  /**
   * Whether the message may outlive a failed commit, since its publisher is not told "stored". Any other is then
   * refused.
   */
  readonly isLive: boolean;
  /** Whether the message is being sent already, so that its confirmation may make the write needless. */
  readonly isSentFirst: boolean;
  /** Whether the message waits for states to be written, unless the disk is failing. */
  readonly awaitsStates: boolean;
}

export interface CommitterOwner {
  toRow(message: StoredMessage): MessageRow;
  write(commit: Commit): Promise<CommitResult>;
  /**
   * A commit has succeeded. `added` are its messages that are still to be sent. `states` are in the order of their
   * writing.
   */
  committed(result: CommitResult, added: readonly StoredMessage[], states: readonly StateEntry[]): void;
  /**
   * A commit has had no failure at all. `hasAdded` says that it wrote new messages, or showed that there is room for
   * them.
   */
  wrote(hasAdded: boolean): void;
  /** Whether the message is on its way to the broker, and so is worth keeping in memory while the store has no room. */
  isBeingSent(addition: Addition): boolean;
  /** The store has no room for the series of these readings, so they are given up. */
  refusedForRoom(refused: readonly StoredMessage[]): void;
  /** A commit has failed. The messages in `refused` will never be written. */
  failed(reason: string, refused: readonly StoredMessage[]): void;
}

/**
 * Group commit: one transaction is being written at a time, and whatever arrives meanwhile joins the next. A message
 * that is confirmed before its commit falls due is never written.
 */
export class Committer {
  /** The counts and sizes of the additions and removals that are not on disk yet. */
  readonly pending = { messages: 0, diskBytes: 0, setAside: 0, removedBytes: 0 };
  /** Whether the disk takes no write at all. A disk that is only full still takes removals and records. */
  isDiskUnwritable = false;
  /** The messages that are not on disk yet, by position, in the order of their arrival. */
  #additions = new Map<number, Addition>();
  readonly #additionsWithStates = new Set<Addition>();
  #additionBytes = 0;
  /** The changes for the coming transactions, oldest first. New changes join the last. */
  readonly #changes = [new Changes()];
  readonly pendingRemovals: PendingRemovals = new PendingRemovals(this.#changes);
  #writing: ReadonlySet<Addition> | undefined;
  #isStopped = false;
  #retryMs = 0;
  #flushes: { positions: number[]; changes: Changes | undefined; resolve(): void }[] = [];
  #timer: ReturnType<typeof setTimeout> | undefined;
  #timerDueMs = Infinity;

  constructor(public transactionBytes: number, readonly owner: CommitterOwner) {}

  get additions(): ReadonlyMap<number, Addition> {
    return this.#additions;
  }

  /** Adds a message, whose commit starts within `withinMs`, disk permitting. */
  add(
    message: StoredMessage,
    states: readonly StateEntry[],
    { isLive, isSentFirst, awaitsStates }: Handling,
    withinMs: number,
    settle: Addition["settle"],
  ): void {
    const priority = priorityAt(message.position);
    const share = priority > RECORD_PRIORITY ? 1 : priority < FIRST_LIMITED_PRIORITY ? URGENT_SHARE : RECORD_SHARE;
    if (
      this.#additions.size >= Math.round(share * MAX_WAITING_MESSAGES) ||
      this.#additionBytes >= share * MAX_WAITING_BYTES
    ) {
      throw new Refusal("unavailable", "The disk is not keeping up. Publish less often, or use a faster disk.");
    }
    const bytes = approximateBytes(message);
    const diskBytes = approximateDiskBytes(message) + ROW_BYTES;
    this.pending.messages++;
    this.pending.diskBytes += diskBytes;
    this.#additionBytes += bytes;
    const fillsTransaction = this.pending.diskBytes >= this.transactionBytes ||
      this.#additionBytes >= MAX_WAITING_BYTES / 4;
    const dueMs = performance.now() + (fillsTransaction ? 0 : withinMs);
    const addition = { message, states, isLive, isSentFirst, awaitsStates, dueMs, bytes, diskBytes, settle };
    this.#additions.set(message.position, addition);
    if (states.length > 0) this.#additionsWithStates.add(addition);
    this.#wakeBy(dueMs);
  }

  /**
   * Removes a message. The record of `packetId` is erased in the same transaction, or a crash could leave the message
   * looking unsent.
   */
  remove(message: StoredMessage, why: Removal, packetId?: number): void {
    const addition = this.#additions.get(message.position);
    if (why === "setAside") this.pending.setAside++;
    if (addition === undefined) return this.#queueRemoval(message, why, packetId);
    addition.removal = why;
    this.pending.messages--;
    if (why === "confirmed" && !this.#writing?.has(addition)) this.#settle(addition, "safe");
    else this.#wakeBy(addition.dueMs);
  }

  recordFlight(packetId: number, flight: FlightRecord | null): Promise<void> {
    const changes = this.#gather(flight?.bytes?.payload.length ?? 0, 0, false);
    changes.flights.set(packetId, flight);
    return changes.written.promise;
  }

  saveState([key, json]: StateEntry, withinMs: number): Promise<void> {
    // The state joins the first transaction that is not being written, so that no later state reaches the disk before
    // it.
    const changes = this.#changes[Number(this.#writing !== undefined)];
    for (const older of this.#changes) {
      if (older.states.has(key) && !this.#isBeingWritten(older)) older.states.delete(key);
    }
    changes.states.set(key, json);
    changes.dueMs = Math.min(changes.dueMs, performance.now() + withinMs);
    this.#wakeBy(changes.dueMs);
    for (const addition of this.#additionsWithStates) {
      addition.states = addition.states.map((state) => state[0] === key ? [key, json] : state);
    }
    return changes.written.promise;
  }

  /** Has the next commit also save an alarm, test for room, or sweep the series. */
  request(extras: Changes["extras"]): void {
    Object.assign(this.#gather(0, 0, false).extras, extras);
  }

  /** Resolves once every message and change so far is on disk or confirmed, or a commit has failed. */
  flush(): Promise<void> {
    const changes = this.#changes.findLast(({ dueMs }) => dueMs < Infinity);
    if (changes === undefined && this.#additions.size === 0) return Promise.resolve();
    const { promise, resolve } = Promise.withResolvers<void>();
    this.#flushes.push({ positions: [...this.#additions.keys()], changes, resolve });
    this.#wakeBy(0);
    return promise;
  }

  /** Ends the committing. The messages that are not yet safe fail. */
  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    for (const addition of this.#additions.values()) this.#settle(addition, "failed");
  }

  #isBeingWritten(changes: Changes): boolean {
    return this.#writing !== undefined && changes === this.#changes[0];
  }

  #queueRemoval(message: StoredMessage, why: Removal, packetId?: number): void {
    const diskBytes = approximateDiskBytes(message) + ROW_BYTES;
    const changes = this.#gather(diskBytes, why === "confirmed" ? REMOVAL_DELAY_MS : 0, true);
    changes.removals[why].add(message.position);
    if (packetId !== undefined) changes.flights.set(packetId, null);
    if (why === "setAside") return;
    changes.freedBytes += diskBytes;
    this.pending.removedBytes += diskBytes;
  }

  /** Returns the changes that `bytes` more should join, and makes their commit due within `withinMs`. */
  #gather(bytes: number, withinMs: number, maySplit: boolean): Changes {
    let changes = this.#changes.at(-1)!;
    if (maySplit && changes.bytes > 0 && changes.bytes + bytes > this.transactionBytes) {
      changes.dueMs = 0;
      this.#changes.push(changes = new Changes());
    }
    changes.bytes += bytes;
    changes.dueMs = Math.min(changes.dueMs, performance.now() + withinMs);
    this.#wakeBy(Math.min(changes.dueMs, this.#changes[0].dueMs));
    return changes;
  }

  #wakeBy(dueMs: number): void {
    dueMs = Math.max(dueMs, this.#retryMs);
    if (this.#writing !== undefined || this.#isStopped || dueMs >= this.#timerDueMs) return;
    clearTimeout(this.#timer);
    const delayMs = dueMs - performance.now();
    this.#timerDueMs = delayMs > 0 ? dueMs : -Infinity;
    if (delayMs > 0) this.#timer = setTimeout(() => this.#wake(), Math.ceil(delayMs));
    // Waiting for a microtask lets whatever else the running code adds share this flush.
    else queueMicrotask(() => this.#wake());
  }

  #wake(): void {
    this.#timerDueMs = Infinity;
    this.#endFlushes();
    let dueMs = this.#flushes.length > 0 ? 0 : Math.min(...this.#changes.slice(0, 2).map(({ dueMs }) => dueMs));
    for (const addition of this.#additions.values()) dueMs = Math.min(dueMs, addition.dueMs);
    if (this.#isStopped || this.#writing !== undefined) return;
    if (Math.max(dueMs, this.#retryMs) > performance.now()) this.#wakeBy(dueMs);
    else this.#write();
  }

  async #write(): Promise<void> {
    const [changes] = this.#changes;
    if (this.#changes.length === 1) this.#changes.push(new Changes());
    // A state that was saved during a failed commit must not be written after a newer one that comes with a message.
    for (const { states } of this.#changes.slice(1)) {
      for (const [key, json] of states) changes.states.set(key, json);
      states.clear();
    }
    const additions = this.#nextAdditions(this.transactionBytes - changes.bytes, changes.bytes === 0);
    this.#writing = new Set(additions);
    const { testsRoom, ...extras } = changes.extras;
    delete changes.extras.testsRoom;
    const commit: Commit = {
      ...extras,
      testsRoom: testsRoom &&
        additions.length + changes.removalCount + changes.states.size + changes.flights.size === 0,
      added: additions.map((addition) => addition.row ??= this.owner.toRow(addition.message)),
      addedStates: new Map(
        additions.filter(({ states }) => states.length > 0).map(({ message, states }) => [message.position, states]),
      ),
      states: [...changes.states],
      confirmed: [...changes.removals.confirmed],
      dropped: [...changes.removals.dropped],
      setAside: [...changes.removals.setAside],
      flights: changes.flights,
    };
    let outcome: CommitResult | string;
    try {
      outcome = await this.owner.write(commit);
    } catch (error) {
      outcome = messageOf(error);
      this.isDiskUnwritable ||= commit.testsRoom !== true;
    }
    // The write is marked as over before the owner is told, since the owner may add more at once.
    this.#writing = undefined;
    if (typeof outcome === "string") this.#fail(outcome, additions);
    else this.#succeed(commit, additions, outcome);
    // The test needs a commit to itself, and states that are saved at a steady pace could be in the way every time.
    if (testsRoom && !commit.testsRoom && additions.length === 0 && typeof outcome !== "string") {
      this.request({ testsRoom });
    }
    this.#wake();
  }

  #nextAdditions(roomBytes: number, takesAtLeastOne: boolean): Addition[] {
    const additions: Addition[] = [];
    for (const addition of this.#additionsWorthWriting()) {
      roomBytes -= addition.diskBytes;
      if (roomBytes < 0 && !(takesAtLeastOne && additions.length === 0)) break;
      additions.push(addition);
    }
    return additions;
  }

  /**
   * A reading that is being sent does not join a commit that is made for something else. It would need a commit for its
   * removal, which the next readings would join, and the writing would never end.
   */
  #additionsWorthWriting(): Addition[] {
    const nowMs = performance.now();
    const all = [...this.#additions.values()].filter(({ lacksRoom, dueMs }) => !lacksRoom || dueMs <= nowMs);
    if (this.#flushes.length > 0 || all.some(({ isSentFirst, dueMs }) => isSentFirst && dueMs <= nowMs)) return all;
    // A source's readings must be written in their order.
    const sources = new Set(all.filter(({ isSentFirst }) => !isSentFirst).map(({ message }) => message.topic));
    return all.filter(({ message }) => sources.has(message.topic));
  }

  #succeed(commit: Commit, additions: Addition[], result: CommitResult): void {
    const changes = this.#changes.shift()!;
    this.pending.setAside -= changes.removals.setAside.size;
    this.pending.removedBytes -= changes.freedBytes;
    const stored = result.addingFailure === undefined ? this.#withoutUnwritten(additions, result.unwritten) : [];
    for (const addition of stored) {
      this.#settle(addition, "safe");
      if (addition.removal !== undefined) this.#queueRemoval(addition.message, addition.removal);
    }
    this.isDiskUnwritable = false;
    const unsent = stored.filter(({ removal }) => removal === undefined).map(({ message }) => message);
    const addedStates = stored.flatMap(({ message }) => commit.addedStates!.get(message.position) ?? []);
    this.owner.committed(result, unsent, [...commit.states!, ...addedStates]);
    if (result.addingFailure !== undefined) this.#fail(result.addingFailure, additions);
    else this.owner.wrote(stored.length > 0 || commit.testsRoom === true);
    changes.written.resolve();
  }

  /** Deals with the additions that the commit has left out, and returns the others. */
  #withoutUnwritten(additions: Addition[], unwritten: Unwritten): Addition[] {
    if (unwritten.noRoom.length + unwritten.deferred.length === 0) return additions;
    const [noRoom, deferred] = [new Set(unwritten.noRoom), new Set(unwritten.deferred)];
    const stored: Addition[] = [];
    const refused: StoredMessage[] = [];
    for (const addition of additions) {
      const { message, removal } = addition;
      if (!noRoom.has(message.position) && !deferred.has(message.position)) stored.push(addition);
      else if (removal === "confirmed") this.#settle(addition, "safe");
      else if (deferred.has(message.position)) continue;
      else if (removal === undefined && this.owner.isBeingSent(addition)) {
        addition.lacksRoom = true;
        addition.dueMs = performance.now() + RETRY_DELAY_MS;
      } else {
        if (removal === "setAside") this.pending.setAside--;
        this.#settle(addition, "noRoom");
        refused.push(message);
      }
    }
    if (refused.length > 0) this.owner.refusedForRoom(refused);
    return stored;
  }

  #fail(reason: string, attempted: Addition[]): void {
    const refused = [...this.#additions.values()].filter(({ isLive }) => !isLive);
    const confirmed = attempted.filter(({ removal }) => removal === "confirmed");
    for (const addition of refused) this.#settle(addition, "failed");
    for (const addition of confirmed) this.#settle(addition, "safe");
    this.#retryMs = performance.now() + RETRY_DELAY_MS;
    this.owner.failed(reason, refused.map(({ message }) => message));
    for (const { resolve } of this.#flushes.splice(0)) resolve();
  }

  #settle(addition: Addition, outcome: AddOutcome): void {
    if (!this.#additions.delete(addition.message.position)) return;
    if (addition.states.length > 0) this.#additionsWithStates.delete(addition);
    // A long-lived Map leaves a chain of outgrown tables, which keep their old entries until a full collection.
    if (this.#additions.size === 0) this.#additions = new Map();
    if (addition.removal === undefined) this.pending.messages--;
    this.pending.diskBytes -= addition.diskBytes;
    this.#additionBytes -= addition.bytes;
    addition.settle(outcome, addition);
  }

  #endFlushes(): void {
    const isUnwritten = (position: number): boolean =>
      this.#additions.has(position) && !this.#additions.get(position)!.lacksRoom;
    this.#flushes = this.#flushes.filter(({ positions, changes, resolve }) => {
      const isWaiting = (changes !== undefined && this.#changes.includes(changes)) ||
        positions.some((position) => isUnwritten(position) || this.pendingRemovals.has(position));
      if (!isWaiting) resolve();
      return isWaiting;
    });
  }
}
