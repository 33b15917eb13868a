import { parseArgs } from "node:util";
import type { Log } from "../core/log.ts";
import { quote, suggest } from "../core/text.ts";

/** A command returns when it is done, and throws a UserError when its job or its input fails. */
export type Command = (args: string[], log: Log) => Promise<void>;

export class UsageError extends Error {
  override name = "UsageError";
}

/** Reads options that each take one value, and refuses anything else. */
export function parseOptions<Name extends string>(
  args: string[],
  names: readonly Name[],
): Partial<Record<Name, string>> {
  const options = Object.fromEntries(names.map((name) => [name, { type: "string" as const }]));
  const values: Record<string, string> = {};
  for (const token of parseArgs({ args, options, strict: false, tokens: true }).tokens) {
    if (token.kind === "positional") throw new UsageError(`Unexpected argument ${quote(token.value)}.`);
    if (token.kind !== "option") continue;
    if (!Object.hasOwn(options, token.name)) {
      const known = names.map((name) => `--${name}`);
      throw new UsageError(`Unknown option ${quote(token.rawName)}: ${suggest(token.rawName, known)}`);
    }
    if (!token.value) throw new UsageError(`${token.rawName} needs a value.`);
    if (token.name in values) throw new UsageError(`${token.rawName} is given twice.`);
    values[token.name] = token.value;
  }
  return values as Partial<Record<Name, string>>;
}

export function configFileOption(args: string[]): string {
  const { config } = parseOptions(args, ["config"]);
  if (config === undefined) throw new UsageError("--config FILE is missing.");
  return config;
}

/** Resolves to the name of the first signal that asks the process to stop. */
export function stopSignal(): Promise<string> {
  return new Promise((resolve) => {
    for (const signal of ["SIGTERM", "SIGINT"] as const) Deno.addSignalListener(signal, () => resolve(signal));
  });
}
