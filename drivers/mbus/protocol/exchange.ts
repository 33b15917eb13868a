// The wait for the answer to one request. Bytes and the time go in, and an outcome and a deadline come out.

import { frameAt, FROM_MASTER_BIT, MAX_FRAME_BYTES, type MbusFrame } from "./frames.ts";

export interface ExchangeTiming {
  /** From the request to the first byte of its answer. */
  answerMs: number;
  /** Between two bytes of a frame. */
  gapMs: number;
}

/** "garbled" means that bytes came which were no frame, as when several meters answer at once. */
export type ExchangeOutcome = { kind: "answer"; frame: MbusFrame } | { kind: "silence" } | { kind: "garbled" };

/** The longest frame takes 9.6 s at 300 baud, the lowest rate. */
export const MAX_FRAME_MS = 12_000;
// Room for an echo, another meter's late telegram and the answer itself.
const MAX_RECEIVED_BYTES = 4 * MAX_FRAME_BYTES;
// After noise, the line must be still for this long before it is used again. That is 3 characters at 300 baud.
const STILL_MS = 110;

export class Exchange {
  /** When to give up, and take `outcomeAtDeadline`. */
  deadlineMs: number;
  readonly #answerDueMs: number;
  readonly #bytes = new Uint8Array(MAX_RECEIVED_BYTES);
  #length = 0;
  #parsedBytes = 0;
  #hasNoise = false;

  /** Frames that `isAnswer` refuses are passed over, since they may be a slow meter's answer to an earlier request. */
  constructor(readonly isAnswer: (frame: MbusFrame) => boolean, readonly timing: ExchangeTiming, nowMs: number) {
    this.deadlineMs = this.#answerDueMs = nowMs + timing.answerMs;
  }

  get outcomeAtDeadline(): ExchangeOutcome {
    return { kind: this.#hasNoise || this.#parsedBytes < this.#length ? "garbled" : "silence" };
  }

  /** Returns the outcome, once these bytes settle it. A frame ends by its length, never by a pause. */
  receive(chunk: Uint8Array, nowMs: number): ExchangeOutcome | undefined {
    if (this.#length + chunk.length > MAX_RECEIVED_BYTES) return { kind: "garbled" };
    this.#bytes.set(chunk, this.#length);
    this.#length += chunk.length;
    const answers = this.#takeFrames().filter((frame) => !isEcho(frame) && this.isAnswer(frame));
    if (answers.length > 0) {
      const areAlike = answers.every((frame) => `${bytesOf(frame)}` === `${bytesOf(answers[0])}`);
      return areAlike ? { kind: "answer", frame: answers[0] } : { kind: "garbled" };
    }
    const waitMs = this.#parsedBytes < this.#length ? this.timing.gapMs : STILL_MS;
    this.deadlineMs = Math.min(Math.max(this.#answerDueMs, nowMs + waitMs), this.#answerDueMs + MAX_FRAME_MS);
  }

  #takeFrames(): MbusFrame[] {
    const frames: MbusFrame[] = [];
    for (;;) {
      const found = frameAt(this.#bytes.subarray(this.#parsedBytes, this.#length));
      if (found === "incomplete") return frames;
      if (found === "noise") this.#hasNoise = true;
      else frames.push(found.frame);
      this.#parsedBytes += found === "noise" ? 1 : found.length;
    }
  }
}

/** Some level converters hand back all that the master sends. */
function isEcho(frame: MbusFrame): boolean {
  return frame !== "acknowledgement" && (frame.control & FROM_MASTER_BIT) !== 0;
}

function bytesOf(frame: MbusFrame): Uint8Array | undefined {
  return frame === "acknowledgement" ? undefined : frame.data;
}
