// Which column of a list gives what. A column is understood, or harmless, or asked about.

import { quote } from "../../../core/base/text.ts";
import type { CsvTable } from "../../../core/input/csv.ts";
import { inYaml, type ListFindings, type ListSettings, type RegisterPlace } from "./findings.ts";
import { type ColumnName, fold, type HeadingMeaning, meaningOf, suspectedMeaning } from "./headings.ts";
import { addressNumber, readDecimal, readFactor, splitAddress } from "./notations.ts";
import { readAccess, readOrder, readTable, readType } from "./vocabulary.ts";

export interface Column extends HeadingMeaning {
  heading: string;
  index: number;
}

type Unplaced = Pick<Column, "heading" | "index">;

/** Each row takes the first of these columns that it fills. */
const STACKING: ColumnName[] = ["name", "description"];
export const PLACES: ColumnName[] = ["address", "register", "wireAddress"];
const SCALINGS: ColumnName[] = ["scale", "divisor", "exponent", "impliedDecimals"];
const LABELS: Partial<Record<ColumnName, string>> = {
  scale: "it multiplies",
  divisor: "it divides",
  exponent: "it is a power of ten to multiply by",
  impliedDecimals: "it is the number of decimals in the raw value",
  decimals: "it only rounds",
  ignore: "it does not change the readings",
};

export function isBlank(cell: string): boolean {
  return /^([-\u2013\u2014]+|n\/a)?$/i.test(cell);
}

/** A list with no header is read by the numbers of its columns, from 1. */
export function hasNumberedColumns({ columns = {} }: ListSettings): boolean {
  return Object.keys(columns).length > 0 && Object.keys(columns).every((heading) => /^\d\d?$/.test(heading));
}

export function isHeader(cells: readonly string[], { columns }: ListSettings): boolean {
  const meanings = cells.flatMap((cell) => meaningOf(cell, columns) ?? []).filter(({ meaning }) =>
    meaning !== "ignore"
  );
  const first = meanings.filter(({ meaning, isNew }) => !isNew && meaning !== "description");
  const hasPlace = meanings.some(({ meaning }) => PLACES.includes(meaning));
  return first.length >= 2 || meanings.length >= (hasPlace ? 2 : 3);
}

/** Finds the columns that are read, best first. */
export class ColumnFinder {
  readonly #columns: Column[] = [];

  constructor(readonly table: CsvTable, readonly settings: ListSettings, readonly findings: ListFindings) {}

  find(): Column[] {
    const all = this.table.header.map((heading, index) => ({
      heading,
      index,
      ...meaningOf(heading, this.settings.columns),
    }));
    const known = all.filter((column): column is Column => column.meaning !== undefined).map((column) =>
      this.#byContent(column)
    );
    for (const column of known.sort((a, b) => a.rank - b.rank)) this.#add(column);
    for (const column of all) if (column.meaning === undefined) this.#placeUnknown(column);
    const scale = this.#with("scale");
    if (scale !== undefined && scale.rank > 0) this.#checkDirection(scale);
    for (const [missing, meanings] of [["name", STACKING], ["address", PLACES]] as const) {
      if (meanings.some((meaning) => this.#with(meaning))) continue;
      this.findings.ask(missing, {
        ...this.#headerPlace(),
        cause: `no column gives the ${missing}`,
        fix: `rename one to "${missing}", or add "columns: { Its heading: ${missing} }" to the device`,
        choices: all.filter(({ meaning, heading }) => !meaning && heading).map(({ heading }) => ({
          label: heading,
          settings: { columns: { [heading]: missing } },
        })),
      });
    }
    return this.#columns;
  }

  #with(meaning: ColumnName): Column | undefined {
    return this.#columns.find((column) => column.meaning === meaning);
  }

  #cellsOf({ index, heading }: Unplaced): string[] {
    return this.table.rows.map(({ cells }) => cells[index]).filter((cell) => !isBlank(cell) && cell !== heading);
  }

