// What to do when a broker does not accept a message. Events and the time go in, and actions come out. Nothing in this
// folder reads a clock or does I/O: send/outcomes.ts feeds the machine and carries out its actions.
//
// THE PROBLEM. The store is a queue, so a message that a broker never accepts would block all that follow it. But a
// broker that accepts nothing for an hour, because a quota is spent or an ACL is wrong, must then get the whole queue
// in its order. One rejection looks the same in both cases. And MQTT 3.1.1 has no way to reject a message but to hang
// up or to stay silent, which is also what a bad link does.
//
// THE RULES.
//
// 1. No rejection removes a message from the store. At worst it is set aside, and is probed until it is accepted.
//
// 2. "Too busy" is about the broker, not about the message. The message is sent again and the sender slows down. The
//    code counts as a rejection only after 30 s in which nothing was accepted, or when one message has had it three
//    times while others were accepted.
//
// 3. A lost connection is blamed on a message only with evidence (poison_detector.ts). After two losses in a row,
//    messages are sent one at a time. A message is rejected when the connection has ended three times with that message
//    alone in flight, or fewer if other signs agree. A broker answers in order (MQTT 5.0, section 4.6), so a message
//    that it has left unanswered while it accepted a later one is rejected at once.
//
// 4. A rejection is recorded against the message's topic, which for a reading is its source (topic_rejection.ts). It is
//    confirmed only by a contrast: the broker accepts another message, and then rejects this one again.
//
//      unconfirmed --otherAccepted--> othersAccepted --probeRejected--> confirmed --restore--> restoring
//                                                                           ^                      |
//                                                                           +------restored--------+
//
//    Until it is confirmed, the topic's messages are skipped, and keep their place in the queue. After that they are
//    set aside. A message that is unsendable needs no contrast, and is set aside at once.
//
// 5. A rejection blocks its topic's other messages only as far as the evidence goes: all of them if the broker has
//    named the topic, those of a similar size or more after two rejections, and otherwise none.
//
// 6. Every rejected topic is probed, less often as the rejection ages (rejected_topics.ts). When a probe is accepted,
//    the topic's messages return to the queue. So a rule that is mended at the broker needs no visit to the gateway.
//
// 7. A rejected batch is halved until its messages go singly, and only then is one of them blamed. The rejected parts
//    of a split reading become messages of their own, so that the parts that were accepted are not sent twice.
//
// 8. Exactly once comes before rule 7. A QoS 2 flight that the broker may hold keeps its packet id and its bytes, and
//    so is neither halved nor made into another message. send/flights.ts parks it until its message is sent again.

import { approximateBytes, type Message, type StoredMessage } from "../../store/message.ts";
import { describeReason, subjectOf } from "../mqtt/reasons.ts";
import type { Flight, SendGroup } from "../send/flight.ts";
import {
  type Action,
  isInferred,
  type LostConnection,
  type Rejection,
  type RejectionEvent,
  type Verdict,
} from "./contract.ts";
import { PoisonDetector } from "./poison_detector.ts";
import { RejectedTopics } from "./rejected_topics.ts";

// A broker that rejects a message by hanging up does so as soon as it has read it.
const PROMPT_HANG_UP_MS = 5000;
// Sending a message this large can take longer than a connection lasts.
const SLOW_MESSAGE_BYTES = 8 * 1024;
// A hang-up this soon after a failure code belongs to that code.
const HANG_UP_AFTER_CODE_MS = 200;
const [MAX_BUSY_TIMES, MAX_BUSY_MS] = [3, 30_000];
// When this many parts of a reading have each cost a connection, and none was accepted, the reading is rejected whole.
const MAX_INFERRED_PARTS = 3;
const MAX_LOGGED_TOPICS = 20;
const FAIL_OVER_AFTER_MS = 5000;

const CAUSES = {
  hangUp: "the broker hangs up whenever it is sent. It may be too large, its topic forbidden, or a quota spent",
  hangUpAtQos2: 'the broker hangs up whenever it is sent. It may have no QoS 2: set "mqtt.maxQos: 1". Or else the ' +
    "message is too large, its topic forbidden, or a quota spent",
  silence: "the broker does not answer it. Its topic may be forbidden, or its QoS above the broker's (see mqtt.maxQos)",
  tooSlow: "the connection never lasts for as long as it takes to send",
};

