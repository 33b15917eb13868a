import type { Emitter } from "../../../base/emitter.ts";
import type { Log } from "../../../base/log.ts";
import { counted } from "../../../base/text.ts";
import { approximateBytes, idAt, parseSource } from "../../store/message.ts";
import type { UplinkEvents } from "../events.ts";
import type { Flight, SendGroup } from "./flight.ts";
import type { Flights } from "./flights.ts";
import { Batcher } from "./batcher.ts";
import { isGuess, type Refused } from "../rejections/topic_rejection.ts";
import { Holds } from "../rejections/rejected_topics.ts";
import type { Loss } from "../mqtt/connection_types.ts";
import { describeReason, subjectOf } from "../mqtt/reasons.ts";
import { Pace } from "./pace.ts";
import { PoisonDetector } from "../rejections/poison_detector.ts";

// A broker that refuses a message hangs up as soon as it has read it.
const PROMPT_MS = 5000;
// The sending of a message this large can itself outlast a connection.
const SLOW_MESSAGE_BYTES = 8 * 1024;
// After this, "too busy" is no longer believed to be about all messages alike.
const [MAX_BUSY_TIMES, MAX_BUSY_MS] = [3, 30_000];
const MAX_REFUSED_PARTS = 3;
const MAX_LOGGED_TOPICS = 20;
const AFTERMATH_MS = 200;
const HOPELESS_MS = 5000;
const HANG_UP = "the broker hangs up whenever it is sent. It may be too large, its topic forbidden, or a quota spent";
const SILENCE =
  "the broker does not answer it. Its topic may be forbidden, or its QoS above the broker's (see mqtt.maxQos)";

/** Draws the consequences of what the broker has done with a flight. No refusal ever removes a message from the store. */
export class Outcomes {
  confirmed = 0;
  pace: Pace = new Pace();
  readonly holds: Holds;
  readonly suspects: PoisonDetector = new PoisonDetector();
  readonly batcher: Batcher = new Batcher();
  /** Is set from a refusal until the broker takes something. */
  #stuck: { sinceMs: number; reason: string; isBusy: boolean } | undefined;
  #lastRefusal = { key: "", atMs: -Infinity };
  #accepted = 0;
  #lastAccepted = { sequence: -1, sentMs: 0 };

  constructor(readonly flights: Flights, readonly events: Emitter<UplinkEvents>, readonly log: Log) {
    this.holds = new Holds(flights.store, (message) => log("warn", "uplink", message));
  }

