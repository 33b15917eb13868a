// A CSV file as a table that can be edited. A row that is not edited keeps its text, so the file stays as its maker wrote it.

const MAX_TITLE_ROWS = 50;
const SAMPLE_CHARACTERS = 20_000;

export interface TableRow {
  /** Where it starts in the file, from 1. */
  line: number;
  /** Without its line end. */
  text: string;
  cells: string[];
}

export interface EditableTable {
  delimiter: string;
  lineEnd: string;
  /** All of the file, with any title rows and the header. */
  rows: TableRow[];
  headerIndex: number;
}

/** Nothing for a workbook, or another file that is no text. `codePage` is for a file that is not Unicode. */
export function decodeList(bytes: Uint8Array, codePage = "windows-1252"): string | undefined {
  const isMarked = (first: number, second: number): boolean => bytes[0] === first && bytes[1] === second;
  const utf16 = isMarked(0xff, 0xfe) ? "utf-16le" : isMarked(0xfe, 0xff) ? "utf-16be" : undefined;
  if (utf16 === undefined && bytes.includes(0)) return undefined;
  for (const encoding of utf16 ? [utf16] : ["utf-8", codePage]) {
    try {
      return new TextDecoder(encoding, { fatal: true }).decode(bytes);
    } catch {
      // The next encoding is tried.
    }
  }
}

export function parseTable(text: string): EditableTable {
  const declared = /^"?sep=([^\n"\\\]^-])/i.exec(text)?.[1];
  // Where there are semicolons or tabs, commas may be decimal, so they come last.
  const [{ delimiter }] = (declared ? [declared] : [";", "\t", ","])
    .map((delimiter) => ({ delimiter, width: usualWidth(splitRows(text.slice(0, SAMPLE_CHARACTERS), delimiter)) }))
    .sort((a, b) => Number(b.width > 1) - Number(a.width > 1) || b.width - a.width);
  const rows = splitRows(text, delimiter);
  const filled = rows.slice(0, MAX_TITLE_ROWS).map(({ cells }) => cells.filter((cell) => cell.trim() !== "").length);
  // A title has few cells, and a header has one for nearly every column.
  const width = usualWidth(rows.slice(0, MAX_TITLE_ROWS));
  const headerIndex = filled.findIndex((count, index) =>
    count > 0.6 * Math.max(...filled) && rows[index].cells.length >= width
  );
  return { delimiter, lineEnd: /\r\n/.test(text) ? "\r\n" : "\n", rows, headerIndex: Math.max(0, headerIndex) };
}

function usualWidth(rows: TableRow[]): number {
  const widths = rows.filter(({ text }) => text.trim() !== "").map(({ cells }) => cells.length).sort((a, b) => a - b);
  return widths[(widths.length - 1) >> 1] ?? 0;
}

function splitRows(text: string, delimiter: string): TableRow[] {
  const cell = new RegExp(`(?: *"((?:[^"]|"")*)" *|([^${delimiter}\\r\\n]*))([${delimiter}]|\\r\\n?|\\n|$)`, "gy");
  const rows: TableRow[] = [];
  let [start, line, cells] = [0, 1, [] as string[]];
  for (const { 0: whole, 1: quoted, 2: bare, 3: end, index } of text.matchAll(cell)) {
    if (index === text.length && cells.length === 0) break;
    cells.push(quoted?.replaceAll('""', '"') ?? bare);
    if (end === delimiter) continue;
    const own = text.slice(start, index + whole.length - end.length);
    rows.push({ line, text: own, cells });
    [start, line, cells] = [index + whole.length, line + own.split("\n").length, []];
  }
  return rows;
}

function rowText(cells: readonly string[], delimiter: string): string {
  const quoted = (cell: string): string =>
    /["\r\n]/.test(cell) || cell.includes(delimiter) ? `"${cell.replaceAll('"', '""')}"` : cell;
  return cells.map(quoted).join(delimiter);
}

/** The file's text with other cells in one row, which is added if it is past the end and removed if there are none. */
export function withRow({ rows, delimiter, lineEnd }: EditableTable, index: number, cells?: readonly string[]): string {
  const texts = rows.map(({ text }) => text).toSpliced(index, 1, ...cells ? [rowText(cells, delimiter)] : []);
  return texts.map((text) => text + lineEnd).join("");
}

/** A row may have more cells than the header, and the new column goes after them all. */
export function withColumn(table: EditableTable, heading: string): string {
  const { cells } = table.rows[table.headerIndex];
  return withRow(table, table.headerIndex, [...padded(cells, widthOf(table)), heading]);
}

export function widthOf({ rows, headerIndex }: EditableTable): number {
  const usedBy = (cells: string[]): number => cells.findLastIndex((cell) => cell.trim() !== "") + 1;
  return rows.slice(headerIndex).reduce((most, { cells }) => Math.max(most, usedBy(cells)), 0);
}

export function padded(cells: readonly string[], width: number): string[] {
  return Array.from({ length: Math.max(width, cells.length) }, (_, column) => cells[column] ?? "");
}
