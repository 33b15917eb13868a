// From a table's rows to the cells of its points, by meaning, each with a name of its own.

import { counted, quote } from "../../../core/base/text.ts";
import type { CsvTable } from "../../../core/input/csv.ts";
import { nameObjection } from "../../../core/input/fields.ts";
import { isRecord } from "../../../core/input/source.ts";
import { ERROR_SUFFIX } from "../../../core/pipeline/points/point.ts";
import { type Column, isBlank, PLACES } from "./columns.ts";
import type { ListFindings, ListSettings, Replacement } from "./findings.ts";
import { fold } from "./headings.ts";
import { addressNumber, splitAddress } from "./notations.ts";
import type { Cells } from "./row.ts";

export interface Entry {
  line: number;
  name: string;
  cells: Cells;
  /** The row as it was written. */
  texts: string[];
}

const MAX_NAME_CHARACTERS = 64;
const MAX_LISTED = 5;
const RESERVED = /^\W*(reserved?|reserviert|resvd|rsvd|spare|unused|not used)\W*\d*\W*$/i;

export function placeOf({ address, register }: Cells): string | undefined {
  return address ?? register;
}

/** Lists have section titles, remarks between their rows, and their header again on each page. */
export function entriesOf(
  { header, rows }: CsvTable,
  columns: readonly Column[],
  settings: ListSettings,
  findings: ListFindings,
): Entry[] {
  const entries: Entry[] = [];
  const replacers = columns.map((column) => replacerFor(column, columns, settings));
  for (const { line, cells: texts } of rows) {
    if (texts.every((cell, index) => cell === header[index])) continue;
    const cells = cellsOf(texts, columns, replacers);
    const above = entries.at(-1)?.cells;
    // The bits of a register stand below it, where its address was a merged cell.
    if (placeOf(cells) === undefined && cells.bit !== undefined && cells.name !== undefined && above !== undefined) {
      for (const key of ["address", "register", "table", "function"] as const) cells[key] ??= above[key];
    }
    const isRemark = !/\d/.test(placeOf(cells) ?? "") && texts.filter(Boolean).length === 1;
    const isPoint = placeOf(cells) !== undefined ||
      (cells.name !== undefined && (cells.type ?? cells.table) !== undefined);
    if (isPoint && !isRemark) entries.push({ line, name: cells.name ?? cells.description ?? "", cells, texts });
    else {findings.notes.push(
        `line ${line} has no address, and ${quote(texts.find(Boolean)!)} is taken for a title or a remark`,
      );}
  }
  return entries;
}

export function cellsOf(texts: string[], columns: readonly Column[], replacers: Replacer[] = []): Cells {
  const cells: Cells = {};
  const givenKeys: Cells = {};
  columns.forEach(({ index, meaning }, position) => {
    const replacement = replacers[position]?.(texts[index]) ?? texts[index];
    if (typeof replacement !== "string") Object.assign(givenKeys, replacement);
    else if (!isBlank(replacement) && replacement !== "ignore") {
      cells[meaning === "wireAddress" ? "address" : meaning] ??= replacement;
    }
  });
  for (const key of ["address", "register"] as const) {
    if (cells[key] === undefined) continue;
    const { first, last, bit } = splitAddress(cells[key]);
    Object.assign(cells, { [key]: first, lastAddress: last ?? cells.lastAddress, bit: bit ?? cells.bit });
  }
  return { ...cells, ...givenKeys };
}

type Replacer = (cell: string) => Replacement | undefined;

function replacerFor(column: Column, columns: readonly Column[], { values = {} }: ListSettings): Replacer {
  const isFor = (key: string, { heading, meaning }: Column): boolean =>
    [fold(heading), fold(meaning)].includes(fold(key));
  const byCell = new Map<string, Replacement>();
  for (const [key, value] of Object.entries(values)) {
    if (!isRecord(value) || !columns.some((other) => isFor(key, other))) {
      // A word that is given for any column is not meant for one that happens to name a point.
      if (!["name", "description", ...PLACES].includes(column.meaning)) {
        byCell.set(key.toLowerCase(), value as Replacement);
      }
    } else if (isFor(key, column)) {
      for (const [cell, replacement] of Object.entries(value)) byCell.set(cell.toLowerCase(), replacement);
    }
  }
  return (cell) => byCell.get(cell.toLowerCase());
}

/** Leaves out reserved rows, rows that are there twice, and those of other units. */
export function withoutIdleRows(entries: Entry[], { unitId }: ListSettings, findings: ListFindings): Entry[] {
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
        `left out as ${reason}: ${counted(left.length, "row")}, on line ${some(left.map(({ line }) => line))}`,
      );
    }
  }
  return groups.get("") ?? [];
}

export function unitIdsIn(entries: readonly Entry[]): number[] {
  return [...new Set(entries.flatMap(({ cells }) => addressNumber(cells.unitId) ?? []))];
}

/** All who share a name get their address after it, so that a row added above cannot give an old name a new meaning. */
export function giveNames(entries: Entry[], findings: ListFindings): void {
  const typed = entries.map(({ name }) => name);
  for (const entry of entries) {
    if (nameObjection(entry.name) === undefined) continue;
    const plain = entry.name.toWellFormed().replace(/[\s\p{Cc}]+/gu, " ").replace(
      /\p{Cf}|\p{Noncharacter_Code_Point}|^[$.\u2018\u201c\u201e ]+|[\u2019\u201c\u201d]$/gu,
      "",
    );
    entry.name = suffixed(plain.replaceAll("+", "plus").replace(/[/#]/g, "_"), "") ||
      `register_${placeOf(entry.cells)}`.replace(/\W/g, "_");
  }
  const suffixes = [
    ({ cells }: Entry) => [placeOf(cells), cells.bit, cells.byte].filter(Boolean).join("_"),
    ({ cells }: Entry) => cells.table ?? cells.function ?? cells.type ?? "",
    ({ line }: Entry) => `line${line}`,
  ];
  for (const suffixOf of suffixes) {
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
    findings.notes.push(
      `${counted(renamed.length, "name")} had to change, being repeated or unfit for a topic: ${some(renamed)}`,
    );
  }
}

function suffixed(name: string, suffix: string): string {
  return [...name].slice(0, MAX_NAME_CHARACTERS - suffix.length).join("").trim() + suffix;
}

export function some(items: readonly unknown[]): string {
  return items.slice(0, MAX_LISTED).join(", ") +
    (items.length > MAX_LISTED ? ` and ${items.length - MAX_LISTED} more` : "");
}
