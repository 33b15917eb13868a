// What a link needs of one opening of a serial port, a connection, a bound socket or a network interface.

import type { Endpoint } from "../../base/endpoint.ts";
import type { PortStatus, Signals } from "./port_status.ts";

/** How a transport reports to its link. It reports nothing once it has been closed. */
export interface TransportEvents {
  /** Where reads must be put. */
  landing: Uint8Array;
  /** How long the opening may take, if the link's owner has a limit of its own. */
  openTimeoutMs?: number;
  opened(): void;
  /** A bound socket gives one datagram at a time, with its sender. */
  received(count: number, sender?: Endpoint): void;
  lost(reason: string, cause?: unknown): void;
}

/** One attempt at an open port or socket. Opening and writing report failure by throwing or through `lost`. */
export interface Transport {
  /** Writes a frame, which must be taken whole and at once. A bound socket needs its `peer`. */
  write(bytes: Uint8Array<ArrayBuffer>, peer?: Endpoint): void;
  /** Writes to a stream. It waits for room, and resolves once the system has all the bytes. */
  send?(bytes: Uint8Array<ArrayBuffer>): Promise<void>;
  /** Lets a bound socket write to broadcast addresses, which the system otherwise refuses. */
  allowBroadcasts?(): void;
  /** While paused, input waits in the system, whose flow control then holds the sender back. */
  setPaused?(isPaused: boolean): void;
  /** Until this monotonic time, what arrives may be the tail of something that began before the opening. */
  readonly midStreamUntilMs?: number;
  /**
   * Sleeps for the silences of a fast line, which a timer would overshoot. It may end early, and cannot be cancelled.
   */
  sleepFinely?(delayMs: number): Promise<unknown>;
  /** Waits, for a bounded time, until what was written has left. Returns nothing if there is nothing to wait for. */
  finishSending?(): Promise<void> | undefined;
  status?(): PortStatus;
  signals?(): Signals;
  close(): void;
}

/** Opens a transport. It calls no event before it has returned. */
export type OpenTransport = (events: TransportEvents) => Transport;

/** The cause of a loss when the other end has not answered in time. */
export class LinkTimeout extends Error {
  override name = "LinkTimeout";
}
