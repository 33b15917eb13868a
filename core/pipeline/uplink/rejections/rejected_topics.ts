// All the topics that have a rejection, and their probes: rules 4 and 6 of machine.ts.

import { approximateBytes, type Message, type StoredMessage } from "../../store/message.ts";
import type { Action, Deferral, Rejection, Verdict } from "./contract.ts";
import { TopicRejection } from "./topic_rejection.ts";

const MAX_UNCONFIRMED_TOPICS = 2000;
const MAX_TOPICS = 2 * MAX_UNCONFIRMED_TOPICS;
// Unconfirmed rejections keep their probes in memory.
const MAX_PROBE_BYTES = 16 * 1024 * 1024;
// While the broker accepts nothing, each probe may cost a connection, and a few say as much as all.
const MAX_COSTLY_PROBES_IN_A_ROUND = 3;
// Listing the topics of the messages that are set aside reads all of those messages.
const [MIN_LISTING_INTERVAL_MS, MAX_LISTING_INTERVAL_MS] = [1000, 120_000];

export class RejectedTopics {
  readonly #byTopic = new Map<string, TopicRejection>();
  /** The rejections that are "unconfirmed" or "othersAccepted", oldest first. */
  #pending: TopicRejection[] = [];
  /** No probe is due before this. */
  #nextProbeMs = Infinity;
  /** The probe that the store is looking for among the messages that are set aside. */
  #fetching: { entry: TopicRejection; isOldest: boolean } | undefined;
  /** Whether messages may be set aside on topics that are not recorded here, as they are after a restart. */
  #mayHaveUnlistedTopics = true;
  #listedMs = -Infinity;

  constructor(readonly emit: (action: Action) => void) {}

  get size(): number {
    return this.#byTopic.size;
  }

  get oldest(): TopicRejection | undefined {
    return this.#byTopic.values().next().value;
  }

  /** Whether the broker has rejected a message, and has accepted none since. */
  get hasUnconfirmed(): boolean {
    return this.#pending.some(({ state }) => state === "unconfirmed");
  }

  get isFull(): boolean {
    if (this.#pending.length === 0) return false;
    const probes = this.#pending.flatMap((entry) => [entry.oldestRejected ?? [], entry.newestSkipped ?? []].flat());
    return this.#pending.length >= MAX_UNCONFIRMED_TOPICS ||
      probes.reduce((bytes, message) => bytes + approximateBytes(message), 0) >= MAX_PROBE_BYTES;
  }

  has(topic: string): boolean {
    return this.#byTopic.has(topic);
  }

  /** The rejection that blocks such a message without its being tried, if there is one. */
  blockerOf(message: Omit<Message, "priority">): TopicRejection | undefined {
    const entry = this.#entryFor(message);
    return entry?.blocks(message) ? entry : undefined;
  }

  isProbe(message: StoredMessage): boolean {
    return this.#entryFor(message)?.probe?.position === message.position;
  }

  verdictOn(message: StoredMessage): Verdict {
    const entry = this.#entryFor(message);
    if (entry === undefined) return "send";
    if (entry.probe?.position === message.position) {
      // A hang-up says nothing about which message caused it, unless only one was in flight.
      const canShareWindow = entry.isConfirmed && (!entry.costsConnection || entry.rejection.kind === "silence");
      return canShareWindow ? "send" : "sendIsolated";
    }
    if (entry.state === "restoring") return "skipped";
    if (!entry.wasRejected(message) && !entry.blocks(message)) return "send";
    return entry.isConfirmed ? "setAside" : "skipped";
  }

  skipped(message: StoredMessage): void {
    const entry = this.#entryFor(message);
    if (entry !== undefined && !entry.isConfirmed && !entry.wasRejected(message)) entry.newestSkipped = message;
  }

  /** Records a rejection, and returns what becomes of the message. */
  rejected(message: StoredMessage, rejection: Rejection, nowMs: number): Deferral {
    const entry = this.#entryFor(message) ??
      this.#add(
        new TopicRejection(
          message.topic,
          rejection.kind === "unsendable" ? "confirmed" : "unconfirmed",
          rejection,
          nowMs,
        ),
      );
    entry.addRejection(message, rejection);
    if (entry.probe?.position === message.position) {
      entry.endRejectedProbe();
      if (entry.advance("probeRejected")) this.#confirm(entry);
    }
    if (entry.state !== "othersAccepted") entry.scheduleProbe(nowMs);
    this.#nextProbeMs = Math.min(this.#nextProbeMs, entry.probeDueMs);
    return entry.state === "confirmed" ? "setAside" : "skipped";
  }

