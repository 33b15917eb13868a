// From a table's rows to the cells of its points, by meaning, each with a name of its own.

import { counted, quote } from "../../base/text.ts";
import type { CsvTable, UnreadCell } from "../csv.ts";
import { ERROR_SUFFIX, nameObjection } from "../fields.ts";
import { isRecord } from "../source.ts";
import { type Column, isBlank, NAMING_MEANINGS } from "./columns.ts";
import { fold } from "./headings.ts";
import { firstFew, type ListSettings, type Replacement } from "./questions.ts";

export type CellsByMeaning<Meaning extends string> = Partial<Record<Meaning, string>>;

/** A row that gives a point. */
export interface ListEntry<Meaning extends string> {
  line: number;
  name: string;
  cells: CellsByMeaning<Meaning>;
  /** Those of the cells that the user has given under `values`. */
  givenKeys: CellsByMeaning<Meaning>;
  /** Of all its rows, if it is made of several. */
  lines?: number[];
  /** The row as it was written. */
  texts: string[];
}

/** Gives what the user has said, under `values`, that a cell of one column stands for. */
export type Replacer = (cell: string) => Replacement | undefined;

const MAX_NAME_CHARACTERS = 64;

/** One for each column. A word that is given for any column is not meant for a name, or for those of `identifying`. */
export function replacersFor<Meaning extends string>(
  columns: readonly Column<Meaning>[],
  { values = {} }: ListSettings,
  identifying: readonly string[],
): Replacer[] {
  const isFor = (key: string, { heading, meaning }: Column<Meaning>): boolean =>
    [fold(heading), fold(meaning)].includes(fold(key));
  return columns.map((column) => {
    const takesAnyWord = ![...NAMING_MEANINGS, ...identifying].includes(column.meaning);
    const byCell = new Map<string, Replacement>();
    for (const [key, value] of Object.entries(values)) {
      if (!isRecord(value) || !columns.some((other) => isFor(key, other))) {
        if (takesAnyWord) byCell.set(key.toLowerCase(), value as Replacement);
      } else if (isFor(key, column)) {
        for (const [cell, replacement] of Object.entries(value)) byCell.set(cell.toLowerCase(), replacement);
      }
    }
    return (cell) => byCell.get(cell.toLowerCase());
  });
}

/** A row's filled cells, and apart from them the keys that the user has said some cells stand for. */
export function cellsByMeaning<Meaning extends string>(
  texts: readonly string[],
  columns: readonly Column<Meaning>[],
  replacers: readonly Replacer[] = [],
): { cells: CellsByMeaning<Meaning>; givenKeys: CellsByMeaning<Meaning> } {
  const [cells, givenKeys]: CellsByMeaning<Meaning>[] = [{}, {}];
  columns.forEach(({ index, meaning }, position) => {
    const replacement = replacers[position]?.(texts[index]) ?? texts[index];
    if (typeof replacement !== "string") Object.assign(givenKeys, replacement);
    else if (!isBlank(replacement) && replacement !== "ignore") cells[meaning as Meaning] ??= replacement;
  });
  return { cells, givenKeys };
}

/** The warning about the cells of one column that have no value. */
export function unreadCellText(cells: readonly UnreadCell[], { header }: CsvTable): string {
  const [{ index, text }] = cells;
  const lines = firstFew(cells.map(({ line }) => line));
  return `on line ${lines}, the cell under ${
    quote(header[index])
  } is ${text}. Correct it in a spreadsheet, and save the file`;
}

/** Lists have their header again on each page. */
export function repeatsHeader(texts: readonly string[], header: readonly string[]): boolean {
  return texts.every((cell, index) => cell === header[index]);
}

/** The note for a row that gives no point, since it lacks what `place` names. */
export function remarkNote(line: number, texts: readonly string[], place: string): string {
  return `line ${line} has no ${place}, and ${quote(texts.find(Boolean)!)} is taken for a title or a remark`;
}

/**
 * Makes each name unique and fit for a topic. All that share a name get the first of `suffixes` that tells them apart,
 * so that a row added above cannot give an old name a new meaning.
 */
export function giveNames<Meaning extends string>(
  entries: readonly ListEntry<Meaning>[],
  nameOfUnnamed: (entry: ListEntry<Meaning>) => string,
  suffixes: readonly ((entry: ListEntry<Meaning>) => string)[],
  notes: string[],
): void {
  const typed = entries.map(({ name }) => name);
  for (const entry of entries) {
    if (nameObjection(entry.name) === undefined) continue;
    const plain = entry.name.toWellFormed().replace(/[\s\p{Cc}]+/gu, " ").replace(
      /\p{Cf}|\p{Noncharacter_Code_Point}|^[$.\u2018\u201c\u201e ]+|[\u2019\u201c\u201d]$/gu,
      "",
    );
    entry.name = suffixed(plain.replaceAll("+", "plus").replace(/[/#]/g, "_"), "") ||
      nameOfUnnamed(entry).replace(/\W/g, "_");
  }
  for (const suffixOf of [...suffixes, ({ line }: ListEntry<Meaning>) => `line${line}`]) {
    const byName = Map.groupBy(entries, ({ name }) => name);
    for (const [name, same] of byName) {
      const isErrorMetric = name.endsWith(ERROR_SUFFIX) && byName.has(name.slice(0, -ERROR_SUFFIX.length));
      if (same.length === 1 && !isErrorMetric) continue;
      for (const entry of same) entry.name = suffixed(name, `_${suffixOf(entry).replace(/\W/g, "").slice(0, 20)}`);
    }
  }
  const renamed = entries.flatMap(({ name }, index) =>
    name === typed[index] ? [] : `${quote(typed[index])} is ${quote(name)}`
  );
  if (renamed.length > 0) {
    notes.push(
      `${counted(renamed.length, "name")} had to change, being repeated or unfit for a topic: ${firstFew(renamed)}`,
    );
  }
}

function suffixed(name: string, suffix: string): string {
  return [...name].slice(0, MAX_NAME_CHARACTERS - suffix.length).join("").trim() + suffix;
}
