// Putting a segmented answer together (clauses 5.4.4.4 and 20.1.5).

/** What a request says that it accepts. That is 94 kB at most. */
export const MAX_SEGMENTS = 64;
export const [SEGMENTED_BIT, MORE_FOLLOWS_BIT] = [0x08, 0x04];
// A slow trunk should not be held for longer than this many segments at a time.
const MAX_WINDOW = 4;

export interface SegmentOutcome {
  /** To be sent. It is negative if a segment is missing. */
  acknowledgement?: { isNegative: boolean; sequence: number; window: number };
  /** Whether the segment was the next in order. */
  isProgress: boolean;
  /** The parameters of all the segments, once the last is in. */
  whole?: Uint8Array;
}

export class SegmentedAnswer {
  readonly #parts: Uint8Array[] = [];
  #window = 1;
  #lastAcknowledged = -1;

  get isFull(): boolean {
    return this.#parts.length >= MAX_SEGMENTS;
  }

  /** `apdu` is a segment of a complex acknowledgement. */
  take(apdu: Uint8Array): SegmentOutcome {
    const [flags, , sequence, proposedWindow] = apdu;
    const parts = this.#parts;
    if (sequence !== parts.length) {
      return { isProgress: false, acknowledgement: parts.length > 0 ? this.#acknowledge(true) : undefined };
    }
    if (sequence === 0) this.#window = Math.max(1, Math.min(proposedWindow, MAX_WINDOW));
    parts.push(apdu.slice(5));
    const isLast = (flags & MORE_FOLLOWS_BIT) === 0;
    const isDue = isLast || sequence === 0 || sequence === this.#lastAcknowledged + this.#window;
    return {
      isProgress: true,
      acknowledgement: isDue ? this.#acknowledge(false) : undefined,
      whole: isLast ? Uint8Array.from(parts.flatMap((part) => [...part])) : undefined,
    };
  }

  #acknowledge(isNegative: boolean): SegmentOutcome["acknowledgement"] {
    this.#lastAcknowledged = this.#parts.length - 1;
    return { isNegative, sequence: this.#lastAcknowledged, window: this.#window };
  }
}
