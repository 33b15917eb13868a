import type { Emitter } from "../../../base/emitter.ts";
import { messageOf } from "../../../base/errors.ts";
import type { Log } from "../../../base/log.ts";
import { NamedTimers } from "../../../base/named_timers.ts";
import { TokenBucket } from "../../../base/token_bucket.ts";
import type { Publication, Shaper } from "../../publish/shaper.ts";
import { expandTokens, STORED_DATA_PREFIX } from "../../publish/topic.ts";
import {
  FIRST_LIMITED_PRIORITY,
  type Message,
  positionOf,
  priorityAt,
  type Qos,
  RECORD_PRIORITY,
  type StoredMessage,
} from "../../store/message.ts";
import type { Store } from "../../store/store.ts";
import type { Attempt } from "../connect/attempt.ts";
import type { UplinkEvents } from "../events.ts";
import type { Connection } from "../mqtt/connection.ts";
import type { Loss } from "../mqtt/connection_types.ts";
import { PacketType } from "../mqtt/packet_writer.ts";
import { FIRST_FAILURE_CODE } from "../mqtt/reasons.ts";
import type { Deferral } from "../rejections/contract.ts";
import type { UplinkSettings } from "../settings.ts";
import type { Budget } from "../traffic/budget.ts";
import { BacklogWatch, type Bottleneck } from "./backlog_watch.ts";
import { maxBatchedBytes } from "./batch_size.ts";
import { batchLimitBytes } from "./batcher.ts";
import { type Flight, newSendGroup, type SendGroup } from "./flight.ts";
import { Flights } from "./flights.ts";
import { LinkWindow } from "./link_window.ts";
import { Outcomes } from "./outcomes.ts";
import { Overtaking } from "./overtaking.ts";
import { PacketIds } from "./packet_ids.ts";
import { SendWindow } from "./send_window.ts";
import { StallWatch } from "./stall_watch.ts";

// As in Kura, more urgent messages are not subject to the rate limit.
const FIRST_THROTTLED_PRIORITY = 5;
const TICK_MS = 500;
// On a far link, messages that waited for the answer to an earlier ping would take two round trips.
const PING_INTERVAL_MS = 100;

/** Moves messages from the store to the broker, a window at a time. */
export class Sender {
  readonly flights: Flights;
  readonly outcomes: Outcomes;
  readonly overtaking: Overtaking;
  budget: Budget | undefined;
  /** Whether the clock is about to be set, so that messages are better kept until they can have their right times. */
  awaitsClock: () => boolean = () => false;
  /** That of the present connection. */
  window: SendWindow | undefined;
  /** Is called twice a second while there is a connection. */
  onTick: () => void = () => {};
  /** Whether to finish the flights under way, and take nothing more from the store. */
  isQuiescing = false;
  readonly #timers = new NamedTimers();
  readonly #warn: (message: string) => void;
  /** The user's `mqtt.rateLimit`. The limit that is learnt from the broker is in Pace. */
  #rateLimit: TokenBucket | undefined;
  /** The connection that messages are sent on, while there is one. */
  #attempt: Attempt | undefined;
  #stallWatch: StallWatch | undefined;
  #backlogWatch = new BacklogWatch();
  /** The flights that the conversation has sent, which the answer to the next ping confirms. */
  #awaitingPing: Flight[] = [];
  #awaitedPings = 0;
  #isPumping = false;
  /** The latest probe that had to be in flight alone. Nothing else is taken until it ends. */
  #isolatedGroup: SendGroup | undefined;

