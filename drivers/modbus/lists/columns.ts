// Which column of a register list gives what, by its heading or else by its cells.

import { quote } from "../../../core/base/text.ts";
import type { CsvTable } from "../../../core/input/csv.ts";
import {
  type Column,
  ColumnChoice,
  isBlank,
  NAMING_MEANINGS,
  type TableColumn,
} from "../../../core/input/lists/columns.ts";
import { fold } from "../../../core/input/lists/headings.ts";
import type { Choice, ListFindings } from "../../../core/input/lists/questions.ts";
import { RULE_ENTRIES } from "../../../core/pipeline/points/rules.ts";
import { MAX_READ_REGISTERS } from "../protocol/request.ts";
import { type ColumnName, HEADINGS, suspectedMeaning } from "./headings.ts";
import { addressNumber, readDecimal, readDivisor, readFactor, splitAddress } from "./notations.ts";
import type { RegisterListSettings } from "./settings.ts";
import { isTens } from "./units.ts";
import { read, readAccess, readOrder, readTable, readType } from "./vocabulary.ts";

export type RegisterColumn = Column<ColumnName>;

export const PLACES: ColumnName[] = ["address", "register", "wireAddress"];
const SCALINGS: ColumnName[] = ["scale", "divisor", "exponent", "impliedDecimals"];
/** No register is in steps of more than this power of ten. */
const MAX_EXPONENT = 12;
const LABELS: Partial<Record<ColumnName, string>> = {
  scale: "it multiplies",
  divisor: "it divides",
  exponent: "it is a power of ten to multiply by",
  impliedDecimals: "it is the number of decimals in the raw value",
  decimals: "it only rounds",
  exponentFrom: "it names the point that holds the power of ten",
  ignore: "it does not change the readings",
};

export function isHeader(cells: readonly string[], { columns }: RegisterListSettings): boolean {
  const meanings = cells.flatMap((cell) => HEADINGS.meaningOf(cell, columns) ?? []).filter(({ meaning }) =>
    meaning !== "ignore"
  );
  const first = meanings.filter(({ meaning, isNew }) => !isNew && meaning !== "description");
  const hasPlace = meanings.some(({ meaning }) => PLACES.includes(meaning));
  return first.length >= 2 || meanings.length >= (hasPlace ? 2 : 3);
}

/** Finds the columns that are read, best first. */
export class ColumnFinder {
  readonly #choice: ColumnChoice<ColumnName>;

  constructor(
    readonly table: CsvTable,
    readonly settings: RegisterListSettings,
    findings: ListFindings<RegisterListSettings>,
  ) {
    this.#choice = new ColumnChoice<ColumnName>(table, findings);
  }

  find(): RegisterColumn[] {
    const choice = this.#choice;
    const { known, unknown } = choice.sort((column) => {
      const meaning = HEADINGS.meaningOf(column.heading, this.settings.columns);
      return meaning && this.#byContent({ ...column, ...meaning });
    });
    for (const column of known) this.#add(column);
    for (const column of unknown) this.#placeUnknown(column);
    const scale = choice.with("scale");
    if (scale !== undefined && scale.rank > 0) this.#checkDirection(scale);
    choice.require("name", NAMING_MEANINGS, unknown);
    choice.require("address", PLACES, unknown);
    return choice.chosen;
  }

