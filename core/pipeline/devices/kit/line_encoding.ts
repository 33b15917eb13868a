import { Buffer } from "node:buffer";
import { attempt } from "../../../base/attempt.ts";

/** Between a line's bytes and its text. Both ways give nothing instead of a substitute character. */
export interface LineEncoding {
  name: string;
  /** Whether the text spells out the bytes, so that any byte may occur. */
  isBinary: boolean;
  decode(bytes: Uint8Array): string | undefined;
  encode(text: string): Uint8Array<ArrayBuffer> | undefined;
}

const BINARY: Record<string, Pick<LineEncoding, "decode" | "encode">> = {
  hex: {
    decode: (bytes) => bytes.toHex(),
    encode: (text) => attempt(() => Uint8Array.fromHex(text.replace(/\s/g, ""))),
  },
  base64: {
    decode: (bytes) => bytes.toBase64(),
    encode: (text) => attempt(() => Uint8Array.fromBase64(text)),
  },
};

/** By a name of the WHATWG Encoding Standard, or hex or base64. */
export function findEncoding(typed: string): LineEncoding | undefined {
  const name = typed.trim().toLowerCase();
  if (Object.hasOwn(BINARY, name)) return { name, isBinary: true, ...BINARY[name] };
  // That standard takes these two names for Windows-1252.
  if (/^(us-)?ascii$/.test(name)) {
    return byTable("ascii", (bytes) => bytes.every((byte) => byte < 0x80) ? latin1(bytes) : undefined);
  }
  if (/^(latin-?1|iso-?8859-1)$/.test(name)) return byTable("latin1", latin1);
  const decoder = attempt(() => new TextDecoder(name, { fatal: true }));
  // In UTF-16 the bytes of a line end occur inside other characters.
  if (decoder === undefined || decoder.encoding.startsWith("utf-16")) return undefined;
  const decode = (bytes: Uint8Array): string | undefined => attempt(() => decoder.decode(bytes));
  if (decoder.encoding !== "utf-8") return byTable(decoder.encoding, decode);
  const encoder = new TextEncoder();
  return {
    name: "utf-8",
    isBinary: false,
    decode,
    encode: (text) => text.isWellFormed() ? encoder.encode(text) : undefined,
  };
}

function latin1(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("latin1");
}

/** Encodes the characters that take one byte, because the runtime can encode only UTF-8. */
function byTable(name: string, decode: LineEncoding["decode"]): LineEncoding {
  const bytesByCharacter = new Map(Array.from({ length: 256 }, (_, byte) => [decode(Uint8Array.of(byte)), byte]));
  return {
    name,
    isBinary: false,
    decode,
    encode(text: string): Uint8Array<ArrayBuffer> | undefined {
      const bytes = Array.from(text, (character) => bytesByCharacter.get(character));
      return bytes.includes(undefined) ? undefined : Uint8Array.from(bytes as number[]);
    },
  };
}
