// What the state directory remembers of the configuration: those that have run, and the one that is on trial.

import { createHash } from "node:crypto";
import { basename, dirname, join, resolve } from "node:path";
import { attempt } from "../base/attempt.ts";
import { readIfThere, sync, writeDurably } from "../base/durable_file.ts";
import type { NamedFiles } from "../gateway/config/named_files.ts";
import { isRecord, substitute } from "../input/source.ts";
import { KeptFiles } from "./kept_files.ts";
import { RecordFaults } from "./record_faults.ts";
import { pointerPath, readPointer, updatePointer } from "./state_pointer.ts";
import { type DamagedTrial, readTrial, type Trial } from "./trial_record.ts";

/** A configuration's text, and the files that it names. */
export interface ConfigContent {
  text: string;
  files?: NamedFiles;
}

export interface Snapshot extends ConfigContent {
  id: number;
}

export const SNAPSHOTS_FOLDER = "config";
const KEPT_SNAPSHOTS = 20;
const FILES_FORMAT = 1;

/** Files that are not known count as the same. */
export function isAlike(first: ConfigContent, second: ConfigContent): boolean {
  return first.text === second.text &&
    JSON.stringify(first.files ?? second.files) === JSON.stringify(second.files ?? first.files);
}

export function versionOf(text: string): string {
  return createHash("sha256").update(text).digest("hex").slice(0, 16);
}

export class Snapshots {
  readonly kept: KeptFiles;
  readonly #directory: string;

