import type { Emitter } from "../../../base/emitter.ts";
import { messageOf } from "../../../base/errors.ts";
import type { Log } from "../../../base/log.ts";
import { counted } from "../../../base/text.ts";
import { AlarmOrder } from "../../publish/alarm_order.ts";
import { idAt, parseSource, priorityAt, type StoredMessage } from "../../store/message.ts";
import type { UplinkEvents } from "../events.ts";
import type { Action, RejectionEvent } from "../rejections/contract.ts";
import { RejectionMachine } from "../rejections/machine.ts";
import { Batcher } from "./batcher.ts";
import type { Flight, SendGroup } from "./flight.ts";
import type { Flights } from "./flights.ts";
import { LinkWindow } from "./link_window.ts";
import { Pace } from "./pace.ts";

/** Why messages are not getting through: the whole text for the status, and the cause that the text ends with. */
export interface Trouble {
  text: string;
  cause: string;
}

/** Acts on what has become of each flight. It feeds the rejection machine, and carries out that machine's actions. */
export class Outcomes {
  /** Is called when the store has finished work that may have given the sender something to send. */
  onStoreAnswer: () => void = () => {};
  confirmed = 0;
  pace: Pace = new Pace();
  /** That of the present connection. */
  linkWindow: LinkWindow = new LinkWindow();
  readonly batcher: Batcher = new Batcher();
  readonly #machine = new RejectionMachine();
  readonly #alarmOrder = new AlarmOrder();

  constructor(readonly flights: Flights, readonly events: Emitter<UplinkEvents>, readonly log: Log) {}

  /** For questions. Events go through `handle`, so that their actions are carried out. */
  get rejections(): Omit<RejectionMachine, "step"> {
    return this.#machine;
  }

  get trouble(): Trouble | undefined {
    const { blockageCause, oldestRejectedTopic, rejectedTopicCount } = this.#machine;
    if (blockageCause !== undefined && this.#hasQueuedMessages) {
      return { text: `nothing is getting through, and the queue is kept: ${blockageCause}`, cause: blockageCause };
    }
    if (oldestRejectedTopic === undefined) return undefined;
    const { topic, cause } = oldestRejectedTopic;
    const others = rejectedTopicCount > 1 ? ` and ${counted(rejectedTopicCount - 1, "other topic")}` : "";
    return { text: `messages on ${this.#mqttTopicOf(topic)}${others} are kept back: ${cause}`, cause };
  }

  get shouldFailOver(): boolean {
    return this.#machine.shouldFailOver(performance.now()) && this.#hasQueuedMessages;
  }

  /** Gives the machine an event and carries out its actions. Returns them, since two are for the caller to act on. */
  handle(event: RejectionEvent, nowMs: number = performance.now()): readonly Action[] {
    const actions = this.#machine.step(event, nowMs);
    for (const action of actions) this.#carryOut(action, nowMs);
    return actions;
  }

  /** Forgets what has been learnt about the broker, because it or the settings have changed. */
  reset(): void {
    this.pace = new Pace();
    this.handle({ type: "reset" });
  }

  /** A skipped message that must be sent now, as a probe. It is in flight from now on. */
  takeProbe(): StoredMessage | undefined {
    return this.handle({ type: "windowOpen" }).find((action) => action.type === "sendProbe")?.message;
  }

  /** The broker has said that it has the message, by PUBACK, PUBREC or the answer to a later ping. */
  accepted(flight: Flight): void {
    const nowMs = performance.now();
    this.pace.accepted(nowMs, flight.sentMs, flight.readMs, this.flights.onWire);
    this.linkWindow.answered(nowMs - flight.sentMs, this.flights.onWire);
    this.batcher.accepted();
    this.handle({ type: "accepted", flight }, nowMs);
    flight.group.hasAcceptedPart = true;
  }

  /** The flight has ended well. At QoS 0 it is not confirmed, but only handed to the socket. */
  finished(flight: Flight, isConfirmed: boolean): void {
    const { group } = flight;
    group.hasAcceptedPart = true;
    const isLast = group.flights.size === 1 && group.waitingParts.length === 0;
    if (isLast && group.rejectedParts.length === 0) return this.deliver(group, isConfirmed);
    this.flights.endPart(flight, "confirmed");
    if (isLast) this.#storeParts(group);
  }

