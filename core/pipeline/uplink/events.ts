import type { Inbound } from "./mqtt/connection_types.ts";

export interface ArrivedMessage extends Inbound {
  /** Whether the broker may have queued the message while the gateway was away. */
  wasQueued: boolean;
}

export interface UplinkEvents {
  established: { broker: string };
  /** An orderly disconnection begins. */
  disconnecting: Record<never, never>;
  disconnected: Record<never, never>;
  lost: { reason: string };
  arrived: ArrivedMessage;
  /** A stored message has been handed to the socket, perhaps not for the first time. */
  published: { id: number; topic: string };
  /** The broker has confirmed a stored message. That never happens at QoS 0. */
  confirmed: { id: number; topic: string };
}

export const UPLINK_EVENTS = [
  "established",
  "disconnecting",
  "disconnected",
  "lost",
  "arrived",
  "published",
  "confirmed",
] as const satisfies readonly (keyof UplinkEvents)[];
