// What the state directory remembers of the configuration: those that have run, and the one that is on trial.

import { createHash } from "node:crypto";
import { basename, dirname, join, resolve } from "node:path";
import { attempt } from "../base/attempt.ts";
import { readIfThere, sync, writeDurably } from "../base/durable_file.ts";
import type { NamedFiles } from "../gateway/config/named_files.ts";
import { KeptFiles } from "./kept_files.ts";

export interface Trial {
  format: 1;
  /** Of the text on trial. */
  version: string;
  lengthMs: number;
  /** Epoch time, which means something only if the clock was set. */
  startedMs: number;
  starts: number;
}

/** A configuration's text, and the files that it names. */
export interface ConfigContent {
  text: string;
  files?: NamedFiles;
}

export interface Snapshot extends ConfigContent {
  id: number;
}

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
  static async find(file: string, text: string): Promise<Snapshots | undefined> {
    const noted = await readIfThere(pointerPath(file)).catch(() => undefined);
    const named = /stateDir["']?\s*:\s*["']?([^\s"',}]+)/.exec(text)?.[1]?.replace(
      /\$\{(\w+)\}/g,
      (_, name) => Deno.env.get(name) ?? "",
    );
    for (const stateDir of [noted, named, "state"]) {
      const snapshots = stateDir ? new Snapshots(file, resolve(dirname(file), stateDir)) : undefined;
      if ((await snapshots?.ids().catch(() => []))?.length) return snapshots;
    }
  }

  constructor(readonly file: string, readonly stateDir: string) {
    // Two files may share a state directory in turn, and a slip in one must not start the other.
    this.#directory = join(stateDir, "config", basename(file));
    this.kept = new KeptFiles(join(this.#directory, "files"));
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
    return readIfThere(join(this.#directory, `${id}.yaml`));
  }

  /** Nothing for a snapshot of release 0.1.0, which has only its text. */
  async filesOf(id: number): Promise<NamedFiles | undefined> {
    const text = await readIfThere(join(this.#directory, `${id}.files.json`)).catch(() => undefined);
    const { format, files } = attempt(() => JSON.parse(text!)) ?? {};
    return format === FILES_FORMAT && Object.values(files ?? [0]).every((digest) => /^[\da-f]{16}$/.test(`${digest}`))
      ? files
      : undefined;
  }

  /** The configurations that have run and, if they were on trial, been confirmed. The newest is first. */
  async *readable(): AsyncGenerator<Snapshot> {
    for (const id of (await this.ids().catch(() => [])).reverse()) {
      const text = await this.snapshot(id).catch(() => undefined);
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
    if (isSame && last.files !== undefined) return id;
    // First, so that no snapshot is ever without its files.
    await this.#write(`${id}.files.json`, JSON.stringify({ format: FILES_FORMAT, files }));
    if (isSame) return id;
    await this.#write(`${id}.yaml`, text);
    const ids = await this.ids();
    for (const old of ids.splice(0, ids.length - KEPT_SNAPSHOTS)) {
      await Deno.remove(join(this.#directory, `${old}.yaml`));
      await Deno.remove(join(this.#directory, `${old}.files.json`)).catch(() => {});
    }
    await this.kept.removeAllBut(await Promise.all(ids.map(async (id) => await this.filesOf(id) ?? {})));
    // Where the configuration's directory is read-only, its file cannot break either.
    if (this.stateDir !== resolve(dirname(this.file), "state")) {
      await writeDurably(pointerPath(this.file), this.stateDir).catch(() => {});
    }
    return id;
  }

  /** Keeps a text that is about to be overwritten and is in no snapshot. */
  keepRejected(text: string): Promise<void> {
    return this.#write("rejected.yaml", text);
  }

  async trial(): Promise<Trial | undefined> {
    const text = await readIfThere(join(this.#directory, "trial.json")).catch(() => undefined);
    // A damaged record must not keep the gateway from starting.
    const trial = text === undefined ? undefined : attempt(() => JSON.parse(text));
    return [trial?.lengthMs, trial?.startedMs, trial?.starts].every(Number.isFinite) ? trial : undefined;
  }

  saveTrial(trial: Trial): Promise<void> {
    return this.#write("trial.json", JSON.stringify(trial));
  }

  async endTrial(): Promise<void> {
    if (await this.trial() === undefined) return;
    await Deno.remove(join(this.#directory, "trial.json"));
    await sync(this.#directory);
  }

  async #write(name: string, text: string): Promise<void> {
    await Deno.mkdir(this.#directory, { recursive: true, mode: 0o700 });
    await writeDurably(join(this.#directory, name), text);
    await Promise.all([sync(dirname(this.#directory)), sync(this.stateDir)]);
  }
}

function pointerPath(file: string): string {
  return join(dirname(file), `.${basename(file)}.state`);
}