  /** Removes the group's messages from the store, since nothing of them remains to be sent. */
  deliver(group: SendGroup, isConfirmed: boolean): void {
    if (this.#machine.rejectedTopicCount > 0) this.handle({ type: "delivered", group });
    const { shaper } = this.flights;
    if (shaper.encoding.kept !== undefined) { for (const message of group.messages) shaper.flags?.delivered(message); }
    this.flights.end(group, "confirmed");
    this.confirmed += group.messages.length;
    if (isConfirmed) this.announce("confirmed", group);
    for (const message of group.messages) {
      const later = this.#alarmOrder.delivered(message);
      if (later) this.flights.store.append({ ...later, priority: priorityAt(later.position) }, "soon").catch(() => {});
    }
  }

  announce(name: "published" | "confirmed", { messages }: SendGroup): void {
    if (!this.events.has(name)) return;
    for (const { position, topic } of messages) {
      this.events.emit(name, { id: idAt(position), topic: this.#mqttTopicOf(topic) });
    }
  }

  get #hasQueuedMessages(): boolean {
    return this.flights.store.status().messages > 0;
  }

  #carryOut(action: Action, nowMs: number): void {
    const { flights, flights: { store } } = this;
    switch (action.type) {
      case "sendAgain":
        // A failure code ends a PUBLISH, so the next is no duplicate of it (MQTT-4.4.0-2).
        action.flight.mayHaveBeenSent = action.flight.isInDoubt;
        return flights.sendAgain(action.flight);
      case "rejectPart":
        return flights.endPart(action.flight, "rejected");
      case "storeParts":
        return void this.#storeParts(action.group);
      case "endGroup":
        return flights.end(action.group, action.outcome);
      case "sendProbe":
        return store.takeAgain(action.message);
      case "rewind":
        return store.rewind();
      case "fetchProbe": {
        const one = { source: action.topic, after: action.afterPosition, maxMessages: 1 };
        const fetching = store.settleSetAside(
          "retry",
          one,
          (position) => this.handle({ type: "probeChosen", position }),
        );
        return this.#awaitStore(fetching, (found) => ({ type: "probeFetched", found }));
      }
      case "restoreTopic": {
        const { topic } = action;
        return this.#awaitStore(
          store.settleSetAside("retry", { source: topic }),
          () => ({ type: "topicRestored", topic }),
        );
      }
      case "listSetAside":
        if (store.status().setAside === 0) return;
        return this.#awaitStore(
          store.setAsideSources(action.maxTopics),
          (topics = []) => ({ type: "setAsideListed", topics }),
        );
      case "slowDown":
        return action.sign === "busy"
          ? this.pace.busy(nowMs, action.inFlight)
          : this.pace.stalled(nowMs, action.inFlight);
      case "liftRateLimit":
        return this.pace.liftRateLimit();
      case "halveBatch":
        return this.batcher.halve(action.messages);
      case "warn": {
        const { message: { position, topic }, outcome, cause } = action;
        const fate = outcome === "setAside" ? "set aside" : "kept back";
        return this.log(
          "warn",
          "uplink",
          `message ${idAt(position)} on ${this.#mqttTopicOf(topic)} is ${fate}: ${cause}`,
        );
      }
      case "reconnectAtOnce":
        return;
    }
  }

  /** Tells the machine when the store has finished. `eventOf` gets no result if the store failed. */
  #awaitStore<Result>(work: Promise<Result>, eventOf: (result: Result | undefined) => RejectionEvent): void {
    work.catch((error) => {
      this.handle({ type: "storeFailed" });
      this.log("warn", "uplink", `cannot retry the messages that were set aside: ${messageOf(error)}`);
      return undefined;
    }).then((result) => {
      this.handle(eventOf(result));
      this.onStoreAnswer();
    });
  }

  /** If the store has no room for the rejected parts, the whole reading is set aside instead, and probed. */
  async #storeParts(group: SendGroup): Promise<void> {
    const hadRoom = await this.flights.rejectedParts.store(group, () => this.deliver(group, true));
    if (hadRoom) return;
    this.flights.end(group, "setAside");
    this.handle({ type: "setAsideListed", topics: [group.messages[0].topic] });
  }

  /** The store knows a reading by its source, and users know it by its topic. */
  #mqttTopicOf(storedTopic: string): string {
    const origin = parseSource(storedTopic);
    return origin === undefined ? storedTopic : this.flights.shaper.topicOf(origin.device, origin.subtopic);
  }
}
