// What is known about one topic on which the broker has rejected a message: rules 4 and 5 of machine.ts.

import { approximateBytes, type Message, type StoredMessage } from "../../store/message.ts";
import { isInferred, type Rejection } from "./contract.ts";

export type TopicState = "unconfirmed" | "othersAccepted" | "confirmed" | "restoring";
export type TopicEvent = "otherAccepted" | "probeRejected" | "restore" | "restored";

const STATES: Record<TopicState, Partial<Record<TopicEvent, TopicState>>> = {
  /** The broker has accepted nothing since the rejection, so the fault may be the broker's own. */
  unconfirmed: { otherAccepted: "othersAccepted" },
  /** The broker has since accepted another message. The next probe of this topic decides. */
  othersAccepted: { probeRejected: "confirmed" },
  /** The broker rejects this topic while it accepts others. The topic's messages are set aside. */
  confirmed: { restore: "restoring" },
  /** The broker has accepted a probe, and the store is putting the topic's messages back in the queue. */
  restoring: { restored: "confirmed" },
};

// A message that is nearly as large as a rejected one is taken to be too large as well.
const SIMILAR_SIZE = 0.75;
const MAX_POSITIONS = 1000;
const [MIN_PROBE_MS, MAX_PROBE_MS] = [1000, 30_000];
// These apply when the rejection of a probe ends the connection that other topics are using.
const [MIN_COSTLY_PROBE_MS, MAX_COSTLY_PROBE_MS] = [5000, 300_000];

export class TopicRejection {
  /** The topic's messages of this size and more are blocked without being tried. */
  blockedFromBytes = Infinity;
  /** The positions of the messages that the broker has itself rejected. */
  readonly rejectedPositions: Set<number> = new Set();
  /** Until the rejection is confirmed: the oldest rejected message, which is the usual probe. */
  oldestRejected: StoredMessage | undefined;
  /** Until the rejection is confirmed: the newest message that was skipped without being tried. */
  newestSkipped: StoredMessage | undefined;
  /** The message that is being let through, to see whether the broker still rejects the topic. */
  probe: { position: number; isOldest: boolean } | undefined;
  probeDueMs = 0;
  /** Whether the next probe is a newer message, and not the oldest. */
  probesNewer = false;
  /** Once the rejection is confirmed: the position after which a newer probe is looked for among those set aside. */
  newerProbeAfter = 0;
  /** When the topic was last chosen to be probed right after the oldest unconfirmed topic. */
  lastRoundMs = 0;
  /** Whether a rejection on this topic has ended a connection. */
  costsConnection = false;
  #rejectedOldestProbes = 0;
  #smallestRejectedBytes = Infinity;

  /** For a reading, `topic` is its source, since it gets its MQTT topic only when it is sent. */
  constructor(
    readonly topic: string,
    public state: TopicState,
    public rejection: Rejection,
    readonly sinceMs: number,
  ) {}

  get isConfirmed(): boolean {
    return this.state === "confirmed" || this.state === "restoring";
  }

  /** Returns false, and changes nothing, if the event means nothing in this state. */
  advance(event: TopicEvent): boolean {
    const next = STATES[this.state][event];
    if (next !== undefined) this.state = next;
    return next !== undefined;
  }

  wasRejected({ position }: StoredMessage): boolean {
    return this.rejectedPositions.has(position) || position === this.oldestRejected?.position;
  }

  blocks(message: Omit<Message, "priority">): boolean {
    return approximateBytes(message) >= this.blockedFromBytes;
  }

  /**
   * One rejection may be about that message's content. After two in a row, the topic's messages are blocked from 75 %
   * of the smaller size up. They are all blocked at once if the broker has named the topic as the cause.
   */
  addRejection(message: StoredMessage, rejection: Rejection): void {
    const { position } = message;
    this.rejection = rejection;
    this.costsConnection ||= isInferred(rejection);
    if (!this.isConfirmed && position <= (this.oldestRejected?.position ?? Infinity)) this.oldestRejected = message;
    if (this.rejectedPositions.has(position)) return;
    if (this.rejectedPositions.size < MAX_POSITIONS) this.rejectedPositions.add(position);
    if (rejection.kind === "unsendable") return;
    const isSecond = this.#smallestRejectedBytes < Infinity;
    this.#smallestRejectedBytes = Math.min(this.#smallestRejectedBytes, approximateBytes(message));
    if (rejection.kind === "topic") this.blockedFromBytes = 0;
    else if (isSecond) {
      this.blockedFromBytes = Math.min(this.blockedFromBytes, SIMILAR_SIZE * this.#smallestRejectedBytes);
    }
  }

  /**
   * Ends a probe that the broker has rejected. A newer message is tried next, so that one bad message cannot block its
   * topic. Until the rejection is confirmed that is done only every third time, as it breaks the order if it is
   * accepted.
   */
  endRejectedProbe(): void {
    this.probesNewer = this.probe!.isOldest && this.rejection.kind !== "topic" &&
      (this.isConfirmed || ++this.#rejectedOldestProbes % 3 === 0);
    this.probe = undefined;
  }

  /** Ends the block by size if the broker has accepted a message that it would cover. Returns whether there was one. */
  unblockIfDisproved(accepted: StoredMessage): boolean {
    const wasBlocking = this.blockedFromBytes < Infinity;
    const doubtedFromBytes = Math.min(this.blockedFromBytes, SIMILAR_SIZE * this.#smallestRejectedBytes);
    if (approximateBytes(accepted) < doubtedFromBytes) return false;
    this.blockedFromBytes = this.#smallestRejectedBytes = Infinity;
    this.newestSkipped = undefined;
    return wasBlocking;
  }

  /** Probes get rarer as the rejection ages. An unsendable message is tried again only on a new connection. */
  scheduleProbe(nowMs: number): void {
    const ageMs = nowMs - this.sinceMs;
    const delayMs = this.costsConnection && this.isConfirmed
      ? Math.min(MAX_COSTLY_PROBE_MS, Math.max(MIN_COSTLY_PROBE_MS, ageMs))
      : Math.min(MAX_PROBE_MS, Math.max(MIN_PROBE_MS, ageMs / 2));
    if (this.probesNewer) this.probeDueMs = nowMs;
    else this.probeDueMs = this.rejection.kind === "unsendable" ? Infinity : nowMs + delayMs;
  }
}