const NO_ACTIONS: readonly Action[] = [];

/** Why the broker has accepted nothing since `sinceMs`. */
interface Blockage {
  sinceMs: number;
  cause: string;
  isBusy: boolean;
}

export class RejectionMachine {
  #actions: Action[] = [];
  readonly #topics = new RejectedTopics((action) => this.#actions.push(action));
  readonly #poison = new PoisonDetector();
  #blockage: Blockage | undefined;
  #acceptedCount = 0;
  readonly #lastAccepted = { sequence: -1, sentMs: 0 };
  #lastFailureCode = { topic: "", atMs: -Infinity };
  /** For each flight that got "too busy": how many times, and what `#acceptedCount` was at the first. */
  readonly #busyAnswers = new WeakMap<Flight, { times: number; acceptedCount: number }>();

  /** The only way to change the machine. `nowMs` is monotonic. */
  step(event: RejectionEvent, nowMs: number): readonly Action[] {
    this.#dispatch(event, nowMs);
    if (this.#actions.length === 0) return NO_ACTIONS;
    const actions = this.#actions;
    this.#actions = [];
    return actions;
  }

  verdictOn(message: StoredMessage): Verdict {
    return this.#topics.verdictOn(message);
  }

  /** Whether such a message would be skipped or set aside without being tried. */
  blocks(message: Omit<Message, "priority">): boolean {
    return this.#topics.blockerOf(message) !== undefined;
  }

  wouldSetAside(message: Omit<Message, "priority">): boolean {
    return this.#topics.blockerOf(message)?.isConfirmed ?? false;
  }

  /** Whether messages must go one at a time, and only after the broker has answered a ping. */
  get isSerial(): boolean {
    return this.#poison.isSerial;
  }

  /** Whether it can record no more rejections, so that only probes may be sent. */
  get isFull(): boolean {
    return this.#topics.isFull;
  }

  /** Is defined from a rejection until the broker accepts any message. */
  get blockageCause(): string | undefined {
    return this.#blockage?.cause;
  }

  get rejectedTopicCount(): number {
    return this.#topics.size;
  }

  get oldestRejectedTopic(): { topic: string; cause: string } | undefined {
    const { oldest } = this.#topics;
    return oldest && { topic: oldest.topic, cause: oldest.rejection.cause };
  }

  /** Whether the broker has accepted nothing for so long that another is worth a try. */
  shouldFailOver(nowMs: number): boolean {
    const blockage = this.#blockage;
    return blockage !== undefined && nowMs - blockage.sinceMs >= FAIL_OVER_AFTER_MS &&
      (blockage.isBusy || this.#topics.hasUnconfirmed);
  }

  #dispatch(event: RejectionEvent, nowMs: number): void {
    const topics = this.#topics;
    switch (event.type) {
      case "accepted":
        return this.#accepted(event.flight);
      case "delivered":
        for (const message of event.group.messages) if (topics.isProbe(message)) topics.accepted(message);
        return;
      case "failureCode":
        return this.#failureCode(event, nowMs);
      case "unsendable":
        return this.#reject(event.group, event.flights, { kind: "unsendable", cause: event.cause }, nowMs);
      case "skipped":
        return topics.skipped(event.message);
      case "windowOpen":
        return topics.probeIfDue(nowMs);
      case "connected":
        return topics.connected();
      case "connectionLost":
        if (this.#blamesMessage(event, nowMs)) this.#actions.push({ type: "reconnectAtOnce" });
        return;
      case "reset":
        this.#blockage = undefined;
        return topics.clear();
      case "topicsChanged":
        return topics.clear();
      case "probeChosen":
        return topics.probeChosen(event.position);
      case "probeFetched":
        return topics.probeFetched(event.found);
      case "topicRestored":
        return topics.restored(event.topic);
      case "setAsideListed":
        return topics.setAsideListed(event.topics, nowMs);
      case "storeFailed":
        return topics.storeFailed();
    }
  }

  #accepted({ group, sequence, sentMs }: Flight): void {
    this.#lastAccepted.sequence = sequence;
    this.#lastAccepted.sentMs = sentMs;
    this.#acceptedCount++;
    this.#blockage = undefined;
    this.#poison.accepted();
    if (group.hasAcceptedPart) return;
    for (const message of group.messages) this.#topics.accepted(message);
  }

  #failureCode(
    { flight, code, brokerText, inFlight }: Extract<RejectionEvent, { type: "failureCode" }>,
    nowMs: number,
  ): void {
    const cause = `the broker refuses it: ${describeReason(code, brokerText)}`;
    const subject = subjectOf(code);
    if (subject === "load") {
      const busy = this.#busyAnswers.get(flight) ?? { times: 0, acceptedCount: this.#acceptedCount };
      this.#busyAnswers.set(flight, busy);
      const isSingledOut = ++busy.times >= MAX_BUSY_TIMES && this.#acceptedCount > busy.acceptedCount;
      if (!isSingledOut && this.#believesBusy(flight, nowMs)) {
        this.#slowDownForBusy(cause, inFlight, nowMs);
        return void this.#actions.push({ type: "sendAgain", flight });
      }
    }
    this.#lastFailureCode = { topic: topicOf(flight), atMs: nowMs };
    this.#reject(flight.group, [flight], { kind: subject === "topic" ? "topic" : "message", cause }, nowMs);
  }

