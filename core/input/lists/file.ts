// A point list's file as a table, whatever it was saved as.

import { readAtMost } from "../../base/bounded_read.ts";
import { messageOf, withCode } from "../../base/errors.ts";
import { CsvError, type CsvOptions, type CsvTable, readCsv } from "../csv.ts";
import { MAX_POINTS } from "../fields.ts";
import type { ListSettings } from "./questions.ts";

/** How to find a driver's table in a file. */
export interface TableShape<Settings> {
  isHeader(cells: readonly string[], settings: Settings): boolean;
  /** Completes "start the table with a row that ...". */
  readonly headerHint: string;
  /** Whether this is the first row of a list that has no header. */
  isFirstRow(cells: readonly string[], settings: Settings): boolean;
  /** The table of a file that another program has written in a form of its own. Nothing for any other file. */
  readForeign?(bytes: Uint8Array, maxRows: number): CsvTable | undefined;
}

/** The code of the CsvError for a file in a code page that must be named. */
export const NEEDS_CODE_PAGE = "needsCodePage";

const MAX_NUMBERED_COLUMNS = 99;
const MAX_FILE_BYTES = 4 * 1024 * 1024;
const MAX_ROWS = 2 * MAX_POINTS;

/** Throws an Error whose message is the cause. */
export async function readListFile(file: string): Promise<Uint8Array> {
  try {
    const bytes = await readAtMost((await Deno.open(file)).readable, MAX_FILE_BYTES);
    if (bytes === undefined) throw new Error(`it is larger than ${MAX_FILE_BYTES} bytes`);
    return bytes;
  } catch (error) {
    throw new Error(
      `cannot read ${file}: ${error instanceof Deno.errors.NotFound ? "there is no such file" : messageOf(error)}`,
    );
  }
}

/** A list with no header is read by the numbers of its columns, from 1. */
export function hasNumberedColumns({ columns = {} }: ListSettings): boolean {
  return Object.keys(columns).length > 0 && Object.keys(columns).every((heading) => /^\d\d?$/.test(heading));
}

/** Throws a CsvError. */
export async function tableIn<Settings extends ListSettings>(
  bytes: Uint8Array,
  shape: TableShape<Settings>,
  settings: Settings,
): Promise<CsvTable> {
  const isNumbered = hasNumberedColumns(settings);
  const table = await readTable(bytes, shape, settings, {
    isHeader: (cells) => isNumbered ? shape.isFirstRow(cells, settings) : shape.isHeader(cells, settings),
    headerHint: shape.headerHint,
    maxRows: MAX_ROWS,
    allowWindows1252: true,
    codePage: settings.codePage,
    keepsExtraCells: true,
  });
  if (!isNumbered) return table;
  const rows = [{ line: table.headerLine, cells: table.header }, ...table.rows];
  const width = Math.min(MAX_NUMBERED_COLUMNS, Math.max(...rows.map(({ cells }) => cells.length)));
  const header = Array.from({ length: width }, (_, index) => `${index + 1}`);
  return {
    ...table,
    header,
    rows: rows.map(({ line, cells }) => ({ line, cells: header.map((_, index) => cells[index] ?? "") })),
  };
}

async function readTable<Settings extends ListSettings>(
  bytes: Uint8Array,
  shape: TableShape<Settings>,
  { sheet }: Settings,
  options: CsvOptions,
): Promise<CsvTable> {
  const isZip = bytes[0] === 0x50 && bytes[1] === 0x4b && bytes[2] === 3;
  if (isZip) return (await import("./workbook.ts")).readWorkbook(bytes, sheet, options);
  const table = shape.readForeign?.(bytes, MAX_ROWS) ?? readCsv(bytes, options);
  // Western text seldom has three letters outside ASCII in a row, and other scripts have little else.
  const garbled = table.isWindows1252 &&
    table.rows.filter(({ cells }) => cells.some((cell) => /[\u00c0-\u00ff]{3}|[\u00a1-\u00ff]{4}/.test(cell)));
  if (garbled && garbled.length > table.rows.length / 10) {
    const cause = "the text is neither Unicode nor Western European";
    throw withCode(new CsvError(garbled[0].line, cause, codePageFix('add "codePage:" to the device')), NEEDS_CODE_PAGE);
  }
  return table;
}

/** `how` says where a code page is named. */
export function codePageFix(how: string): string {
  return `${how}, such as windows-1251 or gbk, or save it as "CSV UTF-8"`;
}