  constructor(
    public settings: UplinkSettings,
    readonly shaper: Shaper,
    readonly store: Store,
    events: Emitter<UplinkEvents>,
    log: Log,
  ) {
    this.#warn = (message) => log("warn", "uplink", message);
    const flights = this.flights = new Flights(store, shaper, new PacketIds(settings.lastPacketId), this.#warn);
    const outcomes = this.outcomes = new Outcomes(flights, events, log);
    this.overtaking = new Overtaking(store);
    flights.resume(store.takeSavedFlights());
    flights.onSynced = (flight) => flight.isOnWire ? this.#sendRelease(flight) : this.pump();
    outcomes.onStoreAnswer = () => this.pump();
    store.consumer = {
      ready: () => this.pump(),
      wouldSendFirst: (message) => this.#wouldSendFirst(message),
      isExactlyOnce: (message) => shaper.qosOf(message) === 2,
      wouldSetAside: (message) => outcomes.rejections.wouldSetAside(message),
    };
    store.events.on("settled", () => {
      this.forgetRejectedTopics();
      if (store.status().messages === 0) flights.abandonParked();
    });
  }

  /** Why messages are not getting through on a connection that seems to work, or not all of them. */
  get trouble(): string | undefined {
    return this.#stallWatch?.trouble(this.outcomes.linkWindow.quickestMs) ?? this.outcomes.trouble?.text ??
      this.#backlogWatch.trouble;
  }

  configure(settings: UplinkSettings): void {
    this.settings = settings;
    this.store.keepPresentReadings(settings.liveFirst);
    this.#rateLimit = settings.rateLimit && new TokenBucket(settings.rateLimit, performance.now());
    this.outcomes.reset();
    this.#backlogWatch = new BacklogWatch();
    // A flight with no record is one that the broker cannot be holding, so it is made again by the new settings.
    for (const { group, isRecorded } of this.flights.all()) {
      if (!isRecorded && group.flights.size > 0) this.flights.end(group, "requeued");
    }
  }

  forgetRejectedTopics(): void {
    this.outcomes.handle({ type: "topicsChanged" });
  }

  /** Gives the readings that are being gathered back to the store, since other settings give them other sizes. */
  requeueBatch(): void {
    for (const { position } of this.outcomes.batcher.take()) this.store.requeue(position);
  }

  start(attempt: Attempt): void {
    this.#attempt = attempt;
    this.#stallWatch = new StallWatch(attempt.connection, this.flights, this.settings.congestionTimeoutMs);
    this.window = new SendWindow(attempt.connection, this.settings, this.outcomes);
    this.outcomes.linkWindow = new LinkWindow();
    if (this.shaper.settings.batch !== undefined) {
      this.outcomes.batcher.maxBytes = batchLimitBytes(this.shaper, attempt.connection.limits.packetBytes);
    }
    this.overtaking.start();
    this.outcomes.handle({ type: "connected" });
    this.#tick();
  }

  /** Ends the sending on this connection. Returns whether its loss was caused by a message, and not by the link. */
  stop(loss?: Loss): boolean {
    const [attempt, isStall] = [this.#attempt, this.#stallWatch?.hasStalled ?? false];
    const { flights, outcomes, store } = this;
    this.#attempt = this.#stallWatch = undefined;
    this.window = undefined;
    this.#awaitingPing = [];
    this.#awaitedPings = 0;
    this.#timers.cancelAll();
    this.requeueBatch();
    const [unanswered, inFlight] = [flights.all().filter(({ step }) => step === "sent"), flights.onWire];
    flights.leaveWire();
    if (attempt === undefined) return false;
    const { hasAnsweredPing } = attempt;
    const actions = loss &&
      outcomes.handle({ type: "connectionLost", loss, unanswered, inFlight, hasAnsweredPing, isStall });
    // No confirmation can come now for the readings that are waiting in memory, so they are written.
    store.flush();
    return actions?.some(({ type }) => type === "reconnectAtOnce") ?? false;
  }

  /**
   * Starts afresh with a broker that has no session. The parts of a reading that it has accepted are not sent again.
   */
  forgetSession(): void {
    this.flights.forgetSession(this.settings.republishInFlight, ({ isSplit }) => isSplit);
  }

  /** Takes a PUBACK, a PUBREC or a PUBCOMP. */
  acknowledged(type: number, packetId: number, code: number, brokerText?: string): void {
    const { flights, outcomes } = this;
    const flight = flights.get(packetId);
    if (flight === undefined || !flight.isOnWire) return;
    this.#stallWatch!.noteAnswer();
    if (type === PacketType.pubcomp) return flight.step === "released" ? outcomes.finished(flight, true) : undefined;
    if (flight.step !== "sent") return;
    if (code >= FIRST_FAILURE_CODE) {
      return void outcomes.handle({ type: "failureCode", flight, code, brokerText, inFlight: flights.onWire });
    }
    if (type === PacketType.pubrec && flight.publication?.qos === 1) return this.#sendAfterRelease(flight);
    outcomes.accepted(flight);
    if (type === PacketType.puback) outcomes.finished(flight, true);
    else flights.receive(flight);
  }

  /** Sends all that the window, the rate limits and the socket allow. */
  pump(): void {
    const attempt = this.#attempt;
    if (attempt === undefined || this.#isPumping) return;
    const { connection, conversation } = attempt;
    conversation?.writable?.();
    if (conversation?.isPaused) return;
    this.#isPumping = true;
    try {
      if (!this.store.canRecord) this.flights.stopWaitingForDisk();
      // A listener to the uplink's events may disconnect at any step.
      while (
        this.#attempt === attempt && !connection.isCongested && (this.#sendNext(attempt) || this.#takeNext(attempt))
      );
    } finally {
      this.#isPumping = false;
    }
    if (this.#attempt !== attempt) return;
    if (conversation?.drained && this.#isDrained) conversation.drained();
    if (this.#awaitingPing.length === 0) return;
    if (this.#awaitedPings === 0) this.#confirmByPing(connection);
    else this.#timers.start("ping", PING_INTERVAL_MS, () => this.#confirmByPing(connection));
  }

  get #isDrained(): boolean {
    return this.flights.nextDue === undefined && this.store.isDrained && this.outcomes.batcher.messages.length === 0;
  }

  #tick(): void {
    const { congestionTimeoutMs = Infinity } = this.settings;
    this.#timers.start("tick", Math.min(TICK_MS, congestionTimeoutMs / 4), () => this.#tick());
    this.#stallWatch!.check(this.outcomes.pace.answerTimeoutMs);
    this.overtaking.tick();
    this.pump();
    if (this.#attempt === undefined) return;
    this.#watchBacklog(this.#attempt);
    this.onTick();
  }

  #watchBacklog({ connection }: Attempt): void {
    const { store, flights, outcomes } = this;
    const { nextDue } = flights;
    const window = nextDue === undefined ? this.window!.size : this.window!.sizeFor(nextDue);
    const isFull = (nextDue === undefined ? flights.size : flights.onWire) >= window;
    // A message of QoS 0 counts as delivered once it is written, so its backlog begins on the link.
    connection.probeQueue();
    const { queuedMessages, isCongested } = connection;
    const otherwise = queuedMessages > 0 ? "link" : this.#slowestRate();
    this.#backlogWatch.add({
      atMs: performance.now(),
      waiting: store.waiting + queuedMessages,
      usedShare: store.usedShare,
      confirmed: outcomes.confirmed - queuedMessages,
      bottleneck: isCongested ? "link" : isFull ? this.window!.limitAt(window) : otherwise,
      window,
      roundTripMs: outcomes.linkWindow.quickestMs,
    });
  }

  /** What holds messages back while the window has room. */
  #slowestRate(): Bottleneck {
    const nowMs = performance.now();
    if (this.budget?.isHolding()) return "budget";
    if (this.#rateLimit?.waitMs(nowMs)) return "rateLimit";
    return this.outcomes.pace.waitMs(nowMs) > 0 ? "busyBroker" : "gateway";
  }

  #wouldSendFirst(message: Omit<Message, "priority">): boolean {
    return this.#attempt !== undefined && !this.isQuiescing && !this.#attempt.conversation?.isPaused &&
      this.shaper.qosOf(message) < 2 && !this.outcomes.rejections.blocks(message);
  }

  /**
   * Sends the first due flight, or defers it if its topic has been rejected since its launch. False if it must wait.
   */
  #sendNext(attempt: Attempt): boolean {
    const { flights, outcomes } = this;
    const flight = flights.nextDue;
    if (flight === undefined || !flight.can("send")) return false;
    const { group, isReceived } = flight;
    const canBeDeferred = !isReceived && !group.hasAcceptedPart && group.messages.length === 1;
    const verdict = canBeDeferred ? outcomes.rejections.verdictOn(group.messages[0]) : "send";
    if (verdict === "skipped" || verdict === "setAside") {
      // The broker may be accepting a part that is on the wire. Its packet id must not be freed before the answer.
      if (group.flights.values().some(({ isOnWire }) => isOnWire)) return false;
      this.#defer(group, verdict);
      return true;
    }
    if (flights.onWire >= this.window!.sizeFor(flight) || (!isReceived && !this.#takeToken(group))) return false;
    const isRepeat = flight.mayHaveBeenSent;
    flights.shiftDue();
    if (isReceived) attempt.connection.release(flight.packetId);
    else this.#publish(flight, attempt, isRepeat);
    return true;
  }

  #defer(group: SendGroup, outcome: Deferral): void {
    if (outcome === "skipped") this.outcomes.handle({ type: "skipped", message: group.messages[0] });
    this.flights.end(group, outcome);
  }

  /**
   * Takes a token from both rate limits, or sets a timer and returns false. An unsplit message paid the user's at
   * launch.
   */
  #takeToken({ messages, isSplit }: SendGroup): boolean {
    const nowMs = performance.now();
    const { pace } = this.outcomes;
    const limit = isSplit && priorityAt(messages[0].position) >= FIRST_THROTTLED_PRIORITY ? this.#rateLimit : undefined;
    const waitMs = Math.max(pace.waitMs(nowMs), limit?.waitMs(nowMs) ?? 0);
    if (waitMs > 0) {
      this.#timers.start("pace", waitMs, () => this.pump());
      return false;
    }
    pace.spend();
    limit?.spend();
    return true;
  }

  #publish(flight: Flight, attempt: Attempt, isRepeat: boolean): void {
    const { group, publication, packetId } = flight;
    const { connection, conversation } = attempt;
    if (publication !== undefined) conversation?.publishing?.(publication, group.messages);
    const cause = publication === undefined
      ? this.#sendByConversation(flight, attempt)
      : this.#sendPublication(publication, packetId, isRepeat, connection);
    if (cause !== undefined) return void this.outcomes.handle({ type: "unsendable", group, flights: [flight], cause });
    if (publication === undefined) this.#awaitingPing.push(flight);
    else if (Math.min(publication.qos, connection.limits.qos) === 0) this.outcomes.finished(flight, false);
    this.outcomes.announce("published", group);
  }

