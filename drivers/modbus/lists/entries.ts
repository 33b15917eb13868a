// Which rows of a register list give points, and their cells.

import { counted } from "../../../core/base/text.ts";
import type { CsvTable } from "../../../core/input/csv.ts";
import { firstFew, ListFindings } from "../../../core/input/lists/questions.ts";
import {
  cellsByMeaning,
  giveNames,
  type ListEntry,
  remarkNote,
  repeatsHeader,
  type Replacer,
  replacersFor,
} from "../../../core/input/lists/rows.ts";
import { PLACES, type RegisterColumn } from "./columns.ts";
import type { ColumnName } from "./headings.ts";
import { addressNumber, splitAddress } from "./notations.ts";
import type { Cells } from "./row.ts";
import type { RegisterListSettings } from "./settings.ts";
import { readType } from "./vocabulary.ts";

export type Entry = ListEntry<ColumnName>;

const RESERVED = /^\W*(reserved?|reserviert|resvd|rsvd|spare|unused|not used)\W*\d*\W*$/i;

export function placeOf({ address, register }: Cells): string | undefined {
  return address ?? register;
}

/** Lists have section titles, remarks between their rows, and their header again on each page. */
export function entriesOf(
  { header, rows }: CsvTable,
  columns: readonly RegisterColumn[],
  settings: RegisterListSettings,
  findings: ListFindings<RegisterListSettings>,
): Entry[] {
  const entries: Entry[] = [];
  const replacers = replacersFor(columns, settings, PLACES);
  for (const { line, cells: texts } of rows) {
    if (repeatsHeader(texts, header)) continue;
    const { cells, givenKeys } = cellsOf(texts, columns, replacers);
    const above = entries.at(-1)?.cells;
    // The bits of a register stand below it, where its address was a merged cell.
    if (placeOf(cells) === undefined && cells.bit !== undefined && cells.name !== undefined && above !== undefined) {
      for (const key of ["address", "register", "table", "function"] as const) cells[key] ??= above[key];
    }
    const isPoint = placeOf(cells) !== undefined ||
      (cells.name !== undefined && (cells.type ?? cells.table) !== undefined);
    if (isPoint && !isRemark(cells, texts)) {
      entries.push({ line, name: cells.name ?? cells.description ?? "", cells, givenKeys, texts });
    } else findings.notes.push(remarkNote(line, texts, "address"));
  }
  return entries;
}

/** A comma in a remark moves the rest of it into the next columns, of which one may be that of the addresses. */
function isRemark(cells: Cells, texts: readonly string[]): boolean {
  const [place = "", filled] = [placeOf(cells), texts.filter(Boolean)];
  if (addressNumber(place) !== undefined) return false;
  if (/^(#(?![A-Z/0]+[!?]$|N\/A$)|\/\/|\/?\*|;|--|(note|remark|nb|hinweis)s?:)/i.test(filled[0] ?? "")) return true;
  const isProse = /^\p{L}+[\s,]+\S*\s*\p{L}{2}/u.test(place) && readType(cells.type ?? "") === undefined;
  return isProse || (!/\d/.test(place) && filled.length === 1);
}

export function cellsOf(
  texts: string[],
  columns: readonly RegisterColumn[],
  replacers: Replacer[] = [],
): Pick<Entry, "cells" | "givenKeys"> {
  const asAddresses = columns.map((column): RegisterColumn =>
    column.meaning === "wireAddress" ? { ...column, meaning: "address" } : column
  );
  const { cells, givenKeys } = cellsByMeaning(texts, asAddresses, replacers);
  for (const key of ["address", "register"] as const) {
    if (cells[key] === undefined) continue;
    const { first, last, bit } = splitAddress(cells[key]);
    Object.assign(cells, { [key]: first, lastAddress: last ?? cells.lastAddress, bit: bit ?? cells.bit });
  }
  return { cells: { ...cells, ...givenKeys }, givenKeys };
}

/** Leaves out reserved rows, rows that are there twice, and those of other units. */
export function withoutIdleRows(
  entries: Entry[],
  { unitId }: RegisterListSettings,
  findings: ListFindings<RegisterListSettings>,
): Entry[] {
  const hasSeveralUnits = unitIdsIn(entries).length > 1;
  const seen = new Set<string>();
  const reasonToLeave = ({ name, cells, texts }: Entry): string => {
    if (RESERVED.test(name) || RESERVED.test(cells.type ?? "")) return "reserved";
    if (hasSeveralUnits && cells.unitId !== undefined && addressNumber(cells.unitId) !== (unitId ?? 1)) {
      return `not for unit ${unitId ?? 1}`;
    }
    const row = texts.join("\0");
    const isRepeat = seen.has(row);
    seen.add(row);
    return isRepeat ? "the same as an earlier one" : "";
  };
  const groups = Map.groupBy(entries, reasonToLeave);
  for (const [reason, left] of groups) {
    if (reason !== "") {
      findings.notes.push(
        `left out as ${reason}: ${counted(left.length, "row")}, on line ${firstFew(left.map(({ line }) => line))}`,
      );
    }
  }
  return groups.get("") ?? [];
}

export function unitIdsIn(entries: readonly Entry[]): number[] {
  return [...new Set(entries.flatMap(({ cells }) => addressNumber(cells.unitId) ?? []))];
}

/** Points that share a name get their address after it, and then their table. */
export function nameEntries(entries: Entry[], notes: string[]): void {
  giveNames(entries, ({ cells }) => `register_${placeOf(cells)}`, [
    ({ cells }) => [placeOf(cells), cells.bit, cells.byte].filter(Boolean).join("_"),
    ({ cells }) => cells.table ?? cells.function ?? cells.type ?? "",
  ], notes);
}
