// Cuts a VE.Direct stream into blocks. Each field is CR LF, a label, TAB and a value. The last is the checksum, whose
// value is the one byte that brings the block's sum to zero.

import { Buffer } from "node:buffer";
import { CHECKSUM_TYPES } from "../checksum_types.ts";
import type { DecodedTelegram, TelegramReader, TelegramValues } from "./profile.ts";

/** A block has some twenty short fields. */
const MAX_BLOCK_BYTES = 2048;
const LAST_LABEL = Buffer.from("\r\nChecksum\t");
const [COLON, LF] = [0x3a, 0x0a];
const FIELD = /^([!-~]+)\t([ -~]*)$/;

export class VeDirectReader implements TelegramReader {
  readonly #buffer = Buffer.alloc(MAX_BLOCK_BYTES);
  #length = 0;
  /** A message of the HEX protocol goes from a colon to LF. It may interrupt a block, and is no part of it. */
  #isInHexMessage = false;
  /** The first block may have begun before the stream was joined, which is no damage. */
  #isFirst = true;

  constructor(
    readonly take: (telegram: DecodedTelegram) => void,
    readonly valuesOf: (texts: ReadonlyMap<string, string>) => TelegramValues,
  ) {}

  push(chunk: Uint8Array): void {
    for (const byte of chunk) {
      const labelStart = this.#length - LAST_LABEL.length;
      const isCheckByte = labelStart >= 0 && LAST_LABEL.every((own, at) => own === this.#buffer[labelStart + at]);
      if (!isCheckByte && (this.#isInHexMessage || byte === COLON)) {
        this.#isInHexMessage = byte !== LF;
        continue;
      }
      this.#buffer[this.#length++] = byte;
      if (isCheckByte) this.#end(this.#decode());
      else if (this.#length === MAX_BLOCK_BYTES) {
        this.#end({ damage: "tooLong", reason: `no block ends within ${MAX_BLOCK_BYTES} bytes` });
      }
    }
  }

  reset(): void {
    [this.#length, this.#isInHexMessage, this.#isFirst] = [0, false, true];
  }

  #end(telegram: DecodedTelegram): void {
    const isPassedOver = this.#isFirst && telegram.damage !== undefined;
    [this.#length, this.#isFirst] = [0, false];
    if (!isPassedOver) this.take(telegram);
  }

  #decode(): DecodedTelegram {
    const block = this.#buffer.subarray(this.#buffer.indexOf("\r\n"), this.#length);
    if (CHECKSUM_TYPES.sum8.compute(block) !== 0) {
      return { damage: "badChecksum", reason: "a block does not fit its checksum" };
    }
    // A sum of one byte misses a zero and one damaged block in 256, so the form of each field is checked too.
    const lines = block.toString("latin1", 0, block.length - 1).split("\r\n").slice(1, -1);
    const texts = new Map(lines.flatMap((line) => {
      const [, label, text] = FIELD.exec(line) ?? [];
      return label === undefined ? [] : [[label, text] as const];
    }));
    if (texts.size < lines.length) return { damage: "noise", reason: "a block has a damaged or repeated field" };
    return { values: this.valuesOf(texts) };
  }
}
