// The durable queue between publishers and the uplink. The terms that its folders share:
//
// - A message's position is its priority and its id in one number. It is the order of sending, and the row's key.
// - A reading is a message that is stored as typed values. Its series is a row with what a run of readings shares.
// - A message is in flight from `take` until `remove`, `requeue` or `skip`.
// - A message that is set aside is out of the queue, but stays in the file until it is retried or dropped.
// - A live reading may be sent before it is written, and is never written if the broker confirms it first.
//
// queue/ runs on the event loop, and sqlite/ and recovery/ in the store's worker thread. Both sides use codec/.

import { Emitter } from "../../base/emitter.ts";
import { messageOf, Refusal, UserError } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { NamedTimers } from "../../base/named_timers.ts";
import { CommitDelay, type CommitTime } from "./queue/commit_delay.ts";
import { type Capacity, capacityOf, type StoreSettings } from "./capacity.ts";
import type { Removal } from "./queue/changes.ts";
import { type Addition, type AddOutcome, Committer } from "./queue/committer.ts";
import type { Consumer, ResumedFlight, StoreEvents, StoreStatus } from "./contract.ts";
import type { Settlement } from "./sqlite/database.ts";
import { QueueHead } from "./queue/queue_head.ts";
import { StoreHealth } from "./queue/health.ts";
import { IdLease, LEASED_IDS } from "./queue/id_lease.ts";
import { type Listed, type MessageQuery, search, storedPages } from "./queue/listing.ts";
import { type FlightRecord, idAt, type Message, positionOf, type StateEntry, type StoredMessage } from "./message.ts";
import { pack, unpack } from "./codec/page.ts";
import { PageLoader } from "./queue/page_loader.ts";
import { requireStorableSize } from "./queue/limits.ts";
import { Room } from "./queue/room.ts";
import { RowCodec } from "./codec/row_codec.ts";
import type { SalvageResult } from "./recovery/salvage.ts";
import { SavedStates } from "./queue/saved_states.ts";
import { listSources, type Settled, settleInSteps } from "./queue/set_aside.ts";
import type { Contents, Opened } from "./sqlite/store_calls.ts";
import { type StoreCaller, StoreThread } from "./store_thread.ts";
import type { CommitResult, FileTotals } from "./sqlite/store_file.ts";
import { StoreCounts } from "./queue/store_counts.ts";
import type { SearchResult } from "./sqlite/topic_search.ts";

const STALL_MS = 60_000;
const RETRY_MS = 1000;
// The states are also held in memory.
const [MAX_STATE_BYTES, MAX_STATE_SHARE] = [16 * 2 ** 20, 0.25];
const [ROOM_TEST_MS, SALVAGE_RETRY_MS] = [5000, 60_000];
// An allowance for starting the store's thread.
const THREAD_START_MS = 400;
const NO_STATES: readonly StateEntry[] = [];

function isLive({ reading }: Message, when: CommitTime): boolean {
  return reading !== undefined && when !== "now";
}

/** The gateway's only queue. Publishers append to it, and one sender takes from it. */
export class Store {
  consumer: Consumer = { ready: () => {} };
  /** Gives the topic that a source's readings would get now, for a search. */
  topicOf: Listed["topicOf"] = (device, subtopic) => `${device}/${subtopic}`;
  /** Is false during the trial of a build, since the one that may come back cannot be relied on to read blocks. */
  usesBlocks = true;
  /** Whether every device only polls, so that no event is to be expected. */
  expectsOnlyPolls = false;
  readonly events: Emitter<StoreEvents>;
  readonly #worker: StoreCaller;
  /** Whether there has been a reading that may not wait as a polled one does. */
  #hasHadUrgentReading = false;
  readonly #room: Room;
  readonly #codec = new RowCodec();
  readonly #committer: Committer;
  readonly #head: QueueHead;
  readonly #health: StoreHealth;
  readonly #states = new SavedStates();
  #savedFlights: ResumedFlight[] = [];
  readonly #counts: StoreCounts;
  readonly #pages: PageLoader;
  readonly #ids: IdLease;
  #isClosed = false;
  #commitDelay: CommitDelay;
  readonly #timers = new NamedTimers();

