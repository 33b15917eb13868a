// What a change of the configuration is given, and what comes of it.

import type { OpenProblem } from "../base/open_problems.ts";
import type { CheckOptions } from "../gateway/config/check.ts";
import type { Config } from "../gateway/config/config.ts";
import type { StandIns } from "../gateway/config/named_files.ts";
import type { PrintedProblem } from "../input/problem.ts";
import type { ParsedSource } from "../input/source.ts";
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
  /** Whether the fleet's key has signed it. */
  isSigned?: boolean;
}
