// The sheet of an XLSX workbook that holds a point list.

import { unzipSync, zipSync } from "fflate";
import readSheets from "read-excel-file/universal";
import { messageOf } from "../../base/errors.ts";
import { quote, suggest } from "../../base/text.ts";
import { CsvError, type CsvOptions, type CsvTable, readCsv, writeCsv } from "../csv.ts";
import { SeveralLists } from "./questions.ts";

/** Ten times a list of 5000 points. */
const MAX_UNPACKED_BYTES = 32 * 1024 * 1024;
const MAX_CELLS = 2_000_000;

/** Throws a CsvError. A table's lines are the sheet's rows, and its delimiter is "". */
export async function readWorkbook(
  bytes: Uint8Array,
  wanted: string | undefined,
  options: CsvOptions,
): Promise<CsvTable> {
  const sheets = await sheetsIn(bytes).catch((error) => {
    throw new CsvError(
      1,
      `the workbook cannot be read: ${messageOf(error)}`,
      'save it as XLSX again, or the sheet as "CSV UTF-8"',
    );
  });
  const candidates = sheets.filter(({ name, rows }) =>
    wanted === undefined
      ? rows.slice(0, 50).some((cells) => options.isHeader(cells))
      : name.toLowerCase() === wanted.toLowerCase()
  );
  if (candidates.length === 0 && wanted !== undefined) {
    throw new CsvError(1, `there is no sheet ${quote(wanted)}`, suggest(wanted, sheets.map(({ name }) => name)));
  }
  if (candidates.length > 1) {
    throw new SeveralLists(candidates.map(({ name }) => name));
  }
  const [first = [], ...rest] = (candidates[0] ?? sheets[0])?.rows ?? [];
  return { ...readCsv(writeCsv(first, rest), options), delimiter: "" };
}

async function sheetsIn(bytes: Uint8Array): Promise<{ name: string; rows: string[][] }[]> {
  const sheets = await readSheets(new Blob([bounded(bytes)]), { parseNumber: (digits: string) => digits });
  return sheets.map(({ sheet, data }) => ({ name: sheet, rows: data.map((cells) => cells.map(textOf)) }));
}

/** The library takes as much memory as an archive asks for, so it gets one whose size and extent are known. */
function bounded(bytes: Uint8Array): Uint8Array<ArrayBuffer> {
  let unpackedBytes = 0;
  const parts = unzipSync(bytes, {
    filter({ name, originalSize }): boolean {
      if (!/\.(xml|rels)$/.test(name)) return false;
      unpackedBytes += originalSize;
      if (unpackedBytes > MAX_UNPACKED_BYTES) throw new Error(`it unpacks to more than ${MAX_UNPACKED_BYTES} bytes`);
      return true;
    },
  });
  for (const name of Object.keys(parts).filter((name) => name.includes("worksheets/"))) {
    let [columns, rows] = [0, 0];
    for (
      const [, letters, row] of new TextDecoder().decode(parts[name]).matchAll(/ r=["']([A-Z]+)(\d+)["'][^<>]*[^/]>/g)
    ) {
      columns = Math.max(columns, [...letters].reduce((sum, letter) => sum * 26 + parseInt(letter, 36) - 9, 0));
      rows = Math.max(rows, Number(row));
    }
    if (columns * rows > MAX_CELLS) throw new Error(`a sheet spans more than ${MAX_CELLS} cells`);
  }
  return zipSync(parts, { level: 0 }) as Uint8Array<ArrayBuffer>;
}

function textOf(cell: unknown): string {
  if (cell instanceof Date) return cell.toJSON() ?? "";
  const text = `${cell ?? ""}`.replace(/\s+/g, " ");
  // A sheet keeps 0.1 as 0.10000000000000001, and shows 15 digits.
  return /^-?\d+\.\d{14,}(e-?\d+)?$/i.test(text) ? `${Number(Number(text).toPrecision(15))}` : text;
}
