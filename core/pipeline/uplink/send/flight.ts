// The steps of one PUBLISH, from the store until the broker has it (MQTT 5.0, section 4.3).

import type { Publication } from "../../publish/shaper.ts";
import type { StoredMessage } from "../../store/message.ts";

export type FlightStep =
  | "recording"
  | "ready"
  | "sent"
  | "recordingRelease"
  | "releaseDue"
  | "released"
  | "parked"
  | "parkedReceived";
export type FlightEvent = "synced" | "send" | "received" | "unanswered" | "park" | "unpark" | "abandon";

/**
 * QoS 2 on a persistent session is exactly once across a crash because of the two recording steps: a packet id is
 * synced before its PUBLISH goes out, and the fact of the PUBREC before the PUBREL. A flight with no record to wait for
 * passes through them at once. "abandon" gives up the message and goes on to PUBREL, so that the broker frees the
 * packet id.
 */
const STEPS: Record<FlightStep, Partial<Record<FlightEvent, FlightStep>>> = {
  recording: { synced: "ready", park: "parked", abandon: "recordingRelease" },
  /** The PUBLISH is due. */
  ready: { send: "sent", park: "parked" },
  /** PUBACK ends the flight here. */
  sent: { received: "recordingRelease", unanswered: "ready", park: "parked" },
  recordingRelease: { synced: "releaseDue", park: "parkedReceived" },
  /** The PUBREL is due. */
  releaseDue: { send: "released", park: "parkedReceived" },
  /** PUBCOMP ends the flight here. */
  released: { unanswered: "releaseDue", park: "parkedReceived" },
  /** The message is skipped or set aside, but the broker may hold the packet id, so the flight keeps it. */
  parked: { unpark: "recording", abandon: "recordingRelease" },
  /** As "parked", for a part that the broker had received when another part of its reading was rejected. */
  parkedReceived: { unpark: "recordingRelease", abandon: "recordingRelease" },
};

/**
 * The messages that leave the store together. A batch has many messages and one flight, and a split reading the
 * reverse.
 */
export interface SendGroup {
  messages: readonly StoredMessage[];
  /** The flights that have not ended. */
  readonly flights: Set<Flight>;
  /** Whether it is one reading that the encoding has split into several parts, each with a topic of its own. */
  readonly isSplit: boolean;
  /** The parts that have no packet id yet, last first. Each gets one when an earlier part ends. */
  waitingParts: Publication[];
  /** The parts that the broker has rejected, while other parts are still in flight. */
  readonly rejectedParts: Flight[];
  hasAcceptedPart: boolean;
  /** Whether no other message may be in flight with it, so that a hang-up can be put down to it. */
  isIsolated: boolean;
}

export class Flight {
  step: FlightStep = "recording";
  /** Whether the PUBLISH may have gone out, on this connection or an earlier one. */
  mayHaveBeenSent = false;
  /** Whether a connection has ended with the flight unanswered, so that the broker may have the message. */
  isInDoubt = false;
  /** Whether the flight has gone out on this connection, and so takes a place in the window. */
  isOnWire = false;
  /** How many writes of its record have still to be synced. */
  unsyncedRecords = 0;
  sentMs = 0;
  /** When the broker answered a ping that followed the flight's packet, which shows that it has read that packet. */
  readMs: number | undefined;

  /**
   * `sequence` counts the flights of this process in the order of their launch. `publication` is absent if the
   * conversation sends the message, or only the packet id remains to be released. `isRecorded` means that the store
   * keeps a record of the flight, as it does at QoS 2 on a persistent session.
   */
  constructor(
    readonly packetId: number,
    readonly sequence: number,
    readonly group: SendGroup,
    public publication: Publication | undefined,
    readonly isRecorded: boolean,
  ) {}

  /** Whether the flight is past its PUBREC, and has only PUBREL to send. */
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
    rejectedParts: [],
    hasAcceptedPart: false,
    isIsolated: false,
  };
}
