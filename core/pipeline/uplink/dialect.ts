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
  /** What it is waiting for, if that is worth telling. */
  readonly trouble?: string;
  /** The reason code of its MQTT 5 DISCONNECT. */
  readonly farewellCode?: number;
  /** The broker has been sent CONNECT, in a version that it speaks. */
  greeted?(): void;
  /** The broker has accepted the connection, and the subscriptions have been sent. */
  begin(connection: Connection): void;
  arrived(message: ArrivedMessage): void;
  /**
   * Returns why it cannot be sent, if it cannot. The message stays stored until the broker has answered a later ping.
   * `reading` is absent for one that was stored ready encoded.
   */
  send?(message: StoredMessage, reading: NamedPayload | undefined): string | undefined;
  /** The connection may have room for more of the conversation's own messages. */
  writable?(): void;
  /** Everything in the store has been sent. */
  drained?(): void;
  /** The last words before an orderly disconnection. */
  sayGoodbye(): void;
  /** The connection has ended, in order or not. */
  end(): void;
}

/** What a conversation can ask of the uplink. */
export interface UplinkHandle {
  /** `isPaused` or `trouble` has changed. */
  resume(): void;
  /** It has no use for this broker. */
  moveOn(reason: string): void;
}

export interface Dialect {
  /** Whether the user asked for none of it, so that it may be left out for a broker that refuses it. */
  readonly isOptional: boolean;
  /** Whether it stays with whichever broker it has found, so that the uplink does not return to the first. */
  readonly choosesBroker?: boolean;
  /** Called for each attempt to connect. */
  converse(uplink: UplinkHandle): Conversation;
}
