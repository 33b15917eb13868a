import type { Emitter } from "../../../base/emitter.ts";
import type { Log } from "../../../base/log.ts";
import { NamedTimers } from "../../../base/named_timers.ts";
import { TokenBucket } from "../../../base/token_bucket.ts";
import type { Shaper } from "../../publish/shaper.ts";
import { expandTokens, STORED_DATA_PREFIX } from "../../publish/topic.ts";
import { type Message, positionOf, priorityAt, type Qos, type StoredMessage } from "../../store/message.ts";
import type { Store } from "../../store/store.ts";
import type { Attempt } from "../connect/attempt.ts";
import type { UplinkEvents } from "../events.ts";
import { type Flight, newSendGroup, type SendGroup } from "./flight.ts";
import { Flights } from "./flights.ts";
import type { Connection } from "../mqtt/connection.ts";
import type { Loss } from "../mqtt/connection_types.ts";
import { PacketType } from "../mqtt/packet_writer.ts";
import { FIRST_FAILURE_CODE } from "../mqtt/reasons.ts";
import { Outcomes } from "./outcomes.ts";
import { PacketIds } from "./packet_ids.ts";
import type { UplinkSettings } from "../settings.ts";
import { StallWatch } from "./stall_watch.ts";

// As in Kura, more urgent messages are not subject to the rate limit.
const FIRST_THROTTLED_PRIORITY = 5;
const TICK_MS = 500;

/** Moves messages from the store to the broker, a window at a time. */
export class Sender {
  readonly flights: Flights;
  readonly outcomes: Outcomes;
  /** Is called twice a second while there is a connection. */
  onTick: () => void = () => {};
  /** Whether to finish what is in flight, and take nothing more. */
  isQuiescing = false;
  readonly #timers = new NamedTimers();
  readonly #warn: (message: string) => void;
  #bucket: TokenBucket | undefined;
  #wire: Attempt | undefined;
  #watch: StallWatch | undefined;
  /** The flights that the conversation has sent, which the next ping confirms. */
  #awaitingPing: Flight[] = [];
  #isPinging = false;
  #isPumping = false;
  /** The latest that had to go alone. */
  #loner: SendGroup | undefined;

