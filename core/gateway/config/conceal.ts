// Keeps secrets out of the messages about a configuration, whichever check has made them.

import { dirname, join } from "node:path";
import { attempt } from "../../base/attempt.ts";
import { escapeControls, quote } from "../../base/text.ts";
import type { Problem } from "../../input/problem.ts";
import { redact } from "../../input/secret_text.ts";
import type { Source } from "../../input/source.ts";
import type { Config } from "./config.ts";

// A shorter one, such as "1" or "true", is more likely a word of the message itself.
const MIN_SOUGHT_CHARACTERS = 6;

/** A value from the environment is shown as it was typed, and the password in a URL or a run-together key not at all. */
export function conceal(problems: Problem[], { value: tree, typedAs }: Source): Problem[] {
  const sought = [...typedAs].filter(([value]) => value.trim().length >= MIN_SOUGHT_CHARACTERS)
    .sort(([a], [b]) => b.length - a.length)
    .flatMap(([value, typed]) => spellingsOf(value).map((spelling) => [spelling, redact(typed)]));
  const concealIn = (text: string, own: unknown): string => {
    for (const value of [own].flat().filter((value) => typeof value === "string")) {
      const shown = redact(typedAs.get(value) ?? value);
      if (shown === value) continue;
      for (const each of [value, value.trim()]) text = text.replaceAll(quote(each), () => quote(shown));
      text = text.replaceAll(value.length < MIN_SOUGHT_CHARACTERS ? "\0" : value, () => shown);
    }
    for (const [spelling, typed] of sought) text = text.replaceAll(spelling, () => typed);
    return text;
  };
  return problems.map(({ path, cause, fix, ...place }) => {
    const own = path.reduce((parent: unknown, key) => Object(parent)[key], tree);
    return {
      ...place,
      path: path.map((key) => typeof key === "string" ? redact(key) : key),
      cause: concealIn(cause, own),
      fix: fix && concealIn(fix, own),
    };
  });
}

/** The forms in which checks repeat a value. */
function spellingsOf(value: string): string[] {
  const text = value.trim();
  return [...new Set([text, escapeControls(text), text.toLowerCase(), text.toUpperCase(), quote(value).slice(1, -1)])];
}

/** Whether errors that go to whoever made a change from afar may repeat what is in this file. */
export function isQuotableFromAfar(path: string, configFile: string, running: Config | undefined): boolean {
  const realOf = (path: string): string | undefined => attempt(() => Deno.realPathSync(path));
  const real = realOf(path);
  if (real === undefined) return true;
  const isIn = (folder: string | undefined): boolean => {
    const realFolder = folder && realOf(folder);
    return realFolder !== undefined && join(real, "/").startsWith(join(realFolder, "/"));
  };
  const [home, stateDir] = [dirname(configFile), running?.gateway.stateDir];
  // A gateway may keep all its files in its state directory. The rest of that is still not for reading.
  const isState = isIn(stateDir) && !(realOf(stateDir!) === realOf(home) && /\.(csv|xlsx)$/i.test(real));
  return isIn(home) && real !== realOf(configFile) && !isState && !isIn(running?.security.pki.path);
}
