// A note beside a configuration file that names its state directory, for when the file is too broken to say.

import { basename, dirname, join, resolve } from "node:path";
import { readIfThere, writeDurably } from "../base/durable_file.ts";

export function pointerPath(file: string): string {
  return join(dirname(file), `.${basename(file)}.state`);
}

/** Resolves to nothing if there is no note, and to an empty text if it cannot be read. */
export function readPointer(file: string): Promise<string | undefined> {
  return readIfThere(pointerPath(file)).catch(() => "");
}

/** Makes the note true. The default directory needs none. */
export async function updatePointer(file: string, stateDir: string): Promise<void> {
  const wanted = stateDir === resolve(dirname(file), "state") ? undefined : stateDir;
  if (await readPointer(file) === wanted) return;
  const path = pointerPath(file);
  // Where the configuration's directory is read-only, its file cannot break either.
  await (wanted === undefined ? Deno.remove(path) : writeDurably(path, wanted)).catch(() => {});
}