  constructor(
    public settings: UplinkSettings,
    readonly shaper: Shaper,
    readonly store: Store,
    events: Emitter<UplinkEvents>,
    log: Log,
  ) {
    this.#warn = (message) => log("warn", "uplink", message);
    const flights = this.flights = new Flights(store, shaper, new PacketIds(settings.lastPacketId), this.#warn);
    const { holds } = this.outcomes = new Outcomes(flights, events, log);
    flights.resume(store.takeSavedFlights());
    flights.onSynced = (flight) => flight.isOnWire ? this.#release(flight) : this.pump();
    holds.onChange = () => this.pump();
    store.consumer = {
      ready: () => this.pump(),
      wouldSendFirst: (message) => this.#wouldSendFirst(message),
      wouldSetAside: (message) => holds.covers(message, true),
    };
    store.events.on("settled", () => {
      holds.clear();
      if (store.status().messages === 0) flights.releaseParked();
    });
  }

  configure(settings: UplinkSettings): void {
    this.settings = settings;
    this.#bucket = settings.rateLimit && new TokenBucket(settings.rateLimit, performance.now());
    this.outcomes.reset();
    // What the broker cannot be holding is made again, by the new settings.
    for (const { group, isRecorded } of this.flights.all()) {
      if (!isRecorded && group.flights.size > 0) this.flights.giveBack(group);
    }
  }

  start(wire: Attempt): void {
    this.#wire = wire;
    this.#watch = new StallWatch(wire.connection, this.flights, this.settings.congestionTimeoutMs);
    this.outcomes.holds.connected();
    this.#tick();
  }

  /** Returns whether the loss is down to a message. */
  stop(loss?: Loss): boolean {
    const [wire, watch] = [this.#wire, this.#watch];
    this.#wire = this.#watch = undefined;
    this.#awaitingPing = [];
    this.#isPinging = false;
    this.#timers.cancelAll();
    for (const { position } of this.outcomes.batcher.take()) this.store.giveBack(position);
    const sent = this.flights.all().filter(({ step }) => step === "sent");
    const isDownToMessage = loss !== undefined && wire !== undefined &&
      this.outcomes.lost(sent, loss, wire.isProven, watch!.hasStalled);
    this.flights.leaveWire();
    // No confirmation can come for the readings that are waiting in memory.
    if (wire !== undefined) this.store.flush();
    return isDownToMessage;
  }

  /** The broker has no memory of what was in flight. The parts of a reading that it has taken are not sent again. */
  forgetSession(): void {
    this.flights.forgetSession(this.settings.republishInFlight, ({ isSplit }) => isSplit);
  }

  acknowledged(type: number, packetId: number, reasonCode: number, brokerText?: string): void {
    const flight = this.flights.get(packetId);
    if (flight === undefined || !flight.isOnWire) return;
    this.#watch!.noteAnswer();
    if (type === PacketType.pubcomp) {
      return flight.step === "released" ? this.outcomes.finished(flight, true) : undefined;
    }
    if (flight.step !== "sent") return;
    if (reasonCode >= FIRST_FAILURE_CODE) return this.outcomes.refusedByCode(flight, reasonCode, brokerText);
    this.outcomes.accepted(flight);
    if (type === PacketType.puback) this.outcomes.finished(flight, true);
    else this.flights.receive(flight);
  }

  pump(): void {
    const wire = this.#wire;
    if (wire === undefined || this.#isPumping) return;
    const { connection, conversation } = wire;
    conversation?.writable?.();
    if (conversation?.isPaused) return;
    this.#isPumping = true;
    try {
      if (!this.store.canRecord) this.flights.stopWaitingForDisk();
      // A listener may disconnect at any step.
      while (this.#wire === wire && !connection.isCongested && (this.#sendNext(wire) || this.#takeNext(wire)));
    } finally {
      this.#isPumping = false;
    }
    if (this.#wire !== wire) return;
    if (conversation?.drained && this.flights.nextDue === undefined && this.store.isDrained) conversation.drained();
    if (this.#awaitingPing.length > 0 && !this.#isPinging) this.#confirmByPing(connection);
  }

  #tick(): void {
    const { congestionTimeoutMs = Infinity } = this.settings;
    this.#timers.start("tick", Math.min(TICK_MS, congestionTimeoutMs / 4), () => this.#tick());
    this.#watch!.check(this.outcomes.pace.patienceMs);
    this.pump();
    if (this.#wire !== undefined) this.onTick();
  }

  #wouldSendFirst(message: Omit<Message, "priority">): boolean {
    return this.#wire !== undefined && !this.isQuiescing && !this.#wire.conversation?.isPaused &&
      this.shaper.qosOf(message) < 2 && !this.outcomes.holds.covers(message);
  }

  #window({ connection }: Attempt): number {
    const { suspects, pace } = this.outcomes;
    return Math.min(suspects.isCareful ? 1 : pace.window, this.settings.maxInFlight, connection.inFlightLimit);
  }

  /** Returns whether it has done anything. */
  #sendNext(wire: Attempt): boolean {
    const { flights, outcomes } = this;
    const flight = flights.nextDue;
    if (flight === undefined || !flight.can("send")) return false;
    const { group, publication, isReceived } = flight;
    const verdict = isReceived || group.hasDelivered || group.messages.length > 1
      ? "send"
      : outcomes.holds.verdictOn(group.messages[0]);
    if (verdict === "passOver" || verdict === "setAside") {
      flights.shelve(group, verdict);
      return true;
    }
    const isExact = isReceived || (publication?.qos === 2 && wire.connection.version === 4);
    const window = group.goesAlone ? 1 : Math.min(this.#window(wire), isExact ? this.#exactWindow(wire) : Infinity);
    if (flights.onWire >= window || (!isReceived && !this.#isItsTime(group))) return false;
    const isRepeat = flight.mayHaveBeenSent;
    flights.shiftDue();
    if (isReceived) wire.connection.release(flight.packetId);
    else this.#publish(flight, wire, isRepeat);
    return true;
  }

  /** MQTT 3.1.1 cannot say how many the broker takes, and Mosquitto confirms those beyond its limit and discards them. */
  #exactWindow({ connection }: Attempt): number {
    return connection.version === 5 ? Infinity : this.settings.unannouncedMaxInFlight;
  }

  /** Pays for one PUBLISH if it may go now, and otherwise has the pump run when it may. */
  #isItsTime({ messages, isSplit }: SendGroup): boolean {
    const nowMs = performance.now();
    const bucket = isSplit && priorityAt(messages[0].position) >= FIRST_THROTTLED_PRIORITY ? this.#bucket : undefined;
    const waitMs = Math.max(this.outcomes.pace.waitMs(nowMs), bucket?.waitMs(nowMs) ?? 0);
    if (waitMs > 0) this.#timers.start("pace", waitMs, () => this.pump());
    else for (const each of [this.outcomes.pace, bucket]) each?.spend();
    return waitMs === 0;
  }

  #publish(flight: Flight, { connection, conversation }: Attempt, isRepeat: boolean): void {
    const { group, publication, packetId } = flight;
    let objection: string | undefined;
    if (publication !== undefined) {
      const topic = expandTokens(publication.topic, this.shaper.identity);
      const isSent = connection.publish(
        topic === publication.topic ? publication : { ...publication, topic },
        packetId,
        isRepeat,
      );
      if (!isSent) objection = `it is over the broker's limit of ${connection.limits.packetBytes} bytes`;
    } else if (conversation?.send === undefined) {
      objection = "it is a Sparkplug reading, and mqtt.encoding has changed";
    } else {
      const [message] = group.messages;
      objection = conversation.send(message, message.reading && this.shaper.named(message));
    }
    if (objection !== undefined) return this.outcomes.refused(flight, { kind: "limit", reason: objection });
    if (publication === undefined) this.#awaitingPing.push(flight);
    else if (Math.min(publication.qos, connection.limits.qos) === 0) this.outcomes.finished(flight, false);
    this.outcomes.announce("published", group);
  }

  #release(flight: Flight): void {
    flight.advance("send");
    Object.assign(flight, { sentMs: performance.now(), readMs: undefined });
    this.#wire!.connection.release(flight.packetId);
  }

  /** Returns whether it has done anything. */
  #takeNext(wire: Attempt): boolean {
    const { flights, outcomes: { holds, batcher } } = this;
    if (this.isQuiescing || flights.size >= this.#window(wire) || flights.isUnderWay(this.#loner)) return false;
    if (!flights.packetIds.hasRoomForMessage) return false;
    const waitMs = this.#bucket?.waitMs(performance.now()) ?? 0;
    const before = waitMs > 0 ? positionOf(FIRST_THROTTLED_PRIORITY, 0) : undefined;
    const message = (batcher.messages.length === 0 && holds.takeProbe()) || (!holds.isFull && this.store.take(before));
    if (!message) {
      if (waitMs > 0 && !this.store.isDrained) this.#timers.start("rate", waitMs, () => this.pump());
      return this.#launchBatchIfDue(wire);
    }
    const verdict = holds.verdictOn(message);
    if (verdict === "passOver" || verdict === "setAside") flights.putAway(message, verdict);
    else this.#dispatch(message, verdict === "sendAlone", wire);
    return true;
  }

  #dispatch(message: StoredMessage, goesAlone: boolean, wire: Attempt): void {
    const { batcher } = this.outcomes;
    const isBatched = this.shaper.isBatched(message);
    const joinsBatch = isBatched && !goesAlone && !this.flights.isParked(message);
    // What has been gathered goes first, unless this is more urgent.
    if (!joinsBatch && batcher.messages[0]?.position < message.position) this.#launch(batcher.take(), true, wire);
    if (joinsBatch) {
      if (batcher.add(message, this.shaper.settings.batch!)) this.#launch(batcher.take(), true, wire);
      return;
    }
    const group = this.flights.revive(message) ?? this.#launch([message], isBatched, wire);
    group.goesAlone = goesAlone;
    if (goesAlone) this.#loner = group;
  }

  #launchBatchIfDue(wire: Attempt): boolean {
    const { batcher } = this.outcomes;
    if (batcher.messages.length === 0) return false;
    const waitMs = batcher.dueMs - performance.now();
    if (waitMs > 0) this.#timers.start("batch", Math.min(waitMs, TICK_MS), () => this.pump());
    // More of a backlog may be on its way from the disk.
    const isDue = waitMs <= 0 && !this.store.isReading;
    if (isDue) this.#launch(batcher.take(), true, wire);
    return isDue;
  }

