// Maps of settings. Unlike valibot's own, these report every fault of a map in one pass.

import * as v from "valibot";
import { type Advice, issueMessage } from "./advice.ts";
import { type Field, nameObjection } from "./fields.ts";
import { suggestKey } from "./key_hints.ts";
import { isRecord } from "./source.ts";

const MAX_NAMED_UNKNOWN_KEYS = 10;

type Values<Entries extends v.ObjectEntries> = v.InferOutput<v.ObjectSchema<Entries, undefined>>;

export interface RuleContext<Value> {
  /** The keys whose own values passed. */
  valid: Partial<Value>;
  /** Whether the key has a value, valid or not. */
  has(key: keyof Value & string): boolean;
  report(key: (keyof Value & string) | undefined, cause: string, fix: string): void;
}

/** A map with fixed keys. `rules` checks them against each other, and runs even when some are not valid. */
export function section<Entries extends v.ObjectEntries>(
  entries: Entries,
  rules?: (context: RuleContext<Values<Entries>>) => void,
): Field<Values<Entries>> {
  const known = Object.keys(entries);
  const passwordKey = known.find((key) => /password/i.test(key));
  const expected = `its settings indented below it (${known.slice(0, 4).join(", ")}${known.length > 4 ? ", ..." : ""})`;
  const describeMissing = (issue: v.LooseObjectIssue): Advice => {
    const key = issue.expected.slice(1, -1);
    return { cause: "it is missing", fix: `add "${key}:" with ${v.getDescription(entries[key] as v.GenericSchema)}` };
  };
  return v.pipe(
    mapOrNothing(expected),
    v.looseObject(entries, issueMessage(describeMissing)),
    v.rawCheck(({ dataset: { value, issues = [] }, addIssue }) => {
      if (!isRecord(value)) return;
      const invalidKeys = new Set(issues.map((issue) => issue.path?.[0].key));
      const report = (key: string | undefined, cause: string, fix: string): void =>
        addIssue({ message: issueMessage({ cause, fix }), path: key === undefined ? undefined : pathTo(value, key) });
      const unknown = Object.keys(value).filter((key) => !known.includes(key));
      if (unknown.length > MAX_NAMED_UNKNOWN_KEYS) {
        report(
          undefined,
          `it has ${unknown.splice(MAX_NAMED_UNKNOWN_KEYS).length} more unknown keys`,
          "check their indentation",
        );
      }
      for (const key of unknown) {
        // A missing space or an unquoted comma turns part of a password into a key, mostly one with no value.
        const isBesidePassword = passwordKey !== undefined &&
          (value[passwordKey] !== undefined || unknown.some((other) => value[other] !== null));
        const isRunOn = passwordKey !== undefined && /[\s:=]/.test(key);
        if (value[key] === null ? isBesidePassword || /^(password|url)[:=]/i.test(key) : isRunOn) {
          report(undefined, 'an entry is not "key: value"', "put a space after each colon, and the password in quotes");
        } else {
          report(key, "unknown key", fixForUnknown(key, value[key], known));
        }
      }
      const valid = Object.fromEntries(Object.entries(value).filter(([key]) => !invalidKeys.has(key)));
      rules?.({ valid: valid as Partial<Values<Entries>>, has: (key) => value[key] !== undefined, report });
    }),
  ) as Field<Values<Entries>>;
}

export interface NamedMapRules {
  /** What one entry is, such as "port". */
  noun: string;
  minEntries?: number;
  maxEntries: number;
  checkNames?(names: string[], report: (name: string, cause: string, fix: string) => void): void;
}

/** A map whose keys the user chooses. */
export function namedMap<Value>(entry: Field<Value>, rules: NamedMapRules): Field<Record<string, Value>> {
  const { noun, minEntries = 0, maxEntries, checkNames } = rules;
  const expected = `each ${noun} indented below it, as "name: { settings }"`;
  return v.pipe(
    mapOrNothing(expected),
    v.check(
      (map) => !isRecord(map) || Object.keys(map).length <= maxEntries,
      issueMessage({ cause: `it has more than ${maxEntries} ${noun}s`, fix: "remove some" }),
    ),
    v.record(v.string(), entry),
    v.rawCheck(({ dataset: { value }, addIssue }) => {
      if (!isRecord(value)) return;
      const report = (name: string, cause: string, fix: string): void =>
        addIssue({ message: issueMessage({ cause, fix }), path: pathTo(value, name) });
      const names = Object.keys(value);
      if (names.length < minEntries) {
        addIssue({ message: issueMessage({ cause: "it is empty", fix: `write ${expected}` }) });
      }
      for (const name of names) {
        const objection = nameObjection(name);
        if (objection) report(name, objection.cause, objection.fix);
      }
      checkNames?.(names, report);
    }),
  );
}

/** One value, or a list of up to `maxItems`. */
export function oneOrList<Value>(item: Field<Value>, maxItems: number): Field<Value[]> {
  const list = v.pipe(
    v.array(item),
    v.check(
      (items) => items.length > 0,
      issueMessage({ cause: "the list is empty", fix: `write ${v.getDescription(item)}` }),
    ),
    v.maxLength(maxItems, issueMessage({ cause: `it has more than ${maxItems} items`, fix: "remove some" })),
  );
  const single = v.pipe(item, v.transform((value) => [value]));
  return v.pipe(v.lazy((input) => Array.isArray(input) ? list : single), v.description(v.getDescription(item)!));
}

function mapOrNothing(expected: string): Field<Record<string, unknown>> {
  return v.pipe(
    v.unknown(),
    v.description(expected),
    v.transform((input) => input ?? {}),
    v.custom<Record<string, unknown>>(
      isRecord,
      issueMessage(({ input }: v.CustomIssue) => ({
        cause: `it takes a map, not ${Array.isArray(input) ? "a list" : "a single value"}`,
        fix: `write ${expected}`,
      })),
    ),
  );
}

function fixForUnknown(key: string, value: unknown, known: string[]): string {
  if (value === null && /^\d+$/.test(key)) return "inside { } a comma ends a value, so write decimals as 0.5";
  if (/^\w+[:=]/.test(key)) return 'write "key: value", with a space after the colon';
  return suggestKey(key, known);
}

function pathTo(input: Record<string, unknown>, key: string): [v.ObjectPathItem] {
  return [{ type: "object", origin: "key", input, key, value: input[key] }];
}
