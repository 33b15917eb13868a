// From a table, as makers and spreadsheets write it, to points and to what must be asked about their words.

import * as v from "valibot";
import { nearest, quote } from "../../../core/base/text.ts";
import { type Advice, adviceOf, formatAdvice } from "../../../core/input/advice.ts";
import { CsvError, type CsvTable } from "../../../core/input/csv.ts";
import type { Field } from "../../../core/input/fields.ts";
import { fold } from "../../../core/input/lists/headings.ts";
import { type CellPlace, firstFew, inYaml, ListFindings } from "../../../core/input/lists/questions.ts";
import { type ListedPoint, pointSchema, type TypedPoint } from "../point_schema.ts";
import { REGISTER_TYPES, registerCount } from "../protocol/register_codec.ts";
import { ColumnFinder, type RegisterColumn, splitNumberIn } from "./columns.ts";
import { Doubts } from "./doubts.ts";
import { cellsOf, entriesOf, type Entry, nameEntries, placeOf, unitIdsIn, withoutIdleRows } from "./entries.ts";
import { checkFalseFriends } from "./false_friends.ts";
import { mayHaveLoaded } from "./first_release.ts";
import { type ColumnName, HEADINGS } from "./headings.ts";
import { addressNumber } from "./notations.ts";
import { PlaceQuestions } from "./place_questions.ts";
import { freeByteFor, Places } from "./places.ts";
import { RowDoubts } from "./row_doubts.ts";
import { type Cells, ListRow, type RowContext } from "./row.ts";
import type { RegisterListSettings } from "./settings.ts";
import { TypeEvidence } from "./type_evidence.ts";
import { readUnit } from "./units.ts";
import { readTable, readType, type TypeWord } from "./vocabulary.ts";

const FACTORS = ["scale", "divisor", "offset"] as const;
const WORD_EXAMPLES: Partial<Record<ColumnName, string>> = {
  type: "a type such as int16, int32 or float32, or keys such as { table: holding, type: int16, scale: 0.1 }",
  table: "coil, discrete, input or holding",
  function: "1, 2, 3 or 4",
  order: "ABCD, CDAB, BADC or DCBA",
  writable: "R, RW or W",
  scale: "a factor such as 0.1, or 1 for none",
  divisor: "a number such as 10, or 1 for none",
  signed: "yes or no",
  bit: "a bit such as 3, or bits such as 4-7",
  mask: "a mask such as 0x00F0",
};

/** Makers' lists have slips of their own, in up to this share of their rows. */
const MAX_STRAY_SHARE = 0.05;

const OWN_HEADINGS = new Set([...HEADINGS.meanings, "multiplier", "roundTo"].map(fold));

export interface ListPoint extends Omit<ListedPoint, "report"> {
  line: number;
  /** Whether its list has rows for several units, so that the points depend on the device's `unitId`. */
  isListByUnit: boolean;
  placeOf(key: string | undefined): CellPlace;
}

export interface Interpretation {
  /** Of no use while a question that is not about a word is open. */
  points: ListPoint[];
  findings: ListFindings<RegisterListSettings>;
  /** The one that the list gives for its points. */
  unitId?: number;
}

/** Throws a CsvError if there is no list at all. */
export function interpretList(table: CsvTable, settings: RegisterListSettings): Interpretation {
  const findings = new ListFindings<RegisterListSettings>();
  // Reading rewrites hex cells, and the same table may be read again with other settings.
  const copy = { ...table, rows: table.rows.map(({ line, cells }) => ({ line, cells: [...cells] })) };
  const interpreter = new Interpreter(copy, settings, findings);
  return { points: interpreter.points(), findings, unitId: interpreter.unitId };
}

