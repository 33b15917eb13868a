// The keys of a device that say how its point list is read.

import * as v from "valibot";
import { attempt } from "../../base/attempt.ts";
import { issueMessage } from "../advice.ts";
import { choice, type Field, field, text } from "../fields.ts";
import { isRecord } from "../source.ts";
import type { ListSettings } from "./questions.ts";

type ListEntries<Meaning extends string> = {
  [Key in keyof ListSettings]-?: v.OptionalSchema<Field<ListSettings<Meaning>[Key]>, undefined>;
};

const cell = text('what the cell stands for, or "ignore"', 200);
export const codePage: Field<string> = field("a code page, such as windows-1251, gbk or shift_jis", (typed) => {
  return attempt(() => new TextDecoder(typed.replace(/^(cp)?(?=125\d$)/i, "windows-")).encoding);
});

/** A driver's schema spreads these into its own. `meanings` are what a column can give. */
export function listEntries<Meaning extends string>(meanings: readonly Meaning[]): ListEntries<Meaning> {
  const meaning = choice([...new Set([...meanings, "ignore" as const])]);
  const keys = v.record(meaning as v.GenericSchema<string, string>, cell);
  const replacement = v.lazy((input) => isRecord(input) ? keys : cell);
  const byCell = v.lazy((input) => isRecord(input) ? v.record(v.string(), replacement) : cell);
  const takesMap = (example: string): ReturnType<typeof issueMessage> =>
    issueMessage({ cause: "it takes a map", fix: `write ${example}` });
  return {
    columns: v.optional(v.record(v.string(), meaning, takesMap("{ Heading: meaning }"))),
    values: v.optional(
      v.record(v.string(), byCell, takesMap("{ Heading: { cell: meaning } }")) as Field<ListSettings["values"]>,
    ),
    sheet: v.optional(text("the name of a sheet", 100)),
    codePage: v.optional(codePage),
  };
}
