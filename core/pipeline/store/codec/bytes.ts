// Variable-length integers, floats and texts in a row of bytes. The store's compact form is made of these.

const [encoder, decoder] = [new TextEncoder(), new TextDecoder("utf-8", { ignoreBOM: true })];

/** Maps 0, -1, 1, -2 to 0, 1, 2, 3, so that a small difference of either sign is a small number. */
export function zigzag(value: number): number {
  return value < 0 ? -2 * value - 1 : 2 * value;
}

export function unzigzag(code: number): number {
  return code % 2 === 0 ? code / 2 : -(code + 1) / 2;
}

export class ByteWriter {
  length = 0;
  #bytes = new Uint8Array(1024);
  #view = new DataView(this.#bytes.buffer);

  /** Writes seven bits to a byte, the lowest first. It takes any safe integer from 0. */
  count(value: number): void {
    this.#makeRoom(8);
    for (; value > 0x7f; value = Math.floor(value / 0x80)) this.#bytes[this.length++] = value % 0x80 | 0x80;
    this.#bytes[this.length++] = value;
  }

  byte(value: number): void {
    this.#makeRoom(1);
    this.#bytes[this.length++] = value;
  }

  uint32(value: number): void {
    this.#makeRoom(4);
    this.#view.setUint32(this.length, value);
    this.length += 4;
  }

  float32(value: number): void {
    this.#makeRoom(4);
    this.#view.setFloat32(this.length, value);
    this.length += 4;
  }

  float64(value: number): void {
    this.#makeRoom(8);
    this.#view.setFloat64(this.length, value);
    this.length += 8;
  }

  bytes(bytes: Uint8Array): void {
    this.count(bytes.length);
    this.raw(bytes);
  }

  /** Writes bytes without their length. */
  raw(bytes: Uint8Array): void {
    this.#makeRoom(bytes.length);
    this.#bytes.set(bytes, this.length);
    this.length += bytes.length;
  }

  text(text: string): void {
    this.bytes(encoder.encode(text));
  }

  /** Returns a copy of what has been written, and starts again. */
  take(): Uint8Array {
    const written = this.#bytes.slice(0, this.length);
    this.length = 0;
    return written;
  }

  /** Writes to another writer what has been written here, and starts again. */
  moveTo(other: ByteWriter): void {
    if (this.length > 0) other.raw(this.#bytes.subarray(0, this.length));
    this.length = 0;
  }

  #makeRoom(bytes: number): void {
    if (this.length + bytes <= this.#bytes.length) return;
    const larger = new Uint8Array(2 * this.length + bytes);
    larger.set(this.#bytes);
    this.#bytes = larger;
    this.#view = new DataView(larger.buffer);
  }
}

/** Reads what a ByteWriter has written. Its methods throw a RangeError beyond the end. */
export class ByteReader {
  #at = 0;

  constructor(readonly source: Uint8Array) {}

  get isAtEnd(): boolean {
    return this.#at >= this.source.length;
  }

  get offset(): number {
    return this.#at;
  }

  count(): number {
    let value = 0;
    for (let weight = 1; this.#at < this.source.length; weight *= 0x80) {
      const byte = this.source[this.#at++];
      value += (byte & 0x7f) * weight;
      if (byte < 0x80) return value;
    }
    throw new RangeError("a number is cut short");
  }

  uint32(): number {
    const [first, second, third, fourth] = this.bytes(4);
    return (first << 24 | second << 16 | third << 8 | fourth) >>> 0;
  }

  float32(): number {
    return this.#viewOf(4).getFloat32(0);
  }

  float64(): number {
    return this.#viewOf(8).getFloat64(0);
  }

  bytes(length: number = this.count()): Uint8Array {
    if (this.#at + length > this.source.length) throw new RangeError("a value is cut short");
    this.#at += length;
    return this.source.subarray(this.#at - length, this.#at);
  }

  text(): string {
    return decoder.decode(this.bytes());
  }

  #viewOf(length: number): DataView {
    const { buffer, byteOffset } = this.bytes(length);
    return new DataView(buffer, byteOffset, length);
  }
}
