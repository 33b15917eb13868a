// Parsing YAML takes longer than a fast poll's period, so a running gateway leaves it to this thread.

import { parentCalls } from "../base/remote_calls.ts";
import { readSource } from "../input/yaml/read_source.ts";
import type { ConfigDraft } from "./change.ts";
import { applyEdits, editsOf } from "./config_edits.ts";
import { difference } from "./config_text.ts";
import { treeOf } from "./config_tree.ts";
import { readRemoteSource } from "./remote_variables.ts";
import { hideSecrets, restoreSecrets } from "./secrets.ts";

type TextDraft = Pick<ConfigDraft, "text" | "edits" | "unshares">;

/** The draft's text, with placeholders for the secrets of `origin`. */
function shownText(origin: string, { text, edits, unshares }: TextDraft, knownKeys?: ReadonlySet<string>): string {
  const shown = text ?? hideSecrets(origin, knownKeys);
  return edits === undefined ? shown : applyEdits(shown, edits, unshares);
}

const calls = {
  /** `localTexts` are given if it has come from afar. */
  read: (text: string, localTexts?: string[]) =>
    localTexts ? readRemoteSource(text, localTexts) : readSource(text, (name) => Deno.env.get(name)),
  hide: hideSecrets,
  tree: treeOf,
  difference,
  editsOf: (patch: string) => editsOf(JSON.parse(patch)),
  shownText,
  // Through the placeholders, so that an edit may hand one back.
  draftText: (origin: string, draft: TextDraft, knownKeys?: ReadonlySet<string>) =>
    restoreSecrets(shownText(origin, draft, knownKeys), origin, knownKeys),
};

export type ConfigCalls = typeof calls;

parentCalls(calls);
