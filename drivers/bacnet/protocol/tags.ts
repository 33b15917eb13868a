// The tagged encoding of values (clause 20.2). Clause numbers in this folder are those of ANSI/ASHRAE 135.

import { shortestFloat32 } from "../../../core/pipeline/points/decimal.ts";

/** The application tags (clause 20.2.1.4). */
export const Tag = {
  null: 0,
  boolean: 1,
  unsigned: 2,
  signed: 3,
  real: 4,
  double: 5,
  text: 7,
  bits: 8,
  enumerated: 9,
  object: 12,
} as const;

/** A value that is no number, truth value or text. Of a bit string, `firstByte` has the first 8 bits, from the left. */
export class OtherValue {
  constructor(readonly firstByte?: number, readonly context?: { tag: number; bytes: Uint8Array }) {}
}

/** Enumerations and object identifiers are numbers. */
export type TaggedValue = number | boolean | string | null | OtherValue;

export class MalformedTags extends Error {
  override name = "MalformedTags";
}

const CONTEXT_BIT = 0x08;
const [EXTENDED_LENGTH, OPENING, CLOSING, EXTENDED_NUMBER] = [5, 6, 7, 15];
// These are made once, since every point's status flags are one of them.
export const BIT_STRINGS = Array.from({ length: 256 }, (_, byte) => new OtherValue(byte));
const UNREAD = new OtherValue();
/** By the first byte of a text (clause 20.2.9). Older devices send 0 with a Windows code page as well. */
const CHARACTER_SETS: Record<number, string> = { 0: "utf-8", 4: "utf-16be", 5: "latin1" };
const scratch = new DataView(new ArrayBuffer(8));

/** Reads tags one after the other. Its methods throw MalformedTags if the bytes are not what they expect. */
export class TagReader {
  /** The index of the next byte. */
  at = 0;

  constructor(public bytes: Uint8Array) {}

  restart(bytes: Uint8Array): this {
    this.bytes = bytes;
    this.at = 0;
    return this;
  }

  get isAtEnd(): boolean {
    return this.at >= this.bytes.length;
  }

  get nextByte(): number {
    return this.bytes[this.at];
  }

  /** Passes the opening tag with this number, if it is next. */
  opens(tag: number): boolean {
    return this.#passes(tag << 4 | CONTEXT_BIT | OPENING);
  }

  closes(tag: number): boolean {
    return this.#passes(tag << 4 | CONTEXT_BIT | CLOSING);
  }

  /** The number in the context tag with this number, if that is next. */
  optionalNumber(tag: number): number | undefined {
    const length = this.bytes[this.at] - (tag << 4 | CONTEXT_BIT);
    if (!(length >= 1 && length < EXTENDED_LENGTH)) return undefined;
    this.at++;
    return this.#unsigned(length);
  }

  number(tag: number): number {
    return this.optionalNumber(tag) ?? this.fail();
  }

  /** All that is left before the closing tag with this number, which it passes. One value is given as it is. */
  valuesUntil(tag: number): TaggedValue | TaggedValue[] {
    if (this.closes(tag)) return [];
    const first = this.value();
    if (this.closes(tag)) return first;
    const values = [first];
    while (!this.closes(tag)) values.push(this.value());
    return values;
  }

