// Tables as spreadsheets and vendors save them.

import { CsvError as SyntaxFault, parse } from "csv-parse/sync";
import { withCode } from "../base/errors.ts";
import { decodeText, EncodingError, quote } from "../base/text.ts";
import { formatAdvice } from "./advice.ts";

export const MAX_CSV_BYTES: number = 16 * 1024 * 1024;
const MAX_ROWS = 100_000;
export const MAX_COLUMNS = 256;
const MAX_LINE_CHARACTERS = 64 * 1024;
const MAX_TITLE_ROWS = 50;
const DELIMITERS = [",", ";", "\t"];
// Spreadsheets run such a cell as a formula. An apostrophe in front stops them, so one already there needs another.
const FORMULA = /^'*[=+\-@]/;
const NUMBER = /^[+-]\d+(\.\d+)?$/;

/** The code of the CsvError for a table whose header is not found. */
export const NO_HEADER = "noHeader";

export interface CsvOptions {
  /** Is shown the trimmed cells of each of the first rows, split at each separator in turn. */
  isHeader(cells: readonly string[]): boolean;
  /** Completes "start the table with a row that ...". */
  headerHint: string;
  /** For tables in which a letter from the wrong code page does no harm, since no file says which page it is in. */
  allowWindows1252?: boolean;
  /** The encoding of a file that is not Unicode, as `TextDecoder` names it. */
  codePage?: string;
  /** Rows keep their cells beyond the last heading, which are otherwise a fault. */
  keepsExtraCells?: boolean;
  maxBytes?: number;
  /** Below the header, not counting blank ones. */
  maxRows?: number;
}

export interface CsvRow {
  /** Where the row starts, from 1. */
  line: number;
  /** Trimmed, and at least as many as the header has. */
  cells: string[];
}

/** A cell of a workbook that has no value. The table has it as empty. */
export interface UnreadCell {
  line: number;
  /** Of its column, from 0. */
  index: number;
  /** Completes "the cell is ...". */
  text: string;
}

export interface CsvTable {
  /** Trimmed. A column before the last may have "" for a heading. */
  header: string[];
  headerLine: number;
  rows: CsvRow[];
  delimiter: string;
  /** The file was not Unicode, so letters outside ASCII are an assumption. */
  isWindows1252: boolean;
  unread?: UnreadCell[];
}

export class CsvError extends Error {
  override name = "CsvError";
  constructor(readonly line: number, override readonly cause: string, readonly fix: string) {
    super(formatAdvice({ cause, fix }));
  }
}

/** Throws a CsvError. Rows above the header and blank rows are left out, and a line break in a cell becomes LF. */
export function readCsv(bytes: Uint8Array, options: CsvOptions): CsvTable {
  const { maxBytes = MAX_CSV_BYTES, maxRows = MAX_ROWS } = options;
  if (bytes.length > maxBytes) throw new CsvError(1, `the file is larger than ${maxBytes} bytes`, "make it smaller");
  const { text: decoded, isWindows1252 } = decode(bytes, options);
  // Old tools end a file with Ctrl-Z.
  const text = (decoded.endsWith("\x1a") ? decoded.slice(0, -1) : decoded).replace(/\r\n?/g, "\n");
  checkLines(text, 2 * maxRows + MAX_TITLE_ROWS + 2);
  const declared = /^"?sep=([^\n"])/i.exec(text)?.[1];
  const { delimiter, line: headerLine, cells: header } = findHeader(text, declared ? [declared] : DELIMITERS, options);
  if (header.length > MAX_COLUMNS) {
    throw new CsvError(headerLine, `there are more than ${MAX_COLUMNS} columns`, "remove those that are not needed");
  }
  const rows: CsvRow[] = [];
  for (const row of parseRows(text, delimiter)) {
    const { line, cells } = row;
    if (line <= headerLine || cells.length === 0) continue;
    if (cells.length > header.length && !options.keepsExtraCells) {
      const cause = `${quote(cells.at(-1)!)} is in column ${cells.length}, which has no heading`;
      throw new CsvError(line, cause, `put quotes around a cell that contains ${quote(delimiter)}, or add the heading`);
    }
    while (cells.length < header.length) cells.push("");
    if (rows.push(row) > maxRows) throw new CsvError(line, `there are more than ${maxRows} rows`, "remove some");
  }
  return { header, headerLine, rows, delimiter, isWindows1252 };
}