  #mostly(column: Unplaced, isOfKind: (cell: string) => unknown): boolean {
    const cells = this.#cellsOf(column);
    const kinds = new Map([...new Set(cells)].map((cell) => [cell, Boolean(isOfKind(cell))]));
    return cells.filter((cell) => kinds.get(cell)).length > cells.length * 0.8;
  }

  /** Makers put types under Size, Register Type and even Modbus Register. */
  #byContent(column: Column): Column {
    const mayMislead = column.rank > 0 && ["registers", "table", "register"].includes(column.meaning);
    return mayMislead && this.#mostly(column, readType)
      ? { ...column, meaning: "type", isNew: true, rank: 300 }
      : column;
  }

  #add(column: Column): void {
    const { meaning, heading, index } = column;
    if (meaning === "ignore") return;
    if (/hex\W*$|^hex/i.test(heading)) {
      // 0010 would otherwise be read as ten.
      for (const { cells } of this.table.rows) {
        cells[index] = cells[index].replace(/(?<=^|[-~] ?)([\da-f]+)h?(?=$| ?[-~])/gi, "0x$1");
      }
    }
    if (PLACES.includes(meaning) && !this.#cellsOf(column).some((cell) => /\.0?[1-9]/.test(cell))) {
      // Where no other bit is named, 11.0 is a spreadsheet's way to write 11.
      for (const { cells } of this.table.rows) cells[index] = cells[index].replace(/(?<=^\d+)\.0+$/, "");
    }
    const first = this.#with(meaning);
    if (first === undefined || STACKING.includes(meaning)) return void this.#columns.push(column);
    const agrees = this.table.rows.every(({ cells: { [first.index]: one, [index]: other } }) =>
      isBlank(other) || other === heading || fold(one) === fold(other) ||
      (addressNumber(one) ?? NaN) === addressNumber(other)
    );
    if (agrees || meaning === "unit" || meaning === "writable") {
      return void this.findings.notes.push(`the column ${quote(heading)} is not used`);
    }
    this.findings.ask(heading, {
      ...this.#headerPlace(),
      cause: `${quote(first.heading)} and ${quote(heading)} both give the ${meaning}`,
      fix: `add "columns: { ${inYaml(heading)}: ignore }" to the device, or likewise for the other`,
      choices: [[first, column], [column, first]].map(([kept, left]) => ({
        label: `use ${kept.heading}`,
        settings: { columns: { [left.heading]: "ignore" } },
      })),
      isNew: column.isNew,
    });
  }

  #placeUnknown(column: Unplaced): void {
    const cells = this.#cellsOf(column);
    const hasPlace = PLACES.some((meaning) => this.#with(meaning));
    const isId = !hasPlace && /^(id|registerid|modbusid)$/.test(fold(column.heading));
    const evident = ([
      ["address", (cell: string) => isId && addressNumber(splitAddress(cell).first) !== undefined],
      ["table", (cell: string) => cell.length > 2 && readTable(cell) && !/^inputs?$/i.test(cell)],
      ["type", (cell: string) => readType(cell)?.type && /\d|float/i.test(cell)],
      ["order", (cell: string) => /^[a-h ]{4,}$/i.test(cell) && readOrder(cell)],
      ["writable", readAccess],
    ] as const).find(([meaning, isOfKind]) => !this.#with(meaning) && this.#mostly(column, isOfKind))?.[0];
    if (evident !== undefined) return void this.#columns.push({ ...column, meaning: evident, isNew: true, rank: 300 });

    const isFactor = (cell: string): boolean => /^(10*|0[.,]0*1)$/.test(cell);
    const hasScaling = SCALINGS.some((meaning) => this.#with(meaning));
    const looksLikeFactors = !hasScaling && cells.length > 2 && cells.every(isFactor) &&
      !/default|m(in|ax)|value|range|rate|step|interval|example/i.test(column.heading);
    const suspected = suspectedMeaning(column.heading) ??
      (looksLikeFactors ? { meaning: "scale", isNew: true } as const : undefined);
    if (suspected !== undefined && !this.#isHarmless(column, suspected.meaning)) {
      return this.#askAbout(
        column,
        suspected.meaning,
        suspected.isNew || this.#with(suspected.meaning)?.isNew === false,
      );
    }
    if (cells.length > 0) this.findings.notes.push(`the column ${quote(column.heading)} is not used`);
  }

  #isHarmless(column: Unplaced, suspected: ColumnName): boolean {
    const isDecimals = /decimal|precision/i.test(column.heading);
    const neutral = suspected === "scale" && !isDecimals && !/expon|^sf$/i.test(column.heading)
      ? /^(1([.,]0{1,2})?|false|no|none)$/i
      : /^(0|false|no|none)$/i;
    const type = this.#with("type");
    if (suspected === "type" && type !== undefined && !/signed/i.test(column.heading)) return true;
    // Decimals only say how to show a number that is a float, or that has a scale.
    const others = [this.#with("scale"), this.#with("divisor")];
    const isScaled = (cells: string[]): boolean =>
      (type !== undefined && /^float/.test(readType(cells[type.index])?.type ?? "")) ||
      others.some((other) => other && (readFactor(cells[other.index]) ?? 1) !== 1);
    return this.table.rows.every(({ cells }) => {
      const cell = cells[column.index];
      return isBlank(cell) || cell === column.heading || neutral.test(cell) || (isDecimals && isScaled(cells));
    });
  }

  #askAbout(column: Unplaced, suspected: ColumnName, isNew: boolean): void {
    const { heading } = column;
    const meanings: ColumnName[] = suspected !== "scale"
      ? [suspected]
      : /decimal|precision/i.test(heading) && this.#cellsOf(column).every((cell) => /^\d$/.test(cell))
      ? ["impliedDecimals", "decimals"]
      : /expon|^sf$/i.test(heading)
      ? ["exponent", "exponentFrom"]
      : ["scale", "divisor", "exponent"];
    this.#ask(column, `it is not clear what the column ${quote(heading)} means`, [...meanings, "ignore"], isNew);
  }

  /** Under these headings some makers multiply, some divide and some give a power of ten. */
  #checkDirection(column: Column): void {
    const heading = fold(column.heading);
    // ioBroker's export always multiplies.
    if (/multipl|resolution/.test(heading) || this.table.header.includes("_address")) return;
    const cells = this.#cellsOf(column);
    const factors = cells.flatMap((cell) => readDecimal(cell.replace(/^[x×*] ?/i, "")) ?? []).filter((factor) =>
      factor !== 1
    );
    const isTens = (factor: number): boolean => /^-?10+$/.test(`${factor}`);
    const name = quote(column.heading);
    if (
      factors.some((factor) => factor <= 0) &&
      factors.every((factor) => Number.isInteger(factor) && Math.abs(factor) < 10) && factors.some(Boolean)
    ) {
      this.#ask(
        column,
        `the column ${name} has small whole numbers, which may be powers of ten`,
        ["exponent", "scale"],
        true,
      );
    } else if (factors.some(isTens) && (heading !== "scale" || factors.every(isTens))) {
      this.#ask(
        column,
        `the column ${name} has factors such as ${
          factors.find(isTens)
        }, by which some makers multiply and others divide`,
        ["divisor", "scale"],
        true,
      );
    }
  }

  #ask(column: Unplaced, cause: string, meanings: ColumnName[], isNew: boolean): void {
    const choices = meanings.map((meaning) => ({
      label: LABELS[meaning] ?? `it gives the ${meaning}`,
      settings: { columns: { [column.heading]: meaning } },
    }));
    const others = meanings.slice(1).map((meaning, index) => `${meaning} if ${choices[index + 1].label}`).join(", or ");
    const fix = `add "columns: { ${inYaml(column.heading)}: ${meanings[0]} }" to the device if ${
      choices[0].label
    }, or likewise ${others}`;
    this.findings.ask(column.heading, { ...this.#headerPlace(), cause, fix, choices, isNew });
  }

  #headerPlace(): RegisterPlace {
    return { line: this.table.headerLine, column: 1, path: [] };
  }
}

/** A remark may run on past the last heading, but a number that a decimal comma has split moves the cells after it. */
export function splitNumberIn(
  cells: string[],
  { header, delimiter }: CsvTable,
  columns: readonly Column[],
): string | undefined {
  if (delimiter !== "," || cells.length <= header.length) return undefined;
  const split = columns.find(({ meaning, index }) =>
    [...SCALINGS, "offset", "deadband", "min", "max", "unit"].includes(meaning) &&
    /^-?\d+$/.test(cells[index]) && /^\d/.test(cells[index + 1])
  );
  return split && cells.slice(split.index, split.index + 2).join(",");
}