  /** The snapshots of a file that is too broken to name its state directory, if there are any. */
  static async find(
    file: string,
    text: string,
    faults: RecordFaults = new RecordFaults(),
  ): Promise<Snapshots | undefined> {
    const noted = await readPointer(file);
    const typed = /stateDir["']?\s*:\s*["']?((?:\$\{[^}\n]+\}|[^\s"',}])+)/.exec(text.replace(/(^|\s)#.*/g, ""))?.[1];
    const named = typed && substitute(typed, (name) => Deno.env.get(name), new Map(), () => "");
    for (const stateDir of [noted, named, "state"].filter((stateDir) => stateDir !== undefined)) {
      const snapshots = stateDir ? new Snapshots(file, resolve(dirname(file), stateDir), faults) : undefined;
      if ((await snapshots?.ids().catch(() => []))?.length) return snapshots;
      if (stateDir !== noted) continue;
      faults.set(pointerPath(file), `${pointerPath(file)} does not name a state directory that has snapshots.`);
    }
  }

  constructor(readonly file: string, readonly stateDir: string, readonly faults: RecordFaults = new RecordFaults()) {
    // Two files may share a state directory in turn, and a slip in one must not start the other.
    this.#directory = join(stateDir, SNAPSHOTS_FOLDER, basename(file));
    this.kept = new KeptFiles(join(this.#directory, "files"), faults);
  }

  /** Oldest first. An id is the epoch time of the snapshot, unless the clock has gone back. */
  async ids(): Promise<number[]> {
    const entries = await Array.fromAsync(Deno.readDir(this.#directory)).catch((error) => {
      if (error instanceof Deno.errors.NotFound) return [];
      throw error;
    });
    return entries.flatMap(({ name }) => /^(\d+)\.yaml$/.exec(name)?.[1] ?? []).map(Number).sort((a, b) => a - b);
  }

  snapshot(id: number): Promise<string | undefined> {
    return readIfThere(this.#textPath(id));
  }

  /** Nothing for a snapshot of release 0.1.0, which has only its text, or if the list is damaged, which is noted. */
  async filesOf(id: number): Promise<NamedFiles | undefined> {
    const path = this.#listPath(id);
    const text = await readIfThere(path).catch(() => "");
    const { format, files } = attempt(() => JSON.parse(text!)) ?? {};
    const isSound = format === FILES_FORMAT && isRecord(files) &&
      Object.values(files).every((digest) => /^[\da-f]{16}$/.test(`${digest}`));
    const fault = `${path} is damaged, so snapshot ${id} cannot put back the files that it names. Check the disk.`;
    this.faults.set(path, isSound || text === undefined ? undefined : fault);
    return isSound ? files as NamedFiles : undefined;
  }

  /** Whether the list of a snapshot's files was damaged when it was last read. */
  hasDamagedList(id: number): boolean {
    return this.faults.has(this.#listPath(id));
  }

  /** The configurations that have run and, if they were on trial, been confirmed. The newest is first. */
  async *readable(): AsyncGenerator<Snapshot> {
    for (const id of (await this.ids().catch(() => [])).reverse()) {
      const text = await this.snapshot(id).catch(() => "");
      const fault = `${this.#textPath(id)} is damaged, so that snapshot is passed over. Check the disk.`;
      this.faults.set(this.#textPath(id), text === "" ? fault : undefined);
      if (text) yield { id, text, files: await this.filesOf(id) };
    }
  }

  async lastGood(): Promise<Snapshot | undefined> {
    for await (const snapshot of this.readable()) return snapshot;
  }

  /** Resolves to the snapshot's id. The same text and files twice running are one snapshot. */
  async add({ text, files }: ConfigContent): Promise<number> {
    const last = await this.lastGood();
    const isSame = last !== undefined && isAlike(last, { text, files });
    const id = isSame ? last.id : Math.max(Date.now(), ((await this.ids()).at(-1) ?? 0) + 1);
    await this.kept.keepAll(files ?? {});
    await updatePointer(this.file, this.stateDir);
    if (isSame && last.files !== undefined) return id;
    // First, so that no snapshot is ever without its files.
    await this.#write(`${id}.files.json`, JSON.stringify({ format: FILES_FORMAT, files }));
    this.faults.set(this.#listPath(id));
    if (isSame) return id;
    await this.#write(`${id}.yaml`, text);
    const ids = await this.ids();
    for (const old of ids.splice(0, ids.length - KEPT_SNAPSHOTS)) {
      await Deno.remove(this.#textPath(old));
      await Deno.remove(this.#listPath(old)).catch(() => {});
      for (const path of [this.#textPath(old), this.#listPath(old)]) this.faults.set(path);
    }
    const lists = await Promise.all(ids.map(async (id) => await this.filesOf(id) ?? {}));
    // A read error may pass, and then the list needs its copies.
    if (!ids.some((id) => this.hasDamagedList(id))) await this.kept.removeAllBut(lists);
    return id;
  }

  /** Keeps a text that is about to be overwritten and is in no snapshot. */
  keepRejected(text: string): Promise<void> {
    return this.#write("rejected.yaml", text);
  }

  trial(): Promise<Trial | DamagedTrial | undefined> {
    return readTrial(join(this.#directory, "trial.json"));
  }

  /** Whether this text is the one on trial. With a damaged record, any may be. */
  async isOnTrial(text: string): Promise<boolean> {
    const trial = await this.trial();
    return trial !== undefined && ("damage" in trial || trial.version === versionOf(text));
  }

  saveTrial(trial: Trial): Promise<void> {
    return this.#write("trial.json", JSON.stringify(trial));
  }

  async endTrial(): Promise<void> {
    if (await this.trial() === undefined) return;
    await Deno.remove(join(this.#directory, "trial.json"), { recursive: true });
    await sync(this.#directory);
  }

  #textPath(id: number): string {
    return join(this.#directory, `${id}.yaml`);
  }

  #listPath(id: number): string {
    return join(this.#directory, `${id}.files.json`);
  }

  async #write(name: string, text: string): Promise<void> {
    await Deno.mkdir(this.#directory, { recursive: true, mode: 0o700 });
    await writeDurably(join(this.#directory, name), text);
    await Promise.all([sync(dirname(this.#directory)), sync(this.stateDir)]);
  }
}
