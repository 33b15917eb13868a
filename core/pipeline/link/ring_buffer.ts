/**
 * Received bytes, which protocol cores parse where they lie.
 *
 * The runtime reads into one fixed buffer, `landing`, which lies just past the ring in the same memory. A read that
 * finds the ring empty is parsed there. Only what must wait for a later read is moved into the ring.
 */
export class RingBuffer {
  readonly landing: Uint8Array;
  /** Bytes overwritten before anyone consumed them. Stays 0 while parsers keep at most half the capacity. */
  overflowBytes = 0;
  readonly #bytes: Uint8Array;
  readonly #capacityBytes: number;
  /** Where the content lies: 0 for the ring, or the offset of `landing`. */
  #base = 0;
  #start = 0;
  #landedView: Uint8Array | undefined;
  #length = 0;

  constructor(capacityBytes = 2048) {
    if (capacityBytes < 2 || (capacityBytes & (capacityBytes - 1)) !== 0) {
      throw new RangeError(`Cannot make a ring buffer of ${capacityBytes} bytes: the size must be a power of two`);
    }
    this.#capacityBytes = capacityBytes;
    this.#bytes = new Uint8Array(capacityBytes * 1.5);
    this.landing = this.#bytes.subarray(capacityBytes);
  }

  get length(): number {
    return this.#length;
  }

  /** Appends the first `count` bytes of `landing`, and leaves them there if it can. `vacateLanding` must follow. */
  admit(count: number): void {
    if (this.#length > 0) return this.commit(count);
    this.#base = this.#capacityBytes;
    this.#start = 0;
    this.#length = count;
  }

  /** Makes way for the next read. */
  vacateLanding(): void {
    if (this.#base === 0) return;
    const first = this.#base + this.#start;
    if (this.#length > 0) this.#bytes.copyWithin(0, first, first + this.#length);
    this.#base = this.#start = 0;
  }

  /** A view that begins at this offset, if the content is still where it has landed. It is good until the next read. */
  landedFrom(offset: number): Uint8Array | undefined {
    if (this.#base === 0) return undefined;
    const first = this.#start + offset;
    if (this.#landedView?.length !== this.landing.length - first) this.#landedView = this.landing.subarray(first);
    return this.#landedView;
  }

  /** Appends a copy of the first `count` bytes of `landing`. */
  commit(count: number): void {
    const capacity = this.#capacityBytes;
    const excess = this.#length + count - capacity;
    if (excess > 0) {
      this.overflowBytes += excess;
      this.skip(excess);
    }
    const end = (this.#start + this.#length) & (capacity - 1);
    const beforeWrap = Math.min(count, capacity - end);
    this.#bytes.copyWithin(end, capacity, capacity + beforeWrap);
    if (beforeWrap < count) this.#bytes.copyWithin(0, capacity + beforeWrap, capacity + count);
    this.#length += count;
  }

  at(offset: number): number {
    return this.#bytes[this.#base + ((this.#start + offset) & (this.#capacityBytes - 1))];
  }

  /** Big-endian. */
  uint16At(offset: number): number {
    return (this.at(offset) << 8) | this.at(offset + 1);
  }

  /** Fills `target` with the bytes from `offset` on, and returns it. */
  copyTo(target: Uint8Array, offset: number): Uint8Array {
    for (let index = 0; index < target.length; index++) target[index] = this.at(offset + index);
    return target;
  }

  skip(count: number): void {
    this.#start = (this.#start + count) & (this.#capacityBytes - 1);
    this.#length -= count;
  }

  clear(): void {
    this.skip(this.#length);
  }
}
