// Between node:http's messages and the standard Request and Response, with both bodies streamed.

import type { IncomingMessage, ServerResponse } from "node:http";
import { Readable } from "node:stream";
import type { ReadableStream as NodeReadableStream } from "node:stream/web";
import { pipeline } from "node:stream/promises";

/** Nothing for what a Request cannot express, such as the method TRACE. */
export function toRequest(incoming: IncomingMessage): Request | undefined {
  const { method, url, rawHeaders } = incoming;
  try {
    const headers = new Headers();
    for (let index = 0; index < rawHeaders.length; index += 2) headers.append(rawHeaders[index], rawHeaders[index + 1]);
    // A route that stops reading a body that is too large must still be able to say so.
    const body = method === "GET" || method === "HEAD"
      ? null
      : ReadableStream.from<Uint8Array>(incoming.iterator({ destroyOnReturn: false }));
    return new Request(url!.startsWith("/") ? `https://localhost${url}` : url!, { method, headers, body });
  } catch {
    return undefined;
  }
}

export async function sendResponse(
  { status, headers, body }: Response,
  incoming: IncomingMessage,
  outgoing: ServerResponse,
): Promise<void> {
  try {
    outgoing.writeHead(status, Object.fromEntries(headers));
    if (body === null) outgoing.end();
    else await pipeline(Readable.fromWeb(body as unknown as NodeReadableStream), outgoing);
    // What is left of the request's body stands before the next request.
    incoming.resume();
  } catch {
    // The client has gone.
    outgoing.destroy();
  }
}
