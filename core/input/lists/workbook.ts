// The sheet of an XLSX workbook that holds a point list. Of the other sheets, only the first rows are looked at.

import { messageOf } from "../../base/errors.ts";
import { quote, suggest } from "../../base/text.ts";
import {
  CsvError,
  type CsvOptions,
  type CsvTable,
  MAX_COLUMNS,
  MAX_CSV_BYTES,
  readCsv,
  type UnreadCell,
  writeCsv,
} from "../csv.ts";
import { SeveralLists } from "./questions.ts";
import { openWorkbook, type Workbook, type Worksheet } from "./xlsx/archive.ts";
import { visitCells } from "./xlsx/cells.ts";

/** Each costs memory, as do the empty cells before a filled one in its row, and the empty rows above it. */
const MAX_CELLS = 2_000_000;
/** That is twenty whole columns of the longest list. */
const MAX_UNREAD_CELLS = 200_000;
const LAST_HEADER_ROW = 50;
/** One shared text can stand in a million cells, so no more of it is tried as a heading. */
const MAX_HEADING_CHARACTERS = 200;

/** Throws a CsvError. A table's lines are the sheet's rows, and its delimiter is "". */
export function readWorkbook(bytes: Uint8Array, wanted: string | undefined, options: CsvOptions): CsvTable {
  const unread: UnreadCell[] = [];
  return { ...readCsv(sheetAsCsv(bytes, wanted, options, unread), options), delimiter: "", unread };
}

function sheetAsCsv(
  bytes: Uint8Array,
  wanted: string | undefined,
  options: CsvOptions,
  unread: UnreadCell[],
): Uint8Array {
  try {
    const workbook = openWorkbook(bytes);
    const sheet = chooseSheet(workbook, wanted, options);
    const [first = [], ...rest] = sheet === undefined ? [] : rowsOf(workbook, sheet, unread);
    return writeCsv(first, rest);
  } catch (error) {
    if (error instanceof CsvError) throw error;
    const fix = 'save it as XLSX again, or the sheet as "CSV UTF-8"';
    throw new CsvError(1, `the workbook cannot be read: ${messageOf(error)}`, fix);
  }
}

function chooseSheet(workbook: Workbook, wanted: string | undefined, options: CsvOptions): Worksheet | undefined {
  const { sheets } = workbook;
  const candidates = sheets.filter((sheet) =>
    wanted === undefined ? hasHeader(workbook, sheet, options) : sheet.name.toLowerCase() === wanted.toLowerCase()
  );
  if (candidates.length === 0 && wanted !== undefined) {
    throw new CsvError(1, `there is no sheet ${quote(wanted)}`, suggest(wanted, sheets.map(({ name }) => name)));
  }
  if (candidates.length > 1) throw new SeveralLists(candidates.map(({ name }) => name));
  return candidates[0] ?? sheets[0];
}

function hasHeader(workbook: Workbook, sheet: Worksheet, { isHeader }: CsvOptions): boolean {
  // Empty cells stay holes, which a search passes over.
  const rows: string[][] = [];
  let width = 0;
  visitCells(workbook, sheet, LAST_HEADER_ROW, (row, column, text) => {
    if (column > MAX_COLUMNS) return;
    (rows[row] ??= [])[column - 1] = text.slice(0, MAX_HEADING_CHARACTERS);
    width = Math.max(width, column);
  });
  return rows.some((cells) => isHeader(Object.assign(cells, { length: width })));
}

/** Adds the cells that have no value to `unread`. */
function rowsOf(workbook: Workbook, sheet: Worksheet, unread: UnreadCell[]): string[][] {
  const rows: string[][] = [];
  const emptyRow: string[] = [];
  let [cellCount, characters] = [0, 0];
  visitCells(workbook, sheet, Infinity, (row, column, text) => {
    cellCount += row > rows.length ? row - rows.length - 1 + column : column - rows[row - 1].length;
    if (cellCount > MAX_CELLS) {
      const cause = `by this row, the sheet ${quote(sheet.name)} spans more than ${MAX_CELLS} cells`;
      throw new CsvError(row, cause, "clear the cells that lie far to the right of the list, or below it");
    }
    characters += text.length;
    if (characters > MAX_CSV_BYTES) {
      const cause = `by this row, the sheet ${quote(sheet.name)} has more than ${MAX_CSV_BYTES} characters`;
      throw new CsvError(row, cause, "shorten its long texts, or remove their column");
    }
    while (rows.length < row - 1) rows.push(emptyRow);
    const cells = rows[row - 1] ??= [];
    while (cells.length < column - 1) cells.push("");
    cells.push(text);
  }, (line, column, text) => {
    if (column > MAX_COLUMNS || unread.push({ line, index: column - 1, text }) <= MAX_UNREAD_CELLS) return;
    const cause = `by this row, the sheet ${quote(sheet.name)} has more than ${MAX_UNREAD_CELLS} cells with no value`;
    throw new CsvError(line, cause, "correct its formulas in a spreadsheet, and save the file");
  });
  return rows;
}