/** UTF-8 with a byte order mark, commas and CR LF, as spreadsheets expect. `readCsv` gives the same cells back. */
export function writeCsv(header: readonly string[], rows: readonly (readonly string[])[]): Uint8Array {
  return new TextEncoder().encode(`\ufeff${[header, ...rows].map(csvLine).join("")}`);
}

/** One row with its line end. A cell that a spreadsheet would take for a formula is made text. */
export function csvLine(cells: readonly string[]): string {
  const encodeCell = (cell: string): string => {
    const text = FORMULA.test(cell.trimStart()) && !NUMBER.test(cell) ? `'${cell.trimStart()}` : cell;
    return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  };
  return `${cells.map(encodeCell).join(",")}\r\n`;
}

function decode(
  bytes: Uint8Array,
  { allowWindows1252, codePage }: CsvOptions,
): { text: string; isWindows1252: boolean } {
  const start = String.fromCharCode(...bytes.subarray(0, 4));
  if (start === "PK\x03\x04" || start === "\xd0\xcf\x11\xe0") {
    throw new CsvError(1, "this is a workbook, not CSV", 'save the sheet as "CSV UTF-8"');
  }
  try {
    return { text: decodeText(bytes), isWindows1252: false };
  } catch (error) {
    if (!(error instanceof EncodingError)) throw error;
    const isDamagedUnicode = /^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)/.test(start) || bytes.includes(0);
    if (codePage !== undefined && !isDamagedUnicode) {
      return { text: new TextDecoder(codePage).decode(bytes), isWindows1252: false };
    }
    if (!allowWindows1252 || isDamagedUnicode) throw new CsvError(error.line, error.message, 'save it as "CSV UTF-8"');
    return { text: new TextDecoder("windows-1252").decode(bytes), isWindows1252: true };
  }
}

// Before parsing, because the parser spends memory on every empty line and cell.
function checkLines(text: string, maxLines: number): void {
  for (let start = 0, line = 1; start < text.length; line++) {
    if (line > maxLines) throw new CsvError(line, `there are more than ${maxLines} lines`, "remove some");
    const end = text.indexOf("\n", start) + 1 || text.length;
    if (end - start > MAX_LINE_CHARACTERS) {
      throw new CsvError(line, `the line is longer than ${MAX_LINE_CHARACTERS} characters`, "give each row a line");
    }
    start = end;
  }
}

/** The first row that the caller takes for a header, split by the separator that gives it the most columns. */
function findHeader(text: string, delimiters: string[], options: CsvOptions): CsvRow & { delimiter: string } {
  const start = text.slice(0, 2 * MAX_LINE_CHARACTERS);
  const candidates = delimiters.flatMap((delimiter) =>
    parseRows(start, delimiter, MAX_TITLE_ROWS + 1).map((row) => ({ ...row, delimiter }))
  );
  const [header] = candidates.filter(({ cells }) => cells.length > 0 && options.isHeader(cells))
    .sort((a, b) => a.line - b.line || b.cells.length - a.cells.length);
  if (header !== undefined) return header;
  const cause = text.trim() === "" ? "the file is empty" : `no header is among the first ${MAX_TITLE_ROWS} rows`;
  throw withCode(new CsvError(1, cause, headerFix(options.headerHint)), NO_HEADER);
}

export function headerFix(headerHint: string): string {
  return `start the table with a row that ${headerHint}`;
}

/** Without trailing empty cells. With `sampleRows` the separator is only a guess, so a fault just ends the sample. */
function parseRows(text: string, delimiter: string, sampleRows?: number): CsvRow[] {
  const rows: CsvRow[] = [];
  let line = 1;
  const collect = (record: string[]): null => {
    const cells = record.map((cell) => unguard(cell.trim()));
    while (cells.at(-1) === "") cells.pop();
    rows.push({ line: line++, cells });
    for (const cell of record) if (cell.includes("\n")) line += cell.split("\n").length - 1;
    return null;
  };
  const leniency = { relax_column_count: true, relax_quotes: true, trim: true };
  try {
    parse(text, { ...leniency, delimiter, record_delimiter: "\n", to_line: sampleRows ?? -1, on_record: collect });
  } catch (error) {
    if (!(error instanceof SyntaxFault)) throw error;
    if (sampleRows !== undefined) return rows;
    const cause = error.code === "CSV_QUOTE_NOT_CLOSED" ? "a quote is not closed" : "text follows a closing quote";
    throw new CsvError(line, cause, 'put quotes around the whole cell, and write "" for a quote inside it');
  }
  return rows;
}

function unguard(cell: string): string {
  return cell[0] === "'" && FORMULA.test(cell) ? cell.slice(1) : cell;
}
