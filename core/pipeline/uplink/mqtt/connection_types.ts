// What a connection is given, and what it reports.

import type { Publication } from "../../publish/shaper.ts";
import type { Qos } from "../../store/message.ts";

export interface ConnectOptions {
  version: 4 | 5;
  clientId: string;
  username?: string;
  password?: string;
  keepAliveSeconds: number;
  isClean: boolean;
  will?: Publication;
  maxPacketBytes?: number;
  maxQos?: Qos;
  /** The time allowed from dialling until CONNACK. */
  timeoutMs: number;
}

export interface Inbound {
  topic: string;
  payload: Uint8Array;
  qos: Qos;
  retain: boolean;
}

export type Stage = "dialling" | "opened" | "accepted";

export interface Loss {
  reason: string;
  /** Whether the other end ended a connection that it had opened. Otherwise the network is to blame. */
  isByBroker: boolean;
  /** The reason code of the CONNACK or the DISCONNECT. */
  code?: number;
  /** How far the connection had got. From "opened" on, the broker has been sent CONNECT. */
  stage: Stage;
}

export interface ConnectionEvents {
  /** A TCP connection has been made. A handshake may still fail on it. */
  reached?(): void;
  accepted(hasSession: boolean): void;
  /** PUBACK, PUBREC or PUBCOMP for a stored message. */
  acknowledged(type: number, packetId: number, reasonCode: number, brokerText?: string): void;
  arrived(message: Inbound): void;
  /** A message beyond MAX_INBOUND_BYTES has been acknowledged and thrown away. */
  discarded(): void;
  /** The socket has room again, or a burst of packets has been handled. */
  writable(): void;
  /** Packets have gone to the socket in one write. `isAnswered` says that the broker replies to one of them. */
  wrote?(bytes: number, isAnswered: boolean): void;
  read?(bytes: number): void;
  /** The connection has failed, and no event follows. `close` does not cause this one. */
  lost(loss: Loss): void;
}
