import type { BusHealth } from "../protocol/bus_health.ts";
import type { CanFrame } from "../protocol/frame.ts";

/** The frame is valid only during the call. `nowMs` is monotonic. */
export type TakeFrame = (frame: CanFrame, nowMs: number) => void;

/** Where frames come from: a bus, or a recording. */
export interface FrameSource {
  readonly health: BusHealth;
  /** Why no frame can come, if that is certain. */
  readonly outage: string | undefined;
  /** Why none will come any more, though nothing is wrong. */
  readonly ending?: string;
  /** Hands on each frame until the signal aborts. Rejects if `take` throws. */
  follow(signal: AbortSignal, take: TakeFrame): Promise<void>;
  /** Brings `health` up to date. With `isSilent`, it also tries to get frames coming again. */
  check?(nowMs: number, isSilent: boolean): void;
}
