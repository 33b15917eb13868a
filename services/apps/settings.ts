// From what an app declares to the schema of its settings.

import * as v from "valibot";
import { quote, suggest } from "../../core/base/text.ts";
import { issueMessage } from "../../core/input/advice.ts";
import { choice, decimal, type Field, field, flag, integer, Objection } from "../../core/input/fields.ts";
import { namedMap, section } from "../../core/input/structure.ts";
import { validate } from "../../core/input/validate.ts";
import { isCommUri } from "../../core/pipeline/link/comm_uri.ts";
import { portEntry } from "../../core/pipeline/link/port_entry.ts";
import type { SettingDeclaration } from "./api.ts";

const MAX_SETTINGS = 256;
const MAX_TEXT_CHARACTERS = 65_536;

const declarations = namedMap(
  section({
    type: choice(["string", "secret", "port", "integer", "number", "boolean"]),
    default: v.optional(v.unknown()),
    optional: v.optional(flag()),
    min: v.optional(v.number(issueMessage({ cause: "it is not a number", fix: "write one" }))),
    max: v.optional(v.number(issueMessage({ cause: "it is not a number", fix: "write one" }))),
    choices: v.optional(v.pipe(v.array(v.string()), v.minLength(1))),
    description: v.optional(v.string()),
  }),
  { noun: "setting", maxEntries: MAX_SETTINGS },
) as Field<Record<string, SettingDeclaration>>;

export interface DeclaredSettings {
  schema: Field<Record<string, unknown>>;
  secretKeys: string[];
}

/** Throws a Refusal if the declarations themselves are at fault. */
export function readDeclarations(exported: unknown, portNames: string[]): DeclaredSettings {
  const declared = Object.entries(validate(declarations, exported, "settings"));
  const entries = declared.map(([key, declaration]) => {
    const schema = fieldFor(declaration, portNames);
    const isRequired = declaration.default === undefined && !declaration.optional;
    return [key, isRequired ? schema : v.optional(schema, declaration.default)];
  });
  return {
    schema: section(Object.fromEntries(entries)),
    secretKeys: declared.filter(([, { type }]) => type === "secret").map(([key]) => key),
  };
}

function fieldFor({ type, min, max, choices, description }: SettingDeclaration, portNames: string[]): Field<unknown> {
  const limitedText = (text: string): string | Objection =>
    text.length <= MAX_TEXT_CHARACTERS
      ? text
      : new Objection("it is too long", `use at most ${MAX_TEXT_CHARACTERS} characters`);
  switch (type) {
    case "boolean":
      return flag();
    case "integer":
      return integer(min ?? Number.MIN_SAFE_INTEGER, max ?? Number.MAX_SAFE_INTEGER);
    case "number":
      return v.pipe(
        decimal(),
        v.minValue(min ?? -Infinity, issueMessage({ cause: "it is too small", fix: `write ${min} or more` })),
        v.maxValue(max ?? Infinity, issueMessage({ cause: "it is too large", fix: `write ${max} or less` })),
      );
    case "port": {
      const named = field(
        "a name from ports, or a comm: URI",
        (name) =>
          portNames.includes(name)
            ? name
            : new Objection(`ports has no entry ${quote(name)}`, suggest(name, portNames)),
      );
      const uriAsTyped = (uri: string): Field<string> => v.pipe(portEntry, v.transform(() => uri));
      return v.pipe(
        v.lazy((input) => isCommUri(input) ? uriAsTyped(input) : named),
        v.description(v.getDescription(named)!),
      );
    }
    default:
      return choices ? choice(choices) : field(description ?? "text", limitedText, { isSecret: type === "secret" });
  }
}
