// The gateway's messages name keys and states as the file and the API have them. This puts them in the console's words.

import { formatQuantity, unitsOfKey } from "./format.ts";
import type { KeyLabel } from "./key_label.ts";
import { capitalised, choiceWords, type KeyTrail, knownLabel, spelledOut } from "./label.ts";

const STATES: Record<string, string> = {
  degraded: "partly read",
  crashed: "failed",
  disabled: "switched off",
  rolledBack: "rolled back",
  fallback: "on its last good snapshot",
  active: "alarm",
  acknowledged: "acknowledged",
  warn: "warning",
};
const PARTS: Record<string, string> = { uplink: "Broker", mqtt: "Broker", store: "Backlog", budget: "Data budget" };
const COUNTERS: Record<string, string> = {
  polls: "Polls",
  overruns: "Polls missed",
  crashes: "Driver failures",
  unstoredMessages: "Readings not stored",
  timeouts: "Timeouts",
  crcErrors: "CRC errors",
  exceptions: "Requests refused",
};
const KEY_SETTING = /\b(?:write|add|give it) "([a-z]\w*):(?: ([^"]*))?"( with\b)?/gi;
const QUOTED_SETTING = /"([a-z]\w*):(?: ([^"]*))?"/g;
// A word with a capital inside, or two with a dot between them. One in quotes or in a path is the user's own.
const BARE_KEY =
  /(?<![\w/."“'-])(?:[a-z]\w*\.)*[a-z]+(?:[A-Z]\w*|(?<=\b(?:mqtt|store|http|gateway|history|fleet|opcua)\.[a-z]+))(?![\w/"”]|\.\w)/g;

export function stateWords(state: string): string {
  return Object.hasOwn(STATES, state) ? STATES[state] : state;
}

/** For a part such as "uplink" or "device meter". */
export function partWords(part: string): string {
  return Object.hasOwn(PARTS, part)
    ? PARTS[part]
    : part.includes(" ")
    ? capitalised(part)
    : knownLabel([part])?.name ?? capitalised(part);
}

export function counterWords(counter: string): string {
  return Object.hasOwn(COUNTERS, counter) ? COUNTERS[counter] : spelledOut(counter).replace(/ ms$/, ", ms");
}

function valueIn(key: string, label: KeyLabel, value: string): string {
  const units = unitsOfKey(key);
  return units && /^\d+$/.test(value) ? formatQuantity(Number(value), units) : choiceWords(label, value);
}

/** `trail` leads to the map whose keys the text is most likely about. */
export function plainText(text: string, trail: KeyTrail = []): string {
  const setting = (whole: string, key: string, value: string | undefined, verbs: [string, string]): string => {
    const label = knownLabel([...trail, key]);
    // No one field takes a whole map.
    if (label === undefined || /^[{[]/.test(value ?? "")) return whole;
    const shown = value === "true" ? "Yes" : value === "false" ? "No" : value && valueIn(key, label, value);
    return shown ? `${verbs[0]}“${label.name}”${verbs[1]}“${shown}”` : `${verbs[0] && "fill in "}“${label.name}”`;
  };
  return text
    .replace(/^\w+(?=: )/, stateWords)
    .replace(KEY_SETTING, (whole, key, value, rest = "") => {
      const words = setting(whole, key, value, ["set ", " to "]);
      return words === whole ? whole : (/^[A-Z]/.test(whole) ? capitalised(words) : words) + rest;
    })
    .replace(QUOTED_SETTING, (whole, key, value) => setting(whole, key, value, ["", " set to "]))
    .replace(BARE_KEY, (keys) => {
      const label = knownLabel([...trail, ...keys.split(".")]);
      return label === undefined ? keys : `“${label.name}”`;
    })
    .replace(/,? in (single )?quotes\b(?=,|\.|$)/g, "")
    .replace(/\. Fix: (.)/g, (_, letter: string) => `. ${letter.toUpperCase()}`);
}

/** A whole sentence, with a capital and a full stop. A name at its start keeps its letters. */
export function sentence(text: string): string {
  const hasOwnStart =
    /^(it|its|the|this|that|there|they|a|an|no|write|add|set|give|fill|remove|make|use|did|choose|let|put|with)\b/.test(
      text,
    );
  return `${hasOwnStart ? capitalised(text) : text}${/[.?]$/.test(text) ? "" : "."}`;
}