  /** The next value. One that is constructed is passed over whole. */
  value(): TaggedValue {
    for (let depth = 0;;) {
      const first = this.#unsigned(1);
      const tag = first >> 4 === EXTENDED_NUMBER ? this.#unsigned(1) : first >> 4;
      const form = first & 7;
      if (form > EXTENDED_LENGTH) {
        depth += form === OPENING ? 1 : -1;
        if (depth < 0) this.fail();
        if (depth === 0) return UNREAD;
      } else {
        const value = first & CONTEXT_BIT
          ? new OtherValue(undefined, { tag, bytes: this.#take(this.#length(form)).slice() })
          : this.#applicationValue(tag, form);
        if (depth === 0) return value;
      }
    }
  }

  fail(): never {
    throw new MalformedTags(`the tags are malformed at byte ${this.at}`);
  }

  #applicationValue(tag: number, form: number): TaggedValue {
    if (tag === Tag.boolean) return form !== 0;
    const length = this.#length(form);
    if (tag === Tag.real && length === 4) {
      // As a signed number its bits need no allocation.
      scratch.setInt32(0, this.#unsigned(2) << 16 | this.#unsigned(2));
      return shortestFloat32(scratch.getFloat32(0));
    }
    if (tag === Tag.bits && length === 2) return BIT_STRINGS[this.#unsigned(2) & 0xff];
    const bytes = this.#take(length);
    if (tag === Tag.null) return null;
    if (length === 0) return UNREAD;
    if (tag === Tag.unsigned || tag === Tag.enumerated || tag === Tag.object) return wholeNumberOf(bytes, false);
    if (tag === Tag.signed) return wholeNumberOf(bytes, true);
    if (tag === Tag.double && length === 8) return new DataView(bytes.buffer, bytes.byteOffset).getFloat64(0);
    if (tag === Tag.bits) return BIT_STRINGS[bytes[1] ?? 0];
    return tag === Tag.text ? textOf(bytes) : UNREAD;
  }

  #length(form: number): number {
    if (form < EXTENDED_LENGTH) return form;
    const length = this.#unsigned(1);
    return length < 254 ? length : this.#unsigned(length === 254 ? 2 : 4);
  }

  #passes(byte: number): boolean {
    if (this.bytes[this.at] !== byte) return false;
    this.at++;
    return true;
  }

  #unsigned(length: number): number {
    if (this.at + length > this.bytes.length) this.fail();
    let value = 0;
    while (length-- > 0) value = value * 256 + this.bytes[this.at++];
    return value;
  }

  #take(length: number): Uint8Array {
    if (this.at + length > this.bytes.length) this.fail();
    return this.bytes.subarray(this.at, this.at += length);
  }
}

// While no reader is alive, each full collection makes the runtime throw the decoder's compiled code away.
const sharedReader = new TagReader(new Uint8Array());

/** Gives nothing if the bytes are not what `read` expects. `read` must not call this again, nor keep the reader. */
export function readTags<Result>(bytes: Uint8Array, read: (reader: TagReader) => Result): Result | undefined {
  try {
    return read(sharedReader.restart(bytes));
  } catch (error) {
    if (!(error instanceof MalformedTags)) throw error;
  }
}

export function wholeNumberOf(bytes: Uint8Array, isSigned: boolean): number {
  let value = isSigned && bytes[0] & 0x80 ? -1 : 0;
  for (const byte of bytes) value = value * 256 + byte;
  return value;
}

function textOf(bytes: Uint8Array): string {
  const [encoding = "latin1", content] = [CHARACTER_SETS[bytes[0]], bytes.subarray(1)];
  const text = new TextDecoder(encoding).decode(content);
  return encoding === "utf-8" && text.includes("\ufffd") ? new TextDecoder("latin1").decode(content) : text;
}

export function applicationTag(tag: number, content: readonly number[] = []): number[] {
  return tagged(tag << 4, content);
}

export function contextTag(tag: number, content: readonly number[]): number[] {
  return tagged(tag << 4 | CONTEXT_BIT, content);
}

/** Puts the content between an opening and a closing tag. */
export function constructed(tag: number, content: readonly number[]): number[] {
  return [tag << 4 | CONTEXT_BIT | OPENING, ...content, tag << 4 | CONTEXT_BIT | CLOSING];
}

/** In as few bytes as it takes. */
export function wholeNumberBytes(value: number, isSigned = false): number[] {
  const bytes = [value & 0xff];
  while (wholeNumberOf(Uint8Array.from(bytes), isSigned) !== value) {
    bytes.unshift(Math.floor(value / 256 ** bytes.length) & 0xff);
  }
  return bytes;
}

/** A number under one of the application tags for numbers. It must be one that the tag can hold. */
export function numberTag(tag: number, value: number): number[] {
  if (tag === Tag.object) return applicationTag(tag, objectBytes(value));
  if (tag !== Tag.real && tag !== Tag.double) return applicationTag(tag, wholeNumberBytes(value, tag === Tag.signed));
  if (tag === Tag.real) scratch.setFloat32(0, value);
  else scratch.setFloat64(0, value);
  return applicationTag(tag, [...new Uint8Array(scratch.buffer, 0, tag === Tag.real ? 4 : 8)]);
}

export function objectBytes(object: number): number[] {
  return [object >>> 24, object >>> 16 & 0xff, object >>> 8 & 0xff, object & 0xff];
}

/** The content has fewer than 65,536 bytes. */
function tagged(first: number, content: readonly number[]): number[] {
  const { length } = content;
  if (length < EXTENDED_LENGTH) return [first | length, ...content];
  return [first | EXTENDED_LENGTH, ...length < 254 ? [length] : [254, length >> 8, length & 0xff], ...content];
}
