// The serial line protocol of Lawicel's CAN adapters, which most small adapters copy.

import {
  type BusTrouble,
  type CanFrame,
  CLASSIC_BYTES,
  emptyFrame,
  EXTENDED,
  FD_BYTES,
  formatId,
  type FrameSink,
  LENGTHS_BY_DLC,
  MAX_EXTENDED_ID,
  MAX_STANDARD_ID,
} from "./frame.ts";

/** In bits a second, by the digit of the command `S`. */
export const SLCAN_BITRATES: readonly number[] = [10, 20, 50, 100, 125, 250, 500, 800, 1000].map((kbit) => kbit * 1000);
export const CLOSE_COMMAND = "C\r";
export const STATUS_COMMAND = "F\r";

const [BELL, LINE_FEED, RETURN] = [7, 10, 13];
const TIME_DIGITS = 4;
const MAX_LINE_BYTES = 1 + 8 + 1 + 2 * FD_BYTES + TIME_DIGITS;
/** The bits of the answer to `F`: a full queue or an overrun; and a warning, a passive controller or a bus error. */
const [DROPPED_FLAGS, ERROR_FLAGS] = [0x09, 0xa4];
/** What it means if each of the three opening commands is refused. Closing an adapter that is closed is refused too. */
const OPENING_REFUSALS: (BusTrouble | undefined)[] = [undefined, "bitrateRefused", "openRefused"];
const HEX_VALUES = Int8Array.from(
  { length: 256 },
  (_, code) => "0123456789abcdef".indexOf(String.fromCharCode(code).toLowerCase()),
);

/** An adapter takes a bit rate only while it is closed, and closing also ends a bus-off. */
export function openingCommands(bitrate: number, isListenOnly: boolean): string {
  return `${CLOSE_COMMAND}S${SLCAN_BITRATES.indexOf(bitrate)}\r${isListenOnly ? "L" : "O"}\r`;
}

/** A frame as an adapter reports it. Only the simulator writes these. */
export function slcanLine({ id, length, data }: CanFrame): string {
  const kind = length > CLASSIC_BYTES ? "d" : "t";
  const digits = `${LENGTHS_BY_DLC.indexOf(length).toString(16)}${data.subarray(0, length).toHex()}`.toUpperCase();
  return `${id & EXTENDED ? kind.toUpperCase() : kind}${formatId(id)}${digits}\r`;
}

/** Reads what an adapter sends. A line has no checksum, so any that is not exactly right is dropped. */
export class SlcanDecoder {
  readonly #line = new Uint8Array(MAX_LINE_BYTES);
  readonly #frame = emptyFrame();
  /** It goes on counting beyond the size of `#line`. */
  #length = 0;
  #awaitedAnswers: (BusTrouble | undefined)[] = [];

  constructor(readonly sink: FrameSink) {}

  /** Is called when `openingCommands` have been sent. Some adapters answer no command at all. */
  opening(): void {
    this.#length = 0;
    this.#awaitedAnswers = [...OPENING_REFUSALS];
  }

  push(bytes: Uint8Array, count: number): void {
    for (let at = 0; at < count; at++) {
      const byte = bytes[at];
      if (byte === RETURN || byte === BELL) this.#endLine(byte === BELL);
      else if (byte !== LINE_FEED) this.#line[this.#length++] = byte;
    }
  }

  #endLine(isRefusal: boolean): void {
    if (this.#length === 0) {
      const refusal = this.#awaitedAnswers.shift();
      if (isRefusal && refusal !== undefined) this.sink.trouble(refusal);
    } else if (isRefusal || this.#length > MAX_LINE_BYTES || !this.#readLine()) {
      this.sink.trouble("malformed");
    }
    this.#length = 0;
  }

  /** Returns whether the line is one of the protocol's. */
  #readLine(): boolean {
    const kind = String.fromCharCode(this.#line[0]);
    if ("tTdDbB".includes(kind)) return this.#readFrame(kind < "a", kind !== "t" && kind !== "T");
    const line = String.fromCharCode(...this.#line.subarray(0, this.#length));
    const flags = /^F[\da-f]{2}$/i.test(line) ? this.#hexAt(1, 2) : 0;
    if (flags & DROPPED_FLAGS) this.sink.trouble("dropped");
    // The lines that begin with s and e are the states and errors that Linux's own slcan driver knows.
    if (flags & ERROR_FLAGS || /^(s[wp]\d{6}|e\d[a-z]+)$/i.test(line)) this.sink.trouble("busError");
    if (/^sb\d{6}$/.test(line)) this.sink.trouble("busOff");
    return /^([FrR][\dA-Fa-f]+|s[awpb]\d{6}|e\d[a-zA-Z]+)$/.test(line);
  }

  #readFrame(isExtended: boolean, isFd: boolean): boolean {
    const frame = this.#frame;
    const idDigits = isExtended ? 8 : 3;
    const id = this.#hexAt(1, idDigits);
    const length = LENGTHS_BY_DLC[this.#hexAt(1 + idDigits, 1)];
    const end = 2 + idDigits + 2 * length;
    const isWhole = this.#length === end || (this.#length === end + TIME_DIGITS && this.#hexAt(end, TIME_DIGITS) >= 0);
    if (!isWhole || id < 0 || id > (isExtended ? MAX_EXTENDED_ID : MAX_STANDARD_ID)) return false;
    if (length > CLASSIC_BYTES && !isFd) return false;
    for (let index = 0; index < length; index++) {
      const byte = this.#hexAt(2 + idDigits + 2 * index, 2);
      if (byte < 0) return false;
      frame.data[index] = byte;
    }
    frame.id = isExtended ? id | EXTENDED : id;
    frame.length = length;
    this.sink.frame(frame);
    return true;
  }

  /** It is -1 unless they are all hex digits. */
  #hexAt(start: number, digits: number): number {
    let value = 0;
    for (let at = start; at < start + digits; at++) {
      const digit = HEX_VALUES[this.#line[at]];
      if (digit < 0) return -1;
      value = value * 16 + digit;
    }
    return value;
  }
}
