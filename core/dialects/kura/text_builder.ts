const USUAL_BYTES = 32 * 1024;
const BILLION = 1e9;

/**
 * Builds a text with no garbage. Adding strings up would leave a tree of pieces, several times the text's size, and a
 * string for each number, all of which live long enough to reach the old generation.
 */
export class TextBuilder {
  #bytes = new Uint8Array(USUAL_BYTES);
  #view = new DataView(this.#bytes.buffer);
  /** The bytes before the start belong to earlier texts, which may still be in use. */
  #start = 0;
  #end = 0;
  readonly #encoder = new TextEncoder();
  readonly #decoder = new TextDecoder("utf-8", { ignoreBOM: true });

  add(text: string): void {
    const bytes = this.#withRoomFor(3 * text.length);
    let at = this.#end;
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index);
      if (code > 0x7f) return void (this.#end += this.#encoder.encodeInto(text, bytes.subarray(this.#end)).written);
      bytes[at++] = code;
    }
    this.#end = at;
  }

  /** The source must go on for three bytes beyond the end, since they are copied four at a time. */
  addBytes(source: DataView, start: number, end: number): void {
    this.#withRoomFor(end - start + 3);
    const view = this.#view;
    for (let from = start, to = this.#end; from < end; from += 4, to += 4) {
      view.setInt32(to, source.getInt32(from, true), true);
    }
    this.#end += end - start;
  }

  /** Throws a RangeError for a number that JSON cannot carry. */
  addNumber(value: number): void {
    if ((value | 0) === value && value >= 0) return this.#addDigits(value, 1);
    if (!Number.isFinite(value)) throw new RangeError(`${value} is not a finite number`);
    if (value < 0 || !Number.isSafeInteger(value)) return this.add(`${value}`);
    const rest = value % BILLION;
    this.#addDigits((value - rest) / BILLION | 0, 1);
    this.#addDigits(rest | 0, 9);
  }

  clear(): void {
    this.#end = this.#start;
    if (this.#bytes.length > 32 * USUAL_BYTES) this.#moveToNewBytes(0);
  }

  toString(): string {
    return this.#decoder.decode(this.#bytes.subarray(this.#start, this.#end));
  }

  /** Hands over the text's bytes, which are never written to again. */
  takeBytes(): Uint8Array {
    return this.#bytes.subarray(this.#start, this.#start = this.#end);
  }

  #addDigits(value: number, minDigits: number): void {
    const bytes = this.#withRoomFor(10);
    let digits = 1;
    for (let limit = 10; limit <= value; limit *= 10) digits++;
    const first = this.#end;
    this.#end += Math.max(digits, minDigits);
    for (let at = this.#end; at > first; value = value / 10 | 0) bytes[--at] = 0x30 + value % 10;
  }

  #withRoomFor(count: number): Uint8Array {
    if (this.#end + count > this.#bytes.length) this.#moveToNewBytes(count);
    return this.#bytes;
  }

  #moveToNewBytes(count: number): void {
    const text = this.#bytes.subarray(this.#start, this.#end);
    this.#bytes = new Uint8Array(Math.max(USUAL_BYTES, 2 * text.length + count));
    this.#bytes.set(text);
    this.#start = 0;
    this.#end = text.length;
    this.#view = new DataView(this.#bytes.buffer);
  }
}
