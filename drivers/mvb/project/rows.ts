// From tables of text to rows of values.

import { nearest, quote } from "../../../core/base/text.ts";
import type { Cell, CellReading, ProjectColumn } from "./columns.ts";
import type { Findings, Location } from "./findings.ts";
import type { Sheet } from "./sheet.ts";
import { columnsOf, fieldNamed, SINGLE_ROW_TABLES, TABLE_NAMES, type TableName, tableNamed, TABLES } from "./tables.ts";

export type Values<Table extends TableName> = {
  -readonly [Field in keyof typeof TABLES[Table]]: typeof TABLES[Table][Field] extends ProjectColumn<infer Value>
    ? Value
    : never;
};

/** A field is null if it is empty and has no default, and undefined if a finding has been made about its text. */
export type Row<Table extends TableName> = Partial<Values<Table>> & { at: Location };
export type Rows = { [Table in TableName]: Row<Table>[] };

/** Reports what would make a table or a column get lost or mistaken for another. */
export function checkHeadings(sheets: readonly Sheet[], findings: Findings): void {
  const firstFiles = new Map<string, string>();
  for (const { name, file, line, headings } of sheets) {
    const table = tableNamed(name);
    const at = { file, line, table: table ?? name };
    const firstFile = firstFiles.get(at.table);
    if (firstFile === undefined) firstFiles.set(at.table, file);
    else findings.add("duplicate-table", at, undefined, `${firstFile} has this table already`, "join the two");
    const fields = headings.map((heading) => (table && fieldNamed(table, heading)) ?? heading);
    for (const [index, field] of fields.entries()) {
      if (field === "") findings.add("heading", at, undefined, "a column with values has no heading", "give it one");
      else if (fields.indexOf(field) < index) findings.add("heading", at, field, "it is given twice", "remove one");
    }
  }
}

export function readRows(sheets: readonly Sheet[], findings: Findings): Rows {
  checkHeadings(sheets, findings);
  for (const { name, file, line } of sheets.filter(({ name }) => tableNamed(name) === undefined)) {
    const near = nearest(name, TABLE_NAMES);
    const [cause, fix] = name.startsWith("_")
      ? ["constant tables are built in, so this one is kept but not used", '"sluice mvb tables" lists their values']
      : ["this table is unknown, so it is kept but not used", near ? `did you mean ${near}?` : "none is needed"];
    findings.add("unknown-table", { file, line, table: name }, undefined, cause, fix);
  }
  return Object.fromEntries(TABLE_NAMES.map((table) => {
    const sheet = sheets.find(({ name }) => tableNamed(name) === table);
    return [table, sheet === undefined ? [] : readTable(table, sheet, findings)];
  })) as Rows;
}

/** The one row of a table, with defaults for whatever is absent or not valid. */
export function settingsOf<Table extends TableName>(rows: Rows, table: Table): Values<Table> {
  const row = (rows[table][0] ?? {}) as Record<string, unknown>;
  const columns = Object.entries(columnsOf(table));
  return Object.fromEntries(columns.map(([field, { whenEmpty }]) => [field, row[field] ?? whenEmpty])) as Values<Table>;
}

function readTable(table: TableName, sheet: Sheet, findings: Findings): { at: Location }[] {
  const given = sheet.headings.map((heading) => fieldNamed(table, heading));
  reportUnknownFields(table, sheet, given, findings);
  const readers = Object.entries(columnsOf(table)).map(([field, column]) => {
    // Most columns hold a few values many times over.
    return { field, column, index: given.indexOf(field), readings: new Map<string, CellReading<Cell>>() };
  });
  const nameIndex = given.indexOf(table === "PdmProgram" ? "Result" : "Name");
  const isSingle = SINGLE_ROW_TABLES.includes(table);
  let lastId = -1;
  return sheet.rows.map(({ line, cells }, rowIndex) => {
    const at = { file: sheet.file, line, table, row: rowIndex + 1, name: cells[nameIndex] ?? undefined };
    const row: Record<string, unknown> & { at: Location } = { at };
    if (isSingle && rowIndex > 0) findings.add("single-row", at, undefined, "the table takes one row", "remove this");
    for (const { field, column, index, readings } of readers) {
      const text = index < 0 ? null : cells[index] ?? null;
      if (text === null) {
        row[field] = column.whenEmpty;
        if (row[field] === undefined) findings.add("required", at, field, "it is empty", `write ${column.expected}`);
        continue;
      }
      let reading = readings.get(text);
      if (reading === undefined) readings.set(text, reading = column.read(text));
      row[field] = "value" in reading ? reading.value : undefined;
      if ("advice" in reading) findings.addAdvice("value", at, field, reading.advice);
    }
    if (typeof row.ID === "number") {
      const cause = `${row.ID} follows ${lastId}, but the order of the rows is what counts`;
      if (row.ID <= lastId) findings.add("id-order", at, "ID", cause, "sort the rows by ID, or empty the field");
      lastId = row.ID;
    }
    if ("ID" in row) row.ID = at.row;
    return row;
  });
}

function reportUnknownFields(table: TableName, sheet: Sheet, given: (string | undefined)[], findings: Findings): void {
  const at = { file: sheet.file, line: sheet.line, table };
  for (const [index, heading] of sheet.headings.entries()) {
    if (given[index] !== undefined || heading === "") continue;
    const firstUse = sheet.rows.findIndex(({ cells }) => typeof cells[index] === "string");
    const place = firstUse < 0 ? at : { ...at, line: sheet.rows[firstUse].line, row: firstUse + 1 };
    // Projects have had such fields of their own since before LengthFrom and ValueScale existed.
    const near = /^(len|length|val|value)$/i.test(heading) && table === "Variables"
      ? undefined
      : nearest(heading, Object.keys(TABLES[table]));
    const nearIndex = near === undefined ? -1 : given.indexOf(near);
    // A slip in a heading would silently turn its cells into nulls.
    if (near !== undefined && firstUse >= 0 && sheet.rows[firstUse].cells[nearIndex] === undefined) {
      findings.add("heading", place, heading, `${quote(heading)} is not a field`, `did you mean ${near}?`);
    } else {
      const fix = `none is needed; "sluice mvb tables ${table}" lists the fields`;
      findings.add("unknown-field", place, heading, "this field is unknown, so it is kept but not used", fix);
    }
  }
}
