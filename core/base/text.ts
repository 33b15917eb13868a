import { closest, distance } from "fastest-levenshtein";

const MAX_QUOTED_CHARACTERS = 60;
// A file can misspell each of thousands of names. One pass over it searches long lists only for the errors that are shown.
const [LONG_LIST_NAMES, MAX_LONG_SEARCHES] = [100, 200];
let longSearches = 0;

/** Makes control characters visible, so that users' text cannot forge a log line or drive a terminal. */
export function escapeControls(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Cf}\u2028\u2029]/gu,
    (character) => `\\u${character.codePointAt(0)!.toString(16).padStart(4, "0")}`,
  );
}

/** Users' text as it appears inside a message. */
export function quote(text: string): string {
  const shown = text.length > MAX_QUOTED_CHARACTERS ? `${text.slice(0, MAX_QUOTED_CHARACTERS)}...` : text;
  return `"${escapeControls(shown.toWellFormed())}"`;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

export function hex(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join(" ");
}

/** The candidate that `typed` is most likely a slip for, if any is near. */
export function nearest(typed: string, candidates: readonly string[]): string | undefined {
  if (candidates.length > LONG_LIST_NAMES) {
    if (longSearches === 0) queueMicrotask(() => longSearches = 0);
    if (++longSearches > MAX_LONG_SEARCHES) return undefined;
  }
  const fold = (text: string): string => text.slice(0, 200).toLowerCase().replace(/[-_\s]/g, "");
  const word = fold(typed);
  const folded = candidates.map(fold);
  if (word === "" || folded.length === 0) return undefined;
  const best = closest(word, folded);
  const isNear = distance(word, best) <= Math.max(word.length > 3 ? 2 : 1, word.length / 3);
  const match = isNear ? best : folded.find((other) => word.startsWith(other) || other.startsWith(word));
  return match === undefined ? undefined : candidates[folded.indexOf(match)];
}

/** What to tell someone who typed a name that does not exist. */
export function suggest(typed: string, known: readonly string[]): string {
  const match = nearest(typed, known);
  if (match !== undefined) return `did you mean "${match}"?`;
  if (known.length === 0) return "there are none.";
  return `use one of ${known.slice(0, 20).join(", ")}${known.length > 20 ? ", ..." : "."}`;
}

export class EncodingError extends Error {
  override name = "EncodingError";
  constructor(readonly line: number) {
    super("the text is neither UTF-8 nor UTF-16");
  }
}

/** Decodes UTF-8 or UTF-16, with or without a byte order mark. Older code pages cannot be told apart, so they throw. */
export function decodeText(bytes: Uint8Array): string {
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const [textBeforeFault] = new TextDecoder(encoding).decode(bytes).split("\ufffd", 1);
    throw new EncodingError(textBeforeFault.split("\n").length);
  }
}

/** Tells UTF-16 from UTF-8 by the first two bytes of a text. */
export function encodingOf([first, second]: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" {
  const isLittleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const isBigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  return isLittleEndian ? "utf-16le" : isBigEndian ? "utf-16be" : "utf-8";
}
