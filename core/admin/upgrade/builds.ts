// The builds that upgrades have put in the state directory, and the record of which one is to run.

import { join } from "node:path";
import { attempt } from "../../base/attempt.ts";
import { makeFolderDurably, readIfThere, writeDurably } from "../../base/durable_file.ts";
import { Mutex } from "../../base/mutex.ts";
import { VERSION } from "../../base/version.ts";
import type { WorkingParts } from "../working_parts.ts";

export interface BuildRecord {
  format: 1;
  /** The version that has passed its trial. */
  current?: string;
  /** The one that was current before that, unless it was the installed build. */
  previous?: string;
  /** `worked` is what did so when the build was taken in. */
  trial?: { version: string; starts: number; worked?: WorkingParts };
  /** A version whose trial was cut short or only lacked a link, so that it need not be downloaded again. */
  kept?: string;
  /** The address of a download that a start must go on with. */
  downloadUrl?: string;
  /** Why the last upgrade failed. It stays until it is cleared, or another begins. */
  failure?: string;
}

/** The keys that a build may be signed by. A new build must be signed by the first. */
export function buildKeysOf(config: { upgrade?: { publicKey?: unknown }; fleet?: { publicKey?: unknown } }): string[] {
  return [config.upgrade?.publicKey, config.fleet?.publicKey].filter((key) => typeof key === "string").map((key) =>
    key.trim()
  );
}

/** Builds since 0.2.0 record this failure in these words, and the build that they are about knows it by them. */
export function cannotRunText(version: string): string {
  return `${version} cannot be run`;
}

export function failedTrialText(version: string, reason: string): string {
  return `${version} has failed its trial, so ${VERSION} is back: ${reason}`;
}

const VERSION_FORM = /^(\d{1,6})\.(\d{1,6})\.(\d{1,6})$/;

/** It is false if either is no version. */
export function isNewer(version: string | undefined, than: string): version is string {
  const [first, second] = [version, than].map((text) => VERSION_FORM.exec(text ?? "")?.slice(1).map(Number));
  return first !== undefined && second !== undefined &&
    (first.map((part, index) => part - second[index]).find(Boolean) ?? 0) > 0;
}

export class Builds {
  readonly directory: string;
  readonly #updates = new Mutex();

  constructor(stateDir: string) {
    this.directory = join(stateDir, "builds");
  }

  /** Its signature is beside it, with the ending .minisig. */
  pathOf(version: string): string {
    return join(this.directory, `sluice-${version}`);
  }

  /** A record that is damaged names no build, and the installed one runs. */
  async read(): Promise<BuildRecord> {
    const text = await readIfThere(join(this.directory, "record.json")).catch(() => "");
    const record = text === undefined ? { format: 1 } : attempt(() => JSON.parse(text));
    return record?.format === 1
      ? record
      : { format: 1, failure: "the record of upgrades is damaged. Send the build again." };
  }

  /** A key that is given as undefined is removed. */
  update(changes: Partial<BuildRecord>): Promise<void> {
    return this.#updates.run(async () => {
      await makeFolderDurably(this.directory);
      await writeDurably(join(this.directory, "record.json"), JSON.stringify({ ...await this.read(), ...changes }));
    });
  }
}