  /** Why messages are not getting through, if they are not. */
  get trouble(): string | undefined {
    const { first, size } = this.holds;
    if (this.#isStuck) return `nothing is getting through, and the queue is kept: ${this.#stuck!.reason}`;
    if (first === undefined) return undefined;
    const others = size > 1 ? ` and ${counted(size - 1, "other topic")}` : "";
    return `messages on ${this.#topicOf(first.key)}${others} are kept back: ${first.refusal.reason}`;
  }

  /** Whether another broker is worth a try. */
  get isHopeless(): boolean {
    return this.#isStuck && performance.now() - this.#stuck!.sinceMs >= HOPELESS_MS &&
      (this.#stuck!.isBusy || this.holds.hasDoubts);
  }

  /** Forgets what has been learnt, for another broker or other settings. */
  reset(): void {
    this.pace = new Pace();
    this.#stuck = undefined;
    this.holds.clear();
  }

  /** The broker has said that it has the message, by PUBACK, PUBREC or the answer to a later ping. */
  accepted({ group, sequence, sentMs, readMs }: Flight): void {
    this.#lastAccepted = { sequence, sentMs };
    this.#accepted++;
    this.#stuck = undefined;
    this.suspects.clear();
    this.pace.accepted(performance.now(), sentMs, readMs, this.flights.onWire);
    this.batcher.accepted();
    if (!group.hasDelivered) { for (const message of group.messages) this.holds.accepted(message); }
    group.hasDelivered = true;
  }

  /** The flight is over. At QoS 0 it is not confirmed, but only handed to the socket. */
  finished(flight: Flight, isConfirmed: boolean): void {
    const { group } = flight;
    group.hasDelivered = true;
    this.flights.drop(flight);
    if (group.flights.size === 0 && group.refused.length === 0) return this.#deliver(group, flight, isConfirmed);
    this.flights.erase(flight);
    if (group.flights.size === 0) this.#spill(group);
  }

  /** The encoding has found nothing to say in it. */
  finishedEmpty(group: SendGroup): void {
    this.#deliver(group, undefined, false);
  }

  /** An MQTT 5 broker has answered with a failure code. */
  refusedByCode(flight: Flight, code: number, brokerText: string | undefined): void {
    const reason = `the broker refuses it: ${describeReason(code, brokerText)}`;
    const subject = subjectOf(code);
    if (subject === "load") {
      const busy = flight.busy ??= { times: 0, accepted: this.#accepted };
      const isSingledOut = ++busy.times >= MAX_BUSY_TIMES && this.#accepted > busy.accepted;
      if (!isSingledOut && this.#believesBusy(flight, reason)) return this.flights.sendAgain(flight);
    }
    this.#lastRefusal = { key: flight.group.messages[0].topic, atMs: performance.now() };
    this.refused(flight, { reason, kind: subject === "topic" ? "topic" : "message" });
  }

  refused(flight: Flight, refusal: Refused): void {
    const { group } = flight;
    flight.isInDoubt ||= isGuess(refusal);
    const mayBeHeld = flight.isInDoubt && flight.isRecorded;
    const isTooEarly = !isGuess(refusal) || group.hasDelivered ||
      group.refused.length + 1 < MAX_REFUSED_PARTS;
    // A flight that the broker may hold cannot become another message, or it could arrive twice.
    if (group.isSplit && isTooEarly && !mayBeHeld && !group.refused.includes(flight)) {
      this.flights.withhold(flight);
      if (group.flights.size > 0) return;
      if (group.hasDelivered) return void this.#spill(group);
    }
    const [first] = group.messages;
    if (group.messages.length > 1) {
      this.batcher.refused(refusal.kind === "topic" ? 1 : group.messages.length);
      if (!mayBeHeld) return this.flights.giveBack(group);
    }
    const isNews = !this.holds.has(first.topic) && this.holds.size < MAX_LOGGED_TOPICS;
    const how = this.holds.refused(first, refusal);
    if (how === "passOver") this.#stick(refusal.reason, false);
    else this.pace.forgetRate();
    const warning = `on ${this.#topicOf(first.topic)} is ${
      how === "setAside" ? "set aside" : "kept back"
    }: ${refusal.reason}`;
    if (isNews) {
      this.log("warn", "uplink", `message ${idAt(first.position)} ${warning}`);
    }
    this.flights.shelve(group, how);
  }

  /**
   * The connection has ended with these unanswered. `isProven` says that the broker had answered a ping on it, and
   * `isStall` that it went on doing so. Returns whether the loss is down to a message.
   */
  lost(sent: readonly Flight[], loss: Loss, isProven: boolean, isStall: boolean): boolean {
    // A broker may hang up just after it has said why, and the others in flight are not the cause.
    const { key, atMs } = this.#lastRefusal;
    if (loss.isByBroker && performance.now() - atMs < AFTERMATH_MS && this.holds.markCostly(key)) return true;
    const [oldest] = sent;
    const subject = subjectOf(loss.code);
    if (oldest === undefined || subject === "broker") return false;
    if (subject === "load" && this.#believesBusy(oldest, loss.reason)) return false;
    const isPointed = isStall || subject === "topic" || subject === "message";
    const [message] = oldest.group.messages;
    const isKnown = this.holds.has(message.topic);
    if (isStall && !isKnown) this.pace.stalled(performance.now(), sent.length);
    // A broker answers in order (MQTT 5.0, section 4.6), so it has passed over those before the last that it took.
    const { sequence, sentMs } = this.#lastAccepted;
    const skipped = isStall ? sent.filter((flight) => flight.sequence < sequence && flight.sentMs <= sentMs) : [];
    for (const flight of skipped) {
      if (this.flights.get(flight.packetId)) this.refused(flight, { kind: "silence", reason: SILENCE });
    }
    if (skipped.length > 0) return true;
    const wasAlone = isProven && sent.length === 1 && (this.suspects.isCareful || oldest.group.goesAlone || isPointed);
    if (!this.holds.isProbe(message)) this.suspects.recordLoss(sent.length, isPointed || isKnown);
    const isPrompt = performance.now() - oldest.sentMs <= PROMPT_MS;
    const isSlow = !isPrompt && (oldest.publication?.payload.length ?? approximateBytes(message)) > SLOW_MESSAGE_BYTES;
    if (isStall) this.#stick(loss.reason, false);
    if (!wasAlone || !(isStall || isSlow || (loss.isByBroker && isPrompt))) return false;
    const isFamiliar = isKnown || this.holds.hasDoubts || oldest.group.refused.length > 0 || (isPointed && !isStall);
    if (!this.suspects.strike(message.position, isFamiliar ? 2 : isStall || this.holds.size > 0 ? 1 : 0)) return true;
    const reason = isStall ? SILENCE : isSlow ? "the connection never lasts for as long as it takes to send" : HANG_UP;
    this.refused(oldest, {
      kind: isStall ? "silence" : "hangUp",
      reason: loss.code === undefined ? reason : loss.reason,
    });
    return true;
  }

  announce(name: "published" | "confirmed", { messages }: SendGroup): void {
    if (!this.events.has(name)) return;
    for (const { position, topic } of messages) {
      this.events.emit(name, { id: idAt(position), topic: this.#topicOf(topic) });
    }
  }

  get #isStuck(): boolean {
    return this.#stuck !== undefined && this.flights.store.status().messages > 0;
  }

  /** Slows down and returns true, unless the broker has said so for too long. */
  #believesBusy({ group: { messages } }: Flight, reason: string): boolean {
    const nowMs = performance.now();
    if (this.holds.has(messages[0].topic) || nowMs - (this.#stuck?.sinceMs ?? nowMs) > MAX_BUSY_MS) return false;
    this.#stick(reason, true);
    this.pace.refused(nowMs, this.flights.onWire);
    return true;
  }

  #stick(reason: string, isBusy: boolean): void {
    this.#stuck = { sinceMs: this.#stuck?.sinceMs ?? performance.now(), reason, isBusy };
  }

  #deliver(group: SendGroup, last: Flight | undefined, isConfirmed: boolean): void {
    // One at QoS 0, or with parts left from an earlier try, has not been reported as accepted.
    for (const message of group.messages) if (this.holds.isProbe(message)) this.holds.accepted(message);
    this.flights.remove(group, "confirmed", last);
    this.confirmed += group.messages.length;
    if (isConfirmed) this.announce("confirmed", group);
  }

  async #spill(group: SendGroup): Promise<void> {
    const hadRoom = await this.flights.rejectedParts.spill(group, () => this.#deliver(group, undefined, true));
    // Otherwise the whole reading waits.
    if (!hadRoom) this.flights.shelve(group, "setAside");
  }

  #topicOf(key: string): string {
    const origin = parseSource(key);
    return origin === undefined ? key : this.flights.shaper.topicOf(origin.device, origin.subtopic);
  }
}
