// How an import's questions look at a terminal, and how options answer them.

import process from "node:process";
import { createInterface } from "node:readline";
import { parse, stringify } from "yaml";
import { alignColumns } from "../../../core/base/align_columns.ts";
import { attempt } from "../../../core/base/attempt.ts";
import { UserError } from "../../../core/base/errors.ts";
import { escapeControls } from "../../../core/base/text.ts";
import type { LiveTrial } from "../import/live.ts";
import type { RegisterListSettings, RegisterQuestion } from "../lists/settings.ts";
import { Unreadable } from "../protocol/register_codec.ts";
import { showValue } from "./options.ts";

export function say(...lines: string[]): void {
  console.error(lines.map(escapeControls).join("\n"));
}

/** A map as YAML writes it on one line, with or without its braces. Other text comes back as it is. */
export function mapIn(text: string | undefined): unknown {
  if (text === undefined) return undefined;
  const pairs = text.includes(":") ? text : text.replaceAll("=", ": ");
  if (!pairs.includes(":")) return text;
  const braced = pairs.trim().startsWith("{") ? pairs : `{ ${pairs} }`;
  return attempt(() => parse(braced, { schema: "failsafe", logLevel: "error" })) ?? text;
}

/** The options that say the same as these settings, quoted for a shell. */
export function asOptions(settings: RegisterListSettings): string {
  const names: Record<string, string> = { unitId: "unit", codePage: "code-page" };
  return Object.entries(settings).filter(([, value]) => value !== undefined).map(([key, value]) => {
    const text = typeof value === "object"
      ? stringify(value, { collectionStyle: "flow", lineWidth: 0, schema: "failsafe" }).trim().slice(1, -1).trim()
      : `${value}`;
    return `--${names[key] ?? key} ${/^[\w-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`}`;
  }).join(" ");
}

export function showQuestion(
  { line, path, cause, choices, word }: RegisterQuestion,
  trial: LiveTrial | undefined,
): void {
  const rows = choices.map(({ label, settings }, index) => [
    `  ${index + 1}) ${label}`,
    asOptions(settings),
    index === trial?.proposed ? "<- plausible" : "",
  ]);
  if (word !== undefined) {
    rows.push(["  or another meaning", asOptions({ values: { [word.heading]: { [word.cell]: "MEANING" } } })]);
  }
  say("", `Line ${line}: ${path.length > 0 ? `${path.join(".")}: ` : ""}${cause}.`, ...alignColumns(rows));
  if (trial === undefined) return;
  const values = trial.points.map(({ name, unit = "" }, row) => [
    `  ${name}`,
    ...trial.values.map(({ [row]: value }) =>
      value === undefined || value instanceof Unreadable ? "-" : showValue(value)
    ),
    unit,
  ]);
  say("", ...alignColumns([["  Live values", ...choices.map((_, index) => `${index + 1})`)], ...values]));
  if (trial.proposed === undefined) say("  They do not settle it. Compare them with the device's display.");
}

/** Reads answers from standard input, a line each. */
export class Answers implements Disposable {
  readonly #input = createInterface({ input: process.stdin, terminal: false });
  readonly #lines = this.#input[Symbol.asyncIterator]();

  async next(prompt: string): Promise<string> {
    Deno.stderr.writeSync(new TextEncoder().encode(prompt));
    const { done, value } = await this.#lines.next();
    if (done) throw new UserError("The input ended before the last question, so nothing was written.");
    return value.trim();
  }

  [Symbol.dispose](): void {
    this.#input.close();
  }
}
