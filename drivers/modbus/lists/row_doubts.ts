// The questions that single rows raise: cells that contradict each other, numbers in units, and cells that cannot be read.

import { quote } from "../../../core/base/text.ts";
import type { CsvTable, UnreadCell } from "../../../core/input/csv.ts";
import { type CellPlace, inYaml } from "../../../core/input/lists/questions.ts";
import { unreadCellText } from "../../../core/input/lists/rows.ts";
import { PLACES, type RegisterColumn } from "./columns.ts";
import type { Doubts } from "./doubts.ts";
import type { Entry } from "./entries.ts";
import { type ColumnName, HEADINGS, suspectedMeaning } from "./headings.ts";
import type { ListRow } from "./row.ts";
import type { RegisterListSettings } from "./settings.ts";
import { readUnit } from "./units.ts";

/** A point is still right without these. */
const DISPENSABLE: ColumnName[] = [
  ...["name", "description", "unitName", "writable", "everyMs", "deadband"] as const,
  ...["min", "max", "range", "map", "decimals", "kind"] as const,
];

export class RowDoubts {
  readonly #unreadByLine: Map<number, UnreadCell[]>;
  #hasFactorsInUnits: boolean | undefined;

  constructor(
    readonly table: CsvTable,
    readonly columns: readonly RegisterColumn[],
    readonly settings: RegisterListSettings,
    readonly doubts: Doubts,
  ) {
    const unread = (table.unread ?? []).filter(({ line }) => line > table.headerLine);
    this.#unreadByLine = Map.groupBy(unread.filter((cell) => this.#spoilsReading(cell)), ({ line }) => line);
    const others = unread.filter((cell) => {
      const meaning = this.#meaningOf(cell);
      return meaning !== undefined && meaning !== "description" &&
        (PLACES.includes(meaning) || !this.#spoilsReading(cell));
    });
    for (const cells of Map.groupBy(others, ({ index }) => index).values()) doubts.warn(unreadCellText(cells, table));
  }

  /** Raises the row's questions. A cell that cannot be read makes its point bad. */
  check(entry: Entry, row: ListRow, placeAt: (key: string) => CellPlace): void {
    const [unread] = (entry.lines ?? [entry.line]).flatMap((line) => this.#unreadByLine.get(line) ?? []);
    if (unread !== undefined) {
      const cause = `the cell under ${quote(this.table.header[unread.index])} is ${unread.text}`;
      row.doubt = { column: "name", cause, isKnownWrong: true, fix: "correct it in a spreadsheet, and save the file" };
    }
    for (const column of row.unreadable) {
      this.doubts.warn(
        `${entry.name}, on line ${entry.line}: ${
          quote(entry.cells[column]!)
        } is not a valid ${column}, and is left out`,
      );
    }
    if (row.contradiction !== undefined) this.#askWhichHolds(entry, row.contradiction, placeAt);
    if (row.unclearUnit !== undefined) this.#askAboutUnit(entry, row.unclearUnit, row.keys.scale, placeAt("unit"));
  }

  #meaningOf({ index }: UnreadCell): ColumnName | undefined {
    const heading = this.table.header[index] ?? "";
    return this.columns.find((column) => column.index === index)?.meaning ??
      (HEADINGS.meaningOf(heading, this.settings.columns) ? undefined : suspectedMeaning(heading)?.meaning);
  }

  #spoilsReading(cell: UnreadCell): boolean {
    const meaning = this.#meaningOf(cell);
    if (meaning !== "unit") return meaning !== undefined && !DISPENSABLE.includes(meaning);
    this.#hasFactorsInUnits ??= this.table.rows.some(({ cells }) => (readUnit(cells[cell.index]).scale ?? 1) !== 1);
    return this.#hasFactorsInUnits;
  }

  #askWhichHolds({ cells, name }: Entry, pair: [ColumnName, ColumnName], placeAt: (key: string) => CellPlace): void {
    const [used, other] = pair.map((meaning) => this.columns.find((column) => column.meaning === meaning)?.heading);
    if (used === undefined || other === undefined) return;
    const [usedCell, otherCell] = pair.map((meaning) => quote(cells[meaning]!));
    this.doubts.ask(pair.join(" "), {
      ...placeAt(pair[1]),
      cause: `${usedCell} under ${quote(used)} contradicts ${otherCell} under ${quote(other)}`,
      fix: `correct the row, or add "columns: { ${inYaml(other)}: ignore }" to the device, or likewise for the other`,
      choices: [[used, other], [other, used]].map(([kept, left]) => ({
        label: `${quote(kept)} is right`,
        settings: { columns: { [left]: "ignore" } },
      })),
      points: [name],
    }, `It is read by ${quote(used)}`);
  }

  #askAboutUnit(
    { cells, name }: Entry,
    { unit, scale, isApplied }: NonNullable<ListRow["unclearUnit"]>,
    scaleInUse: unknown,
    place: CellPlace,
  ): void {
    const [cell, heading] = [cells.unit!, this.columns.find(({ meaning }) => meaning === "unit")?.heading ?? "unit"];
    const answers: [string, Record<string, string>][] = [["it is only the unit's name", { unitName: cell }]];
    if (scale !== undefined) {
      answers.push([`each value is multiplied by ${scale}`, { ...unit && { unitName: unit }, scale: `${scale}` }]);
    }
    const otherwise = scaleInUse === undefined
      ? "It is read unscaled"
      : `It is read with a scale of ${Number(scaleInUse)}`;
    this.doubts.ask(`unit ${cell.toLowerCase()}`, {
      ...place,
      cause: `the number in the unit ${quote(cell)} ${
        scale === undefined
          ? 'is not understood. If it is a factor, write it as in "0.1 V"'
          : "may be a factor, or part of the unit's name"
      }`,
      fix:
        `add "values: { ${inYaml(heading)}: { ${inYaml(cell)}: { unitName: ${inYaml(unit ?? cell)}, scale: ${
          scale ?? "FACTOR"
        } } } }" ` +
        "to the device if it is a factor, or else the same with a scale of 1",
      choices: answers.map(([label, keys]) => ({ label, settings: { values: { [heading]: { [cell]: keys } } } })),
      points: [name],
    }, isApplied ? "It is read as a factor" : otherwise);
  }
}
