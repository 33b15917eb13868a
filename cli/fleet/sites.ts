// sites.csv: a row for each gateway, and a column for each variable.

import { readAtMost } from "../../core/base/bounded_read.ts";
import { messageOf, UserError } from "../../core/base/errors.ts";
import { quote } from "../../core/base/text.ts";
import type { SiteValues } from "../../core/fleet/push/bundle.ts";
import { CsvError, type CsvTable, MAX_CSV_BYTES, readCsv } from "../../core/input/csv.ts";
import { nameObjection } from "../../core/input/fields.ts";
import { ConfigError, type Problem } from "../../core/input/problem.ts";

export interface SiteTable {
  /** The variables that it has columns for, in capitals. ID is among them. */
  columns: string[];
  rows: { id: string; line: number; values: SiteValues }[];
}

const MAX_SITES = 20_000;

/** Resolves to nothing if there is no such file. Throws a ConfigError with all that is wrong. */
export async function readSites(file: string): Promise<SiteTable | undefined> {
  const bytes = await Deno.open(file).then(({ readable }) => readAtMost(readable, MAX_CSV_BYTES), (error) => {
    if (error instanceof Deno.errors.NotFound) return null;
    throw new UserError(`Cannot read ${file}: ${messageOf(error)}. Check that it may be read.`);
  });
  if (bytes === undefined) throw new UserError(`${file} is larger than ${MAX_CSV_BYTES} bytes. Split the group.`);
  if (bytes === null) return undefined;
  const problems: Problem[] = [];
  const report = (line: number, cause: string, fix: string): void =>
    void problems.push({ line, column: 1, path: [], cause, fix });
  const { header, headerLine, rows } = tableIn(file, bytes);
  const columns = header.map(variableOf);
  for (const name of new Set(columns.filter((name, index) => name !== "" && columns.indexOf(name) !== index))) {
    report(headerLine, `two columns are named ${quote(name)}`, "remove or rename one of them");
  }
  const lines = new Map<string, number>();
  const sites = rows.map(({ line, cells }) => {
    const values = Object.fromEntries(
      columns.map((name, index) => [name, cells[index]]).filter(([, cell]) => cell !== ""),
    );
    const { ID: id = "" } = values;
    const objection = id === "" ? { cause: "the row has no id", fix: "give its gateway.id" } : nameObjection(id);
    if (objection !== undefined) report(line, objection.cause, objection.fix);
    else if (lines.has(id)) report(line, `${quote(id)} has a row on line ${lines.get(id)} too`, "remove one of them");
    lines.set(id, line);
    return { id, line, values };
  });
  if (sites.length === 0) report(headerLine, "there is no row", "add one for each gateway");
  if (problems.length > 0) throw new ConfigError(file, problems);
  return { columns: columns.filter(Boolean), rows: sites };
}

/** A heading may be written as the variable is. */
function variableOf(heading: string): string {
  return heading.replace(/^\$\{(\w+)\}$/, "$1").toUpperCase();
}

function tableIn(file: string, bytes: Uint8Array): CsvTable {
  try {
    const isHeader = (cells: readonly string[]): boolean => cells.map(variableOf).includes("ID");
    return readCsv(bytes, {
      isHeader,
      headerHint: "has the heading id, and one for each variable",
      maxRows: MAX_SITES,
    });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    throw new ConfigError(file, [{ line: error.line, column: 1, path: [], cause: error.cause, fix: error.fix }]);
  }
}
