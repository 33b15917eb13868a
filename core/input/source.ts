// What a file's text is read into.

import type { KeyPath, Place, Problem } from "./problem.ts";

/** `typed` is the variable as the text has it, with any default. */
export type Environment = (name: string, typed?: string) => string | undefined;

export interface Source {
  /** Maps, lists and strings. A key with no value is null, which is not the same as leaving it out. */
  value: unknown;
  /** Of each key, by its path. */
  places: Map<string, Place>;
  /** The paths of values that could not be worked out. `problems` already says why. */
  unresolved: Set<string>;
  /** How each text that has come from the environment was typed. */
  typedAs: Map<string, string>;
}

/** Plain data, so that a worker can hand it over. There is no `source` if the file is too broken to check further. */
export interface ParsedSource {
  source?: Source;
  problems: Problem[];
}

/** Of the key, or of the nearest key above it if it is missing. */
export function placeOf({ places }: Pick<Source, "places">, path: KeyPath): Place {
  for (let length = path.length; length > 0; length--) {
    const place = places.get(path.slice(0, length).join("\0"));
    if (place !== undefined) return place;
  }
  return { line: 1, column: 1 };
}

export function isUnresolved({ unresolved }: Source, path: KeyPath): boolean {
  return unresolved.has(path.join("\0"));
}

export const MAX_DEPTH = 32;
// Counted with aliases expanded, since a few lines of them can stand for billions of values.
export const MAX_VALUES = 1_000_000;
export const RESERVED_KEYS: readonly string[] = ["__proto__", "constructor", "prototype"];
export const MERGE_KEY = "<<";
export const NULL_TEXT = /^(|~|null|Null|NULL)$/;

/** "$${", a variable with its name and any default, or a "${" that starts none. */
export const VARIABLE_SYNTAX = /\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-((?:(?!\$\{)[^}])*))?\})?/g;

/**
 * After parsing, so that nothing in a variable can change the file's structure. As in a shell, a default also takes the
 * place of an empty value.
 */
export function substitute(
  text: string,
  environment: Environment,
  typedAs: Source["typedAs"],
  fail: (cause: string, fix: string) => string,
): string {
  if (!text.includes("${")) return text;
  const result = text.replace(VARIABLE_SYNTAX, (match, name: string | undefined, fallback: string | undefined) => {
    if (match === "$${") return "${";
    if (name === undefined) {
      return fail(
        '"${" does not start a variable here',
        'write ${NAME} or ${NAME:-default}, or "$${" to mean "${" itself',
      );
    }
    const value = environment(name, match);
    if (!value && fallback !== undefined) return fallback;
    if (value !== undefined) typedAs.set(value, match);
    return value ?? fail(`the environment variable ${name} is not set`, "set it, or write the value here");
  });
  typedAs.set(result, text);
  return result;
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** The map under a key, or an empty one if there is something else. */
export function mapAt(parent: unknown, key: string): Record<string, unknown> {
  return isRecord(parent) && isRecord(parent[key]) ? parent[key] : {};
}
