import { quote } from "../../../core/base/text.ts";
import { isRecord, placeOf } from "../../../core/input/source.ts";
import { readQuickYaml } from "../../../core/input/yaml/quick_yaml.ts";
import { readSource } from "../../../core/input/yaml/read_source.ts";
import type { Findings } from "../project/findings.ts";
import { FormatError, type Sheet, SheetBuilder } from "../project/sheet.ts";
import { SINGLE_ROW_TABLES, tableNamed } from "../project/tables.ts";

// The library needs about a hundred times the size of the text in memory.
const MAX_GENERAL_CHARACTERS = 4 * 1024 * 1024;
const MAX_QUICK_VALUES = 8_000_000;
const WORD = String.raw`[\p{L}\p{N}_.()/+=°%'!?&*<>;@~|±-]+`;
const NEEDS_NO_QUOTES = new RegExp(
  String.raw`^(?=[\p{L}\p{N}_(/+=°]|-\d)(?!(null|Null|NULL)$)${WORD}( ${WORD})*$`,
  "u",
);

/** The line of a table's name, or of a row. `index` is absent for a table that is one row. */
interface Lines {
  ofTable(table: string): number;
  ofRow(row: unknown, table: string, index: number | undefined): number | undefined;
}

export function readYamlProject(text: string, file: string, findings: Findings): Sheet[] {
  const [rowLines, tableLines] = [new Map<unknown, number>(), new Map<string, number>()];
  let top: object | undefined;
  const tables = readQuickYaml(text, {
    maxValues: MAX_QUICK_VALUES,
    onKey(map, key, line): void {
      if (map === (top ??= map)) tableLines.set(key, line);
      else if (!rowLines.has(map)) rowLines.set(map, line);
    },
  });
  if (tables === undefined || top !== tables) return readAnyYaml(text, file, findings);
  return sheetsOf(tables, file, findings, {
    ofTable: (table) => tableLines.get(table) ?? 1,
    ofRow: (row) => rowLines.get(row),
  });
}

export function readAnyYaml(text: string, file: string, findings: Findings): Sheet[] {
  if (text.length > MAX_GENERAL_CHARACTERS) {
    const cause = `YAML of over ${MAX_GENERAL_CHARACTERS} characters must be valid, with no folded text, tags or tabs`;
    throw new FormatError(cause, 'write each row as "- { Field: value }" on one line, or use CSV');
  }
  // A project must mean the same everywhere, so ${NAME} stays text.
  const { source, problems } = readSource(text.replaceAll("${", () => "$${"), () => undefined);
  for (const { line, path, cause, fix } of problems) {
    const at = { file, line, table: path[0]?.toString(), row: typeof path[1] === "number" ? path[1] + 1 : undefined };
    findings.addAdvice(
      "unreadable",
      at,
      path.length > 1 ? path.findLast((key) => typeof key === "string") : undefined,
      { cause, fix },
    );
  }
  if (source === undefined || source.value === null) return [];
  if (!isRecord(source.value)) throw new FormatError("it is not a map of tables", 'start with "TrafficStore:"', 1);
  return sheetsOf(source.value, file, findings, {
    ofTable: (table) => placeOf(source, [table]).line,
    ofRow(row, table, index): number | undefined {
      const path = index === undefined ? [table] : [table, index];
      const lines = Object.keys(isRecord(row) ? row : {}).map((field) => placeOf(source, [...path, field]).line);
      return lines.length === 0 ? undefined : lines.reduce((a, b) => Math.min(a, b));
    },
  });
}

function sheetsOf(tables: Record<string, unknown>, file: string, findings: Findings, lines: Lines): Sheet[] {
  return Object.entries(tables).map(([table, content]) => {
    const sheet = new SheetBuilder(table, file, lines.ofTable(table));
    for (const [index, row] of (Array.isArray(content) ? content : content === null ? [] : [content]).entries()) {
      const fields = isRecord(row) ? Object.entries(row) : [];
      const line = Math.max(sheet.line!, lines.ofRow(row, table, Array.isArray(content) ? index : undefined) ?? 0);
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
  const scalar = (text: string): string =>
    text.length <= 1000 && NEEDS_NO_QUOTES.test(text) ? text : JSON.stringify(text);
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
