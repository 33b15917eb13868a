import { parseArgs } from "node:util";
import { safeParse } from "valibot";
import { attempt } from "../base/attempt.ts";
import { exists } from "../base/files.ts";
import type { Log } from "../base/log.ts";
import { quote } from "../base/text.ts";
import type { Field } from "./fields.ts";
import { suggestKey } from "./key_hints.ts";

const USUAL_CONFIG_FILES = ["sluice.yaml", "/var/lib/sluice/sluice.yaml"];

/** A command returns when it is done, and throws a UserError when its job or its input fails. */
export type Command = (args: string[], log: Log) => Promise<void>;

export class UsageError extends Error {
  override name = "UsageError";
  /** `usage` is shown below the message. Without one, the failing command's is. */
  constructor(message: string, public usage?: string) {
    super(message);
  }
}

export interface Syntax<Option extends string, Flag extends string, Repeatable extends string = never> {
  /** Each takes one value. */
  options?: readonly Option[];
  /** Options that may be given any number of times. */
  repeatable?: readonly Repeatable[];
  flags?: readonly Flag[];
  /** The names of the arguments that must be given, such as "FILE". */
  operands?: readonly string[];
  /** How many more may follow them. */
  extraOperands?: number;
}

export interface Arguments<Option extends string, Flag extends string, Repeatable extends string = never> {
  options: Partial<Record<Option, string>>;
  /** The repeatable options, in the order in which they were given. */
  repeated: { name: Repeatable; value: string }[];
  flags: ReadonlySet<Flag>;
  operands: string[];
}

/** Refuses whatever the syntax does not name. A negative number is an operand. */
export function parseArguments<
  Option extends string = never,
  Flag extends string = never,
  Repeatable extends string = never,
>(
  args: string[],
  syntax: Syntax<Option, Flag, Repeatable>,
): Arguments<Option, Flag, Repeatable> {
  const { repeatable = [], flags: flagNames = [], operands: required = [], extraOperands = 0 } = syntax;
  const optionNames: string[] = [...syntax.options ?? [], ...repeatable];
  const names: string[] = [...optionNames, ...flagNames];
  const types = Object.fromEntries(
    optionNames.map((name) => [name, { type: "string" as const, ...name === "config" && { short: "c" } }]),
  );
  const options: Partial<Record<Option, string>> = {};
  const repeated: { name: Repeatable; value: string }[] = [];
  const flags = new Set<Flag>();
  const operands: string[] = [];
  // NUL cannot occur in an argument, so it can hide a minus sign from the parser.
  const masked = args.map((argument) => argument.replace(/^-(?=\.?\d)/, "\0-"));
  for (const token of parseArgs({ args: masked, options: types, strict: false, tokens: true }).tokens) {
    if (token.kind === "option-terminator") continue;
    const value = token.value?.replace("\0", "");
    if (token.kind === "positional") {
      if (operands.push(value!) <= required.length + extraOperands) continue;
      throw new UsageError(`Unexpected argument ${quote(value!)}.`);
    }
    if (!names.includes(token.name)) {
      const known = names.map((name) => `--${name}`);
      throw new UsageError(`Unknown option ${quote(token.rawName)}: ${suggestKey(token.rawName, known)}`);
    }
    if (flagNames.includes(token.name as Flag)) {
      if (value !== undefined) throw new UsageError(`${token.rawName} takes no value.`);
      flags.add(token.name as Flag);
      continue;
    }
    if (!value) throw new UsageError(`${token.rawName} needs a value.`);
    if (repeatable.includes(token.name as Repeatable)) {
      repeated.push({ name: token.name as Repeatable, value });
      continue;
    }
    if (token.name in options) throw new UsageError(`${token.rawName} is given twice.`);
    options[token.name as Option] = value;
  }
  if (operands.length < required.length) throw new UsageError(`${required[operands.length]} is missing.`);
  return { options, repeated, flags, operands };
}

/** An option's or operand's text, read as the configuration would read it. */
export function readArgument<Value>(name: string, schema: Field<Value>, text: string | undefined): Value {
  const result = safeParse(schema, text);
  if (result.success) return result.output;
  throw new UsageError(text === undefined ? `${name} is missing.` : `${name}: ${result.issues[0].message}`);
}

export function configFileOption(args: string[]): string {
  return configFile(parseArguments(args, { options: ["config"] }).options.config);
}

/** The file that --config names, or else the environment, or else the first of the usual ones that is there. */
export function configFile(given: string | undefined): string {
  const file = given ??
    (Deno.env.get("SLUICE_CONFIG") || USUAL_CONFIG_FILES.find((path) => attempt(() => exists(path)) !== false));
  if (file !== undefined) return file;
  throw new UsageError('--config FILE is missing, and there is no sluice.yaml here. "sluice init" writes one.');
}

/** Resolves to the name of the first signal that asks the process to stop. */
export function stopSignal(): Promise<string> {
  return new Promise((resolve) => {
    for (const signal of ["SIGTERM", "SIGINT"] as const) Deno.addSignalListener(signal, () => resolve(signal));
  });
}
