// A build on a web server, with its signature at the same URL and .minisig after its path.

import { readAtMost } from "../../base/bounded_read.ts";
import { Refusal } from "../../base/errors.ts";
import type { BuildStream } from "./download.ts";
import type { Offer } from "./intake.ts";
import { MAX_SIGNATURE_BYTES } from "./minisign.ts";

const SIGNATURE_TIMEOUT_MS = 60_000;
const [PARTIAL_CONTENT, RANGE_NOT_SATISFIABLE] = [206, 416];

/** What may pass is refused as "unavailable". */
export async function offerAt(url: URL, signal: AbortSignal): Promise<Offer> {
  const signatureUrl = Object.assign(new URL(url), { pathname: `${url.pathname}.minisig` });
  const { chunks } = await open(signatureUrl, 0, AbortSignal.any([signal, AbortSignal.timeout(SIGNATURE_TIMEOUT_MS)]));
  return {
    signature: new TextDecoder().decode(await readAtMost(chunks, MAX_SIGNATURE_BYTES)),
    open: (fromByte, signal) => open(url, fromByte, signal),
    isDownloaded: true,
  };
}

async function open(url: URL, fromByte: number, signal: AbortSignal): Promise<BuildStream> {
  const refusal = (cause: string, mayPass = true): Refusal =>
    new Refusal(mayPass ? "unavailable" : "notFound", `Cannot download from ${url.host}: ${cause}.`);
  const headers = { "accept-encoding": "identity", ...fromByte > 0 && { range: `bytes=${fromByte}-` } };
  // The runtime's own messages would repeat the URL, which may hold a token.
  const response = await fetch(url, { signal, headers }).catch(() => Promise.reject(refusal("no connection")));
  const { status, body } = response;
  if (!response.ok || body === null) {
    await body?.cancel();
    // The file has all of the build already, or is of another. Its signature tells which.
    if (status === RANGE_NOT_SATISFIABLE && fromByte > 0) return { fromByte, chunks: ReadableStream.from([]) };
    throw refusal(`status ${status}`, status >= 500 || status === 408 || status === 429);
  }
  async function* chunks(): AsyncGenerator<Uint8Array> {
    try {
      yield* body!;
    } catch {
      throw refusal("the connection broke off");
    }
  }
  const [start, length] = [status === PARTIAL_CONTENT ? fromByte : 0, Number(response.headers.get("content-length"))];
  return { fromByte: start, totalBytes: length > 0 ? start + length : undefined, chunks: chunks() };
}
