// The events that the rejection machine takes, and the actions that it returns.

import type { StoredMessage } from "../../store/message.ts";
import type { Loss } from "../mqtt/connection_types.ts";
import type { Flight, SendGroup } from "../send/flight.ts";

/** One occasion on which a message was not accepted. */
export interface Rejection {
  cause: string;
  /**
   * "topic" and "message" come from an MQTT 5 reason code. "hangUp" and "silence" are inferred from a lost connection.
   * "unsendable" is known without sending: the message is over the broker's announced limit, or cannot be encoded.
   */
  kind: "topic" | "message" | "hangUp" | "silence" | "unsendable";
}

/** An inferred rejection has cost the connection, and the broker may have accepted the message after all. */
export function isInferred({ kind }: Rejection): boolean {
  return kind === "hangUp" || kind === "silence";
}

/** A connection that has ended, as the sender saw it. */
export interface LostConnection {
  loss: Loss;
  /** The flights whose PUBLISH had no answer, oldest first. */
  unanswered: readonly Readonly<Flight>[];
  /** How many flights were in the window, counting those that awaited PUBCOMP. */
  inFlight: number;
  hasAnsweredPing: boolean;
  /** Whether Sluice ended it, because the broker answered pings and left a message unanswered. */
  isStall: boolean;
}

export type RejectionEvent =
  /** PUBACK or PUBREC with no failure code, or the answer to a ping that followed the message. */
  | { type: "accepted"; flight: Readonly<Flight> }
  /** Every flight of the group has ended well. At QoS 0 no "accepted" comes first. */
  | { type: "delivered"; group: Readonly<SendGroup> }
  /** PUBACK or PUBREC with a failure code. */
  | { type: "failureCode"; flight: Readonly<Flight>; code: number; brokerText?: string; inFlight: number }
  /** `flights` is empty if the group could not be encoded. */
  | { type: "unsendable"; group: Readonly<SendGroup>; flights: readonly Readonly<Flight>[]; cause: string }
  /** The sender has followed the verdict "skipped". */
  | { type: "skipped"; message: StoredMessage }
  /** The sender has room for another message, which could be a probe. */
  | { type: "windowOpen" }
  | { type: "connected" }
  | ({ type: "connectionLost" } & LostConnection)
  /** The broker or the settings have changed. */
  | { type: "reset" }
  /** Messages get other topics from now on, or a user has retried or dropped all that were set aside. */
  | { type: "topicsChanged" }
  /** During "fetchProbe": the store has chosen the message, and no one can have taken it yet. */
  | { type: "probeChosen"; position: number }
  /** The end of "fetchProbe". `found` is absent if the store failed. */
  | { type: "probeFetched"; found?: { count: number; last: number } }
  /** The end of "restoreTopic". */
  | { type: "topicRestored"; topic: string }
  /** The end of "listSetAside". */
  | { type: "setAsideListed"; topics: readonly string[] }
  /** One of those three has failed. The event for its end follows. */
  | { type: "storeFailed" };

/** A skipped message keeps its place in the queue. One that is set aside leaves the queue, and stays in the store. */
export type Deferral = "skipped" | "setAside";

/** What to do with a message that has been taken from the store. An isolated one is the only message in flight. */
export type Verdict = "send" | "sendIsolated" | Deferral;

export type Action =
  | { type: "sendAgain"; flight: Flight }
  /** End the flight of one part of a split reading as rejected, and let the other parts go on. */
  | { type: "rejectPart"; flight: Flight }
  /** Replace a reading by its rejected parts, each as a message of its own. */
  | { type: "storeParts"; group: SendGroup }
  | { type: "endGroup"; group: SendGroup; outcome: Deferral | "requeued" }
  /** Send this skipped message now, out of its turn. */
  | { type: "sendProbe"; message: StoredMessage }
  /** Go back to the start of the queue, so that skipped messages get a new verdict. */
  | { type: "rewind" }
  /** Put back in the queue the first of the topic's set-aside messages that comes after a position. */
  | { type: "fetchProbe"; topic: string; afterPosition: number }
  /** Put all of the topic's set-aside messages back in the queue. */
  | { type: "restoreTopic"; topic: string }
  | { type: "listSetAside"; maxTopics: number }
  /** Narrow the window and lower the rate. A busy broker is also given a pause. */
  | { type: "slowDown"; sign: "busy" | "stall"; inFlight: number }
  | { type: "liftRateLimit" }
  /** Make batches at most half as long as this. */
  | { type: "halveBatch"; messages: number }
  /** A message has cost the connection, and the link is well, so the reconnection needs no back-off. */
  | { type: "reconnectAtOnce" }
  | { type: "warn"; message: StoredMessage; outcome: Deferral; cause: string };
