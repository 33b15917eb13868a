// The values of one reading as they are stored, taken apart just far enough to compare them with another reading's.

import { type ByteReader, type ByteWriter, unzigzag, zigzag } from "./bytes.ts";
import { BAD, FIRST_STEP, Tag } from "./value_codec.ts";

// The kinds of values. One of FIRST_DECIMAL or more has that many fewer decimals.
const [OTHER, STEP, FLOAT32, FIRST_DECIMAL] = [0, 1, 2, 3];

export class StoredValues {
  readonly #kinds: number[] = [];
  /** For a float32 its bits, which lie close together if the numbers do. */
  readonly #numbers: number[] = [];
  /** The stored bytes of the values of the kind OTHER. */
  readonly #others: Uint8Array[] = [];

  get length(): number {
    return this.#kinds.length;
  }

  /** Reads the next value into a place, which may be one past the last. */
  read(reader: ByteReader, at: number): void {
    const start = reader.offset;
    const code = reader.count();
    if (code > FIRST_STEP || code === Tag.same) this.#set(at, STEP, code && unzigzag(code - FIRST_STEP));
    else if (code === Tag.decimal) this.#set(at, FIRST_DECIMAL + reader.count(), unzigzag(reader.count()));
    else if (code === Tag.float32) this.#set(at, FLOAT32, reader.uint32());
    else {
      if (code === Tag.float64) reader.bytes(8);
      else if (code === Tag.bigint) reader.count(), reader.count();
      else if (code === Tag.text || code === Tag.bytes || code === BAD) reader.bytes();
      this.#set(at, OTHER, 0);
      this.#others[at] = reader.source.subarray(start, reader.offset);
    }
  }

  /** Writes the very bytes that `read` would make this value of. */
  write(writer: ByteWriter, at: number): void {
    const kind = this.#kinds[at];
    const number = this.#numbers[at];
    if (kind === STEP) return writer.count(number === 0 ? Tag.same : FIRST_STEP + zigzag(number));
    if (kind === OTHER) return writer.raw(this.#others[at]);
    writer.count(kind === FLOAT32 ? Tag.float32 : Tag.decimal);
    if (kind === FLOAT32) return writer.uint32(number);
    writer.count(kind - FIRST_DECIMAL);
    writer.count(zigzag(number));
  }

  /** What `step` must add to the earlier value to give this one. There is nothing for values of different kinds. */
  stepFrom(earlier: StoredValues, at: number): number | undefined {
    const kind = this.#kinds[at];
    if (kind !== earlier.#kinds[at]) return undefined;
    if (kind !== OTHER) return this.#numbers[at] - earlier.#numbers[at];
    const [own, other] = [this.#others[at], earlier.#others[at]];
    return own.length === other.length && own.every((byte, index) => byte === other[index]) ? 0 : undefined;
  }

  step(at: number, step: number): void {
    this.#numbers[at] += step;
  }

  #set(at: number, kind: number, number: number): void {
    this.#kinds[at] = kind;
    this.#numbers[at] = number;
  }
}
