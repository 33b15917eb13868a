// What a change of the configuration is given, and what comes of it.

import type { OpenProblem } from "../base/open_problems.ts";
import type { CheckOptions } from "../gateway/config/check.ts";
import type { Config } from "../gateway/config/config.ts";
import type { StandIns } from "../gateway/config/named_files.ts";
import type { PrintedProblem } from "../input/problem.ts";
import type { ParsedSource } from "../input/source.ts";
import type { Edit, Renaming } from "./config_edits.ts";
import type { TextChange } from "./config_text.ts";
import type { Plan } from "./plan.ts";

/** The running gateway, as its configuration sees it. */
export interface Reconfigurable {
  readonly config: Config;
  /** Throws a ConfigError. `isRemote` is false only for the file itself. */
  check(text: string, parsed: ParsedSource, options: Omit<CheckOptions, "running">): Promise<Config>;
  /** The saved states, such as totals, that applying it would take out of use. */
  stateWarnings(config: Config): Promise<OpenProblem[]>;
  /** If it throws, applying the configuration before puts things back. */
  apply(config: Config, isOnTrial?: boolean): Promise<void>;
  /** Goes back to one that has run before. A server that cannot start is tried again, and holds nothing else up. */
  revert(config: Config): Promise<void>;
}

/** A change that is not made yet. Each of its parts is laid over those before it. */
export interface ConfigDraft {
  /** The id of the snapshot that it starts from, with that one's secrets and files. Without it, it starts from the file. */
  snapshot?: number;
  /** A whole text, which may have placeholders for secrets. */
  text?: string;
  edits?: readonly (Edit | Renaming)[];
  /** As in `applyEdits`. */
  unshares?: boolean;
  /** By absolute path, the content of point lists. */
  files?: ReadonlyMap<string, Uint8Array>;
  /** Whether those of `files` that the configuration does not name are left out. */
  dropsUnnamedFiles?: boolean;
}

export interface ChangeOptions {
  actor: string;
  /** Of the file that the change was made from. Without it, whatever is there is overwritten. */
  version?: string;
  /** Roll back unless it is confirmed within this time. */
  trialMs?: number;
  /** Called before a change that restarts the uplink. Resolves to the length of its trial. */
  beforeReconnecting?(): Promise<number>;
}

export interface ChangeOutcome {
  version: string;
  changes: TextChange[];
  restarts: Plan;
  /** Doubts that do not stop it from running. */
  warnings: OpenProblem[];
}

export type Review =
  | { valid: false; problems: PrintedProblem[] }
  | ({ valid: true; problems: [] } & Omit<ChangeOutcome, "version">);

/** What is to be run: a text, and the files that are to be other than they are. */
export interface Candidate {
  text: string;
  standIns?: StandIns;
  /** The text on this gateway that it was made from, which says where variables may stand. */
  origin?: string;
  /** As in `ConfigDraft`. */
  dropsUnnamedFiles?: boolean;
  /** Whether the fleet's key has signed it. */
  isSigned?: boolean;
}
