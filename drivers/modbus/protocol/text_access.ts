// Text in registers.

import { Refusal } from "../../../core/base/errors.ts";
import type { PointValue } from "../../../core/pipeline/points/value_types.ts";
import { scratch, type ScratchAccess, scratchView, Unreadable } from "./scratch.ts";

/** "bcd" is for dates, and reads as "hex" does in a string. */
export const ENCODINGS = ["utf8", "latin1", "utf16", "hex", "dotted", "bcd"] as const;
export const PADDINGS = ["nul", "space", "left"] as const;

export interface TextLayout {
  encoding?: typeof ENCODINGS[number];
  padding?: typeof PADDINGS[number];
}

interface CharacterSet {
  /** Throws if the bytes are not such text. */
  decode(bytes: Uint8Array): string;
  encode(text: string): Uint8Array | undefined;
}

const NOT_TEXT = new Unreadable(
  'the registers do not hold UTF-8 text. Check the address and the length, or try "encoding: latin1".',
);
const NOT_UTF16 = new Unreadable("the registers do not hold UTF-16 text. Check the address and the order.");
const AFTER_NUL = new Unreadable(
  'text follows a NUL. Set "encoding: utf16" for one character in each register, or "padding: left".',
);
const NEVER_WRITTEN = new Unreadable("the registers hold only 0xFF, and no text");
const SPACE = 0x20;
/** What erased flash memory holds. */
const BLANK = 0xff;

export const CHARACTER_ACCESS: ScratchAccess = {
  read(): string | Unreadable {
    const character = String.fromCharCode(scratchView.getUint16(0));
    return character.isWellFormed() ? character : new Unreadable("the register holds only half a character");
  },
  write(value: PointValue): void {
    if (typeof value !== "string" || value.length !== 1 || !value.isWellFormed()) {
      throw new Refusal("invalid", "The value must be one character.");
    }
    scratchView.setUint16(0, value.charCodeAt(0));
  },
};

function characterSet(encoding: "utf8" | "latin1" | "utf16"): CharacterSet {
  const codesOf = (text: string): number[] => text.split("").map((character) => character.charCodeAt(0));
  if (encoding === "latin1") {
    return {
      decode: (bytes) => String.fromCharCode(...bytes),
      encode: (text) => codesOf(text).some((code) => code > 0xff) ? undefined : Uint8Array.from(codesOf(text)),
    };
  }
  const decoder = new TextDecoder(encoding === "utf8" ? "utf-8" : "utf-16be", { fatal: true });
  return {
    decode: (bytes) => decoder.decode(bytes),
    encode: (text) =>
      encoding === "utf8"
        ? new TextEncoder().encode(text)
        : Uint8Array.from(codesOf(text).flatMap((code) => [code >> 8, code])),
  };
}

export function textAccess(sizeBytes: number, { encoding = "utf8", padding = "nul" }: TextLayout): ScratchAccess {
  const field = scratch.subarray(0, sizeBytes);
  if (encoding === "hex" || encoding === "bcd" || encoding === "dotted") {
    return digitsAccess(field, encoding === "dotted");
  }
  const { decode, encode } = characterSet(encoding);
  const step = encoding === "utf16" ? 2 : 1;
  const holds = (index: number, byte: number): boolean => field[index] === byte && field[index + step - 1] === byte;
  const isFiller = (index: number): boolean => holds(index, 0) || holds(index, BLANK);
  // What follows the NUL is mostly left over from a longer text, but not if the text is empty or every other byte is NUL.
  const hidesText = (end: number): boolean =>
    end === 0
      ? field.some((byte) => byte !== 0 && byte !== BLANK && byte !== SPACE)
      : end === 1 && field[2] > 0 && field.every((byte, index) => index % 2 === 0 || byte === 0);
  return {
    read(): string | Unreadable {
      let start = 0;
      while (padding === "left" && start < sizeBytes && isFiller(start)) start += step;
      let end = start;
      while (end < sizeBytes && !holds(end, 0)) end += step;
      if (hidesText(end)) return AFTER_NUL;
      if (field.every((byte) => byte === BLANK)) return NEVER_WRITTEN;
      while (end > start && isFiller(end - step)) end -= step;
      try {
        const text = decode(field.subarray(start, end)).replace(/ +$/, "");
        return padding === "left" ? text.trimStart() : text;
      } catch {
        return step === 1 ? NOT_TEXT : NOT_UTF16;
      }
    },
    write(value: PointValue): void {
      const bytes = typeof value === "string" && value.isWellFormed() && !value.includes("\0")
        ? encode(value)
        : undefined;
      if (bytes === undefined || bytes.length > sizeBytes) {
        throw new Refusal(
          "invalid",
          `The value must be text of at most ${sizeBytes} bytes in ${encoding}, with no NUL.`,
        );
      }
      field.fill(0);
      for (let index = step - 1; padding === "space" && index < sizeBytes; index += step) field[index] = SPACE;
      field.set(bytes, padding === "left" ? sizeBytes - bytes.length : 0);
    },
  };
}

/** Every byte as two hex digits, or in decimal with dots between, as in a version or an IP address. */
function digitsAccess(field: Uint8Array, isDotted: boolean): ScratchAccess {
  return {
    read: () => isDotted ? field.join(".") : field.toHex().toUpperCase(),
    write(value: PointValue): void {
      const isWellFormed = typeof value === "string" &&
        (isDotted ? /^\d{1,3}(\.\d{1,3})*$/ : /^([\da-f]{2})+$/i).test(value);
      const bytes = !isWellFormed ? [] : isDotted ? value.split(".").map(Number) : [...Uint8Array.fromHex(value)];
      if (bytes.length !== field.length || bytes.some((byte) => byte > 0xff)) {
        throw new Refusal(
          "invalid",
          `The value must be ${field.length} bytes, ${isDotted ? "in decimal with dots between" : "in hex"}.`,
        );
      }
      field.set(bytes);
    },
  };
}
