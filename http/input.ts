import { readAtMost } from "../core/base/bounded_read.ts";
import { Refusal } from "../core/base/errors.ts";
import { decodeText } from "../core/base/text.ts";

export const SMALL_BODY_BYTES = 4096;

type Reviver = (key: string, value: unknown, context?: { source?: string }) => unknown;

/** The limit is for what the body holds once it is unpacked. */
export async function readBytes(request: Request, maxBytes: number): Promise<Uint8Array> {
  const tooLarge = (): Refusal => new Refusal("tooLarge", `The body is over this route's limit of ${maxBytes} bytes.`);
  if (Number(request.headers.get("content-length")) > maxBytes) throw tooLarge();
  if (request.body === null) return new Uint8Array();
  const isGzipped = request.headers.get("content-encoding")?.toLowerCase() === "gzip";
  const body = isGzipped ? request.body.pipeThrough(new DecompressionStream("gzip")) : request.body;
  const bytes = await readAtMost(body, maxBytes).catch(() => {
    throw new Refusal("invalid", "The body was cut off. Send it again.");
  });
  if (bytes === undefined) throw tooLarge();
  return bytes;
}

/** The body as JSON, whatever its content type claims, since `curl -d` claims a form. An empty one is `undefined`. */
export async function readJson(request: Request, maxBytes: number, reviver?: Reviver): Promise<unknown> {
  const bytes = await readBytes(request, maxBytes);
  if (bytes.length === 0) return undefined;
  try {
    return JSON.parse(decodeText(bytes), reviver);
  } catch (error) {
    const place = /line \d+ column \d+/.exec(String(error));
    const fix = "Send UTF-8, with double quotes around keys and text, and a point in decimals.";
    throw new Refusal("invalid", `The body is not valid JSON${place ? ` at ${place[0]}` : ""}. ${fix}`);
  }
}