  /** Makers put types under Size, Register Type and even Modbus Register, tables under Type, and addresses under Registers. */
  #byContent(column: RegisterColumn): RegisterColumn | undefined {
    const [choice, { meaning, rank }] = [this.#choice, column];
    const others = this.table.header.filter((_, index) => index !== column.index)
      .map((heading) => HEADINGS.meaningOf(heading, this.settings.columns)?.meaning);
    // Only an answer makes a column that of ranges, and "kind" has other meanings than a point's.
    if (rank > 0 && meaning === "range") return undefined;
    if (rank > 0 && meaning === "kind") {
      return choice.cellsOf(column).every((cell) => read(RULE_ENTRIES.kind, cell)) ? column : undefined;
    }
    if (
      rank > 0 && meaning === "type" && others.includes("type") && !others.includes("table") &&
      choice.isMostly(column, readTable)
    ) {
      return { ...column, meaning: "table", isNew: true, rank: 300 };
    }
    const isAddress = (cell: string): boolean => addressNumber(splitAddress(cell).first)! > MAX_READ_REGISTERS;
    if (
      rank > 0 && meaning === "registers" && !PLACES.some((place) => others.includes(place)) &&
      choice.isMostly(column, isAddress)
    ) {
      return { ...column, meaning: "register", isNew: true, rank: 300 };
    }
    const mayMislead = column.rank > 0 && ["registers", "table", "register"].includes(column.meaning);
    return mayMislead && this.#choice.isMostly(column, readType)
      ? { ...column, meaning: "type", isNew: true, rank: 300 }
      : column;
  }