  #launch(messages: StoredMessage[], isBatch: boolean, { connection }: Attempt): SendGroup {
    const { shaper, store, flights, outcomes } = this;
    const [first] = messages;
    const isConversed = first.reading
      ? shaper.encoding.isSentByConversation
      : first.qos === 0 && first.topic.startsWith(STORED_DATA_PREFIX);
    const shaped = isConversed ? [] : isBatch ? [shaper.shapeBatch(messages)] : shaper.shape(first);
    // Exactly once needs the disk. Without it, at least once is better than never.
    const canRecord = store.canRecord && store.isOnDisk(messages.at(-1)!.position);
    // It also needs a packet id for every part at once.
    const { maxPerMessage } = flights.packetIds;
    const hasIds = shaped.length <= maxPerMessage;
    if (!hasIds && shaped[0].qos === 2) this.#warn(`a reading of more than ${maxPerMessage} topics goes at QoS 1`);
    const maxQos = canRecord && hasIds ? connection.limits.qos : 1;
    for (const publication of shaped) publication.qos = Math.min(publication.qos, maxQos) as Qos;
    const group = newSendGroup(messages, shaped.length > 1);
    if (!group.isSplit && priorityAt(first.position) >= FIRST_THROTTLED_PRIORITY) this.#bucket?.spend();
    const publications = isConversed ? [undefined] : shaped;
    flights.launch(group, publications, !this.settings.cleanSession && shaped[0]?.qos === 2);
    if (group.isSplit && outcomes.holds.size > 0) this.#withholdHeldParts(group);
    if (publications.length === 0) outcomes.finishedEmpty(group);
    return group;
  }

  /** The parts of a reading that are known to be refused are not tried again with it. */
  #withholdHeldParts({ flights }: SendGroup): void {
    const held = [...flights].filter(({ publication }) => this.outcomes.holds.covers(publication!));
    if (held.length < flights.size) { for (const flight of held) this.flights.withhold(flight); }
  }

  #confirmByPing(connection: Connection): void {
    const flights = this.#awaitingPing.splice(0);
    this.#isPinging = true;
    connection.ping(() => {
      this.#isPinging = false;
      this.#watch!.noteAnswer();
      for (const flight of flights) {
        this.outcomes.accepted(flight);
        this.outcomes.finished(flight, true);
      }
    });
  }
}
