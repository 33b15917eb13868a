// Cuts the stream of a P1 port into telegrams. Each goes from "/" to "!", which a CRC follows since DSMR 4.

import { Buffer } from "node:buffer";
import { CHECKSUM_TYPES } from "../checksum_types.ts";
import type { P1Objects } from "./dsmr_values.ts";
import type { DecodedTelegram, SoundTelegram, TelegramReader } from "./profile.ts";

/** The longest text message and every history together take less than half of this. */
const MAX_TELEGRAM_BYTES = 16_384;
const [START, END, CR, LF] = Array.from("/!\r\n", (character) => character.charCodeAt(0));
/** Only meters that send a CRC have these objects: the version, in the Netherlands and in Belgium. */
const VERSION_CODES = ["1-3:0.2.8", "0-0:96.1.4"];
const OBJECT = /^(\d+-\d+:\d+\.\d+\.\d+)(?:[*.]255)?\((.*)\)$/;

export class P1Reader implements TelegramReader {
  readonly #buffer = Buffer.alloc(MAX_TELEGRAM_BYTES);
  /** It is 0 between telegrams. */
  #length = 0;
  /** The length with the "!", once that has come. */
  #coveredLength = 0;
  /** A meter that has sent one CRC sends one every time. */
  #hasSeenCrc = false;

  constructor(
    readonly take: (telegram: DecodedTelegram) => void,
    readonly decode: (objects: P1Objects, hasCrc: boolean) => SoundTelegram,
  ) {}

  push(chunk: Uint8Array): void {
    for (const byte of chunk) {
      if (this.#coveredLength > 0 && (byte === CR || byte === LF || byte === START)) this.#end(this.#decode());
      const isAtLineStart = this.#buffer[this.#length - 1] === LF;
      if (byte === START && isAtLineStart) {
        this.#end({ damage: "cutOff", reason: "a telegram broke off before its end" });
      }
      if (this.#length === 0 && byte !== START) continue;
      this.#buffer[this.#length++] = byte;
      if (byte === END && isAtLineStart) this.#coveredLength = this.#length;
      if (this.#length === MAX_TELEGRAM_BYTES) {
        this.#end({ damage: "tooLong", reason: `no telegram ends within ${MAX_TELEGRAM_BYTES} bytes` });
      }
    }
  }

  reset(): void {
    this.#length = this.#coveredLength = 0;
  }

  #end(telegram: DecodedTelegram): void {
    this.reset();
    this.take(telegram);
  }

  #decode(): DecodedTelegram {
    const covered = this.#buffer.subarray(0, this.#coveredLength);
    const crc = this.#buffer.toString("latin1", this.#coveredLength, this.#length);
    // Some meters leave out the leading zeros.
    const isRight = /^[\da-f]{1,4}$/i.test(crc) && parseInt(crc, 16) === CHECKSUM_TYPES["crc16-arc"].compute(covered);
    if (crc !== "" && !isRight) return { damage: "badChecksum", reason: "a telegram does not fit its CRC" };
    this.#hasSeenCrc ||= isRight;
    // Before DSMR 4, the reading of a gas meter has a line of its own.
    const lines = covered.toString("latin1").replace(/\r?\n\(/g, "(").split(/\r?\n/).slice(1, -1).filter(Boolean);
    const matches = lines.map((line) => OBJECT.exec(line));
    const objects = new Map(matches.flatMap((match) => match ? [[match[1], match[2].split(")(")] as const] : []));
    if (!isRight && (this.#hasSeenCrc || VERSION_CODES.some((code) => objects.has(code)))) {
      return { damage: "badChecksum", reason: "a telegram lacks its CRC" };
    }
    if (!isRight && (objects.size < lines.length || lines.some((line) => /[^ -~]|\)[^(]/.test(line)))) {
      return { damage: "noise", reason: "a telegram with no CRC has a damaged line" };
    }
    return this.decode(objects, isRight);
  }
}
