import { directoryOf } from "./files.ts";

/** Written under another name first, so that a power cut leaves the old content or the new. */
export async function writeDurably(path: string, text: string, mode = 0o600): Promise<void> {
  const draftPath = `${path}.new`;
  try {
    await Deno.writeTextFile(draftPath, text, { mode });
    await sync(draftPath);
    await Deno.rename(draftPath, path);
  } catch (error) {
    await Deno.remove(draftPath).catch(() => {});
    throw error;
  }
  await sync(directoryOf(path));
}

export async function sync(path: string): Promise<void> {
  const file = await Deno.open(path);
  await file.sync().finally(() => file.close());
}

/** Nothing if there is no such file. */
export function readIfThere(path: string): Promise<string | undefined> {
  return Deno.readTextFile(path).catch((error) => {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw error;
  });
}

/** For a worker or a command, since it blocks. */
export function syncNow(path: string): void {
  const file = Deno.openSync(path);
  try {
    file.syncSync();
  } finally {
    file.close();
  }
}
