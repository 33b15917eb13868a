import { isRecord, placeOf, readSource } from "../../config/source.ts";
import { quote } from "../../text.ts";
import type { Findings } from "../project/findings.ts";
import { FormatError, type Sheet, SheetBuilder } from "../project/sheet.ts";
import { SINGLE_ROW_TABLES, tableNamed } from "../project/tables.ts";
import { isPlain, readSimpleYaml } from "./simple_yaml.ts";

// The library needs about a hundred times the size of the text in memory.
const MAX_GENERAL_CHARACTERS = 4 * 1024 * 1024;

export function readYamlProject(text: string, file: string, findings: Findings): Sheet[] {
  return readSimpleYaml(text, file) ?? readAnyYaml(text, file, findings);
}

export function readAnyYaml(text: string, file: string, findings: Findings): Sheet[] {
  if (text.length > MAX_GENERAL_CHARACTERS) {
    const cause = `YAML of over ${MAX_GENERAL_CHARACTERS} characters must be valid, with no anchors or folded text`;
    throw new FormatError(cause, 'write each row as "- { Field: value }" on one line, or use CSV');
  }
  // A project must mean the same everywhere, so ${NAME} stays text.
  const { source, problems } = readSource(text.replaceAll("${", () => "$${"), () => undefined);
  for (const { line, path, message } of problems) {
    const at = { file, line, table: path[0]?.toString(), row: typeof path[1] === "number" ? path[1] + 1 : undefined };
    findings.addAdvice(
      "unreadable",
      at,
      path.length > 1 ? path.findLast((key) => typeof key === "string") : undefined,
      message,
    );
  }
  if (source === undefined || source.value === null) return [];
  if (!isRecord(source.value)) throw new FormatError("it is not a map of tables", 'start with "TrafficStore:"', 1);
  return Object.entries(source.value).map(([table, content]) => {
    const sheet = new SheetBuilder(table, file, placeOf(source, [table]).line);
    for (const [index, row] of (Array.isArray(content) ? content : content === null ? [] : [content]).entries()) {
      const fields = isRecord(row) ? Object.entries(row) : [];
      const path = Array.isArray(content) ? [table, index] : [table];
      const lines = fields.map(([field]) => placeOf(source, [...path, field]).line);
      const line = lines.reduce((a, b) => Math.max(sheet.line!, Math.min(a, b)), lines[0] ?? sheet.line);
      const report = (field: string | undefined, cause: string, fix: string): void =>
        findings.add("unreadable", { file, line, table, row: index + 1 }, field, cause, fix);
      sheet.startRow(line);
      if (!isRecord(row)) report(undefined, "this is not a row", 'write "- { Field: value, Field: value }"');
      for (const [field, value] of fields) {
        if (value !== null && typeof value !== "string") report(field, "it is a list or a map", "write one value");
        else if (value === null && (/^\d+$|:/.test(field) || (/\s/.test(field) && tableNamed(table) !== "Project"))) {
          const fix = "put a space after each colon, a point in decimals, and quotes around text with a comma";
          report(undefined, `${quote(field)} is not "Field: value"`, fix);
        } else if (!sheet.set(field, value ?? "")) report(field, "it is given twice", "remove one");
      }
    }
    return sheet;
  });
}

/** A row to a line, without null fields or empty known tables. */
export function writeYamlProject(sheets: readonly Sheet[]): string {
  const scalar = (text: string): string => isPlain(text) ? text : JSON.stringify(text);
  const written = sheets.filter(({ name, rows }) => rows.length > 0 || tableNamed(name) === undefined);
  return written.map(({ name, headings, rows }) => {
    const pairs = rows.map(({ cells }) =>
      headings.flatMap((heading, index) => cells[index] ? `${scalar(heading)}: ${scalar(cells[index])}` : [])
    );
    const lines = SINGLE_ROW_TABLES.includes(name) && rows.length === 1 && pairs[0].length > 0
      ? pairs[0]
      : pairs.map((row) => row.length === 0 ? "- {}" : `- { ${row.join(", ")} }`);
    return `${scalar(name)}:\n${lines.map((line) => `  ${line}\n`).join("")}`;
  }).join("\n");
}
