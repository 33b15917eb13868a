// The kinds of field that a project's tables have, read from cells as people and spreadsheets write them.

import * as v from "valibot";
import { quote } from "../../../core/base/text.ts";
import { type Advice, adviceOf } from "../../../core/input/advice.ts";
import { choice, decimal, type Field, field, flag, integer, Objection } from "../../../core/input/fields.ts";
import { type Constant, CONSTANT_TABLES, type ConstantTable, SYNONYMS } from "./constants.ts";

export type Cell = string | number | boolean | null;
export type CellReading<Value> = { value: Value } | { advice: Advice };

export interface ProjectColumn<Value extends Cell = Cell> {
  kind: "text" | "integer" | "decimal" | "flag";
  /** Completes "write ...". */
  expected: string;
  read(text: string): CellReading<Value>;
  /** What an empty cell means. Absent if the cell must be filled. */
  whenEmpty?: Value;
}

const MAX_NAME_CHARACTERS = 64;
// Access saves a ticked box as -1, and Excel translates TRUE and FALSE.
const TICKED = /^(-1|x|y|checked|wahr|vero|vrai|verdadero|ja)$/i;
const UNTICKED = /^(n|unchecked|falsch|falso|faux|nein)$/i;

function column<Value extends Cell>(
  kind: ProjectColumn["kind"],
  schema: Field<Value>,
  prepare: (text: string) => string = (text) => text,
): ProjectColumn<Value> {
  return {
    kind,
    expected: v.getDescription(schema)!,
    read(text): CellReading<Value> {
      const result = v.safeParse(schema, prepare(text));
      return result.success ? { value: result.output } : { advice: adviceOf(result.issues[0]) };
    },
  };
}

export function optional<Value extends Cell>(required: ProjectColumn<Value>): ProjectColumn<Value | null> {
  return { ...required, whenEmpty: null };
}

export function withDefault<Value extends Cell>(
  required: ProjectColumn<Value>,
  whenEmpty: NoInfer<Value>,
): ProjectColumn<Value> {
  return { ...required, whenEmpty };
}

/** Also reads hexadecimal, as 0x11C or 11Ch. */
export function whole(min: number, max: number): ProjectColumn<number> {
  return column("integer", integer(min, max), (text) => text.replace(/^([\da-f]+)h$/i, "0x$1"));
}

export function constant<Table extends ConstantTable>(table: Table): ProjectColumn<Constant<Table>> {
  return column("text", choice(Object.keys(CONSTANT_TABLES[table]), SYNONYMS[table])) as ProjectColumn<Constant<Table>>;
}

export const FRACTION: ProjectColumn<number> = column("decimal", decimal());

export const FLAG: ProjectColumn<boolean> = withDefault(
  column("flag", flag(), (text) => TICKED.test(text) ? "true" : UNTICKED.test(text) ? "false" : text),
  false,
);

export const NAME: ProjectColumn<string> = column(
  "text",
  field(
    `a name of at most ${MAX_NAME_CHARACTERS} characters, on one line`,
    (text) => text.length > MAX_NAME_CHARACTERS || /[\p{Cc}\p{Cf}\p{Cs}]/u.test(text) ? undefined : text,
  ),
);

export const NOTE: ProjectColumn<string | null> = {
  kind: "text",
  expected: "any text",
  read: (value) => ({ value }),
  whenEmpty: null,
};

export const DATE: ProjectColumn<string> = column("text", field("a date, as 2026-12-31", readDate));

/** A time of day after the date is dropped. */
function readDate(text: string): string | Objection | undefined {
  const match = /^(\d{1,4})([-./])(\d{1,2})\2(\d{1,4})(?:[T ]\d{1,2}:\d\d[\w:.+ -]*)?$/.exec(text);
  if (match === null) return undefined;
  const [, first, separator, second, last] = match;
  let [year, month, day] = first.length === 4 ? [first, second, last] : [last, second, first];
  if (first.length !== 4 && separator !== ".") {
    if (Number(month) > 12) [month, day] = [day, month];
    else if (Number(day) <= 12 && Number(day) !== Number(month)) {
      return new Objection(`${quote(text)} could start with the day or the month`, "write the date as 2026-12-31");
    }
  }
  const date = `${year}-${month.padStart(2, "0")}-${day.padStart(2, "0")}`;
  return year.length === 4 && new Date(date).toJSON()?.startsWith(date) ? date : undefined;
}
