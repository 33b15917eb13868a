// Finds the DER objects in a file, however it was saved.

import { Buffer } from "node:buffer";
import { attempt } from "../base/attempt.ts";
import { decodeText } from "../base/text.ts";
import { Der, TAG } from "./der.ts";

// Enough for a CRL of 100,000 entries, in PEM.
export const MAX_FILE_BYTES = 8 * 1024 * 1024;

export interface PemBlock {
  /** Such as "CERTIFICATE". Absent where the file does not say. */
  label?: string;
  /** The lines in which a traditional key names its cipher. */
  headers: string[];
  der: Buffer;
}

/** Takes DER objects one after another, PEM with any text around it, or bare Base64. Throws if it is cut off. */
export function readBlocks(bytes: Uint8Array): PemBlock[] {
  if (bytes.length > MAX_FILE_BYTES) throw new Error(`it is larger than ${MAX_FILE_BYTES} bytes`);
  const unlabelled = (objects: Buffer[] = []): PemBlock[] => objects.map((der) => ({ headers: [], der }));
  const objects = splitDer(bytes);
  if (objects !== undefined) return unlabelled(objects);
  const text = decodeLeniently(bytes);
  const pieces = text.split("-----BEGIN ").slice(1);
  if (pieces.length > 0) return pieces.map(readPemBlock);
  return unlabelled(splitDer(decodeBase64(text) ?? new Uint8Array()));
}

export function toPem(label: string, der: Uint8Array, headers: string[] = []): string {
  const body = der.toBase64().match(/.{1,64}/g) ?? [];
  const lines = headers.length > 0 ? [...headers, "", ...body] : body;
  return [`-----BEGIN ${label}-----`, ...lines, `-----END ${label}-----`, ""].join("\n");
}

/** Nothing unless the bytes are whole DER sequences, with at most a line end or padding after them. */
export function splitDer(bytes: Uint8Array): Buffer[] | undefined {
  const objects: Buffer[] = [];
  let offset = 0;
  while (bytes[offset] === TAG.sequence) {
    const object = attempt(() => Der.first(bytes.subarray(offset)).whole);
    if (object === undefined) return undefined;
    objects.push(Buffer.from(object));
    offset += object.length;
  }
  const isPadding = bytes.subarray(offset).every((byte) => byte === 0 || byte === 0x0a || byte === 0x0d);
  return objects.length > 0 && isPadding ? objects : undefined;
}

function readPemBlock(piece: string, index: number): PemBlock {
  const label = /^([A-Z\d #]{1,40})-----/.exec(piece)?.[1];
  const end = piece.indexOf(`-----END ${label}-----`);
  if (label === undefined || end < 0) throw new Error(`its PEM block ${index + 1} is cut off`);
  const lines = piece.slice(label.length + 5, end).split(/[\r\n]/).map((line) => line.trim());
  const der = decodeBase64(lines.filter((line) => !line.includes(":")).join(""));
  if (der === undefined) throw new Error(`its PEM block ${index + 1} has characters that are not Base64`);
  return { label, headers: lines.filter((line) => line.includes(":")), der };
}

function decodeBase64(text: string): Buffer | undefined {
  const digits = text.replace(/\s/g, "");
  return /^[A-Za-z\d+/]+={0,2}$/.test(digits) ? Buffer.from(digits, "base64") : undefined;
}

// The blocks are ASCII in any code page, so that of the text around them does not matter.
function decodeLeniently(bytes: Uint8Array): string {
  try {
    return decodeText(bytes);
  } catch {
    return Buffer.from(bytes).toString("latin1");
  }
}
