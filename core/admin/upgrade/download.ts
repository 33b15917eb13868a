// Brings a build into a file, going on from what the file has. The runtime is the end of a packed build and nearly all
// of it, so if the running build has the same one, that is copied and not downloaded.

import { Refusal } from "../../base/errors.ts";
import { BUILD_HEADER_BYTES, headerOf, MAX_BUILD_BYTES } from "./build_header.ts";

export interface BuildStream {
  /** Where in the build the chunks begin. A source that cannot resume gives 0. */
  fromByte: number;
  totalBytes?: number;
  chunks: AsyncIterable<Uint8Array>;
}

export type OpenBuild = (fromByte: number, signal: AbortSignal) => Promise<BuildStream>;

/** `totalBytes` leaves out a runtime that need not be downloaded. */
export interface DownloadProgress {
  bytes: number;
  totalBytes: number | null;
}

export interface DownloadOptions {
  signal: AbortSignal;
  /** The packed build that is running. */
  ownBuild: string | undefined;
  onProgress(progress: DownloadProgress): void;
  stallMs?: number;
}

const STALL_MS = 60_000;

/** Throws if the source breaks off or stalls, and keeps what has come. */
export async function downloadInto(path: string, open: OpenBuild, options: DownloadOptions): Promise<void> {
  const { ownBuild, onProgress, stallMs = STALL_MS } = options;
  using file = await Deno.open(path, { write: true, create: true, append: true, mode: 0o600 });
  const append = async (bytes: Uint8Array): Promise<void> => {
    while (bytes.length > 0) bytes = bytes.subarray(await file.write(bytes));
  };
  let bytes = (await file.stat()).size;
  let shared = await sharedRuntime(path, ownBuild);
  const hasAllButRuntime = (): boolean => shared !== undefined && bytes >= shared.offset;
  if (!hasAllButRuntime()) {
    using watch = stallWatch(stallMs, options.signal);
    const { fromByte, totalBytes = null, chunks } = await watch.during(open(bytes, watch.signal));
    await file.truncate(bytes = fromByte);
    const iterator = chunks[Symbol.asyncIterator]();
    while (!hasAllButRuntime()) {
      onProgress({ bytes, totalBytes: shared?.offset ?? totalBytes });
      const { done, value: chunk } = await watch.during(iterator.next());
      if (done) break;
      if (bytes + chunk.length > MAX_BUILD_BYTES) {
        throw new Refusal("tooLarge", `A build has at most ${MAX_BUILD_BYTES} bytes.`);
      }
      await append(chunk);
      if (bytes < BUILD_HEADER_BYTES) shared = await sharedRuntime(path, ownBuild);
      bytes += chunk.length;
    }
  }
  if (shared === undefined || !hasAllButRuntime()) return;
  onProgress({ bytes: shared.offset, totalBytes: shared.offset });
  await file.truncate(shared.offset);
  const own = await Deno.open(ownBuild!);
  await own.seek(shared.ownOffset, Deno.SeekMode.Start);
  for await (const chunk of own.readable) await append(chunk);
}

/** Where the runtime begins in each build, if they have the same. */
async function sharedRuntime(
  path: string,
  ownBuild: string | undefined,
): Promise<{ offset: number; ownOffset: number } | undefined> {
  if (ownBuild === undefined || (await Deno.stat(path)).size < BUILD_HEADER_BYTES) return undefined;
  const [next, own] = [await headerOf(path), await headerOf(ownBuild).catch(() => undefined)];
  const [offset, ownOffset] = [Number(next.runtime_offset), Number(own?.runtime_offset)];
  const isShared = own?.runtime_sha256 === next.runtime_sha256 && offset >= BUILD_HEADER_BYTES && ownOffset > 0;
  return isShared ? { offset, ownOffset } : undefined;
}

/** Its signal ends the source on a stall, on `cancelled`, and when it is disposed of. */
function stallWatch(
  stallMs: number,
  cancelled: AbortSignal,
): Disposable & { signal: AbortSignal; during<Result>(step: Promise<Result>): Promise<Result> } {
  const ended = new AbortController();
  const signal = AbortSignal.any([cancelled, ended.signal]);
  return {
    signal,
    during(step) {
      const stall = (): void => ended.abort(new Error(`nothing has come for ${stallMs / 1000} s`));
      const timer = setTimeout(stall, stallMs);
      const { promise, resolve, reject } = Promise.withResolvers<Awaited<typeof step>>();
      const abort = (): void => reject(signal.reason);
      if (signal.aborted) abort();
      signal.addEventListener("abort", abort);
      (step as Promise<Awaited<typeof step>>).then(resolve, reject);
      return promise.finally(() => {
        clearTimeout(timer);
        signal.removeEventListener("abort", abort);
      });
    },
    [Symbol.dispose]: () => ended.abort(),
  };
}
