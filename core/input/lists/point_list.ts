// Loads the point list that a device's entry names, and reports what is wrong with it in the places where it stands.

import * as v from "valibot";
import { type Advice, adviceOf, formatAdvice } from "../advice.ts";
import { CsvError, type CsvTable } from "../csv.ts";
import type { Field } from "../fields.ts";
import type { LoadContext } from "../load_context.ts";
import { type Column, ColumnChoice, NAMING_MEANINGS } from "./columns.ts";
import { readListFile, tableIn, type TableShape } from "./file.ts";
import type { Headings } from "./headings.ts";
import { type CellPlace, firstFew, ListFindings, type ListSettings } from "./questions.ts";
import {
  type CellsByMeaning,
  cellsByMeaning,
  giveNames,
  type ListEntry,
  remarkNote,
  repeatsHeader,
  replacersFor,
  unreadCellText,
} from "./rows.ts";

export interface RowPoint {
  name: string;
  /** The cell that gives one of the point's keys, or else its name. */
  placeOf(key: string | undefined): CellPlace;
}

/** How one driver reads its lists. `formatByHeadings` makes one for a driver whose columns are simply its points' keys. */
export interface ListFormat<Point extends RowPoint, Settings extends ListSettings> extends TableShape<Settings> {
  /** What to do about a file that cannot be read. */
  readonly fileFix: string;
  /** Throws a CsvError if there is no list at all. */
  interpret(table: CsvTable, settings: Settings): { points: Point[]; findings: ListFindings<Settings> };
}

export interface LoadedList<Point> {
  /** Each can report a fault that is found later, at one of its keys. */
  points: (Point & { report(key: string | undefined, cause: string, fix: string): void })[];
  /** Each starts with the file's name. */
  notes: string[];
  warnings: string[];
}

/** `key` is where the device's entry names the file. After a fault, the context has been told. */
export async function readPointList<Point extends RowPoint, Settings extends ListSettings>(
  key: string,
  typedPath: string,
  format: ListFormat<Point, Settings>,
  settings: Settings,
  context: LoadContext,
): Promise<LoadedList<Point>> {
  const file = context.resolvePath(typedPath);
  const nothing = { points: [], notes: [], warnings: [] };
  const bytes = await readListFile(file).catch((error) => void context.report([key], error.message, format.fileFix));
  if (bytes === undefined) return nothing;
  const report = ({ line, column, path }: CellPlace, { cause, fix }: Advice): void =>
    context.reportInFile({ file, line, column, path, cause, fix });
  try {
    const table = await tableIn(bytes, format, settings);
    const { points, findings: { faults, questions, failedRows, canSkipBadRows, ...remarks } } = format.interpret(
      table,
      settings,
    );
    const [notes, warnings] = [[...remarks.notes], [...remarks.warnings]];
    for (const fault of [...faults, ...questions]) {
      if (canSkipBadRows) warnings.push(`${fault.path[0]}, on line ${fault.line}, is left out: ${formatAdvice(fault)}`);
      else report(fault, fault);
    }
    if (canSkipBadRows && failedRows.length > faults.length + questions.length) {
      warnings.push(`in all, these are left out: ${firstFew(failedRows)}`);
    }
    if (table.isWindows1252) notes.unshift(`it is read as windows-1252. For another code page, set "codePage"`);
    return {
      points: points.map((point) => ({
        ...point,
        report: (key, cause, fix) => report(point.placeOf(key), { cause, fix }),
      })),
      notes: notes.map((text) => `${typedPath}: ${text}`),
      warnings: warnings.map((text) => `${typedPath}: ${text}`),
    };
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    report({ line: error.line, column: 1, path: [] }, error);
    return nothing;
  }
}

/**
 * The format of a list that has a column for each key of a point. `place` is the key that says where a point is in its
 * device, and `row` checks a row's other cells than the name, by meaning.
 */
export function formatByHeadings<Meaning extends string, Keys>(
  headings: Headings<Meaning | "name">,
  place: Meaning,
  row: Field<Keys>,
): ListFormat<RowPoint & { keys: Keys }, ListSettings<Meaning | "name">> {
  return {
    headerHint: `has the headings "name" and "${place}", or give the meanings of its headings under "columns:"`,
    fileFix: "give the path of a CSV or XLSX file",
    isHeader: (cells, { columns }) => cells.filter((cell) => headings.meaningOf(cell, columns)).length >= 2,
    isFirstRow: (cells) => cells.length > 1,
    interpret(table, settings) {
      const findings = new ListFindings<ListSettings<Meaning | "name">>();
      const columns = chooseColumns(table, headings, place, settings, findings);
      if (findings.lacksColumn) return { points: [], findings };
      for (const { index } of columns) {
        const unread = table.unread?.filter((cell) => cell.index === index && cell.line > table.headerLine) ?? [];
        if (unread.length > 0) findings.warnings.push(unreadCellText(unread, table));
      }
      const points = entriesIn(table, columns, place, settings, findings.notes).flatMap(({ line, name, cells }) => {
        const placeOf = (key: string | undefined): CellPlace => ({
          line,
          column: (columns.find(({ meaning }) => meaning === (key ?? "name"))?.index ?? 0) + 1,
          path: key === undefined ? [name] : [name, key],
        });
        const { name: _, ...keys } = cells;
        const { success, output, issues = [] } = v.safeParse(row, keys);
        for (const issue of issues) {
          findings.faults.push({ ...placeOf(issue.path?.[0].key as string | undefined), ...adviceOf(issue) });
        }
        return success ? { name, keys: output, placeOf } : [];
      });
      return { points, findings };
    },
  };
}

function chooseColumns<Meaning extends string>(
  table: CsvTable,
  headings: Headings<Meaning>,
  place: Meaning,
  settings: ListSettings<Meaning>,
  findings: ListFindings<ListSettings<Meaning>>,
): Column<Meaning>[] {
  const choice = new ColumnChoice(table, findings);
  const { known, unknown } = choice.sort(({ heading }) => headings.meaningOf(heading, settings.columns));
  for (const column of known) choice.add(column);
  for (const column of unknown) if (choice.cellsOf(column).length > 0) choice.noteUnused(column);
  choice.require("name" as Meaning, NAMING_MEANINGS as readonly string[] as Meaning[], unknown);
  choice.require(place, [], unknown);
  return choice.chosen;
}

function entriesIn<Meaning extends string>(
  { header, headerLine, rows }: CsvTable,
  columns: readonly Column<Meaning>[],
  place: Meaning,
  settings: ListSettings,
  notes: string[],
): ListEntry<Meaning>[] {
  const replacers = replacersFor(columns, settings, [place]);
  const entries: ListEntry<Meaning>[] = [];
  for (const { line, cells: texts } of rows.filter(({ cells }) => !repeatsHeader(cells, header))) {
    const { cells, givenKeys } = cellsByMeaning<string>(texts, columns, replacers);
    const name = cells.name ?? cells.description ?? "";
    if (texts.filter(Boolean).length === 1) notes.push(remarkNote(line, texts, place));
    else {entries.push({
        line,
        name,
        cells: { ...cells, ...givenKeys } as CellsByMeaning<Meaning>,
        givenKeys: givenKeys as CellsByMeaning<Meaning>,
        texts,
      });}
  }
  if (entries.length === 0) throw new CsvError(headerLine, "the table has no points", "add a row for each");
  const placeOf = ({ cells }: ListEntry<Meaning>): string => cells[place] ?? "";
  giveNames(entries, (entry) => `${place}_${placeOf(entry)}`, [placeOf], notes);
  return entries;
}
