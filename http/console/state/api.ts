// Requests to the gateway, with the token of this tab.

import { effect, type Signal, signal } from "@preact/signals";

const TOKEN_KEY = "sluice token";
const [LOOK_TIMEOUT_MS, ACTION_TIMEOUT_MS] = [20_000, 120_000];
const MIN_COMPRESSED_CHARACTERS = 4096;
/** The status of an ApiError when no answer has come. */
export const NO_ANSWER = 0;

export interface RefusedEntry {
  path: (string | number)[];
  message: string;
}

export class ApiError extends Error {
  constructor(readonly status: number, detail: string, readonly problems?: RefusedEntry[]) {
    super(detail);
  }
}

export interface RequestOptions {
  body?: BodyInit;
  headers?: Record<string, string>;
  signal?: AbortSignal;
  /** Whether it may take as long as the link needs, as a file may. */
  isLong?: boolean;
}

export const token: Signal<string | null> = signal(sessionStorage.getItem(TOKEN_KEY));
effect(() =>
  token.value === null ? sessionStorage.removeItem(TOKEN_KEY) : sessionStorage.setItem(TOKEN_KEY, token.value)
);

/** A path below /api, with each name in it escaped. */
export function route(parts: TemplateStringsArray, ...names: (string | number)[]): string {
  return String.raw({ raw: parts }, ...names.map(encodeURIComponent));
}

/** Resolves once the whole answer is there. Throws an ApiError. */
export async function request(
  method: string,
  path: string,
  { body, headers, signal, isLong }: RequestOptions = {},
): Promise<{ bytes: Uint8Array<ArrayBuffer>; headers: Headers }> {
  const timeout = isLong ? undefined : AbortSignal.timeout(method === "GET" ? LOOK_TIMEOUT_MS : ACTION_TIMEOUT_MS);
  let [response, bytes]: [Response?, Uint8Array<ArrayBuffer>?] = [];
  try {
    response = await fetch(`api/${path}`, {
      method,
      body,
      headers: { ...headers, authorization: `Bearer ${token.peek()}` },
      signal: AbortSignal.any([signal, timeout].filter((each) => each !== undefined)),
    });
    bytes = new Uint8Array(await response.arrayBuffer());
  } catch {
    throw new ApiError(NO_ANSWER, "The gateway does not answer.");
  }
  if (response.ok) return { bytes, headers: response.headers };
  if (!response.headers.get("content-type")?.includes("problem+json")) {
    // A proxy in between has answered.
    throw new ApiError(NO_ANSWER, `The gateway does not answer (status ${response.status} from a proxy).`);
  }
  const { detail, problems } = parseJson<{ detail: string; problems?: RefusedEntry[] }>(bytes);
  throw new ApiError(response.status, detail, problems);
}

/** Sends JSON, if any, and resolves to the JSON of the answer. */
export async function api<Answer>(
  method: string,
  path: string,
  json?: unknown,
  options: RequestOptions = {},
): Promise<Answer> {
  const text = JSON.stringify(json);
  const isLarge = text?.length > MIN_COMPRESSED_CHARACTERS;
  const body = isLarge
    ? await new Response(new Blob([text]).stream().pipeThrough(new CompressionStream("gzip"))).blob()
    : text;
  const headers = { ...options.headers, ...isLarge && { "content-encoding": "gzip" } };
  return parseJson((await request(method, path, { body, ...options, headers })).bytes);
}

/** An integer too long for a double becomes text, with all its digits. */
function parseJson<Answer>(bytes: Uint8Array): Answer {
  const text = new TextDecoder().decode(bytes);
  const exactly = (_key: string, value: unknown, context?: { source?: string }): unknown =>
    !Number.isSafeInteger(value) && /^-?\d+$/.test(context?.source ?? "") ? context!.source : value;
  return JSON.parse(text, /[:,[]-?\d{16}/.test(text) ? exactly : undefined);
}

export function base64Of(bytes: Uint8Array): string {
  const PIECE_BYTES = 8192;
  let binary = "";
  for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
    binary += String.fromCharCode(...bytes.subarray(at, at + PIECE_BYTES));
  }
  return btoa(binary);
}

/** Hands the parts to the browser as a file. */
export function saveAs(name: string, parts: BlobPart[]): void {
  const href = URL.createObjectURL(new Blob(parts));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
