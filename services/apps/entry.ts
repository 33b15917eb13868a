// The main module of an app's process. It knows its own place, which after bundling nothing else does.

export const ENTRY_URL: string = import.meta.url;

if (Deno.mainModule === ENTRY_URL) import("./guest.ts").then(({ serveGateway }) => serveGateway());
