// Compresses answers for clients that ask for it, since the API may be reached over a slow link.

import { setImmediate } from "node:timers";
import type { MiddlewareHandler } from "hono";

// Less than this fits in one packet.
const MIN_COMPRESSED_BYTES = 1200;
// Compressing a piece of this size holds the event loop up for well under a millisecond.
const PIECE_BYTES = 16 * 1024;
/** Exports and event streams have other types, so nothing that is streamed is held back. */
const WHOLE_ANSWER = /^application\/(json|problem\+json|yaml|octet-stream)\b/;

export function acceptsGzip({ headers }: Request): boolean {
  return /\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))/i.test(headers.get("accept-encoding") ?? "");
}

export const compressAnswers: MiddlewareHandler = async (context, next) => {
  await next();
  const { req, res: { headers, status } } = context;
  // A device's file states its length, and is streamed from the device.
  const isWhole = WHOLE_ANSWER.test(headers.get("content-type") ?? "") && !headers.has("content-length");
  if (!isWhole || req.method === "HEAD" || !acceptsGzip(req.raw)) return;
  const bytes = await context.res.bytes();
  const isCompressed = bytes.length >= MIN_COMPRESSED_BYTES;
  const body = isCompressed ? ReadableStream.from(piecesOf(bytes)).pipeThrough(new CompressionStream("gzip")) : bytes;
  context.res = new Response(body, { status, headers });
  if (isCompressed) context.res.headers.set("content-encoding", "gzip");
};

async function* piecesOf(bytes: Uint8Array<ArrayBuffer>): AsyncGenerator<Uint8Array<ArrayBuffer>> {
  for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
    if (at > 0) await new Promise((resolve) => setImmediate(resolve));
    yield bytes.subarray(at, at + PIECE_BYTES);
  }
}
