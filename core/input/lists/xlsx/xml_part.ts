// One XML file of a workbook, read as a stream, so that memory follows what is kept of it and not its size.

import { Parser } from "saxen";

type Attributes = Record<string, string | undefined>;
type Decode = (text: string) => string;

/** Names have no prefixes, and entities are decoded. */
export interface PartVisitor {
  open?(name: string, attributes: Attributes): void;
  close?(name: string): void;
  text?(text: string): void;
  /** Whether the rest is of no interest. More may still be visited until the end of the chunk. */
  isDone?(): boolean;
}

// The parser scans an unfinished text again with each chunk, so a smaller one would make a long text slow.
const CHUNK_BYTES = 256 * 1024;
// The parser keeps each open tag, and each attribute of one. A spreadsheet comes nowhere near these.
const [MAX_DEPTH, MAX_TAG_BYTES] = [100, 4 * CHUNK_BYTES];

/** Throws if what is read of the XML is not well formed, or is beyond those limits. */
export function visitPart(bytes: Uint8Array, visitor: PartVisitor): void {
  const parser = new Parser();
  let [depth, bytesSinceEvent] = [0, 0];
  parser.on("openTag", (name: string, typed: () => Record<string, string>, decode: Decode) => {
    if (++depth > MAX_DEPTH) throw new Error(`its XML is nested more than ${MAX_DEPTH} deep`);
    if (bytesSinceEvent > MAX_TAG_BYTES) throw new Error(`a tag of its XML is longer than ${MAX_TAG_BYTES} bytes`);
    bytesSinceEvent = 0;
    const attributes: Attributes = {};
    for (const [key, value] of Object.entries(typed())) {
      if (!key.startsWith("xmlns")) attributes[localName(key)] = decode(value);
    }
    visitor.open?.(localName(name), attributes);
  });
  parser.on("closeTag", (name: string) => {
    depth--;
    bytesSinceEvent = 0;
    visitor.close?.(localName(name));
  });
  parser.on("text", (text: string, decode: Decode) => {
    bytesSinceEvent = 0;
    visitor.text?.(decode(text));
  });
  const decoder = new TextDecoder();
  for (let start = 0; start < bytes.length; start += CHUNK_BYTES) {
    parser.write(decoder.decode(bytes.subarray(start, start + CHUNK_BYTES), { stream: true }));
    if (visitor.isDone?.()) return;
    bytesSinceEvent += CHUNK_BYTES;
  }
  parser.end();
}

/** Gathers the runs of a string, without their phonetic guides (ECMA-376 part 1, 18.4). */
export class RichText {
  #text = "";
  #isInText = false;
  #isPhonetic = false;

  /** Takes each tag that opens or closes inside the string. */
  pass(name: string, isOpen: boolean): void {
    if (name === "t") this.#isInText = isOpen;
    if (name === "rPh") this.#isPhonetic = isOpen;
  }

  add(text: string): void {
    if (this.#isInText && !this.#isPhonetic) this.#text += text;
  }

  /** Gives the string, and begins the next. */
  take(): string {
    const text = unescaped(this.#text);
    this.#text = "";
    return text;
  }
}

/** A character that XML cannot carry is written as _x000D_ (ECMA-376 part 1, 22.9.2.19). */
export function unescaped(text: string): string {
  return text.replace(/_x([\dA-Fa-f]{4})_/g, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
}

function localName(name: string): string {
  return name.slice(name.indexOf(":") + 1);
}
