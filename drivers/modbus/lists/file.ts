// A point list's file, whatever it was saved as.

import { readAtMost } from "../../../core/base/bounded_read.ts";
import { messageOf } from "../../../core/base/errors.ts";
import { formatAdvice } from "../../../core/input/advice.ts";
import { CsvError, type CsvOptions, type CsvTable, readCsv } from "../../../core/input/csv.ts";
import type { LoadContext } from "../../../core/input/load_context.ts";
import { MAX_POINTS } from "../../../core/pipeline/devices/device_entry.ts";
import type { ListedPoint } from "../point_schema.ts";
import { hasNumberedColumns, isHeader, PLACES } from "./columns.ts";
import { some } from "./entries.ts";
import type { ListFindings, ListSettings } from "./findings.ts";
import { interpretList } from "./interpret.ts";
import { readModpoll } from "./modpoll.ts";
import { addressNumber, splitAddress } from "./notations.ts";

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

/** Throws a CsvError. */
export async function tableIn(bytes: Uint8Array, settings: ListSettings): Promise<CsvTable> {
  if (!hasNumberedColumns(settings)) return await readTable(bytes, settings, (cells) => isHeader(cells, settings));
  const [place] = Object.entries(settings.columns!).find(([, meaning]) => PLACES.includes(meaning)) ?? ["1"];
  const isFirstRow = (cells: readonly string[]): boolean =>
    cells.length > 1 && addressNumber(splitAddress(cells[Number(place) - 1] ?? "").first) !== undefined;
  const table = await readTable(bytes, settings, isFirstRow);
  const rows = [{ line: table.headerLine, cells: table.header }, ...table.rows];
  const width = Math.min(MAX_NUMBERED_COLUMNS, Math.max(...rows.map(({ cells }) => cells.length)));
  const header = Array.from({ length: width }, (_, index) => `${index + 1}`);
  return {
    ...table,
    header,
    rows: rows.map(({ line, cells }) => ({ line, cells: header.map((_, index) => cells[index] ?? "") })),
  };
}

async function readTable(
  bytes: Uint8Array,
  settings: ListSettings,
  isHeader: CsvOptions["isHeader"],
): Promise<CsvTable> {
  const options: CsvOptions = {
    isHeader,
    headerHint:
      'has the headings "name" and "address" or "register", or give the meanings of its headings, or of its columns by number, under "columns:"',
    maxRows: MAX_ROWS,
    allowWindows1252: true,
    codePage: settings.codePage,
    keepsExtraCells: true,
  };
  const isZip = bytes[0] === 0x50 && bytes[1] === 0x4b && bytes[2] === 3;
  if (isZip) return await (await import("./workbook.ts")).readWorkbook(bytes, settings.sheet, options);
  const table = readModpoll(bytes, MAX_ROWS) ?? readCsv(bytes, options);
  // Western text seldom has three letters outside ASCII in a row, and other scripts have little else.
  const garbled = table.isWindows1252 &&
    table.rows.filter(({ cells }) => cells.some((cell) => /[\u00c0-\u00ff]{3}|[\u00a1-\u00ff]{4}/.test(cell)));
  if (garbled && garbled.length > table.rows.length / 10) {
    throw new CsvError(
      garbled[0].line,
      "the text is neither Unicode nor Western European",
      'add "codePage:" to the device, such as windows-1251 or gbk, or save it as "CSV UTF-8"',
    );
  }
  return table;
}

/** `key` is where the configuration names the file. Its notes and warnings are added to `remarks`. */
export async function readPointList(
  key: string,
  typedPath: string,
  settings: ListSettings,
  context: LoadContext,
  remarks: Pick<ListFindings, "notes" | "warnings" | "isListByUnit">,
): Promise<ListedPoint[]> {
  const file = context.resolvePath(typedPath);
  const bytes = await readListFile(file).catch((error) => {
    context.report(
      [key],
      error.message,
      'give the path of a CSV or XLSX file, or under "profile" a name from "sluice modbus profiles"',
    );
  });
  if (bytes === undefined) return [];
  try {
    const table = await tableIn(bytes, settings);
    const { points, findings } = interpretList(table, settings);
    const faults = [
      ...findings.faults,
      ...findings.questions.map(({ line, column, path, cause, fix }) => ({
        line,
        column,
        path,
        cause,
        fix,
      })),
    ];
    for (const fault of faults) {
      if (findings.canSkipBadRows) {
        findings.warnings.push(`${fault.path[0]}, on line ${fault.line}, is left out: ${formatAdvice(fault)}`);
      } else context.reportInFile({ file, ...fault });
    }
    if (findings.canSkipBadRows && findings.failedRows.length > faults.length) {
      findings.warnings.push(`in all, these are left out: ${some(findings.failedRows)}`);
    }
    if (table.isWindows1252) {
      findings.notes.unshift(`it is read as windows-1252. For another code page, set "codePage"`);
    }
    remarks.isListByUnit ||= findings.isListByUnit;
    for (const kind of ["notes", "warnings"] as const) {
      remarks[kind].push(...findings[kind].map((text) => `${typedPath}: ${text}`));
    }
    return points.map((point) => ({
      ...point,
      report: (key, cause, fix) => context.reportInFile({ file, ...point.placeOf(key), cause, fix }),
    }));
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    context.reportInFile({ file, line: error.line, column: 1, path: [], cause: error.cause, fix: error.fix });
    return [];
  }
}
