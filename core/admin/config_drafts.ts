// From a draft, as a user has made it, to the text and the files that would run.

import { Refusal } from "../base/errors.ts";
import type { Candidate, ConfigDraft, Reconfigurable } from "./change.ts";
import type { ConfigThread } from "./config_thread.ts";
import type { ConfigContent, Snapshots } from "./snapshots.ts";

/** In each method, `current` is the text of the file. */
export class Drafts {
  constructor(readonly gateway: Reconfigurable, readonly snapshots: Snapshots, readonly thread: ConfigThread) {}

  /** Its files are kept with the snapshots, from where they can be put in place. */
  async candidate(draft: ConfigDraft, current: string): Promise<Candidate> {
    const { snapshots } = this;
    const candidate = await this.#withoutOwnFiles(draft, current);
    if (!draft.files?.size) return candidate;
    // Before the copies are made, since taking a snapshot removes those that none names.
    await snapshots.add(this.gateway.config);
    const standIns = new Map(candidate.standIns);
    for (const [path, content] of draft.files) standIns.set(path, await snapshots.kept.keep(path, content));
    return { ...candidate, standIns };
  }

  /** Runs `use` on a candidate whose files are gone afterwards. */
  async tryOut<Result>(
    draft: ConfigDraft,
    current: string,
    use: (candidate: Candidate) => Promise<Result>,
  ): Promise<Result> {
    const candidate = await this.#withoutOwnFiles(draft, current);
    return await this.snapshots.kept.withDrafts(
      "draft",
      draft.files ?? new Map(),
      (own) => use({ ...candidate, standIns: new Map([...candidate.standIns ?? [], ...own]) }),
    );
  }

  /** The candidate that goes back to what has run before. */
  async restoring({ text, files }: ConfigContent): Promise<Candidate> {
    return { text, origin: text, standIns: await this.snapshots.kept.standInsFor(files) };
  }

  async shownText({ snapshot, text, edits, unshares }: ConfigDraft, current: string): Promise<string> {
    const origin = snapshot === undefined ? current : await this.snapshotText(snapshot);
    const knownKeys = snapshot === undefined ? await this.knownKeysFor(current) : undefined;
    return await this.thread.call("shownText", origin, { text, edits, unshares }, knownKeys);
  }

  /** With its secrets. */
  async snapshotText(id: number): Promise<string> {
    const text = await this.snapshots.snapshot(id);
    if (text === undefined) throw new Refusal("notFound", `There is no snapshot ${id}. List them first.`);
    return text;
  }

  /** A file that does not run may have a password under a key that is mistyped in any way. */
  async knownKeysFor(text: string): Promise<Set<string> | undefined> {
    const { text: running, registries } = this.gateway.config;
    return text === running
      ? undefined
      : await (await import("../gateway/config/editor_schema.ts")).knownKeys(registries);
  }

  async #withoutOwnFiles(draft: ConfigDraft, current: string): Promise<Candidate> {
    const { snapshot, text, edits, unshares, dropsUnnamedFiles } = draft;
    const start: Candidate = snapshot === undefined ? { text: current, origin: current } : await this.restoring({
      text: await this.snapshotText(snapshot),
      files: await this.snapshots.filesOf(snapshot),
    });
    if (text === undefined && edits === undefined) return { ...start, dropsUnnamedFiles };
    const knownKeys = snapshot === undefined ? await this.knownKeysFor(current) : undefined;
    const edited = await this.thread.call("draftText", start.text, { text, edits, unshares }, knownKeys);
    return { ...start, text: edited, dropsUnnamedFiles };
  }
}
