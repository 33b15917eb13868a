// Single values, read from text as people type them.

import * as v from "valibot";
import type { Endpoint } from "../base/endpoint.ts";
import { nearest, quote } from "../base/text.ts";
import { issueMessage } from "./advice.ts";

export type Field<Value> = v.GenericSchema<unknown, Value>;

/** What a field's reader returns when it has more to say than that the text is not valid. */
export class Objection {
  constructor(readonly cause: string, readonly fix: string) {}
}

const ANY_SCALAR = { type: ["string", "number", "boolean"] };

/** What an editor should offer, or else text in any of the other spellings that are read, or a variable. */
function offering(usual: object, otherText: string): object {
  return { anyOf: [usual, { type: "string", pattern: `${otherText}|\\$\\{` }] };
}

/** `expected` completes the sentence "write ...". A secret's text is never shown. */
export function field<Value>(
  expected: string,
  read: (text: string) => Value | Objection | undefined,
  { isSecret = false, json = ANY_SCALAR }: { isSecret?: boolean; json?: object } = {},
): Field<Value> {
  return v.pipe(
    v.unknown(),
    v.description(expected),
    v.metadata({ json }),
    v.rawTransform(({ dataset: { value: input }, addIssue, NEVER }) => {
      // Defaults arrive as numbers and booleans, everything else as text.
      const text = input === undefined || typeof input === "object" ? undefined : String(input);
      const value = text === undefined ? undefined : read(text);
      if (value !== undefined && !(value instanceof Objection)) return value;
      const cause = text === undefined
        ? input === null ? "it has no value" : "it takes a single value, not a list or a map"
        : `${isSecret ? "this" : quote(text)} is not valid`;
      const objection = value instanceof Objection ? value : new Objection(cause, `write ${expected}`);
      addIssue({ message: issueMessage(objection) });
      return NEVER;
    }),
  );
}

function readNumber(typed: string, isWhole: boolean): number | Objection | undefined {
  const text = typed.trim().replace(/^[\u2212\u2013]/, "-");
  if (/^0x[\da-f]+$/i.test(text)) return Number(text);
  if (!/^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i.test(text)) return undefined;
  const grouped = /^([+-]?[1-9]\d{0,2})([.,])(\d{3})$/.exec(text);
  if (grouped && (isWhole || grouped[2] === ",")) {
    const [, thousands, , rest] = grouped;
    const fix = isWhole ? `write ${thousands}${rest}` : `write ${thousands}${rest} or ${thousands}.${rest}`;
    return new Objection(`the "${grouped[2]}" in ${quote(text)} could mark thousands or decimals`, fix);
  }
  const value = Number(text.replace(",", "."));
  return Number.isFinite(value) ? value : undefined;
}

export function integer(min: number, max: number): Field<number> {
  return field(`a whole number from ${min} to ${max}`, (text) => {
    const value = readNumber(text, true);
    return typeof value !== "number" || (Number.isInteger(value) && value >= min && value <= max) ? value : undefined;
  }, { json: offering({ type: "integer", minimum: min, maximum: max }, "\\d") });
}

/** Whole numbers from 0 and ranges of them, which it gives in order. `nouns` is what they are, such as "addresses". */
export function numberList(nouns: string, max: number): Field<number[]> {
  return field(`${nouns} from 0 to ${max}, such as 1-10,17`, (text) => {
    const ranges = text.split(",").map((part) => /^(\d{1,3})(?:-(\d{1,3}))?$/.exec(part.trim()))
      .map((match) => [Number(match?.[1]), Number(match?.[2] ?? match?.[1])]);
    if (!ranges.every(([first, last]) => first <= last && last <= max)) return undefined;
    return Array.from({ length: max + 1 }, (_, number) => number).filter((number) =>
      ranges.some(([first, last]) => number >= first && number <= last)
    );
  });
}

export function decimal(): Field<number> {
  return field("a number, such as 0.1", (text) => readNumber(text, false));
}

export function deadband(): Field<number> {
  return field("a number of 0 or more, such as 0.5", (text) => {
    const value = readNumber(text, false);
    return typeof value === "number" && value < 0 ? undefined : value;
  });
}

