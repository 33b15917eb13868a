const USUAL_BYTES = 16 * 1024;

/**
 * Builds a text with no garbage. Adding strings up would leave a tree of pieces, several times the text's size, and a
 * string for each number, all of which live long enough to reach the old generation.
 */
export class TextBuilder {
  #bytes = new Uint8Array(USUAL_BYTES);
  #length = 0;
  readonly #encoder = new TextEncoder();
  readonly #decoder = new TextDecoder("utf-8", { ignoreBOM: true });

  add(text: string): void {
    const bytes = this.#withRoomFor(3 * text.length);
    let at = this.#length;
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index);
      if (code > 0x7f) {
        return void (this.#length += this.#encoder.encodeInto(text, bytes.subarray(this.#length)).written);
      }
      bytes[at++] = code;
    }
    this.#length = at;
  }

  addBytes(source: Uint8Array, start: number, end: number): void {
    const bytes = this.#withRoomFor(end - start);
    let at = this.#length;
    // For a few bytes a loop is quicker than `set`, which needs a subarray.
    for (let index = start; index < end; index++) bytes[at++] = source[index];
    this.#length = at;
  }

  /** Throws a RangeError for a number that JSON cannot carry. */
  addNumber(value: number): void {
    if (!Number.isFinite(value)) throw new RangeError(`${value} is not a finite number`);
    if ((value | 0) !== value || value < 0) return this.add(`${value}`);
    const bytes = this.#withRoomFor(10);
    for (let rest = value; rest > 9; rest = rest / 10 | 0) this.#length++;
    let at = ++this.#length;
    do bytes[--at] = 0x30 + value % 10; while ((value = value / 10 | 0) > 0);
  }

  clear(): void {
    this.#length = 0;
    if (this.#bytes.length > 64 * USUAL_BYTES) this.#bytes = new Uint8Array(USUAL_BYTES);
  }

  toString(): string {
    return this.#decoder.decode(this.#bytes.subarray(0, this.#length));
  }

  #withRoomFor(count: number): Uint8Array {
    if (this.#length + count <= this.#bytes.length) return this.#bytes;
    const larger = new Uint8Array(2 * this.#length + count);
    larger.set(this.#bytes.subarray(0, this.#length));
    return this.#bytes = larger;
  }
}
