// The console's files. They hold no data, so they need no token.

import { createHash } from "node:crypto";
import { gunzipSync } from "node:zlib";
import { acceptsGzip } from "./compression.ts";

const MEDIA_TYPES: Record<string, string> = {
  "index.html": "text/html",
  "icon.svg": "image/svg+xml",
  "main.css": "text/css",
  "main.js": "text/javascript",
};
const POLICY =
  "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

let fromSource: Promise<Map<string, Uint8Array>> | undefined;

/** A build has the files beside its own. A gateway that runs from its source bundles them at the first request. */
async function gzipped(name: string): Promise<Uint8Array> {
  if (!import.meta.url.endsWith(".ts")) return await Deno.readFile(new URL(`./console/${name}.gz`, import.meta.url));
  fromSource ??= import("./console_bundle.ts").then(({ bundleConsole }) => bundleConsole());
  return (await fromSource).get(name)!;
}

export async function consoleFile(name: string, request: Request): Promise<Response | undefined> {
  if (!Object.hasOwn(MEDIA_TYPES, name)) return undefined;
  const bytes = await gzipped(name);
  const headers = new Headers({
    "content-type": `${MEDIA_TYPES[name]}; charset=utf-8`,
    "content-security-policy": POLICY,
    "referrer-policy": "no-referrer",
    "cache-control": "no-cache",
    vary: "accept-encoding",
    etag: `W/"${createHash("sha256").update(bytes).digest("hex").slice(0, 16)}"`,
  });
  if (request.headers.get("if-none-match") === headers.get("etag")) return new Response(null, { status: 304, headers });
  if (!acceptsGzip(request)) return new Response(gunzipSync(bytes) as BodyInit, { headers });
  headers.set("content-encoding", "gzip");
  return new Response(bytes as BodyInit, { headers });
}
