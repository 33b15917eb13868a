// The contract between a protocol and the driver kit. A protocol says how to ask, listen, write and discover, and
// `openSession` in session.ts makes a device's whole session of that.

import type { PointSpec } from "../../points/point.ts";
import type { PointValue } from "../../points/value_types.ts";
import type { Qos } from "../../store/message.ts";
import type { DeviceSession } from "../driver.ts";

/** Why a request has failed. */
export interface Failure {
  /** Who is at fault: the points that were asked for, in a device that has answered; the device; or the whole link. */
  scope: "point" | "device" | "link";
  reason: string;
  /** Whether the request has left the gateway. For a write, that decides whether it may have taken effect. */
  wasSent: boolean;
  /** Whether it is a write that has gone to every device, and that none confirms. */
  isBroadcast?: boolean;
  /**
   * Whether the device's points are no longer those that `discover` found, so that they must be discovered again. With
   * the scope "point" the poll is not published, and the points stay as they are meanwhile.
   */
  needsDiscovery?: boolean;
}

/**
 * How one point is reached. A protocol adds its own address to this. A channel holds no state, so devices with the same
 * list of points can share one array of them.
 */
export interface Channel {
  /** The name of the point. */
  readonly name: string;
  /** Its place in its array of channels. A driver with many points gives it, to spare each value a look-up. */
  readonly index?: number;
  /** The point's own period. Points with the same period are polled together, and make one reading. */
  readonly everyMs?: number;
  /** How long a pushed value stays good, if that is shorter than the device's `staleAfterMs`. */
  readonly staleAfterMs?: number;
  /** Why the point is never read, if it is not. It then stays bad with this reason. */
  readonly unreadable?: string;
  /** Is written when the device first answers, and again whenever it comes back from silence. */
  readonly startValue?: PointValue;
  /** Describes a discovered point that the driver has not declared. The point appears with its first value. */
  readonly spec?: PointSpec;
  /** Whether the channel is read only for the protocol's own sake, and never appears as a point. */
  readonly isHidden?: boolean;
}

/** Takes what a device has said. Without `timeMs`, a value was acquired now. */
export interface Sink<C extends Channel> {
  /**
   * A value that is not of the point's type, or that its rules refuse, makes the point bad. A device that reads several
   * meters gives the `serialNumber` of this value's, and a new one is a swap.
   */
  good(channel: C, value: PointValue, timeMs?: number, serialNumber?: string): void;
  bad(channel: C, reason: string, timeMs?: number): void;
  /** As `bad`, when the device says that it has no such value. That is no fault of a point that has not appeared. */
  absent(channel: C, reason: string, timeMs?: number): void;
  /** Marks the present reading as made from these damaged bytes. */
  damaged(bytes: Uint8Array): void;
}

export interface PollSink<C extends Channel> extends Sink<C> {
  /** Tells the watchdog of progress. A poll of several requests calls it before each. */
  requesting(): void;
  /**
   * Adds channels that the answer has brought to light, each with a `spec`. Their points appear at once, and from this
   * poll on they belong to its group. A read that is out of turn has no such method, and finds nothing.
   */
  found?(channels: readonly C[]): void;
}

/**
 * Asks the device once, and gives the sink an outcome for every channel. If the device has not answered at all, it
 * resolves to why, and the kit makes the points bad. A failure whose scope is "point" only degrades the device.
 * `retries` is how often a request may be repeated.
 */
export interface Poll<C extends Channel> {
  (sink: PollSink<C>, retries: number): Promise<Failure | undefined>;
  /** The same with no promise, for a protocol that is polled so often that their cost shows. */
  start?(sink: PollSink<C>, retries: number, ending: PollEnding): void;
}

/** Exactly one of these is called for each poll that has been started, perhaps at once. Neither throws. */
export interface PollEnding {
  answered(failure: Failure | undefined): void;
  crashed(error: unknown): void;
}

export interface PushSink<C extends Channel> extends Sink<C> {
  /** Publishes the points that have been set since the last call, as one reading. A `fault` degrades the device. */
  publish(fault?: string): void;
  /** Shows those points to the rest of the gateway instead, where they are worth no message. */
  show(): void;
  /** The link is up. With `awaiting`, every point is bad for that reason until it is set. */
  connected(awaiting?: string): void;
  /** The link is down, so every point is bad. */
  disconnected(reason: string): void;
}

/** The points that a device has just now. */
export interface Discovered<C extends Channel> {
  channels: readonly C[];
  /** The reason for a point that the device had, or that was declared, and that is not among the channels. */
  missingReason: string;
  /** Whether a discovered point stays, as a bad one, when it goes missing. Otherwise it is bad once, and is removed. */
  keepsMissing?: boolean;
}

/** All that a protocol writes. It has `plan` if it is polled, and `listen` if it is pushed. */
export interface Client<C extends Channel> extends Partial<Omit<DeviceSession, "read" | "write" | "writeTogether">> {
  /** Keeps going whatever the requests need, such as the reading of a stream, until the signal aborts. */
  run?(signal: AbortSignal): Promise<void>;
  /**
   * Works out the requests for these channels. The kit keeps the result for a poll group, so it may learn as it runs.
   */
  plan?(channels: readonly C[]): Poll<C>;
  /** Gives the sink what the device sends, until the signal aborts. */
  listen?(channels: readonly C[], sink: PushSink<C>, signal: AbortSignal): Promise<void>;
  /** Is called when nothing has been published for `staleAfterMs`, and returns the reason to give. */
  explainSilence?(): string;
  /** Sends each value at most once, in one request where it can. It throws a Refusal for a value that does not fit. */
  write?(values: ReadonlyMap<C, PointValue>): Promise<Failure | undefined>;
  /** Whether a write to one channel can change another, which is then read back too. */
  overlaps?(written: C, other: C): boolean;
  /** Asks the device which points it has. Its channels take the place of those that the session was opened with. */
  discover?(signal: AbortSignal): Promise<Discovered<C> | Failure>;
}

/** How a device's readings are published when each is an event, which no report filter may thin. */
export interface EventDelivery {
  subtopic: string;
  qos?: Qos;
  priority?: number;
}

export interface SessionOptions {
  /** The period of the channels that have none of their own. 1000 unless given. */
  everyMs?: number;
  /** How long the device may take to answer a request. 1000 unless given. */
  timeoutMs?: number;
  /** How often a request that gets no answer is repeated. */
  retries?: number;
  /** The longest that one attempt at a request can take on a free link, if that is more than `timeoutMs`. */
  longestAttemptMs?: number;
  /** How long a pushing device may be silent before its points are bad. Without it, silence is normal. */
  staleAfterMs?: number;
  /** Unless this is false, a device with a bad point is degraded. */
  badPointsDegrade?: boolean;
  /** Whether a poll that could not be sent is made up for once the link is back, for devices that are polled seldom. */
  pollsWhenLinkReturns?: boolean;
  /** Whether a point is read and published after every write, and not only after one of several points together. */
  readsBackWrites?: boolean;
  events?: EventDelivery;
  /** Whether damaged readings and a lost link are only shown, and cause no message. */
  hidesDamage?: boolean;
}
