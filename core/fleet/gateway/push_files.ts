// Puts the files of a push where a gateway's check can read them, without changing what runs.

import { dirname, join, resolve } from "node:path";
import type { Snapshots } from "../../admin/snapshots.ts";
import { makeFolderDurably, writeDurably } from "../../base/durable_file.ts";
import { Refusal } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import { isQuotableFromAfar } from "../../gateway/config/conceal.ts";
import type { Config } from "../../gateway/config/config.ts";
import { digestOf, type NamedFiles, readNamedFile, type StandIns } from "../../gateway/config/named_files.ts";
import { type PushFiles, SETS_FOLDER } from "../push/bundle.ts";

/** The digests of a push's files, by their paths on this gateway. Throws a Refusal for one that is the gateway's own. */
export function digestsOf(files: PushFiles, config: Config): NamedFiles {
  const home = resolve(dirname(config.file));
  const { stateDir } = config.gateway;
  return Object.fromEntries(
    Object.entries(files).map(([name, content]) => {
      const path = join(home, name);
      const isState = stateDir !== home && path.startsWith(`${stateDir}/`);
      const isOpen = [path, ...name.includes("/") ? [dirname(path)] : []].every((each) =>
        isQuotableFromAfar(each, config.file, config)
      );
      const isKey = [...config.namedPaths].some(([entry, paths]) =>
        !entry.startsWith("devices/") && paths.includes(path)
      );
      if (isOpen && !isState && !isKey) return [path, digestOf(content)];
      throw new Refusal("invalid", `${quote(name)} would take the place of one of the gateway's own files. Rename it.`);
    }),
  );
}

/** Writes the sets, and gives stand-ins for the other files where they differ from what is there. */
export async function stageFiles(files: PushFiles, setFiles: PushFiles, snapshots: Snapshots): Promise<StandIns> {
  const standIns = new Map<string, string>();
  for (const [name, content] of Object.entries({ ...files, ...setFiles })) {
    const path = resolve(dirname(snapshots.file), name);
    const present = await readNamedFile(path);
    if (present !== undefined && digestOf(present) === digestOf(content)) continue;
    if (name in files) standIns.set(path, await snapshots.kept.keep(path, content));
    else await makeFolderDurably(dirname(path)).then(() => writeDurably(path, content));
  }
  return standIns;
}

/** Removes the sets that neither the running text nor a snapshot names. */
export async function removeUnusedSets(snapshots: Snapshots, runningText: string): Promise<void> {
  const folder = join(dirname(snapshots.file), SETS_FOLDER);
  const entries = await Array.fromAsync(Deno.readDir(folder)).catch(() => []);
  let unused = entries.map(({ name }) => name).filter((name) =>
    /^[\da-f]{12}$/.test(name) && !runningText.includes(name)
  );
  for await (const { text } of unused.length === 0 ? [] : snapshots.readable()) {
    unused = unused.filter((name) => !text.includes(name));
  }
  for (const name of unused) await Deno.remove(join(folder, name), { recursive: true }).catch(() => {});
}
