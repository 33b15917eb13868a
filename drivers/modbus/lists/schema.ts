// The keys of a device that say how its list is read.

import * as v from "valibot";
import { attempt } from "../../../core/base/attempt.ts";
import { issueMessage } from "../../../core/input/advice.ts";
import { choice, type Field, field, text } from "../../../core/input/fields.ts";
import { isRecord } from "../../../core/input/source.ts";
import type { ListSettings } from "./findings.ts";
import { COLUMN_NAMES } from "./headings.ts";

const cell = text('what the cell stands for, or "ignore"', 200);
const keys = v.record(choice(COLUMN_NAMES) as v.GenericSchema<string, string>, cell);
const replacement = v.lazy((input) => isRecord(input) ? keys : cell);
const byCell = v.lazy((input) => isRecord(input) ? v.record(v.string(), replacement) : cell);

const codePage = field("a code page, such as windows-1251, gbk or shift_jis", (typed) => {
  return attempt(() => new TextDecoder(typed.replace(/^(cp)?(?=125\d$)/i, "windows-")).encoding);
});

export const LIST_ENTRIES = {
  columns: v.optional(
    v.record(
      v.string(),
      choice(COLUMN_NAMES),
      issueMessage({ cause: "it takes a map", fix: "write { Heading: meaning }" }),
    ),
  ),
  values: v.optional(
    v.record(
      v.string(),
      byCell,
      issueMessage({ cause: "it takes a map", fix: "write { Heading: { cell: meaning } }" }),
    ) as Field<
      ListSettings["values"]
    >,
  ),
  sheet: v.optional(text("the name of a sheet", 100)),
  codePage: v.optional(codePage),
};
