import { Buffer } from "node:buffer";
import { Condition, type ConditionReport } from "../condition.ts";
import { messageOf, Refusal, UserError } from "../errors.ts";
import type { Log } from "../log.ts";
import { Committer } from "./committer.ts";
import type { TopicRow, Totals } from "./database.ts";
import { idAt, MAX_PAYLOAD_BYTES, type Message, positionOf, type StoredMessage } from "./message.ts";
import { ReadAhead } from "./read_ahead.ts";
import type { SearchResult } from "./topic_search.ts";
import { WorkerClient } from "./worker_client.ts";

export interface StoreSettings {
  maxMessages: number;
  /** How long a reading may wait for others to share its flush. */
  groupCommitMs: number;
}

export const MESSAGE_STATES = ["unpublished", "in-flight", "dropped"] as const;

export interface MessageQuery {
  state: typeof MESSAGE_STATES[number];
  /** A regular expression for the whole topic. */
  topic?: string;
  after: number;
  limit: number;
}

type StoreState = "ok" | "full" | "failing";

export interface StoreStatus extends ConditionReport<StoreState> {
  messages: number;
  inFlight: number;
  maxMessages: number;
  refused: number;
  dropped: number;
}

const READ_AHEAD = { maxMessages: 1024, maxBytes: 1024 * 1024 };
const STALL_MS = 60_000;
const PAGE_RETRY_MS = 1000;
const MAX_SEARCH_MS = 2000;

/** The gateway's only queue. Publishers append to it, and one sender takes from it. */
export class Store {
  /** Called when `take` may have something new. */
  onReady: () => void = () => {};
  readonly #worker: WorkerClient;
  readonly #settings: StoreSettings;
  readonly #committer: Committer;
  readonly #condition: Condition<StoreState>;
  readonly #readAhead = new ReadAhead(READ_AHEAD);
  /** Topics by position. */
  readonly #inFlight = new Map<number, string>();
  /** Accepted and not yet confirmed, including those on their way to the disk. */
  #messages: number;
  #refused = 0;
  #dropped = 0;
  #isClosed = false;
  #pageRetryTimer: ReturnType<typeof setTimeout> | undefined;

  static async open(path: string, settings: StoreSettings, log: Log): Promise<Store> {
    const worker = new WorkerClient();
    try {
      return new Store(worker, await worker.call("open", path), settings, log);
    } catch (error) {
      worker.terminate();
      throw new UserError(messageOf(error), { cause: error });
    }
  }

