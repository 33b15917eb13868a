// The steps of one PUBLISH, from the store until the broker has it (MQTT 5.0, section 4.3).

import type { Publication } from "../../publish/shaper.ts";
import type { StoredMessage } from "../../store/message.ts";

export type FlightStep = "recording" | "ready" | "sent" | "recordingRelease" | "releaseDue" | "released";
export type FlightEvent = "synced" | "send" | "received" | "unanswered";

/**
 * QoS 2 on a persistent session is exactly once across a crash because of the two recording steps: a packet id is synced
 * before its PUBLISH goes out, and the fact of the PUBREC before the PUBREL. Other flights pass through them at once.
 * PUBACK ends a flight that is "sent", and PUBCOMP one that is "released".
 */
const STEPS: Record<FlightStep, Partial<Record<FlightEvent, FlightStep>>> = {
  recording: { synced: "ready" },
  ready: { send: "sent" },
  sent: { received: "recordingRelease", unanswered: "ready" },
  recordingRelease: { synced: "releaseDue" },
  releaseDue: { send: "released" },
  released: { unanswered: "releaseDue" },
};

/** The messages that leave the store together: a batch has many and one flight, and a split reading the reverse. */
export interface SendGroup {
  messages: readonly StoredMessage[];
  /** Those that have not ended. */
  readonly flights: Set<Flight>;
  readonly isSplit: boolean;
  /** The parts that have no packet id yet, last first. Each gets one when an earlier part ends. */
  waitingParts: Publication[];
  /** The parts that the broker would not take, while others are still under way. */
  readonly refused: Flight[];
  hasDelivered: boolean;
  /** Whether nothing else may be on the wire with it, so that a hang-up can only be about it. */
  goesAlone: boolean;
}

export class Flight {
  step: FlightStep = "recording";
  /** On any connection. */
  mayHaveBeenSent = false;
  /** Whether a connection has ended with it unanswered, so that the broker may have it. */
  isInDoubt = false;
  /** Whether it has gone out on this connection, and so takes a place in the window. */
  isOnWire = false;
  sentMs = 0;
  /** When a later ping was answered, which shows that the broker has read it. */
  readMs: number | undefined;
  /** How many times the broker has said that it is too busy for it, and how much it had taken by the first of those. */
  busy: { times: number; accepted: number } | undefined;

  /** `publication` is absent if the conversation sends the message, or only the packet id remains to be released. */
  constructor(
    readonly packetId: number,
    readonly sequence: number,
    readonly group: SendGroup,
    public publication: Publication | undefined,
    readonly isRecorded: boolean,
  ) {}

  /** Whether the broker has said that it has the message. */
  get isReceived(): boolean {
    return this.step === "recordingRelease" || this.step === "releaseDue" || this.step === "released";
  }

  can(event: FlightEvent): boolean {
    return STEPS[this.step][event] !== undefined;
  }

  /** Returns false, and changes nothing, if the event means nothing at this step. */
  advance(event: FlightEvent): boolean {
    const next = STEPS[this.step][event];
    if (next !== undefined) this.step = next;
    return next !== undefined;
  }
}

export function newSendGroup(messages: readonly StoredMessage[], isSplit: boolean): SendGroup {
  return {
    messages,
    flights: new Set(),
    isSplit,
    waitingParts: [],
    refused: [],
    hasDelivered: false,
    goesAlone: false,
  };
}
