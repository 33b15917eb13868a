import { epochNowMs } from "../../base/clock.ts";
import { hex } from "../../base/text.ts";

export interface TraceFormat {
  /** How many bytes of all frames together are kept. */
  capacityBytes: number;
  /** How much of a longer piece is kept. */
  maxFrameBytes: number;
  /**
   * What ends a received frame. With "request" the pieces that arrive before the next sent frame are one, noise and
   * all. With "lineFeed" they are also cut after each line, and shown as text. With "piece" each is a frame.
   */
  endsAt: "request" | "lineFeed" | "piece";
}

export interface TracedFrame {
  /** The epoch time of its first byte. */
  time: number;
  direction: "sent" | "received";
  bytes: Uint8Array;
  /** Whom it came from or went to, where that can differ from frame to frame. */
  peer?: string;
  /** What the protocol had to say about it, such as why it was dropped. */
  note?: string;
}

const MAX_FRAMES = 100;
const LINE_FEED = 10;
// Up to this length a loop copies faster than `set`, which needs a subarray.
const MAX_LOOPED_BYTES = 256;

/** The latest 100 frames of a link, in fixed memory. Recording allocates nothing. */
export class FrameTrace {
  readonly #bytes: Uint8Array;
  // A position counts all the bytes ever recorded, of which only the last `capacityBytes` are still kept.
  readonly #startPositions = new Float64Array(MAX_FRAMES);
  readonly #monotonicMs = new Float64Array(MAX_FRAMES);
  readonly #wasSent = new Uint8Array(MAX_FRAMES);
  #peers: (string | undefined)[] | undefined;
  #notes: (string | undefined)[] | undefined;
  #position = 0;
  #frameCount = 0;
  /** Whether the next received piece goes on with the latest frame. */
  #isFrameOpen = false;

  constructor(readonly format: TraceFormat) {
    this.#bytes = new Uint8Array(format.capacityBytes);
  }

  /** Records the first `count` bytes of `source`. */
  record(direction: TracedFrame["direction"], source: Uint8Array, count: number, peer?: string): void {
    const { maxFrameBytes, endsAt } = this.format;
    const isSent = direction === "sent";
    if (isSent || !this.#isFrameOpen) this.#startFrame(isSent, peer);
    this.#append(source, Math.min(count, maxFrameBytes));
    const frameBytes = this.#position - this.#startPositions[this.#latestSlot];
    this.#isFrameOpen = !isSent && frameBytes < maxFrameBytes &&
      (endsAt === "request" || (endsAt === "lineFeed" && source[count - 1] !== LINE_FEED));
  }

  /** Adds a note to the latest received frame. */
  annotate(note: string): void {
    let number = this.#frameCount - 1;
    while (number > 0 && number > this.#frameCount - MAX_FRAMES && this.#wasSent[number % MAX_FRAMES]) number--;
    (this.#notes ??= new Array(MAX_FRAMES))[number % MAX_FRAMES] = note;
  }

  /** Oldest first. */
  frames(): TracedFrame[] {
    const { capacityBytes } = this.format;
    const epochOffsetMs = epochNowMs() - performance.now();
    const frames: TracedFrame[] = [];
    let end = this.#position;
    for (let age = 1; age <= Math.min(this.#frameCount, MAX_FRAMES); age++) {
      const slot = (this.#frameCount - age) % MAX_FRAMES;
      const start = this.#startPositions[slot];
      if (this.#position - start > capacityBytes) break;
      frames.unshift({
        time: Math.round(epochOffsetMs + this.#monotonicMs[slot]),
        direction: this.#wasSent[slot] ? "sent" : "received",
        bytes: new Uint8Array(end - start).map((_, index) => this.#bytes[(start + index) % capacityBytes]),
        peer: this.#peers?.[slot],
        note: this.#notes?.[slot],
      });
      end = start;
    }
    return frames;
  }

  /** The frames as the API gives them. */
  report(): object[] {
    const hasText = this.format.endsAt === "lineFeed";
    return this.frames().map(({ time, direction, bytes, peer, note }) => ({
      time,
      direction,
      ...peer !== undefined && { peer },
      bytes: hex(bytes),
      ...hasText && { text: String.fromCharCode(...bytes).replace(/[^ -~]/g, ".") },
      ...note !== undefined && { note },
    }));
  }

  get #latestSlot(): number {
    return (this.#frameCount - 1) % MAX_FRAMES;
  }

  #startFrame(isSent: boolean, peer: string | undefined): void {
    const slot = this.#frameCount++ % MAX_FRAMES;
    this.#startPositions[slot] = this.#position;
    this.#monotonicMs[slot] = performance.now();
    this.#wasSent[slot] = isSent ? 1 : 0;
    if (peer !== undefined) this.#peers ??= new Array(MAX_FRAMES);
    if (this.#peers !== undefined) this.#peers[slot] = peer;
    if (this.#notes !== undefined) this.#notes[slot] = undefined;
  }

  #append(source: Uint8Array, count: number): void {
    const bytes = this.#bytes;
    let at = this.#position % bytes.length;
    this.#position += count;
    if (count > MAX_LOOPED_BYTES && at + count <= bytes.length) return bytes.set(source.subarray(0, count), at);
    for (let index = 0; index < count; index++) {
      bytes[at] = source[index];
      if (++at === bytes.length) at = 0;
    }
  }
}