  #add(column: RegisterColumn): void {
    const { meaning, heading, index } = column;
    if (meaning === "ignore") return;
    if (/hex\W*$|^hex/i.test(heading)) {
      // 0010 would otherwise be read as ten.
      for (const { cells } of this.table.rows) {
        cells[index] = cells[index].replace(/(?<=^|[-~] ?)([\da-f]+)h?(?=$| ?[-~])/gi, "0x$1");
      }
    }
    if (PLACES.includes(meaning) && !this.#choice.cellsOf(column).some((cell) => /\.0?[1-9]/.test(cell))) {
      // Where no other bit is named, 11.0 is a spreadsheet's way to write 11.
      for (const { cells } of this.table.rows) cells[index] = cells[index].replace(/(?<=^\d+)\.0+$/, "");
    }
    this.#choice.add(column, (one, other) => (addressNumber(one) ?? NaN) === addressNumber(other));
  }

  #placeUnknown(column: TableColumn): void {
    const cells = this.#choice.cellsOf(column);
    const hasPlace = PLACES.some((meaning) => this.#choice.with(meaning));
    const isId = !hasPlace && /^(id|registerid|modbusid)$/.test(fold(column.heading));
    const evident = ([
      ["address", (cell: string) => isId && addressNumber(splitAddress(cell).first) !== undefined],
      ["table", (cell: string) => cell.length > 2 && readTable(cell) && !/^inputs?$/i.test(cell)],
      ["type", (cell: string) => readType(cell)?.type && /\d|float/i.test(cell)],
      ["order", (cell: string) => /^[a-h ]{4,}$/i.test(cell) && readOrder(cell)],
      ["writable", readAccess],
    ] as const).find(([meaning, isOfKind]) => !this.#choice.with(meaning) && this.#choice.isMostly(column, isOfKind))
      ?.[0];
    if (evident !== undefined) return this.#choice.add({ ...column, meaning: evident, isNew: true, rank: 300 });

    const isFactor = (cell: string): boolean => /^(10*|0[.,]0*1)$/.test(cell);
    const hasScaling = SCALINGS.some((meaning) => this.#choice.with(meaning));
    const looksLikeFactors = !hasScaling && cells.length > 2 && cells.every(isFactor) &&
      !/default|m(in|ax)|value|range|rate|step|interval|example/i.test(column.heading);
    const suspected = suspectedMeaning(column.heading) ??
      (looksLikeFactors ? { meaning: "scale", isNew: true } as const : undefined);
    if (suspected !== undefined && !this.#isHarmless(column, suspected.meaning)) {
      return this.#askAbout(
        column,
        suspected.meaning,
        suspected.isNew || this.#choice.with(suspected.meaning)?.isNew === false,
      );
    }
    if (cells.length > 0) this.#choice.noteUnused(column);
  }

  #isHarmless(column: TableColumn, suspected: ColumnName): boolean {
    const isDecimals = /decimal|precision/i.test(column.heading);
    const neutral = suspected === "scale" && !isDecimals && !/expon|^sf$/i.test(column.heading)
      ? /^(1([.,]0{1,2})?|false|no|none)$/i
      : /^(0|false|no|none)$/i;
    const type = this.#choice.with("type");
    if (suspected === "type" && type !== undefined && !/signed/i.test(column.heading)) return true;
    // Decimals only say how to show a number that is a float, or that has a scale.
    const others = [this.#choice.with("scale"), this.#choice.with("divisor")];
    const isScaled = (cells: string[]): boolean =>
      (type !== undefined && /^float/.test(readType(cells[type.index])?.type ?? "")) ||
      others.some((other) => other && (readFactor(cells[other.index]) ?? 1) !== 1);
    return this.table.rows.every(({ cells }) => {
      const cell = cells[column.index];
      return isBlank(cell) || cell === column.heading || neutral.test(cell) || (isDecimals && isScaled(cells));
    });
  }

  #askAbout(column: TableColumn, suspected: ColumnName, isNew: boolean): void {
    const { heading } = column;
    const numbers = this.#choice.cellsOf(column).flatMap((cell) => readFactor(cell) ?? []);
    const mayBeExponents = numbers.every((number) => Number.isInteger(number) && Math.abs(number) <= MAX_EXPONENT);
    const meanings: ColumnName[] = suspected !== "scale"
      ? [suspected]
      : /decimal|precision/i.test(heading) && this.#choice.cellsOf(column).every((cell) => /^\d$/.test(cell))
      ? ["impliedDecimals", "decimals"]
      : /expon|^sf$/i.test(heading)
      ? numbers.length === 0 ? ["exponentFrom"] : mayBeExponents ? ["exponent"] : ["scale", "divisor"]
      : ["scale", "divisor", ...mayBeExponents ? ["exponent"] as const : []];
    this.#ask(column, `it is not clear what the column ${quote(heading)} means`, [...meanings, "ignore"], isNew);
  }

  /** Under these headings some makers multiply, some divide and some give a power of ten. */
  #checkDirection(column: RegisterColumn): void {
    const heading = fold(column.heading);
    // ioBroker's export always multiplies.
    if (/multipl|resolution/.test(heading) || this.table.header.includes("_address")) return;
    const cells = this.#choice.cellsOf(column);
    const factors = cells.flatMap((cell) => readDecimal(cell.replace(/^[x×*] ?|(?<=\d0) ?[x×]$/i, "")) ?? []).filter((
      factor,
    ) => factor !== 1);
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

  #ask(column: TableColumn, cause: string, meanings: ColumnName[], isNew: boolean): void {
    const options = meanings.map((meaning) => [meaning, LABELS[meaning] ?? `it gives the ${meaning}`] as const);
    const more = meanings.includes("divisor") ? this.#choicesForMixedFactors(column) : [];
    this.#choice.askMeaning(column, cause, options, isNew, more);
  }

  /** A list may write 0.1 in one row and 10 in the next, and mean the same by both. */
  #choicesForMixedFactors(column: TableColumn): Choice<RegisterListSettings>[] {
    const cells = [...new Set(this.#choice.cellsOf(column))];
    const large = cells.filter((cell) => readFactor(cell)! > 1);
    const small = cells.find((cell) => readFactor(cell)! < 1 && readDivisor(cell)! > 1);
    if (large.length === 0 || small === undefined) return [];
    const values = Object.fromEntries(large.map((cell) => [cell, `1/${readFactor(cell)}`]));
    const settings = { columns: { [column.heading]: "scale" as const }, values: { [column.heading]: values } };
    return [{ label: `${small} multiplies, and ${large[0]} divides`, settings }];
  }
}

/** A remark may run on past the last heading, but a number that a decimal comma has split moves the cells after it. */
export function splitNumberIn(
  cells: string[],
  { header, delimiter }: CsvTable,
  columns: readonly RegisterColumn[],
): string | undefined {
  if (delimiter !== "," || cells.length <= header.length) return undefined;
  const split = columns.find(({ meaning, index }) =>
    [...SCALINGS, "offset", "deadband", "min", "max", "unit"].includes(meaning) &&
    /^-?\d+$/.test(cells[index]) && /^\d/.test(cells[index + 1])
  );
  return split && cells.slice(split.index, split.index + 2).join(",");
}