export function flag(): Field<boolean> {
  return field("true or false", (text) => {
    if (/^(true|yes|on|1)$/i.test(text.trim())) return true;
    return /^(false|no|off|0)$/i.test(text.trim()) ? false : undefined;
  }, { json: offering({ type: "boolean" }, anyCase(["true", "false", "yes", "no", "on", "off", "0", "1"])) });
}

/** Letter case does not matter. `synonyms` are other spellings, in lower case. `otherwise` says how to get what is no option. */
export function choice<const Option extends string>(
  options: readonly Option[],
  synonyms: Record<string, NoInfer<Option>> = {},
  otherwise?: string,
): Field<Option> {
  const expected = options.length === 1 ? options[0] : `${options.slice(0, -1).join(", ")} or ${options.at(-1)}`;
  return field(otherwise === undefined ? expected : `${expected}, or ${otherwise}`, (text) => {
    const word = text.trim().toLowerCase();
    if (Object.hasOwn(synonyms, word)) return synonyms[word];
    const match = options.find((option) => option.toLowerCase() === word);
    const near = match === undefined ? nearest(word, options) : undefined;
    if (near === undefined || options.length === 1) return match;
    return new Objection(`${quote(text)} is not valid`, `did you mean ${near}? The choices are ${expected}`);
  }, {
    json: offering(
      { enum: [...options, ...options.map(Number).filter(Number.isFinite)] },
      anyCase([...options, ...Object.keys(synonyms)]),
    ),
  });
}

// JSON Schema's patterns have no flags.
function anyCase(words: string[]): string {
  const either = (character: string): string => `[${character.toLowerCase()}${character.toUpperCase()}]`;
  return `^(${words.map((word) => word.replace(/[^\w -]/g, ".").replace(/[a-z]/gi, either)).join("|")})$`;
}

export function text(expected: string, maxCharacters: number, options?: { isSecret: boolean }): Field<string> {
  return field(expected, (value) => {
    if (value.length > maxCharacters) return new Objection("it is too long", `use at most ${maxCharacters} characters`);
    return value === "" || /[\p{Cc}\p{Cs}]/u.test(value) ? undefined : value;
  }, options);
}

/** `what` completes "the path of ...". */
export function path(what: string): Field<string> {
  return text(`the path of ${what}`, 4096);
}

/** Of one device. */
export const MAX_POINTS = 5000;

/** Marks the metric that carries a bad point's reason, so no point may be named as another with this after it. */
export const ERROR_SUFFIX = "_error";

const NAME_RULE = "a name of 1 to 64 characters, without / + # or a leading $";

/** Names become levels of MQTT topics and of URLs. */
export function nameObjection(name: string): Objection | undefined {
  const isValid = /^[^/+#\p{Cc}\p{Cf}\p{Cs}\p{Noncharacter_Code_Point}]{1,64}$/u.test(name);
  if (/^[\u2018\u201c\u201e].*[\u2019\u201c\u201d]$/.test(name)) {
    return new Objection(`${quote(name)} is in typographic quotes`, "use plain quotes, or none");
  }
  if (isValid && !/^[$\s]|\s$|^\.\.?$/.test(name)) return undefined;
  return new Objection(`${quote(name)} cannot be a name`, `write ${NAME_RULE}`);
}

export function name(): Field<string> {
  return field(NAME_RULE, (value) => nameObjection(value) ?? value);
}

export function readEndpoint(typed: string, defaultPort: number, minPort = 1): Endpoint | undefined {
  const match = /^(?:\[([\da-f:.]+)\]|([\w.-]{1,253}))(?::(\d{1,5}))?$/.exec(typed.trim().toLowerCase());
  if (match === null) return undefined;
  const hostname = match[1] ?? match[2];
  const port = match[3] === undefined ? defaultPort : Number(match[3]);
  // The resolver would take 192.168.1 for 192.168.0.1, and 010 for 8.
  const isMistypedIp = /^[\d.]+$/.test(hostname) && !/^((25[0-5]|(2[0-4]|1\d|[1-9])?\d)\.){4}$/.test(`${hostname}.`);
  if (match[1] !== undefined && !URL.canParse(`http://[${hostname}]`)) return undefined;
  return isMistypedIp || port < minPort || port > 65535 ? undefined : { hostname, port };
}

export function endpoint(example: string, defaultPort: number, minPort = 1): Field<Endpoint> {
  return field(`an address and a port, such as "${example}"`, (value) => readEndpoint(value, defaultPort, minPort));
}