  /** The broker has hung up after its latest rejection on this topic. */
  costConnection(topic: string, nowMs: number): void {
    const entry = this.#byTopic.get(topic)!;
    entry.costsConnection = true;
    if (entry.isConfirmed) entry.scheduleProbe(nowMs);
  }

  /** An accepted message may end its own topic's rejection, and is the contrast that the other topics wait for. */
  accepted(message: StoredMessage): void {
    if (this.#byTopic.size === 0) return;
    const entry = this.#entryFor(message);
    const isProbe = entry?.probe?.position === message.position;
    const isOldest = isProbe && entry.probe!.isOldest;
    if (entry !== undefined && (entry.unblockIfDisproved(message) || isProbe)) {
      if (isProbe) entry.probe = undefined;
      if (isOldest) entry.rejectedPositions.clear();
      if (entry.advance("restore")) this.emit({ type: "restoreTopic", topic: entry.topic });
      else if (!entry.isConfirmed) {
        // If the oldest is accepted, the fault was the broker's, and so it was for the other unconfirmed topics.
        if (isOldest) this.#forget((other) => other === entry || other.state === "unconfirmed");
        else this.emit({ type: "rewind" });
      }
    }
    for (const other of this.#pending) if (other.advance("otherAccepted")) this.#nextProbeMs = other.probeDueMs = 0;
  }

  /** A probe that is in the queue is sent at once. One that is set aside is fetched, and is sent in its turn. */
  probeIfDue(nowMs: number): void {
    if (this.#mayHaveUnlistedTopics) this.#listIfDue(nowMs);
    if (nowMs < this.#nextProbeMs) return;
    const isDue = ({ probeDueMs }: TopicRejection): boolean => probeDueMs <= nowMs;
    if (this.#fetching === undefined) {
      const confirmed = this.#byTopic.values().find((entry) => entry.state === "confirmed" && isDue(entry));
      if (confirmed !== undefined) this.#fetchProbe(confirmed, nowMs);
    }
    const pending = this.#pending.find(isDue);
    if (pending !== undefined) return this.#sendProbe(pending, nowMs);
    const waiting = this.#byTopic.values().filter(({ state }) => state !== "restoring");
    this.#nextProbeMs = waiting.reduce((dueMs, { probeDueMs }) => Math.min(dueMs, probeDueMs), Infinity);
  }

  /** A new connection may announce other limits, so unsendable messages are tried again. */
  connected(): void {
    for (const entry of this.#byTopic.values()) {
      const awaitsConnection = entry.probeDueMs === Infinity && entry.rejection.kind === "unsendable";
      if (awaitsConnection) this.#nextProbeMs = entry.probeDueMs = 0;
    }
  }

  /** Forgets every rejection. The messages that are set aside are soon listed and probed. */
  clear(): void {
    this.#forget(() => true);
    [this.#mayHaveUnlistedTopics, this.#listedMs] = [true, -Infinity];
  }

  probeChosen(position: number): void {
    const { entry, isOldest } = this.#fetching!;
    entry.probe = { position, isOldest };
  }

  probeFetched(found: { count: number; last: number } | undefined): void {
    const { entry, isOldest } = this.#fetching!;
    [this.#fetching, this.#nextProbeMs] = [undefined, 0];
    if (found === undefined) return;
    entry.newerProbeAfter = isOldest ? Math.max(entry.newerProbeAfter, found.last) : found.last;
    if (found.count === 0 && isOldest) this.#forget((other) => other === entry);
  }

  /** The topic stays rejected if only a newer probe was accepted, since its older messages may still be rejected. */
  restored(topic: string): void {
    const entry = this.#byTopic.get(topic);
    if (entry?.advance("restored")) {
      entry.probeDueMs = 0;
      if (entry.rejectedPositions.size === 0) this.#forget((other) => other === entry);
    }
    this.#nextProbeMs = 0;
    this.emit({ type: "rewind" });
  }

  setAsideListed(topics: readonly string[], nowMs: number): void {
    const rejection: Rejection = { kind: "hangUp", cause: "it was refused earlier" };
    for (const topic of topics) {
      if (!this.#byTopic.has(topic)) this.#add(new TopicRejection(topic, "confirmed", rejection, nowMs));
    }
    this.#mayHaveUnlistedTopics ||= topics.length === MAX_UNCONFIRMED_TOPICS;
    this.#nextProbeMs = 0;
  }

  storeFailed(): void {
    this.#mayHaveUnlistedTopics = true;
  }

  #entryFor({ topic }: Pick<Message, "topic">): TopicRejection | undefined {
    // Looking up a topic costs its hash, which nearly every message can be spared.
    return this.#byTopic.size === 0 ? undefined : this.#byTopic.get(topic);
  }

  /** When there are too many, a confirmed rejection makes room. Its topic is found again by a later listing. */
  #add(entry: TopicRejection): TopicRejection {
    if (this.#byTopic.size >= MAX_TOPICS) {
      const evicted = this.#byTopic.values().find(({ isConfirmed }) => isConfirmed);
      this.#mayHaveUnlistedTopics = evicted !== undefined && this.#byTopic.delete(evicted.topic);
    }
    this.#byTopic.set(entry.topic, entry);
    if (!entry.isConfirmed) this.#pending.push(entry);
    return entry;
  }

  /** The rewind brings the topic's skipped messages before the sender again, which then sets them aside. */
  #confirm(entry: TopicRejection): void {
    this.#pending = this.#pending.filter((other) => other !== entry);
    entry.oldestRejected = entry.newestSkipped = undefined;
    entry.probesNewer = false;
    if (entry.rejectedPositions.size > 1 || entry.blockedFromBytes < Infinity) this.emit({ type: "rewind" });
  }

  #forget(isForgotten: (entry: TopicRejection) => boolean): void {
    const forgotten = this.#byTopic.values().filter(isForgotten).toArray();
    if (forgotten.length === 0) return;
    for (const { topic } of forgotten) this.#byTopic.delete(topic);
    this.#pending = this.#pending.filter(({ topic }) => this.#byTopic.has(topic));
    this.#mayHaveUnlistedTopics = true;
    this.emit({ type: "rewind" });
  }

  #sendProbe(entry: TopicRejection, nowMs: number): void {
    if (entry.state === "unconfirmed" && entry === this.#pending[0]) this.#planRound(nowMs);
    const message = (entry.probesNewer && entry.newestSkipped) || entry.oldestRejected!;
    entry.probe = { position: message.position, isOldest: message === entry.oldestRejected };
    if (message === entry.newestSkipped) entry.newestSkipped = undefined;
    entry.probesNewer = false;
    entry.scheduleProbe(nowMs);
    this.emit({ type: "sendProbe", message });
  }

  /**
   * The other unconfirmed topics are probed only right after the oldest one, so that the queue keeps its order when a
   * fault of the broker ends. If probes cost connections, a round takes only those that have waited longest.
   */
  #planRound(nowMs: number): void {
    const others = this.#pending.slice(1).filter(({ state }) => state === "unconfirmed");
    const maxOthers = others.some(({ costsConnection }) => costsConnection)
      ? MAX_COSTLY_PROBES_IN_A_ROUND - 1
      : Infinity;
    others.sort((a, b) => a.lastRoundMs - b.lastRoundMs).forEach((entry, index) => {
      entry.probeDueMs = index < maxOthers ? 0 : Infinity;
      if (index < maxOthers) entry.lastRoundMs = nowMs;
    });
  }

  #fetchProbe(entry: TopicRejection, nowMs: number): void {
    const isOldest = !entry.probesNewer;
    this.#fetching = { entry, isOldest };
    entry.probesNewer = false;
    entry.scheduleProbe(nowMs);
    this.emit({ type: "fetchProbe", topic: entry.topic, afterPosition: isOldest ? 0 : entry.newerProbeAfter });
  }

  #listIfDue(nowMs: number): void {
    if (nowMs - this.#listedMs < (this.#byTopic.size === 0 ? MIN_LISTING_INTERVAL_MS : MAX_LISTING_INTERVAL_MS)) return;
    [this.#mayHaveUnlistedTopics, this.#listedMs] = [false, nowMs];
    this.emit({ type: "listSetAside", maxTopics: MAX_UNCONFIRMED_TOPICS });
  }
}
