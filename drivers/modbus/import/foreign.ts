// What the readers of other programs' configurations share. Each makes a table, which is then read as any list is.

import { quote, suggest } from "../../../core/base/text.ts";
import { CsvError, type CsvTable } from "../../../core/input/csv.ts";
import { MAX_POINTS } from "../../../core/input/fields.ts";
import { SeveralLists } from "../../../core/input/lists/questions.ts";
import { isRecord } from "../../../core/input/source.ts";

/** Cells by the headings of a point list. */
export type ForeignRow = Record<string, unknown>;

export interface ForeignSource {
  table: CsvTable;
  /** What the file has and a point list cannot say. */
  notes: string[];
  /** The keys that a device needs so as to treat this unit as the other program does. */
  deviceKeysFor?(unitId: number | undefined): Record<string, string | number | undefined>;
}

export function recordsIn(value: unknown): Record<string, unknown>[] {
  return [value].flat().filter(isRecord);
}

/** The only one, or the one with the wanted name. */
export function chooseDevice(devices: Record<string, unknown>[], wanted: string | undefined): Record<string, unknown> {
  const typed = devices.map(({ name }) => typeof name === "string" ? name : "");
  const names = typed.map((name, index) =>
    name !== "" && typed.indexOf(name) === typed.lastIndexOf(name) ? name : `${name}${index + 1}`
  );
  if (wanted === undefined && devices.length > 1) throw new SeveralLists(names);
  const device =
    devices[wanted === undefined ? 0 : names.findIndex((name) => name.toLowerCase() === wanted.toLowerCase())];
  if (device !== undefined) return device;
  throw new CsvError(1, `it has no device ${quote(wanted ?? "")}`, suggest(wanted ?? "", names));
}

/** A row's line is the one on which its name next stands in the text. */
export function tableOf(rows: ForeignRow[], text: string): CsvTable {
  if (rows.length > 2 * MAX_POINTS) {
    throw new CsvError(1, `it has more than ${2 * MAX_POINTS} points`, "split the file");
  }
  const header = [...new Set(["name", "wireAddress", ...rows.flatMap(Object.keys)])];
  const lines = text.split("\n").map((line) => /^\s*#/.test(line) ? "" : line);
  let index = 0;
  const lineOf = (name: string): number => {
    for (let step = 0; step < lines.length && !lines[index].includes(name); step++) index = (index + 1) % lines.length;
    return index + 1;
  };
  const textOf = (cell: unknown): string => typeof cell === "object" ? "several values" : `${cell}`.trim();
  return {
    header,
    headerLine: 1,
    rows: rows.map((row) => ({
      line: lineOf(textOf(row.name)),
      cells: header.map((heading) => textOf(row[heading] ?? "")),
    })),
    delimiter: "",
    isWindows1252: false,
  };
}
