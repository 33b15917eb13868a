// Cuts a stream of bytes into lines. Whoever has the clock says when the stream has fallen idle.

export interface LineBounds {
  /** "newline" is any of CR, LF and CR LF. */
  delimiter?: Uint8Array | "newline";
  lengthBytes?: number;
  maxLineBytes: number;
  keepEmpty?: boolean;
  /** How many bytes after a delimiter of bytes still belong to the line, which is then given with both. */
  trailerBytes?: number;
}

/** Why some bytes are not a whole line. */
export type FramingDamage = "tooLong" | "cutOff" | "joinedLate";

const CR = 0x0d;
const LF = 0x0a;

export class LineSplitter {
  readonly #framing: LineBounds;
  readonly #emit: (bytes: Uint8Array, damage?: FramingDamage) => void;
  readonly #buffer: Uint8Array;
  readonly #endBytes: number;
  /** The most that a line and its delimiter can fill. */
  readonly #capacity: number;
  #length = 0;
  #isAfterCr = false;
  /** The line has been reported as too long, and its rest is passed over. */
  #isSkipping = false;
  #hasJoinedLate = false;
  #awaitedTrailerBytes = 0;

  /** The bytes given to `emit` have no line end, and are valid only during the call. */
  constructor(framing: LineBounds, emit: (bytes: Uint8Array, damage?: FramingDamage) => void) {
    this.#framing = framing;
    this.#emit = emit;
    this.#endBytes = framing.delimiter instanceof Uint8Array ? framing.delimiter.length : 1;
    this.#capacity = (framing.lengthBytes ?? framing.maxLineBytes) + this.#endBytes;
    this.#buffer = new Uint8Array(this.#capacity + (framing.trailerBytes ?? 0));
  }

  push(chunk: Uint8Array): void {
    const { delimiter, lengthBytes, trailerBytes } = this.#framing;
    const buffer = this.#buffer;
    const lastByte = delimiter instanceof Uint8Array ? delimiter.at(-1) : -1;
    const endsAtNewline = delimiter === "newline";
    for (let index = 0; index < chunk.length; index++) {
      const byte = chunk[index];
      if (endsAtNewline && (byte === CR || byte === LF)) {
        const completesCrLf = byte === LF && this.#isAfterCr && this.#length === 0 && !this.#isSkipping;
        this.#isAfterCr = byte === CR;
        if (!completesCrLf) this.#finish(this.#length);
        continue;
      }
      buffer[this.#length++] = byte;
      if (this.#awaitedTrailerBytes > 0) {
        if (--this.#awaitedTrailerBytes === 0) this.#finish(this.#length);
      } else if (this.#length === lengthBytes) this.#finish(lengthBytes);
      else if (byte === lastByte && this.#endsWith(delimiter as Uint8Array)) {
        if (trailerBytes) this.#awaitedTrailerBytes = trailerBytes;
        else this.#finish(this.#length - this.#endBytes);
      } else if (this.#length === this.#capacity) this.#overflow();
    }
  }

  /** The next line may have lost its beginning. */
  joinLate(): void {
    this.#hasJoinedLate = true;
  }

  /** The stream has been running, and `tail` was the last of it. Unless that ends a line, the next is incomplete. */
  joinAfter(tail: Uint8Array): void {
    const { delimiter } = this.#framing;
    const endsLine = delimiter === "newline"
      ? tail.at(-1) === CR || tail.at(-1) === LF
      : delimiter?.every((byte, index) => tail.at(index - delimiter.length) === byte);
    // Nothing in its bytes shows where a line of fixed length ends.
    if (!endsLine && this.#framing.lengthBytes === undefined) this.joinLate();
  }

  /** A gap ends a line, but leaves one of fixed length short. */
  idle(): void {
    if (this.#length > this.#framing.maxLineBytes) this.#overflow();
    // The line that was under way at the joining has ended unseen.
    if (this.#length === 0) this.#hasJoinedLate = false;
    if (this.#length > 0 || this.#isSkipping) {
      this.#finish(this.#length, this.#framing.lengthBytes ? "cutOff" : undefined);
    }
  }

  /** The stream has broken. What follows must not be joined to what came before. */
  cut(): void {
    if (this.#length > 0) this.#finish(Math.min(this.#length, this.#framing.maxLineBytes), "cutOff");
    this.#isSkipping = this.#isAfterCr = this.#hasJoinedLate = false;
  }

  #endsWith(delimiter: Uint8Array): boolean {
    const start = this.#length - delimiter.length;
    return start >= 0 && delimiter.every((byte, index) => this.#buffer[start + index] === byte);
  }

  #overflow(): void {
    if (!this.#isSkipping) this.#emit(this.#buffer.subarray(0, this.#framing.maxLineBytes), "tooLong");
    this.#isSkipping = true;
    // The delimiter may have begun.
    this.#buffer.copyWithin(0, this.#length - this.#endBytes + 1, this.#length);
    this.#length = this.#endBytes - 1;
  }

  #finish(length: number, damage?: FramingDamage): void {
    const isDue = !this.#isSkipping && (length > 0 || (this.#framing.keepEmpty && !this.#hasJoinedLate));
    damage ??= this.#hasJoinedLate ? "joinedLate" : undefined;
    this.#length = this.#awaitedTrailerBytes = 0;
    this.#isSkipping = this.#hasJoinedLate = false;
    if (isDue) this.#emit(this.#buffer.subarray(0, length), damage);
  }
}