  private constructor(worker: WorkerClient, totals: Totals, settings: StoreSettings, log: Log) {
    this.#worker = worker;
    this.#settings = settings;
    this.#messages = totals.messages;
    this.#condition = new Condition<StoreState>("store", "ok", log);
    this.#committer = new Committer(worker, totals.nextId, {
      committed: (added) => {
        if (added.length === 0) return;
        if (this.#condition.state === "failing") this.#condition.set("ok");
        this.#readAhead.offer(added);
        this.onReady();
      },
      failed: (error, added) => {
        this.#messages -= added.length;
        this.#condition.set("failing", `cannot write: ${messageOf(error)}. Check the disk and its free space.`);
      },
    });
  }

  get isStalled(): boolean {
    return this.#worker.waitingMs > STALL_MS;
  }

  /**
   * Resolves to the message's id once it is synced to disk, or rejects with a Refusal.
   * A publisher that is waiting for the answer should ask for it "now".
   */
  async append(message: Message, when: "now" | "grouped"): Promise<number> {
    const { topic, payload, qos, retain, priority } = message;
    try {
      this.#checkRoomFor(payload);
      const id = this.#committer.nextId++;
      const stored = { position: positionOf(priority, id), topic, payload, qos, retain };
      const outcome = this.#committer.add(stored, when === "now" ? 0 : this.#settings.groupCommitMs);
      this.#messages++;
      if (await outcome) return id;
      throw new Refusal("unavailable", `The message was not stored: ${this.#condition.report().reason}`);
    } catch (error) {
      this.#refused++;
      throw error;
    }
  }

  /** The next message by priority, then sequence. It stays on disk, in flight, until `confirm` or `rewind`. */
  take(): StoredMessage | undefined {
    const message = this.#readAhead.take();
    if (message !== undefined) this.#inFlight.set(message.position, message.topic);
    this.#readPageIfDue();
    return message;
  }

  confirm(position: number): void {
    if (this.#inFlight.delete(position)) this.#remove(position, "confirmed");
  }

  /** The connection has ended, so nothing in flight will be confirmed. */
  rewind(inFlight: "republish" | "drop"): void {
    if (inFlight === "drop") {
      this.#dropped += this.#inFlight.size;
      for (const position of this.#inFlight.keys()) this.#remove(position, "dropped");
    }
    this.#inFlight.clear();
    this.#readAhead.rewind();
  }

  /** A page may be short, or even empty, when few topics match. Only a null `next` ends the list. */
  async search({ state, topic, after, limit }: MessageQuery): Promise<SearchResult> {
    if (state === "dropped") await this.#committer.flush();
    const source = state === "in-flight" ? this.#inFlightRows() : state === "dropped" ? "dropped" : "messages";
    const stopMs = performance.now() + MAX_SEARCH_MS;
    const ids: number[] = [];
    let next: number | null = after;
    while (next !== null && ids.length < limit && performance.now() < stopMs) {
      const slice: SearchResult = await this.#worker.call("search", {
        source,
        pattern: topic,
        after: next,
        limit: limit - ids.length,
        skippedCursors: state === "unpublished" ? this.#takenPositions() : new Set(),
      });
      ids.push(...slice.ids);
      next = slice.next;
    }
    return { ids, next };
  }

  status(): StoreStatus {
    return {
      ...this.#condition.report(),
      messages: this.#messages,
      inFlight: this.#inFlight.size,
      maxMessages: this.#settings.maxMessages,
      refused: this.#refused,
      dropped: this.#dropped,
    };
  }

  /** Refuses new messages, and resolves once those already accepted are on disk. */
  async stopAccepting(): Promise<void> {
    this.#isClosed = true;
    await this.#committer.flush();
  }

  async close(): Promise<void> {
    await this.stopAccepting();
    this.#committer.stop();
    await this.#worker.call("close", null);
    clearTimeout(this.#pageRetryTimer);
    this.#worker.terminate();
  }

  #checkRoomFor(payload: Message["payload"]): void {
    if (this.#isClosed) throw new Refusal("unavailable", "The gateway is stopping.");
    // A UTF-16 unit takes at most three bytes, so most payloads need not be measured.
    if (payload.length * 3 > MAX_PAYLOAD_BYTES && Buffer.byteLength(payload) > MAX_PAYLOAD_BYTES) {
      throw new Refusal("tooLarge", `The payload is over the limit of ${MAX_PAYLOAD_BYTES} bytes. Split it.`);
    }
    const { maxMessages } = this.#settings;
    if (this.#messages < maxMessages) return;
    const reason = `${maxMessages} messages are waiting, so new ones are refused. ` +
      "Restore the link to the broker, or raise store.maxMessages.";
    this.#condition.set("full", reason);
    throw new Refusal("storeFull", `The store is full: ${reason}`);
  }

  #remove(position: number, why: "confirmed" | "dropped"): void {
    this.#committer.remove(position, why);
    this.#messages--;
    // Not at the first free slot, or a store that hovers at its limit would flood the log.
    if (this.#condition.state === "full" && this.#messages <= this.#settings.maxMessages * 0.9) {
      this.#condition.set("ok");
    }
  }

  #inFlightRows(): TopicRow[] {
    const rows = [...this.#inFlight].map(([cursor, topic]) => ({ cursor, id: idAt(cursor), topic }));
    return rows.sort((a, b) => a.cursor - b.cursor);
  }

  #takenPositions(): Set<number> {
    return new Set([...this.#inFlight.keys(), ...this.#committer.pendingRemovals]);
  }

  #readPageIfDue(): void {
    const request = this.#readAhead.requestPage();
    if (request === undefined) return;
    const alreadyTaken = this.#takenPositions();
    // Like a commit, this handles its reply one step after it arrives, so the two keep the worker's order.
    this.#worker.call("page", request).then((page) => {
      this.#readAhead.acceptPage(request, page, alreadyTaken);
      this.onReady();
    }, (error) => {
      if (this.#isClosed) return;
      this.#condition.set("failing", `cannot read: ${messageOf(error)}. Check the disk.`);
      this.#pageRetryTimer = setTimeout(() => {
        this.#readAhead.abandonPage(request);
        this.onReady();
      }, PAGE_RETRY_MS);
    });
  }
}
