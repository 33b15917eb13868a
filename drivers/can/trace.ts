import { epochNowMs } from "../../core/base/clock.ts";
import { hex } from "../../core/base/text.ts";
import { type CanFrame, copyFrame, emptyFrame, formatId } from "./protocol/frame.ts";

const MAX_FRAMES = 100;

/** The latest frames of a bus. A link's own trace would show the kernel's batches, or an adapter's text. */
export class CanTrace {
  readonly #frames = Array.from({ length: MAX_FRAMES }, emptyFrame);
  readonly #monotonicMs = new Float64Array(MAX_FRAMES);
  #count = 0;

  record(frame: CanFrame, nowMs: number): void {
    const slot = this.#count++ % MAX_FRAMES;
    copyFrame(frame, this.#frames[slot]);
    this.#monotonicMs[slot] = nowMs;
  }

  /** Oldest first, in the form of a link's trace. Each frame's identifier is its peer. */
  report(): object[] {
    const [epochOffsetMs, kept] = [epochNowMs() - performance.now(), Math.min(this.#count, MAX_FRAMES)];
    return Array.from({ length: kept }, (_, index) => {
      const slot = (this.#count - kept + index) % MAX_FRAMES;
      const { id, length, data } = this.#frames[slot];
      const time = Math.round(epochOffsetMs + this.#monotonicMs[slot]);
      return { time, direction: "received", peer: formatId(id), bytes: hex(data.subarray(0, length)) };
    });
  }
}
