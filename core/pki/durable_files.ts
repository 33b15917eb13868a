// Writes that a power cut leaves whole or undone. They block, so they belong in a worker or a command.

import { basename, dirname, join } from "node:path";
import { syncNow } from "../durable_file.ts";
import { removeIfThere } from "../files.ts";

/** Hidden, so that no reader of the folder takes it for a certificate. */
export function draftOf(path: string): string {
  return join(dirname(path), `.${basename(path)}.new`);
}

export function writeDraft(path: string, content: Uint8Array, mode = 0o644): void {
  removeIfThere(draftOf(path));
  Deno.writeFileSync(draftOf(path), content, { mode, createNew: true });
  // What a command writes under sudo, the gateway's own user must still be able to read.
  const { uid, gid } = Deno.statSync(dirname(path));
  if (Deno.uid() === 0 && uid !== 0) Deno.chownSync(draftOf(path), uid, gid);
  syncNow(draftOf(path));
}

export function publishDraft(path: string): void {
  Deno.renameSync(draftOf(path), path);
  syncNow(dirname(path));
}

export function writeWhole(path: string, content: Uint8Array, mode?: number): void {
  writeDraft(path, content, mode);
  publishDraft(path);
}
