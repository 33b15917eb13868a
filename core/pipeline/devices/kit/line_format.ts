// The keys that say what a line is, for a device's entry and for a program alike.

import * as v from "valibot";
import { type Field, field, flag, integer, Objection } from "../../../input/fields.ts";
import { type RuleContext, section } from "../../../input/structure.ts";
import { DAY_MS } from "../device_entry.ts";
import { findEncoding, type LineEncoding } from "./line_encoding.ts";
import type { LineBounds } from "./line_splitter.ts";

export interface LineFormat extends LineBounds {
  idleMs?: number;
  encoding: LineEncoding;
}

export const MAX_LINE_BYTES = 65_536;
const MAX_DELIMITER_BYTES = 16;
export const NAMED_BYTES: Record<string, number> = {
  NUL: 0,
  STX: 2,
  ETX: 3,
  EOT: 4,
  TAB: 9,
  LF: 10,
  FF: 12,
  CR: 13,
  ETB: 23,
  ESC: 27,
};
const ESCAPES: Record<string, string> = { r: "\r", n: "\n", t: "\t", 0: "\0", "\\": "\\" };
const BYTE_WORD = `<?(${Object.keys(NAMED_BYTES).join("|")}|0x[\\da-f]{2})>?[ \u00a0,+]?`;
const BYTES_EXPECTED = 'names such as CR LF or ETX, bytes such as 0x03, or ASCII text such as ";"';

function readBytes(text: string): Uint8Array<ArrayBuffer> | Objection | undefined {
  if (text.length > 10 * MAX_DELIMITER_BYTES) return undefined;
  if (/^(0x[\da-f]|0x[\da-f]{3,}|\d{1,3})$/i.test(text)) {
    return new Objection(
      "this could be text or the number of a byte",
      "write each byte with two digits, like 0x0d 0x0a",
    );
  }
  let bytes: number[];
  if (new RegExp(`^(${BYTE_WORD})+$`, "i").test(text)) {
    bytes = Array.from(
      text.matchAll(new RegExp(BYTE_WORD, "gi")),
      ([, word]) => NAMED_BYTES[word.toUpperCase()] ?? Number(word),
    );
  } else {
    if (/\P{ASCII}/u.test(text)) return undefined;
    // YAML resolves these only inside double quotes.
    const unescaped = text.replace(
      /\\(?:([rnt0\\])|x([\da-fA-F]{2}))/g,
      (_, letter, hex) => ESCAPES[letter] ?? String.fromCharCode(parseInt(hex, 16)),
    );
    bytes = Array.from(unescaped, (character) => character.charCodeAt(0));
  }
  return bytes.length > 0 && bytes.length <= MAX_DELIMITER_BYTES ? Uint8Array.from(bytes) : undefined;
}

export function lineEnd(): Field<Uint8Array> {
  return field(
    `none, or up to ${MAX_DELIMITER_BYTES} bytes: ${BYTES_EXPECTED}`,
    (text) => /^(none)?$/i.test(text) ? new Uint8Array() : readBytes(text),
  );
}

export const FORMAT_ENTRIES = {
  delimiter: v.optional(
    field<Uint8Array | "newline">(
      `newline, or up to ${MAX_DELIMITER_BYTES} bytes: ${BYTES_EXPECTED}`,
      (text) => /^newline$/i.test(text) ? "newline" : readBytes(text),
    ),
  ),
  lengthBytes: v.optional(integer(1, MAX_LINE_BYTES)),
  idleMs: v.optional(integer(1, DAY_MS)),
  maxLineBytes: v.optional(integer(1, MAX_LINE_BYTES), 4096),
  keepEmpty: v.optional(flag()),
  encoding: v.optional(
    field("utf-8, ascii, latin1, a code page such as windows-1252, hex or base64", findEncoding),
    "utf-8",
  ),
};

export function checkFormat(
  { has, report }: Pick<RuleContext<Pick<LineBounds, "delimiter" | "lengthBytes">>, "has" | "report">,
): void {
  if (has("delimiter") && has("lengthBytes")) {
    report("lengthBytes", "a line has a delimiter or a length, not both", "remove one");
  }
}

export function completeFormat<Keys extends LineFormat>(keys: Keys): Keys {
  const { delimiter, lengthBytes, idleMs, maxLineBytes } = keys;
  const hasOtherEnd = lengthBytes !== undefined || idleMs !== undefined;
  return {
    ...keys,
    delimiter: delimiter ?? (hasOtherEnd ? undefined : "newline"),
    maxLineBytes: lengthBytes ?? maxLineBytes,
  };
}

export const lineFormat: Field<LineFormat> = v.pipe(section(FORMAT_ENTRIES, checkFormat), v.transform(completeFormat));