  /** Rule 2: whether "too busy" is still taken to be about all messages alike. */
  #believesBusy(flight: Flight, nowMs: number): boolean {
    return !this.#topics.has(topicOf(flight)) && nowMs - (this.#blockage?.sinceMs ?? nowMs) <= MAX_BUSY_MS;
  }

  #slowDownForBusy(cause: string, inFlight: number, nowMs: number): void {
    this.#noteBlockage(cause, true, nowMs);
    this.#actions.push({ type: "slowDown", sign: "busy", inFlight });
  }

  /** Rule 3: looks for the cause of a lost connection, from the surest sign to the weakest. True if it is a message. */
  #blamesMessage(lost: LostConnection, nowMs: number): boolean {
    const { loss, unanswered, isStall } = lost;
    const { topic, atMs } = this.#lastFailureCode;
    const followsCode = loss.isByBroker && nowMs - atMs < HANG_UP_AFTER_CODE_MS;
    if (followsCode && this.#topics.has(topic)) {
      this.#topics.costConnection(topic, nowMs);
      return true;
    }
    const [oldest] = unanswered;
    const subject = subjectOf(loss.code);
    if (oldest === undefined || subject === "broker") return false;
    if (subject === "load" && this.#believesBusy(oldest, nowMs)) {
      this.#slowDownForBusy(loss.reason, lost.inFlight, nowMs);
      return false;
    }
    if (isStall && !this.#topics.has(topicOf(oldest))) {
      this.#actions.push({ type: "slowDown", sign: "stall", inFlight: unanswered.length });
    }
    return (isStall && this.#rejectOvertaken(unanswered, nowMs)) || this.#strikeOldest(lost, nowMs);
  }

  /** Rejects the unanswered flights that were sent before the last accepted one. Returns whether there were any. */
  #rejectOvertaken(unanswered: readonly Flight[], nowMs: number): boolean {
    const { sequence, sentMs } = this.#lastAccepted;
    const overtaken = unanswered.filter((flight) => flight.sequence < sequence && flight.sentMs <= sentMs);
    for (const [group, flights] of Map.groupBy(overtaken, ({ group }) => group)) {
      this.#reject(group, flights, { kind: "silence", cause: CAUSES.silence }, nowMs);
    }
    return overtaken.length > 0;
  }

  /** Counts the loss against the oldest unanswered message, if it was in flight alone. Returns whether it counted. */
  #strikeOldest({ loss, unanswered, hasAnsweredPing, isStall }: LostConnection, nowMs: number): boolean {
    const [[oldest], topics] = [unanswered, this.#topics];
    const { group } = oldest;
    const [message] = group.messages;
    const subject = subjectOf(loss.code);
    const brokerBlamedMessage = isStall || subject === "topic" || subject === "message";
    const isTopicRejected = topics.has(message.topic);
    const wasAlone = hasAnsweredPing && unanswered.length === 1 &&
      (this.#poison.isSerial || group.isIsolated || brokerBlamedMessage);
    if (!topics.isProbe(message)) {
      this.#poison.connectionLost(unanswered.length, brokerBlamedMessage || isTopicRejected);
    }
    if (isStall) this.#noteBlockage(loss.reason, false, nowMs);

    const inferred = inferRejection(oldest, { loss, isStall }, nowMs);
    if (!wasAlone || inferred === undefined) return false;
    const hasEarlierRejection = isTopicRejected || topics.hasUnconfirmed || group.rejectedParts.length > 0;
    const hasStrongSign = hasEarlierRejection || (brokerBlamedMessage && !isStall);
    const priorStrikes = hasStrongSign ? 2 : isStall || topics.size > 0 ? 1 : 0;
    if (this.#poison.strike(message.position, priorStrikes)) this.#reject(group, [oldest], inferred, nowMs);
    return true;
  }

  /** Rules 7 and 8: puts a rejection of these flights down to a part, to a batch or to a message. */
  #reject(group: SendGroup, flights: readonly Flight[], rejection: Rejection, nowMs: number): void {
    const mayBeAtBroker = flights.some(({ isRecorded, isInDoubt }) => isRecorded && isInDoubt);
    const isAboutParts = !isInferred(rejection) || group.hasAcceptedPart ||
      group.rejectedParts.length + flights.length < MAX_INFERRED_PARTS;
    const hasOtherParts = group.flights.size + group.waitingParts.length > flights.length;
    if (group.isSplit && !mayBeAtBroker && isAboutParts && (hasOtherParts || group.hasAcceptedPart)) {
      for (const flight of flights) this.#actions.push({ type: "rejectPart", flight });
      if (!hasOtherParts) this.#actions.push({ type: "storeParts", group });
      return;
    }
    if (group.messages.length > 1) {
      this.#actions.push({ type: "halveBatch", messages: rejection.kind === "topic" ? 1 : group.messages.length });
      if (!mayBeAtBroker) return void this.#actions.push({ type: "endGroup", group, outcome: "requeued" });
    }
    this.#rejectMessage(group, rejection, nowMs);
  }

  /** Rule 4: records the rejection against the topic of the group's first message, and defers the message. */
  #rejectMessage(group: SendGroup, rejection: Rejection, nowMs: number): void {
    const [[message], { cause }] = [group.messages, rejection];
    const isWorthLogging = !this.#topics.has(message.topic) && this.#topics.size < MAX_LOGGED_TOPICS;
    const outcome = this.#topics.rejected(message, rejection, nowMs);
    if (outcome === "skipped") this.#noteBlockage(cause, false, nowMs);
    else this.#actions.push({ type: "liftRateLimit" });
    if (isWorthLogging) this.#actions.push({ type: "warn", message, outcome, cause });
    this.#actions.push({ type: "endGroup", group, outcome });
  }

  #noteBlockage(cause: string, isBusy: boolean, nowMs: number): void {
    this.#blockage = { sinceMs: this.#blockage?.sinceMs ?? nowMs, cause, isBusy };
  }
}

function topicOf({ group }: Flight): string {
  return group.messages[0].topic;
}

/**
 * The rejection that a loss would stand for, if this flight were its cause. Undefined if it looks like the link's
 * fault.
 */
function inferRejection(
  { sentMs, publication, group }: Flight,
  { loss, isStall }: Pick<LostConnection, "loss" | "isStall">,
  nowMs: number,
): Rejection | undefined {
  const isPrompt = nowMs - sentMs <= PROMPT_HANG_UP_MS;
  const isTooSlow = !isPrompt &&
    (publication?.payload.length ?? approximateBytes(group.messages[0])) > SLOW_MESSAGE_BYTES;
  if (!isStall && !isTooSlow && !(loss.isByBroker && isPrompt)) return undefined;
  const hangUpCause = publication?.qos === 2 ? CAUSES.hangUpAtQos2 : CAUSES.hangUp;
  const guessedCause = isStall ? CAUSES.silence : isTooSlow ? CAUSES.tooSlow : hangUpCause;
  return { kind: isStall ? "silence" : "hangUp", cause: loss.code === undefined ? guessedCause : loss.reason };
}
