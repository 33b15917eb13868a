import type { Point } from "../../points/point.ts";
import type { DeviceContext } from "../driver.ts";
import type { ChannelPoints } from "./channel_points.ts";
import type { Channel, Client, Failure, SessionOptions } from "./client.ts";
import type { ReadingPublisher } from "./reading_publisher.ts";
import type { Writer } from "./writer.ts";

/** How the polling or the listening of a device is going. */
export type Health = { state: "online" } | { state: "degraded" | "offline"; reason: string };

export const ONLINE: Health = { state: "online" };

/** What the poller and the listener of one device work with. It lasts until the device's points are discovered anew. */
export interface Acquisition<C extends Channel> {
  readonly client: Client<C>;
  readonly options: SessionOptions;
  readonly context: DeviceContext;
  readonly points: ChannelPoints<C>;
  readonly writer: Writer<C>;
  readonly publisher: ReadingPublisher;
  /** Aborts when the device is stopped, or its points must be discovered anew. */
  readonly signal: AbortSignal;
  /** Has the device's state worked out again, because a `health` may have changed. */
  showState(): void;
  /** Promises that a loop will call this again within the time. The device's promise is the earliest of its loops'. */
  expectProgress(loop: object, withinMs: number): void;
  /** Ends the acquisition, so that the device's points are discovered anew. */
  rediscover(cause: Failure): void;
}

export function degradedBy({ spec, reason }: Point): Health {
  return { state: "degraded", reason: `${spec.name}: ${reason}` };
}
