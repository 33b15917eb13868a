// Which column of a list gives what. A column is understood, or harmless, or asked about.

import { quote } from "../../base/text.ts";
import type { CsvTable } from "../csv.ts";
import { fold, type HeadingMeaning } from "./headings.ts";
import { type CellPlace, type Choice, inYaml, type ListSettings, type Question } from "./questions.ts";

export interface TableColumn {
  heading: string;
  index: number;
}

export type Column<Meaning extends string> = TableColumn & HeadingMeaning<Meaning>;

/** What choosing the columns needs of a list's findings, whatever else its driver can ask about. */
interface ColumnFindings<Meaning extends string> {
  readonly notes: string[];
  lacksColumn: boolean;
  ask(subject: string, question: Question<ListSettings<Meaning>>): void;
}

/** Each row takes the first column of these meanings that it fills. */
export const NAMING_MEANINGS = ["name", "description"] as const;
/** A second column of these changes no reading, so it needs no question. */
const HARMLESS_TWICE = ["unit", "writable"];
const MOST_CELLS_SHARE = 0.8;

export function isBlank(cell: string): boolean {
  return /^([-\u2013\u2014]+|n\/a)?$/i.test(cell);
}

/** The columns that are read, best first. */
export class ColumnChoice<Meaning extends string> {
  readonly chosen: Column<Meaning>[] = [];

  constructor(readonly table: CsvTable, readonly findings: ColumnFindings<Meaning>) {}

  /** The table's columns that have a meaning, the best first, and the others. */
  sort(
    meaningOf: (column: TableColumn) => HeadingMeaning<Meaning> | undefined,
  ): { known: Column<Meaning>[]; unknown: TableColumn[] } {
    const [known, unknown]: [Column<Meaning>[], TableColumn[]] = [[], []];
    for (const [index, heading] of this.table.header.entries()) {
      const meaning = meaningOf({ heading, index });
      if (meaning === undefined) unknown.push({ heading, index });
      else known.push({ ...meaning, heading, index });
    }
    return { known: known.sort((a, b) => a.rank - b.rank), unknown };
  }

  with(meaning: Meaning): Column<Meaning> | undefined {
    return this.chosen.find((column) => column.meaning === meaning);
  }

  /** Those that are filled, without the repeats of the heading. */
  cellsOf({ index, heading }: TableColumn): string[] {
    return this.table.rows.map(({ cells }) => cells[index]).filter((cell) => !isBlank(cell) && cell !== heading);
  }

  isMostly(column: TableColumn, isOfKind: (cell: string) => unknown): boolean {
    const cells = this.cellsOf(column);
    const kinds = new Map([...new Set(cells)].map((cell) => [cell, Boolean(isOfKind(cell))]));
    return cells.filter((cell) => kinds.get(cell)).length > cells.length * MOST_CELLS_SHARE;
  }

  /** Takes a column, unless a better one has its meaning. If their cells then differ, the user is asked. */
  add(column: Column<Meaning>, areAlike: (first: string, second: string) => boolean = () => false): void {
    const { meaning, heading, index } = column;
    if (meaning === "ignore") return;
    const first = this.with(meaning);
    if (first === undefined || NAMING_MEANINGS.some((other) => other === meaning)) return void this.chosen.push(column);
    const agrees = this.table.rows.every(({ cells: { [first.index]: one, [index]: other } }) =>
      isBlank(other) || other === heading || fold(one) === fold(other) || areAlike(one, other)
    );
    if (agrees || HARMLESS_TWICE.includes(meaning)) return this.noteUnused(column);
    this.findings.ask(heading, {
      ...this.#headerPlace,
      cause: `${quote(first.heading)} and ${quote(heading)} both give the ${meaning}`,
      fix: `add "columns: { ${inYaml(heading)}: ignore }" to the device, or likewise for the other`,
      choices: [[first, column], [column, first]].map(([kept, left]) =>
        this.#choice(`${quote(kept.heading)} gives it`, left.heading, "ignore")
      ),
      isNew: column.isNew,
    });
  }

  noteUnused({ heading }: TableColumn): void {
    this.findings.notes.push(`the column ${quote(heading)} is not used`);
  }

  /** Asks which of the `unknown` columns gives `meaning`, unless a column has that or one of `others`. */
  require(meaning: Meaning, others: readonly Meaning[], unknown: readonly TableColumn[]): void {
    if ([meaning, ...others].some((each) => this.with(each))) return;
    this.findings.lacksColumn = true;
    this.findings.ask(meaning, {
      ...this.#headerPlace,
      cause: `no column gives the ${meaning}`,
      fix: `rename one to "${meaning}", or add "columns: { Its heading: ${meaning} }" to the device`,
      choices: unknown.filter(({ heading }) => heading).map(({ heading }) =>
        this.#choice(`${quote(heading)} gives it`, heading, meaning)
      ),
    });
  }

  /** Asks what a column means. Each option has a label that completes "if ...". */
  askMeaning(
    { heading }: TableColumn,
    cause: string,
    options: readonly (readonly [meaning: Meaning | "ignore", label: string])[],
    isNew: boolean,
    moreChoices: Choice<ListSettings<Meaning>>[] = [],
  ): void {
    const [[meaning, label], ...rest] = options;
    const others = rest.map(([meaning, label]) => `${meaning} if ${label}`).join(", or ");
    const fix = `add "columns: { ${inYaml(heading)}: ${meaning} }" to the device if ${label}, or likewise ${others}`;
    const choices = options.map(([meaning, label]) => this.#choice(label, heading, meaning)).concat(moreChoices);
    this.findings.ask(heading, { ...this.#headerPlace, cause, fix, choices, isNew });
  }

  #choice(label: string, heading: string, meaning: Meaning | "ignore"): Choice<ListSettings<Meaning>> {
    return { label, settings: { columns: { [heading]: meaning } } };
  }

  get #headerPlace(): CellPlace {
    return { line: this.table.headerLine, column: 1, path: [] };
  }
}