class Interpreter {
  readonly #columns: RegisterColumn[];
  #entries: Entry[];
  #isListByUnit = false;
  readonly #mayHaveLoaded: boolean;
  readonly #isOnWire: boolean;
  readonly #hasDecimalCommas: boolean;
  readonly #schema: Field<TypedPoint>;
  /** How many rows have each table and address. */
  readonly #rowsByPlace = new Map<string, number>();
  readonly #namesByPlace = new Map<string, string>();
  readonly #sizes = new Map<string, number | undefined>();
  readonly #doubted = new Map<string, string[]>();
  readonly #doubts: Doubts;
  readonly #rowDoubts: RowDoubts;
  /** In a list with Sluice's own headings, a fault is the user's slip, and they would rather hear of it at once. */
  readonly #isMakers: boolean;
  #places!: Places;
  #placeQuestions!: PlaceQuestions;
  readonly #madeReadOnly: string[] = [];

  constructor(
    readonly table: CsvTable,
    readonly settings: RegisterListSettings,
    readonly findings: ListFindings<RegisterListSettings>,
  ) {
    this.#columns = new ColumnFinder(table, settings, findings).find();
    this.#entries = entriesOf(table, this.#columns, settings, findings);
    this.#mayHaveLoaded = mayHaveLoaded(table, this.#columns, this.#entries, settings);
    this.#hasDecimalCommas = this.#entries.some(({ cells }) =>
      FACTORS.some((key) => /^-?\d+,\d+$/.test(cells[key] ?? ""))
    );
    this.#isOnWire = this.#column("wireAddress") !== undefined;
    this.#schema = pointSchema({ ...settings, ...this.#isOnWire && { addressing: "wire" } });
    this.#isMakers = table.header.some((heading) => !OWN_HEADINGS.has(fold(heading)));
    this.#doubts = new Doubts(findings, settings.isImport ?? false);
    this.#rowDoubts = new RowDoubts(table, this.#columns, settings, this.#doubts);
  }

  get unitId(): number | undefined {
    return unitIdsIn(this.#entries)[0];
  }

  points(): ListPoint[] {
    const { table, settings, findings } = this;
    if (findings.lacksColumn) return [];
    const unitIds = unitIdsIn(this.#entries);
    this.#isListByUnit = unitIds.length > 1;
    if (unitIds.length > 1 && settings.unitId === undefined) {
      const choices = unitIds.map((unitId) => ({ label: `unit ${unitId}`, settings: { unitId } }));
      const place = { line: table.headerLine, column: 1, path: [] };
      findings.ask("unitId", { ...place, cause: "the list is for several units", fix: 'add "unitId:"', choices });
      return [];
    }
    if (this.#mayHaveLoaded && unitIds.length > 1) {
      findings.warnings.push(
        `it has rows for units ${
          firstFew(unitIds)
        }, and all are read from unit ${settings.unitId}. Give each unit a list.`,
      );
    }
    if (this.#mayHaveLoaded) this.#keepReadOnly();
    else this.#entries = withoutIdleRows(this.#entries, settings, findings);
    if (this.#entries.length === 0) {
      throw new CsvError(table.headerLine, "the table has no points", "add a row for each");
    }
    this.#convertByteLengths();
    this.#useEvidence();
    const traits = { isOnWire: this.#isOnWire, mayHaveLoaded: this.#mayHaveLoaded };
    this.#placeQuestions = new PlaceQuestions(this.#entries, traits, settings, findings);
    for (const { cells, name } of this.#entries) {
      this.#namesByPlace.set(cellKey(cells), name);
      this.#rowsByPlace.set(cellKey(cells), (this.#rowsByPlace.get(cellKey(cells)) ?? 0) + 1);
    }
    const points: ListPoint[] = [];
    for (const entry of this.#entries) {
      const point = this.#point(entry);
      if (point === undefined) findings.failedRows.push(entry.name);
      else points.push(point);
    }
    if (!this.#isOnWire) checkFalseFriends(points.map(({ typed }) => typed), table, this.#columns, findings);
    for (const [doubt, names] of this.#doubted) findings.warnings.push(`${firstFew(names)}: ${doubt}`);
    this.#noteLeftOut();
    findings.canSkipBadRows = this.#isMakers && findings.failedRows.length > 0 &&
      findings.questions.every(({ word }) => word) &&
      points.length >= this.#entries.length * (1 - MAX_STRAY_SHARE);
    if (this.#mayHaveLoaded && findings.faults.length === 0 && findings.questions.every(({ isNew }) => isNew)) {
      for (const { cause, fix } of findings.questions.splice(0)) {
        findings.warnings.push(formatAdvice({ cause: `${cause}. It is read as it was in release 0.1.0`, fix }));
      }
    }
    this.#doubts.report();
    return points;
  }

  /** Joins the halves of numbers, names the rows, and gives them the types that they lack. */
  #useEvidence(): void {
    const evidence = new TypeEvidence(this.table, this.#columns, this.settings, this.#doubts);
    this.#places = new Places(this.#entries, this.settings, this.#isOnWire);
    const whole = evidence.joinHalves(this.#entries, this.#places);
    nameEntries(whole, this.findings.notes);
    evidence.settleTypes(whole, this.#places);
    this.#entries = whole;
  }

  #noteLeftOut(): void {
    const { notes } = this.findings;
    if (this.#madeReadOnly.length > 0) {
      notes.push(`these are read-only, since Modbus cannot write to their table: ${firstFew(this.#madeReadOnly)}`);
    }
    const units = new Set(this.#entries.map(({ cells }) => cells.unit ?? ""));
    const named = [...units].filter((unit) => readUnit(unit).hasIdleNumber).map(quote);
    if (named.length > 0) notes.push(`the number in these units is not a factor: ${firstFew(named)}`);
    const unitIds = new Set(this.#entries.flatMap(({ cells }) => cells.unitId ?? []));
    const odd = [...unitIds].find((cell) => addressNumber(cell) === undefined);
    if (odd !== undefined) notes.push(`the unit id ${quote(odd)} is not a number, so give the device its "unitId"`);
    else if (!this.#isListByUnit && !this.settings.isImport && (this.unitId ?? 1) !== 1) {
      notes.push(`its rows are for unit ${this.unitId}, but the device's own "unitId" holds`);
    }
  }

  /** A Length column is in bytes if it gives twice the registers of every type. */
  #convertByteLengths(): void {
    const sized = this.#entries.map(({ cells }) => cells).filter(({ registers }) => /^\d+$/.test(registers ?? ""));
    const shares = sized.flatMap(({ type: word = "", registers }) => {
      const type = readType(word)?.type;
      return type && !/string|date|bool|int8/.test(type) ? Number(registers) / registerCount({ type }) : [];
    });
    if (shares.length < 2 || shares.some((share) => share !== 2)) return;
    for (const cells of sized) cells.registers = `${Math.ceil(Number(cells.registers) / 2)}`;
    this.findings.notes.push("its lengths are in bytes");
  }

  /** An upgrade must not open a running device to writes. */
  #keepReadOnly(): void {
    const column = this.#column("writable");
    if (!column?.isNew) return;
    for (const { cells } of this.#entries) delete cells.writable;
    this.findings.notes.push(
      `the points are read-only until the device has "columns: { ${inYaml(column.heading)}: writable }"`,
    );
  }

  #column(meaning: string): RegisterColumn | undefined {
    return this.#columns.find((column) => column.meaning === meaning);
  }

  #placeAt({ line, name }: Entry, key: string | undefined): CellPlace {
    return {
      line,
      column: (this.#column(key ?? "name")?.index ?? 0) + 1,
      path: key === undefined ? [name] : [name, key],
    };
  }

  #point(entry: Entry): ListPoint | undefined {
    const split = splitNumberIn(entry.texts, this.table, this.#columns);
    if (split !== undefined) {
      const cause = `the row has more cells than the header, so ${quote(split)} may be one number`;
      const advice = { cause, fix: "put quotes around it, or write it with a point" };
      this.findings.faults.push({ ...this.#placeAt(entry, undefined), ...advice });
      return undefined;
    }
    const row = this.#rowOf(entry);
    if (!this.#placeQuestions.settle(row, (key) => this.#placeAt(entry, key))) return undefined;
    this.#rowDoubts.check(entry, row, (key) => this.#placeAt(entry, key));
    this.#dropImpossibleWrite(entry, row);
    const grouped = this.#hasDecimalCommas &&
      FACTORS.find((key) => /^[1-9]\d{0,2}\.\d{3}$/.test(entry.cells[key] ?? ""));
    if (grouped) this.#askAboutWord(entry, grouped, true);
    if (grouped && !this.#mayHaveLoaded) return undefined;
    const result = v.safeParse(this.#schema, row.keys);
    if (result.success && row.unknownWords.length + row.faults.length === 0) {
      return this.#listed(entry, row, result.output);
    }
    const asBefore = this.#mayHaveLoaded ? this.#asInFirstRelease(entry, row.unknownWords[0]) : undefined;
    if (asBefore !== undefined) return asBefore;
    for (const column of row.unknownWords) this.#askAboutWord(entry, column);
    const report = (key: string | undefined, { cause, fix }: Advice): void =>
      void this.findings.faults.push({ ...this.#placeAt(entry, key), cause, fix });
    for (const [column, objection] of row.faults) report(column, objection);
    // A word that is not understood leaves its key out, and what follows from that is no fault of its own.
    for (const issue of row.unknownWords.length > 0 ? [] : result.issues ?? []) {
      report(issue.path?.[0].key as string | undefined, adviceOf(issue));
    }
    return undefined;
  }

  /** Makers mark a value as writable that is read from the input tables, and written somewhere else or not at all. */
  #dropImpossibleWrite({ cells, name }: Entry, { keys }: ListRow): void {
    const table = keys.table ?? this.#places.tableOf(cells);
    const isReadOnly = (table === "input" || table === "discrete") && keys.writeAddress === undefined;
    if (!this.#isMakers || !isReadOnly || keys.writable !== true || keys.readable === false) return;
    keys.writable = false;
    this.#madeReadOnly.push(name);
  }

  /** The point by the columns that release 0.1.0 read, and bad, since another column contradicts them. */
  #asInFirstRelease(entry: Entry, culprit: ColumnName | undefined): ListPoint | undefined {
    const row = this.#rowOf(cellsOf(entry.texts, this.#columns.filter(({ isNew }) => !isNew)));
    const result = this.#placeQuestions.settle(row, (key) => this.#placeAt(entry, key)) &&
      row.unknownWords.length === 0 &&
      v.safeParse(this.#schema, row.keys);
    if (!result || !result.success) return undefined;
    const suspects = this.#columns.filter(({ isNew, meaning }) =>
      isNew && entry.cells[meaning] !== undefined && meaning !== "description"
    );
    const { heading, meaning } = suspects.find(({ meaning }) => meaning === culprit) ?? suspects[0] ?? this.#columns[0];
    row.doubt = {
      column: meaning,
      cause: `the cell under ${quote(heading)} does not fit the point`,
      isKnownWrong: true,
    };
    return this.#listed(entry, row, result.output);
  }

  #listed(entry: Entry, { keys, doubt }: ListRow, typed: TypedPoint): ListPoint {
    typed.isAddressSure = this.#isOnWire;
    if (doubt !== undefined) {
      const isBad = doubt.isKnownWrong || !this.#mayHaveLoaded;
      const heading = this.#column(doubt.column)?.heading;
      const fix = doubt.fix ??
        `give it a "scale" or "type" under points${
          heading ? `, or say under "values" what the cell under ${quote(heading)} stands for` : ""
        }`;
      const message = formatAdvice({ cause: `${doubt.cause}${isBad ? ", so the point is bad" : ""}`, fix });
      this.#doubted.set(message, [...this.#doubted.get(message) ?? [], entry.name]);
      if (isBad) typed.doubt = `${doubt.cause}, on line ${entry.line} of its list`;
    }
    return {
      name: entry.name,
      typed,
      source: { keys, schema: this.#schema },
      line: entry.line,
      isListByUnit: this.#isListByUnit,
      placeOf: (key) => this.#placeAt(entry, key),
    };
  }

  #rowOf({ cells, givenKeys }: Pick<Entry, "cells" | "givenKeys">): ListRow {
    // VOLTTRON's driver reads what is not writable from the input tables.
    const isVolttron = this.table.header.includes("Volttron Point Name") && this.settings.table === undefined &&
      this.settings.addressing !== "modicon";
    const context: RowContext = {
      isShared: this.#rowsByPlace.get(cellKey(cells))! > 1,
      freeByte: () => freeByteFor(cells, this.#places.after(cells, 0)),
      isUnitGiven: givenKeys.unit !== undefined,
      mayBeRunning: !this.settings.isImport,
      sizeOf: (word, type) => this.#sizeOf(word, type),
      nameAt: (address) => this.#namesByPlace.get(cellKey({ ...cells, address })),
      tableFor: isVolttron
        ? (isBool, isWritable) => isBool ? isWritable ? "coil" : "discrete" : isWritable ? "holding" : "input"
        : undefined,
    };
    return new ListRow(cells, context);
  }

  /** From how closely other rows follow those of this type. */
  #sizeOf(word: string, { isSigned, length }: TypeWord): number | undefined {
    if (isSigned === undefined && length === undefined) return undefined;
    // A list counts all its strings alike.
    const kind = (type = ""): string => type.toLowerCase().replace(length === undefined ? /$^/ : /\d+/, "");
    if (!this.#sizes.has(kind(word))) {
      const alike = this.#entries.map(({ cells }) => cells).filter((cells) => kind(cells.type) === kind(word));
      const shares = alike.map((cells) =>
        this.#gapAfter(cells) / (length === undefined ? 1 : Number(/\d+/.exec(cells.type!)))
      );
      this.#sizes.set(kind(word), Math.min(...shares));
    }
    const least = this.#sizes.get(kind(word))!;
    if (length !== undefined) return least === 1 ? length : least < 1 ? Math.ceil(length / 2) : undefined;
    // An "int" with a gap of 2 after it may still be 16 bits wide, but a "long" is never that narrow.
    if (/long/i.test(word)) return least === 2 || this.table.header.includes("Respect Data Type") ? 2 : undefined;
    return least === 1 ? 1 : undefined;
  }

  #gapAfter(cells: Cells): number {
    for (let gap = 1; gap <= 250; gap++) if (this.#rowsByPlace.has(cellKey(cells, gap))) return gap;
    return Infinity;
  }

  #askAboutWord(entry: Entry, column: ColumnName, isNew = false): void {
    const [word, heading] = [entry.cells[column]!, this.#column(column)?.heading ?? column];
    const example = WORD_EXAMPLES[column] ?? "its meaning";
    const slip = column === "type" && /\d/.test(word) ? nearest(word, REGISTER_TYPES) : undefined;
    const isGrouped = /^[1-9]\d{0,2}[.,]\d{3}$/.test(word);
    const meanings = isGrouped ? [word.replace(/\D/, ""), `${word.replace(",", ".")}0`] : withEitherSign(slip);
    this.findings.ask(`${column} ${word.toLowerCase()}`, {
      ...this.#placeAt(entry, column),
      cause: isGrouped
        ? `the "${word.at(-4)}" in ${quote(word)} could mark thousands or decimals`
        : `${quote(word)} is not valid as the ${column}, or makers mean different things by it`,
      fix: `correct it, or add "values: { ${inYaml(heading)}: { ${
        inYaml(word)
      }: ... } }" to the device with ${example}`,
      choices: meanings.map((meaning) => ({
        label: `it means ${isGrouped ? Number(meaning) : meaning}`,
        settings: { values: { [heading]: { [word]: meaning } } },
      })),
      word: { heading, cell: word, example },
      isNew,
    });
  }
}

/** A slip of the keys may have hit the letter that gives a type its sign: "unit32" is nearest to "int32". */
function withEitherSign(type: string | undefined): string[] {
  const signed = type?.replace(/^u/, "");
  return REGISTER_TYPES.filter((each) => each === signed || each === `u${signed}`).sort().reverse();
}

function cellKey(cells: Cells, offset = 0): string {
  return `${cells.table ?? cells.function ?? readTable(cells.type ?? "")} ${addressNumber(placeOf(cells))! + offset}`;
}
