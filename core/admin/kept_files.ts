// Copies of the files that snapshots name. Each is kept once, under its digest, however many snapshots have it.

import { basename, dirname, extname, join } from "node:path";
import { makeFolderDurably, sync, writeDurably } from "../base/durable_file.ts";
import { digestOf, type NamedFiles, readNamedFile, type StandIns } from "../gateway/config/named_files.ts";
import type { RecordFaults } from "./record_faults.ts";

export class KeptFiles {
  constructor(readonly directory: string, readonly faults: RecordFaults) {}

  /** Resolves to the copy's path. */
  async keep(path: string, content: Uint8Array): Promise<string> {
    const copy = this.#copyOf(path, digestOf(content));
    if (await this.#read(path, digestOf(content)) !== undefined) return copy;
    await Deno.mkdir(this.directory, { recursive: true, mode: 0o700 });
    await writeDurably(copy, content);
    await sync(join(this.directory, ".."));
    this.faults.set(copy);
    return copy;
  }

  /** Runs `use` with stand-ins for some files, and leaves no copy behind. Each `purpose` has one use at a time. */
  async withDrafts<Result>(
    purpose: string,
    files: ReadonlyMap<string, Uint8Array>,
    use: (standIns: StandIns) => Promise<Result>,
  ): Promise<Result> {
    const folder = join(this.directory, "..");
    const standIns = new Map(
      [...files.keys()].map((path, index) => [path, join(folder, `.${purpose}-${index}${extname(path)}`)]),
    );
    try {
      for (const [path, standIn] of standIns) {
        await Deno.mkdir(folder, { recursive: true, mode: 0o700 });
        await Deno.writeFile(standIn, files.get(path)!, { mode: 0o600 });
      }
      return await use(standIns);
    } finally {
      for (const standIn of standIns.values()) await Deno.remove(standIn).catch(() => {});
    }
  }

  /** Copies those that are still what they were when they were read. */
  async keepAll(files: NamedFiles): Promise<void> {
    for (const [path, digest] of Object.entries(files)) {
      const content = await readNamedFile(path);
      if (content !== undefined && digestOf(content) === digest) await this.keep(path, content);
    }
  }

  /** For each file that is no longer what it was, its copy. One that is not sound is noted. */
  async standInsFor(files: NamedFiles = {}): Promise<StandIns> {
    const standIns = new Map<string, string>();
    for (const [path, digest] of Object.entries(files)) {
      const content = await readNamedFile(path);
      const copy = this.#copyOf(path, digest);
      const hasChanged = content === undefined || digestOf(content) !== digest;
      const isLost = hasChanged && await this.#read(path, digest) === undefined;
      this.faults.set(copy, isLost ? `${copy} is damaged or gone, so ${path} cannot be put back.` : undefined);
      if (hasChanged && !isLost) standIns.set(path, copy);
    }
    return standIns;
  }

  /** Puts the stand-ins in the place of their files. What each replaces is kept beside the snapshots, as rejected. */
  async install(standIns: StandIns): Promise<void> {
    for (const [path, copy] of standIns) {
      const replaced = await readNamedFile(path);
      if (replaced !== undefined) {
        await writeDurably(join(this.directory, "..", `rejected-${basename(path)}`), replaced).catch(() => {});
      }
      await makeFolderDurably(dirname(path));
      await writeDurably(path, await Deno.readFile(copy));
    }
  }

  async removeAllBut(wanted: readonly NamedFiles[]): Promise<void> {
    const copies = new Set(wanted.flatMap(Object.entries<string>).map(([path, digest]) => this.#copyOf(path, digest)));
    for (const { name } of await Array.fromAsync(Deno.readDir(this.directory)).catch(() => [])) {
      if (!copies.has(join(this.directory, name))) await Deno.remove(join(this.directory, name));
    }
  }

  async #read(path: string, digest: string): Promise<Uint8Array | undefined> {
    const content = await readNamedFile(this.#copyOf(path, digest));
    return content !== undefined && digestOf(content) === digest ? content : undefined;
  }

  /** It keeps the ending, which may say how the file is read. */
  #copyOf(path: string, digest: string): string {
    return join(this.directory, digest + extname(path));
  }
}
