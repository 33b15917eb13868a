// Swaps the secrets in a configuration's text for placeholders, and back. All else stays as it was typed.

import { Refusal } from "../base/errors.ts";
import { findSecrets, isAppSetting, type Secret } from "./find_secrets.ts";
import { leavesOf, treeOf } from "./config_tree.ts";

export const PLACEHOLDER = /__hidden_[\da-f]{8}__/;
const PLACEHOLDERS = new RegExp(PLACEHOLDER, "g");
const QUOTED_PLACEHOLDERS = new RegExp(`(["']?)(${PLACEHOLDER.source})\\1`, "g");
/** The keys whose values no route, message or log shows. */
const SEALED_PATH = /^(?!devices\/|ports\/).+\/(key)?password(hash)?$|^(mqtt|fleet)\/(url|proxy|sas\/secret)$/i;

/** `knownKeys` are for a text that may not be valid, in which any other key may be a mistyped one for a password. */
export function hideSecrets(text: string, knownKeys?: ReadonlySet<string>): string {
  return replace(text, findSecrets(text, knownKeys), ({ placeholder }) => placeholder);
}

/** Throws a Refusal if a placeholder is not one of `original`'s, or stands where its secret would be shown. */
export function restoreSecrets(text: string, original: string, knownKeys?: ReadonlySet<string>): string {
  if (!PLACEHOLDER.test(text)) return text;
  const secrets = findSecrets(original, knownKeys);
  const hidden = replace(original, secrets, ({ placeholder }) => placeholder);
  if (text === hidden) return original;
  const homes = homesIn(text);
  // It will be refused for its syntax, and needs no secrets for that.
  if (homes === undefined) return text;
  const known = new Map(secrets.map((secret) => [secret.placeholder, secret]));
  const homesBefore = homesIn(hidden);
  const restored: { at: number; placeholder: string; start: number; end: number }[] = [];
  let growth = 0;
  const result = text.replace(QUOTED_PLACEHOLDERS, (match, quote: string, placeholder: string, at: number) => {
    const isAtHome = (homes.get(placeholder) ?? []).every((keys) => mayStand(keys, homesBefore?.get(placeholder)));
    if (!known.has(placeholder) || !isAtHome) throw misplaced(text, at, placeholder);
    const [typed, quoteLength] = spell(known.get(placeholder)!, original, quote);
    const start = at + growth;
    restored.push({ at, placeholder, start: start + quoteLength, end: start + typed.length - quoteLength });
    growth += typed.length - match.length;
    return typed;
  });
  // A comment has no key. What it says must be hidden again at the next reading.
  const hiddenNext = findSecrets(result);
  const isHiddenNext = ({ start, end }: (typeof restored)[0]): boolean =>
    hiddenNext.some((secret) => secret.start <= start && end <= secret.end);
  for (const [placeholder, places] of Map.groupBy(restored, ({ placeholder }) => placeholder)) {
    const isOnlyValue = places.length === 1 && homes.has(placeholder);
    const shown = isOnlyValue ? undefined : places.find((place) => !isHiddenNext(place));
    if (shown !== undefined) throw misplaced(text, shown.at, placeholder);
  }
  return result;
}

/** For a place that has these quotes. */
function spell({ start, end, scalar }: Secret, original: string, quote: string): [typed: string, quoteLength: number] {
  const typed = original.slice(start, end);
  if (quote === (scalar?.quote ?? "")) return [quote + typed + quote, quote.length];
  return [JSON.stringify(scalar?.value ?? typed), 1];
}

function misplaced(text: string, at: number, placeholder: string): Refusal {
  const cause = `${placeholder} does not stand for a secret here, or would show a secret under another key`;
  return new Refusal("invalid", `Line ${text.slice(0, at).split("\n").length}: ${cause}. Write the value itself.`);
}

/** The keys under which each placeholder stands, with aliases followed. Nothing if the text is not YAML. */
function homesIn(text: string): Map<string, string[][]> | undefined {
  const tree = treeOf(text);
  if (tree === undefined) return undefined;
  const homes = new Map<string, string[][]>();
  for (const [keys, value] of leavesOf(tree)) {
    for (const placeholder of `${keys} ${value}`.match(PLACEHOLDERS) ?? []) {
      if (!homes.has(placeholder)) homes.set(placeholder, []);
      homes.get(placeholder)!.push(keys);
    }
  }
  return homes;
}

/** A secret keeps its key. It may also go to a sealed one of its section, as when a mistyped key is mended. */
function mayStand(keys: string[], homesBefore: string[][] | undefined): boolean {
  const isSealed = SEALED_PATH.test(keys.join("/")) && !isAppSetting(keys);
  return homesBefore?.some((before) =>
    JSON.stringify(before) === JSON.stringify(keys) || (isSealed && before[0] === keys[0]) ||
    (isAppSetting(before) && isAppSetting(keys) && before.at(-1) === keys.at(-1))
  ) ?? isSealed;
}

function replace(text: string, secrets: readonly Secret[], substitute: (secret: Secret) => string): string {
  let [result, from] = ["", 0];
  for (const secret of secrets) {
    result += text.slice(from, secret.start) + substitute(secret);
    from = secret.end;
  }
  return result + text.slice(from);
}
