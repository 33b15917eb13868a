// Writes that a power cut leaves whole or undone: a synced draft, and then a rename.

import { attempt } from "./attempt.ts";
import { directoryOf, nameOf, removeIfThere } from "./files.ts";

/** The name is hidden, so that it is neither one of the user's own files nor taken for a certificate. */
export function draftOf(path: string): string {
  return `${directoryOf(path)}/.${nameOf(path)}.new`;
}

/** Replaces a file, or the one that a link leads to. Without a `mode` it keeps its own, and a new file is private. */
export async function writeDurably(path: string, content: string | Uint8Array, mode?: number): Promise<void> {
  path = await Deno.realPath(path).catch(() => path);
  const draft = draftOf(path);
  const access = accessFor(await Deno.stat(path).catch(() => undefined), await Deno.stat(directoryOf(path)), mode);
  try {
    await Deno.remove(draft).catch(() => {});
    await Deno.writeFile(draft, bytesOf(content), PRIVATE_AND_NEW);
    await Deno.chown(draft, access.uid, access.gid).catch(() => {});
    await Deno.chmod(draft, access.mode).catch(() => {});
    await sync(draft);
    await Deno.rename(draft, path);
  } catch (error) {
    await Deno.remove(draft).catch(() => {});
    throw error;
  }
  await sync(directoryOf(path));
}

/** Makes a private folder, and those above it that are missing. Each gets the owner that a new file would. */
export async function makeFolderDurably(path: string): Promise<void> {
  if (await Deno.stat(path).catch(() => undefined) !== undefined) return;
  const parent = directoryOf(path);
  await makeFolderDurably(parent);
  await Deno.mkdir(path, { recursive: true, mode: 0o700 });
  const { uid, gid } = accessFor(undefined, await Deno.stat(parent), undefined);
  await Deno.chown(path, uid, gid).catch(() => {});
  await sync(parent);
}

/** Does what `writeDurably` does without yielding, for a worker whose steps must not interleave. A link is replaced, not followed. */
export function writeDurablyNow(path: string, content: string | Uint8Array, mode?: number): void {
  writeDraft(path, content, mode);
  publishDraft(path);
}

/** The first half of `writeDurablyNow`, for files that must change together. */
export function writeDraft(path: string, content: string | Uint8Array, mode?: number): void {
  const draft = draftOf(path);
  const access = accessFor(attempt(() => Deno.statSync(path)), Deno.statSync(directoryOf(path)), mode);
  removeIfThere(draft);
  Deno.writeFileSync(draft, bytesOf(content), PRIVATE_AND_NEW);
  attempt(() => Deno.chownSync(draft, access.uid, access.gid));
  attempt(() => Deno.chmodSync(draft, access.mode));
  syncNow(draft);
}

export function publishDraft(path: string): void {
  Deno.renameSync(draftOf(path), path);
  syncNow(directoryOf(path));
}

const PRIVATE_AND_NEW = { mode: 0o600, createNew: true };

/**
 * A file keeps its owner. A new one gets its directory's, so that the gateway can read what a command wrote under sudo.
 * Only root can give a file away, and FAT has no owners, so a failure to apply this does not fail the write.
 */
function accessFor(
  file: Deno.FileInfo | undefined,
  directory: Deno.FileInfo,
  mode: number | undefined,
): { uid: number | null; gid: number | null; mode: number } {
  const isRoot = Deno.uid() === 0;
  const { uid = null, gid = null }: Partial<Deno.FileInfo> = file ?? (isRoot ? directory : {});
  return { uid: isRoot ? uid : null, gid, mode: mode ?? (file?.mode ?? 0o600) & 0o777 };
}

function bytesOf(content: string | Uint8Array): Uint8Array {
  return typeof content === "string" ? new TextEncoder().encode(content) : content;
}

/** Waits until a file, or a directory's list of names, is on the disk. */
export async function sync(path: string): Promise<void> {
  const file = await Deno.open(path);
  await file.sync().finally(() => file.close());
}

/** Resolves to nothing if there is no such file. */
export function readIfThere(path: string): Promise<string | undefined> {
  return Deno.readTextFile(path).catch((error) => {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw error;
  });
}

/** Does what `sync` does, but blocks, so it belongs in a worker or a command. */
export function syncNow(path: string): void {
  const file = Deno.openSync(path);
  try {
    file.syncSync();
  } finally {
    file.close();
  }
}