  /** Returns why the publication cannot be sent, if it cannot. */
  #sendPublication(
    publication: Publication,
    packetId: number,
    isRepeat: boolean,
    connection: Connection,
  ): string | undefined {
    const topic = expandTokens(publication.topic, this.shaper.identity);
    const isSent = connection.publish(
      topic === publication.topic ? publication : { ...publication, topic },
      packetId,
      isRepeat,
    );
    return isSent ? undefined : `it is over the broker's limit of ${connection.limits.packetBytes} bytes`;
  }

  /** Returns why the flight's message cannot be sent, if it cannot. */
  #sendByConversation(
    { group: { messages: [message] }, isRecorded }: Flight,
    { conversation }: Attempt,
  ): string | undefined {
    if (isRecorded) return "it cannot be encoded";
    if (conversation?.send === undefined) return "it is a Sparkplug reading, and mqtt.encoding has changed";
    try {
      return conversation.send(message, message.reading && this.shaper.outgoing(message));
    } catch (error) {
      return describeEncodingError(error);
    }
  }

  /** The broker has taken a message for the repeat of a QoS 2 one with its packet id, whose record cannot be read. */
  #sendAfterRelease(flight: Flight): void {
    this.#attempt!.connection.release(flight.packetId);
    this.flights.sendAgain(flight);
  }

  #sendRelease(flight: Flight): void {
    flight.advance("send");
    Object.assign(flight, { sentMs: performance.now(), readMs: undefined });
    this.#attempt!.connection.release(flight.packetId);
  }

  /** Takes a probe or the store's next message, or else launches the batch. False if there is nothing to do now. */
  #takeNext(attempt: Attempt): boolean {
    const { flights, outcomes, outcomes: { rejections, batcher } } = this;
    if (this.isQuiescing || flights.size >= this.window!.size || flights.isActive(this.#isolatedGroup)) {
      return false;
    }
    if (!flights.hasRoomForMessage) return false;
    const waitMs = this.#rateLimit?.waitMs(performance.now()) ?? 0;
    const before = this.#firstHeldPosition(attempt, waitMs > 0);
    const message = (batcher.messages.length === 0 && outcomes.takeProbe()) ||
      (!rejections.isFull && this.overtaking.take(before));
    if (!message) {
      if (waitMs > 0 && !this.store.isDrained) this.#timers.start("rate", waitMs, () => this.pump());
      return this.#launchBatchIfDue(attempt);
    }
    const verdict = rejections.verdictOn(message);
    if (verdict === "skipped" || verdict === "setAside") this.#defer(newSendGroup([message], false), verdict);
    else this.#dispatch(message, verdict === "sendIsolated", attempt);
    return true;
  }

  #firstHeldPosition({ connection }: Attempt, isRateLimited: boolean): number | undefined {
    if (this.awaitsClock()) return positionOf(FIRST_LIMITED_PRIORITY, 0);
    if (isRateLimited) return positionOf(FIRST_THROTTLED_PRIORITY, 0);
    return this.budget?.isHolding(connection.unflushedBytes) ? positionOf(RECORD_PRIORITY + 1, 0) : undefined;
  }

  #dispatch(message: StoredMessage, isIsolated: boolean, attempt: Attempt): void {
    const { batcher } = this.outcomes;
    const bytes = this.shaper.isBatched(message) ? maxBatchedBytes(message, this.shaper) : undefined;
    // An encoding with a limit of its own splits a reading that is too large, which a batch cannot do.
    const isBatched = bytes !== undefined && !(bytes > batcher.maxBytes && this.shaper.encoding.maxPacketBytes);
    if (isBatched && !isIsolated && !this.flights.isParked(message)) {
      if (!batcher.hasRoomFor(bytes)) this.#launch(batcher.take(), true, attempt);
      if (batcher.add(message, bytes, this.shaper.settings.batch!.maxMs)) this.#launch(batcher.take(), true, attempt);
      return;
    }
    // The batch that is being gathered goes first, unless this message is more urgent.
    if (batcher.messages[0]?.position < message.position) this.#launch(batcher.take(), true, attempt);
    const group = this.flights.unpark(message) ?? this.#launch([message], isBatched, attempt);
    group.isIsolated = isIsolated;
    if (isIsolated) this.#isolatedGroup = group;
  }

  #launchBatchIfDue(attempt: Attempt): boolean {
    const { batcher } = this.outcomes;
    if (batcher.messages.length === 0) return false;
    const waitMs = batcher.dueMs - performance.now();
    if (waitMs > 0) this.#timers.start("batch", Math.min(waitMs, TICK_MS), () => this.pump());
    // More of a backlog may be on its way from the disk.
    const isDue = waitMs <= 0 && !this.store.isReading;
    if (isDue) this.#launch(batcher.take(), true, attempt);
    return isDue;
  }

  /** Encodes the messages and makes their flights. A message that cannot be encoded is set aside. */
  #launch(messages: StoredMessage[], isBatch: boolean, { connection }: Attempt): SendGroup {
    const { shaper, flights, outcomes } = this;
    const [first] = messages;
    const isForConversation = first.reading
      ? shaper.encoding.isSentByConversation
      : first.qos === 0 && first.topic.startsWith(STORED_DATA_PREFIX);
    let shaped: Publication[];
    try {
      shaped = isForConversation ? [] : isBatch ? [shaper.shapeBatch(messages)] : shaper.shape(first);
    } catch (error) {
      const group = newSendGroup(messages, false);
      outcomes.handle({ type: "unsendable", group, flights: [], cause: describeEncodingError(error) });
      return group;
    }
    this.#limitQos(shaped, messages, connection);
    const group = newSendGroup(messages, shaped.length > 1);
    if (!group.isSplit && priorityAt(first.position) >= FIRST_THROTTLED_PRIORITY) this.#rateLimit?.spend();
    const publications = isForConversation ? [undefined] : shaped;
    flights.launch(group, publications, !this.settings.cleanSession && shaped[0]?.qos === 2);
    if (group.isSplit && outcomes.rejections.rejectedTopicCount > 0) this.#rejectBlockedParts(group);
    // An encoding may find nothing to say about a reading.
    if (publications.length === 0) outcomes.deliver(group, false);
    return group;
  }

  /** Exactly once needs the disk, and a packet id for every part at once. Without them, at least once beats never. */
  #limitQos(publications: Publication[], messages: readonly StoredMessage[], connection: Connection): void {
    const canRecord = this.store.canRecord && this.store.isOnDisk(messages.at(-1)!.position);
    const { maxPerMessage } = this.flights.packetIds;
    const hasIds = publications.length <= maxPerMessage;
    if (!hasIds && publications[0].qos === 2) {
      this.#warn(`a reading of more than ${maxPerMessage} topics goes at QoS 1`);
    }
    const maxQos = canRecord && hasIds ? connection.limits.qos : 1;
    for (const publication of publications) publication.qos = Math.min(publication.qos, maxQos) as Qos;
  }

  /** The parts of a reading whose topics are blocked are not tried with it, unless that would leave it no part. */
  #rejectBlockedParts({ flights }: SendGroup): void {
    const blocked = [...flights].filter(({ publication }) => this.outcomes.rejections.blocks(publication!));
    if (blocked.length === flights.size) return;
    for (const flight of blocked) this.flights.endPart(flight, "rejected");
  }

  #confirmByPing(connection: Connection): void {
    const flights = this.#awaitingPing.splice(0);
    this.#timers.cancel("ping");
    this.#awaitedPings++;
    connection.ping(() => {
      this.#awaitedPings--;
      this.#stallWatch!.noteAnswer();
      for (const flight of flights) {
        this.outcomes.accepted(flight);
        this.outcomes.finished(flight, true);
      }
    });
  }
}

function describeEncodingError(error: unknown): string {
  return `it cannot be encoded: ${messageOf(error)}`;
}