  /**
   * A damaged or unusable file gives a store whose state is failing. Only a file of another program or a newer Sluice
   * throws.
   */
  static async open(path: string, settings: StoreSettings, log: Log): Promise<Store> {
    const thread = new StoreThread(path);
    return thread.owner = await Store.over(thread, path, settings, log).catch((error) => {
      thread.close(error);
      throw new UserError(messageOf(error), { cause: error });
    });
  }

  /** Opens a store over any implementation of the worker's calls, such as one on this thread in a simulation. */
  static async over(worker: StoreCaller, path: string, settings: StoreSettings, log: Log): Promise<Store> {
    return new Store(worker, await worker.call("open", path, capacityOf(settings), LEASED_IDS), settings, log);
  }

  private constructor(worker: StoreCaller, opened: Opened, settings: StoreSettings, readonly log: Log) {
    this.#worker = worker;
    this.events = new Emitter((message) => log("warn", "store", message));
    this.#health = new StoreHealth(log, () => this.events.emit("health", {}));
    this.#ids = new IdLease(opened.nextId, opened.leasedId, (end) => worker.call("saveNextId", end));
    this.#commitDelay = new CommitDelay(settings);
    this.#committer = new Committer(capacityOf(settings).transactionBytes, {
      // Release 0.2.0 would finish a QoS 2 exchange, and could not take its reading out of a block.
      toRow: (message) => this.#codec.toRow(message, this.usesBlocks && !this.consumer.isExactlyOnce?.(message)),
      write: (commit) => {
        const displacement = this.#room.displacementFor(commit.added ?? []);
        const inFlight = this.capacity.dropsOldest || displacement ? [...this.#head.taken.keys()] : undefined;
        return worker.call("commit", {
          ...commit,
          added: commit.added?.length ? pack(commit.added) : undefined,
          inFlight,
          displacement,
        });
      },
      committed: (result, added, states) => this.#committed(result, added, states),
      wrote: (hasAdded) => hasAdded && this.#health.set("writing"),
      isBeingSent: (addition) => this.#head.taken.has(addition.message.position) || this.#mayLeaveUnwritten(addition),
      refusedForRoom: (refused) => {
        this.#head.forget(new Set(refused.map(({ position }) => position)));
        this.#room.refusal(this.#room.metLimit);
      },
      failed: (reason, refused) => this.#failWriting(reason, refused),
    });
    this.#head = new QueueHead(this.#committer, (addition) => this.#mayLeaveUnwritten(addition), this.#codec);
    this.#counts = new StoreCounts(this.#committer);
    this.#room = new Room(settings, this.#counts, this.#health, () => this.events.emit("gap", {}));
    this.#pages = new PageLoader(this.#head, worker.call, {
      loaded: (totals, damaged) => this.#acceptPage(totals, damaged),
      failed: (reason, resume) => this.#failReading(reason, resume),
    });
    if (opened.contents === undefined) this.#failOpening(opened.failure!);
    else this.#acceptContents(opened.contents);
  }

  /** Takes new limits. The stored messages stay, even if they are beyond them. */
  async configure(settings: StoreSettings): Promise<void> {
    await this.#worker.call("configure", capacityOf(settings));
    this.#commitDelay = new CommitDelay(settings);
    this.#room.configure(settings);
    this.#committer.transactionBytes = this.capacity.transactionBytes;
  }

  get capacity(): Capacity {
    return this.#room.capacity;
  }

  get mayEndThread(): boolean {
    const { messages, setAside } = this.#counts.totals;
    return this.expectsOnlyPolls && !this.#hasHadUrgentReading && this.#room.settings.groupCommitMs === undefined &&
      messages + setAside === 0 && this.#health.report().state === "ok";
  }

  get isStalled(): boolean {
    return this.#worker.waitingMs > STALL_MS;
  }

  /** Whether every message in the queue has been taken. */
  get isDrained(): boolean {
    return this.#head.isEmpty;
  }

  /** Whether more messages are on their way from the disk. */
  get isReading(): boolean {
    return !this.#head.isCaughtUp && !this.#head.isDiskUnreadable;
  }

  /** Whether the file has been opened, so that the saved states and flights are known. */
  get isOpen(): boolean {
    return !this.#health.has("opening");
  }

  get isWritable(): boolean {
    return this.isOpen && !this.#health.has("writing");
  }

  /** Whether `recordFlight` can succeed just now. */
  get canRecord(): boolean {
    return this.isOpen && !this.#committer.isDiskUnwritable;
  }

  /** How many bytes of encoded readings the records of flights may hold at a time. */
  get maxRecordedBytes(): number {
    return this.capacity.maxRecordedBytes;
  }

  /** How much more the states may take, for those that the gateway can do without. */
  get stateRoomBytes(): number {
    return Math.min(MAX_STATE_BYTES, MAX_STATE_SHARE * this.capacity.maxUsedBytes) - this.#states.bytes;
  }

  /** How many messages are in the queue, with those in flight. */
  get queued(): number {
    return this.#counts.messages;
  }

  /** The same without them. */
  get waiting(): number {
    return Math.max(0, this.#counts.messages - this.#head.taken.size);
  }

  /** The share of its nearer limit that is used. */
  get usedShare(): number {
    return this.#room.usedShare;
  }

  get rawSourceCount(): number {
    return this.#room.rawSourceCount;
  }

  /** As `Room.setRawSource`. */
  setRawSource(source: string, priority: number | undefined): void {
    this.#room.setRawSource(source, priority);
    if (priority === undefined) this.#head.present?.delete(source);
  }

  /** Has the newest raw reading of each source kept at hand for `takePresent`, or not. */
  keepPresentReadings(isWanted: boolean): void {
    this.#head.present = isWanted ? this.#head.present ?? new Map() : undefined;
  }

  /** The id that the next message will get. */
  get nextId(): number {
    return this.#ids.next;
  }

  /** As `IdLease.jumpTo`. */
  skipIdsTo(next: number): Promise<boolean> {
    return this.#ids.jumpTo(next);
  }

  /**
   * Resolves to the message's id once it is synced to disk, or rejects with a Refusal. `states` are saved in the same
   * transaction, so all are kept or none. A reading that is not wanted "now" is live: it is sent from memory while the
   * disk fails, and the broker's confirmation makes it as safe as a flush does. Its states are then saved alone. A live
   * reading that has and follows no states may also be sent first.
   */
  async append(message: Message, when: CommitTime, states: readonly StateEntry[] = NO_STATES): Promise<number> {
    const { promise: adding, resolve } = Promise.withResolvers<AddOutcome>();
    const position = this.#add(message, when, states, resolve);
    if (isLive(message, when)) {
      if (states.length > 0) this.#keepOnceSafe(states, adding);
      this.consumer.ready();
    }
    const outcome = await adding;
    if (outcome === "safe") return idAt(position);
    throw this.#refusalAfter(outcome);
  }

  /** Makes a function that appends readings with no states, and spares each a promise. `refused` gets their Refusals. */
  appender(refused: (error: unknown) => void): (message: Message, when: CommitTime) => void {
    const settle = (outcome: AddOutcome): void => {
      if (outcome !== "safe") Promise.resolve(outcome).then((outcome) => refused(this.#refusalAfter(outcome)));
    };
    return (message, when) => {
      try {
        this.#add(message, when, NO_STATES, settle);
      } catch (error) {
        return refused(error);
      }
      this.consumer.ready();
    };
  }

  /** The JSON last synced under this key. */
  state(key: string): string | undefined {
    return this.#states.synced(key);
  }

  /** The JSON last saved under this key, whether or not it has been synced. */
  latestState(key: string): string | undefined {
    return this.#states.latest(key);
  }

  /** As `latestState`, for all the keys that begin with `prefix`. */
  statesUnder(prefix: string): Map<string, string> {
    return this.#states.under(prefix);
  }

  /**
   * Resolves once the state is synced, however many attempts that takes and however full the store is. The states that
   * are saved in one turn share a transaction.
   */
  async saveState(state: StateEntry, when: CommitTime = "now"): Promise<void> {
    this.#states.begin(state);
    await this.#committer.saveState(state, this.#commitDelay.nextMs(when));
    this.#states.end(state);
  }

  /** The next message by priority and id, if its position is below `before`. It is in flight from then on. */
  take(before = Infinity): StoredMessage | undefined {
    const message = this.#head.take(before);
    if (this.isOpen) this.#pages.loadIfDue();
    return message;
  }

  /** The same for the newest raw reading of some source, if no count or window is waiting. */
  takePresent(before = Infinity): StoredMessage | undefined {
    return this.#head.takePresent(before);
  }

  /** The QoS 2 exchanges that were under way when the last process ended. Their messages are in flight from now on. */
  takeSavedFlights(): ResumedFlight[] {
    const flights = this.#savedFlights.splice(0);
    for (const message of flights.flatMap(({ messages }) => messages)) this.#head.takeAgain(message);
    return flights;
  }

  isOnDisk(position: number): boolean {
    return !this.#committer.additions.has(position);
  }

  /**
   * Saves the record of a QoS 2 exchange, or erases it for null. Resolves once that is synced, however long it takes.
   */
  recordFlight(packetId: number, flight: FlightRecord | null): Promise<void> {
    return this.#committer.recordFlight(packetId, flight);
  }

  /** Takes an in-flight message out of the queue. The record of `packetId` is erased in the same transaction. */
  remove(position: number, why: Removal, packetId?: number): void {
    const message = this.#head.release(position);
    if (message === undefined) return;
    this.#committer.remove(message, why, packetId);
    if (why === "dropped") this.#countDropped(1);
    this.#room.review();
  }

  /** Ends a message's flight, so that it is taken again in its turn. */
  requeue(position: number): void {
    const message = this.#head.release(position);
    if (message !== undefined) this.#head.put(message);
  }

  /** Ends a message's flight and leaves it in the queue, where only `takeAgain` or a `rewind` is sure to find it. */
  skip(position: number): void {
    this.#head.release(position);
  }

  /** Puts this very message in flight, wherever it is in the queue. */
  takeAgain(message: StoredMessage): void {
    this.#head.takeAgain(message);
  }

  /** Has `take` go back to the first message that is not in flight. */
  rewind(): void {
    this.#head.restart();
  }

  /**
   * Puts messages that were set aside back in the queue, or drops them. `onLast` gets the last position of each step,
   * before its messages can be taken.
   */
  async settleSetAside(
    fate: "retry" | "drop",
    { after = 0, maxMessages = Infinity, source }: Partial<Settlement> = {},
    onLast?: (position: number) => void,
  ): Promise<Settled> {
    await this.#committer.flush();
    const settlement = { fate, after, maxMessages, source };
    const settled = await settleInSteps(this.#worker.call, settlement, (totals, last) => {
      this.#acceptTotals(totals);
      if (last !== undefined) onLast?.(last);
    });
    if (fate === "drop") this.#counts.dropped += settled.count;
    else if (settled.count > 0) this.rewind();
    if (settled.count > 0) this.events.emit("gap", {});
    if (source === undefined) this.events.emit("settled", {});
    this.consumer.ready();
    return settled;
  }

  /** The topics, or for readings the sources, of the messages that are set aside. */
  async setAsideSources(maxSources: number): Promise<string[]> {
    await this.#committer.flush();
    return await listSources(this.#worker.call, maxSources);
  }

  /** Takes in the messages of a store that was set aside as corrupt. */
  async salvage(path: string): Promise<SalvageResult> {
    const { totals, ...result } = await this.#worker.call("salvage", path);
    this.#acceptTotals(totals);
    return result;
  }

  async clearAlarm(): Promise<void> {
    this.#committer.request({ alarm: null });
    await this.#committer.flush();
  }

  async search(query: MessageQuery): Promise<SearchResult> {
    if (query.state !== "in-flight") await this.#committer.flush();
    return await search(this.#listed, query);
  }

  async *pages(): AsyncGenerator<StoredMessage[]> {
    await this.#committer.flush();
    yield* storedPages(this.#listed);
  }

  status(): StoreStatus {
    const { totals: { alarm, diskBytes }, messages, setAside, refused, dropped } = this.#counts;
    return {
      ...this.#health.report(),
      alarm: this.isOpen ? alarm : "the store cannot be opened, so what it holds is not being sent. Check the disk.",
      messages,
      inFlight: this.#head.taken.size,
      setAside,
      maxMessages: this.#room.settings.maxMessages,
      diskBytes,
      maxBytes: this.#room.settings.maxBytes ?? null,
      refused,
      dropped,
    };
  }

  /** Resolves once every message and change so far is on disk or confirmed, or a commit has failed. */
  flush(): Promise<void> {
    return this.#committer.flush();
  }

  /** Refuses new messages, and resolves once those already accepted are safe. */
  async stopAccepting(): Promise<void> {
    this.#isClosed = true;
    await this.#committer.flush();
  }

  async close(): Promise<void> {
    await this.stopAccepting();
    this.#committer.stop();
    this.#timers.cancelAll();
    await this.#worker.call("close", this.#ids.next);
    this.#worker.close(new Refusal("unavailable", "The gateway is stopping."));
  }

  get #listed(): Listed {
    const [inFlight, removals] = [() => this.#head.taken, () => this.#committer.pendingRemovals];
    return { call: this.#worker.call, topicOf: this.topicOf, inFlight, removals };
  }

  /** Returns the message's position, or throws a Refusal. */
  #add(message: Message, when: CommitTime, states: readonly StateEntry[], settle: Addition["settle"]): number {
    const { topic, payload, qos, retain, priority, reading, isPeriodic } = message;
    const awaitsStates = states.length > 0 || message.followsStates === true;
    const handling = { isLive: isLive(message, when), isSentFirst: false, awaitsStates };
    try {
      if (this.#isClosed) throw new Refusal("unavailable", "The gateway is stopping.");
      requireStorableSize(message);
      const displaces = this.#room.require(message, this.consumer.wouldSetAside?.(message) ?? false);
      const position = positionOf(priority, this.#ids.take());
      const stored = { position, topic, payload, qos, retain, reading, isPeriodic };
      const mayLeave = handling.isLive && !awaitsStates;
      const isSentFirst = handling.isSentFirst = mayLeave && this.#head.isCaughtUp && this.#wouldSendFirst(message);
      const mayWait = isPeriodic && mayLeave && (isSentFirst || this.#mayWaitUnsent(message));
      const withinMs = mayWait
        ? this.#commitDelay.polledWaitMs - (this.#worker.isStopped ? THREAD_START_MS : 0)
        : this.#commitDelay.nextMs(isSentFirst ? "grouped" : when);
      this.#hasHadUrgentReading ||= handling.isLive && !mayWait;
      this.#committer.add(stored, states, handling, withinMs, settle);
      this.#head.put(stored);
      if (displaces) this.#room.displaceFor(position);
      if (this.#head.present !== undefined && this.#room.isRaw(topic)) this.#head.present.set(topic, stored);
      return position;
    } catch (error) {
      this.#counts.refused++;
      throw error;
    }
  }

  #refusalAfter(outcome: Exclude<AddOutcome, "safe">): Refusal {
    this.#counts.refused++;
    if (outcome === "noRoom") return this.#room.refusal(this.#room.metLimit);
    return new Refusal("unavailable", `The message was not stored: ${this.#health.report().reason}`);
  }

  #wouldSendFirst(message: Omit<Message, "priority">): boolean {
    return this.#room.settings.sendFirst !== false && this.consumer.wouldSendFirst?.(message) === true;
  }

  /** Whoever asks for QoS 2, or sets how readings are committed, has them written as soon as events are. */
  #mayWaitUnsent(message: Message): boolean {
    const { sendFirst, groupCommitMs } = this.#room.settings;
    return sendFirst !== false && groupCommitMs === undefined && this.consumer.isExactlyOnce?.(message) !== true;
  }

  #mayLeaveUnwritten({ isLive, awaitsStates, lacksRoom, message }: Addition): boolean {
    if (!isLive) return false;
    if (!this.isWritable || lacksRoom) return true;
    return !awaitsStates && this.#wouldSendFirst(message) && idAt(message.position) < this.#ids.end;
  }

  async #keepOnceSafe(states: readonly StateEntry[], adding: Promise<AddOutcome>): Promise<void> {
    for (const state of states) this.#states.begin(state);
    const isSafe = await adding === "safe";
    for (const state of states) if (this.#states.end(state) && isSafe) this.saveState(state);
  }

  #countDropped(count: number): void {
    this.#counts.dropped += count;
    if (count > 0) this.events.emit("gap", {});
  }

  #committed(
    { totals, evictions, unwritten }: CommitResult,
    added: readonly StoredMessage[],
    states: readonly StateEntry[],
  ): void {
    this.#states.accept(states);
    this.#head.written(added);
    this.#room.noteUnwritten(unwritten.noRoom);
    const hasShrunk = totals.usedBytes < this.#counts.totals.usedBytes;
    this.#acceptTotals(totals);
    if (hasShrunk) this.#room.review();
    this.#counts.dropped += evictions.positions.length + evictions.setAside;
    if (evictions.positions.length + evictions.setAside > 0) {
      this.#head.forget(new Set(evictions.positions));
      this.#room.noteEvictions();
    }
    if (added.length > 0) this.consumer.ready();
  }

  #failWriting(reason: string, refused: readonly StoredMessage[]): void {
    this.#head.forget(new Set(refused.map(({ position }) => position)));
    this.#health.set("writing", `cannot write: ${reason}. Check the disk and its free space.`);
    this.#testRoomLater();
    this.consumer.ready();
  }

  /**
   * Tests a failing disk every 5 s. Live readings are never written, so nothing else might show that it works again.
   */
  #testRoomLater(): void {
    this.#later("room", ROOM_TEST_MS, () => {
      if (!this.#health.has("writing")) return;
      this.#committer.request({ testsRoom: true });
      this.#testRoomLater();
    });
  }

  #failOpening(reason: string): void {
    this.#head.isDiskUnreadable = true;
    this.#health.set("opening", `cannot open it: ${reason}. Check that the disk is writable and has room.`);
    this.#later("open", RETRY_MS, () =>
      this.#worker.call("contents").then((contents) => {
        this.#acceptContents(contents);
        this.#head.isDiskUnreadable = false;
        this.#health.set("opening");
        // Live readings may have overtaken stored ones, which will leave a consumer with old values.
        this.events.emit("gap", {});
        this.events.emit("opened", {});
        this.#worker.call("saveNextId", this.#ids.end).catch(() => {});
        this.consumer.ready();
      }, (error) => this.#failOpening(messageOf(error))));
  }

  #acceptContents({ totals, states, flights, carried }: Contents): void {
    this.#states.accept(states);
    const messages = new Map(unpack(carried).map((row) => [row.position, this.#codec.fromRow(row)]));
    this.#savedFlights = flights.map((flight) => ({
      ...flight,
      messages: flight.positions.flatMap((position) => messages.get(position) ?? []),
    }));
    this.#acceptTotals(totals);
  }

  #acceptTotals(totals: FileTotals): void {
    const before = this.#counts.totals;
    this.#counts.totals = totals;
    if (totals.alarm !== null && totals.alarm !== before.alarm) this.log("error", "store", `alarm: ${totals.alarm}`);
    if (totals.salvages !== before.salvages) {
      this.#ids.skipTo(totals.nextId);
      this.rewind();
      this.#later("ready", 0, () => this.consumer.ready());
    }
    if (!totals.isSalvageWaiting) return;
    const resume = (): Promise<void> =>
      this.#worker.call("resumeSalvages").then((next) => this.#acceptTotals(next), () => {});
    this.#later("salvage", SALVAGE_RETRY_MS, resume);
    // Draining has made room.
    if (totals.messages === 0 && before.messages > 0) resume();
  }

  #acceptPage(totals: FileTotals, damaged: number): void {
    if (this.#health.has("reading")) this.events.emit("gap", {});
    this.#health.set("reading");
    this.#countDropped(damaged);
    this.#acceptTotals(totals);
    this.consumer.ready();
  }

  #failReading(reason: string, resume: () => void): void {
    if (this.#isClosed) return;
    this.#health.set("reading", `cannot read: ${reason}. Check the disk.`);
    this.consumer.ready();
    this.#later("page", RETRY_MS, resume);
  }

  #later(name: string, delayMs: number, work: () => unknown): void {
    if (!this.#isClosed) this.#timers.start(name, delayMs, work);
  }
}
