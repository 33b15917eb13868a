import type { NamedPayload } from "../publish/messaging.ts";
import type { Publication } from "../publish/shaper.ts";
import type { Qos, StoredMessage } from "../store/message.ts";
import type { ArrivedMessage } from "./events.ts";
import type { Connection } from "./mqtt/connection.ts";

/** What a dialect adds to bare MQTT on one connection. */
export interface Conversation {
  readonly will?: Publication;
  readonly subscriptions: readonly (readonly [filter: string, qos: Qos])[];
  /** While true, nothing is taken from the store. */
  readonly isPaused?: boolean;
  /** What the conversation is waiting for, if that belongs in the uplink's status. */
  readonly trouble?: string;
  /** The reason code for the DISCONNECT of MQTT 5. */
  readonly disconnectCode?: number;
  /** The broker has been sent CONNECT, in a version that it speaks. */
  connectSent?(): void;
  /** The broker has accepted the connection, and the subscriptions have been sent. */
  begin(connection: Connection): void;
  arrived(message: ArrivedMessage): void;
  /**
   * Sends a stored message, or returns why it cannot. The message stays stored until the broker has answered a later
   * ping. `reading` is absent for a message that was stored ready encoded.
   */
  send?(message: StoredMessage, reading: NamedPayload | undefined): string | undefined;
  /** The uplink is about to send this for these stored messages, for the first time or again. */
  publishing?(publication: Publication, messages: readonly StoredMessage[]): void;
  /** The connection may have room for more of the conversation's own messages. */
  writable?(): void;
  /** Everything in the store has been sent. */
  drained?(): void;
  /** Sends the dialect's last messages before an orderly disconnection. */
  announceDisconnect(): void;
  /** The connection has ended, in order or not. */
  end(): void;
}

/** What a conversation can ask of the uplink. */
export interface UplinkHandle {
  /** Tells the uplink that the conversation's `isPaused` or `trouble` has changed. */
  resume(): void;
  /** Ends the connection, and has the uplink try the next broker. */
  leaveBroker(reason: string): void;
  /** The topics of the stored messages that the broker has not yet confirmed. */
  topicsInFlight(): Set<string>;
  /** Whether the broker is rejecting stored messages, so that it may be dropping those at QoS 0 in silence. */
  isBrokerRejecting(): boolean;
}

export interface Dialect {
  /**
   * Whether the user has asked for none of the dialect's features, so that it may be left out for a broker that refuses
   * it.
   */
  readonly isOptional: boolean;
  /** Whether the gateway is configured or upgraded through the dialect, so that it must not be left out for long. */
  readonly isManaging?: boolean;
  /** Whether the dialect stays with whichever broker it has found, so that the uplink does not return to the first. */
  readonly choosesBroker?: boolean;
  /** Makes the conversation for one attempt to connect. */
  converse(uplink: UplinkHandle): Conversation;
}
