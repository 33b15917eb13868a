// Settles the widths and the signs of a list's rows by what the list itself shows, before any default.

import { counted, quote } from "../../../core/base/text.ts";
import type { CsvTable } from "../../../core/input/csv.ts";
import type { TableColumn } from "../../../core/input/lists/columns.ts";
import { fold } from "../../../core/input/lists/headings.ts";
import { type CellPlace, type Choice, firstFew, inYaml } from "../../../core/input/lists/questions.ts";
import { isRecord } from "../../../core/input/source.ts";
import { registerCount, type RegisterType } from "../protocol/register_codec.ts";
import { isBitTable } from "../protocol/request.ts";
import type { RegisterColumn } from "./columns.ts";
import type { Doubts } from "./doubts.ts";
import type { Entry } from "./entries.ts";
import { findSplitNumbers, hasType, joined, type SplitNumber } from "./halves.ts";
import { HEADINGS } from "./headings.ts";
import { groupUntyped, typeForRow, UNTYPED_GROUPS, type UntypedGroup } from "./missing_types.ts";
import type { Places } from "./places.ts";
import { Ranges } from "./ranges.ts";
import type { RegisterListSettings } from "./settings.ts";
import { isCounterUnit, isTemperatureUnit, unitNameOf } from "./units.ts";
import { readTable, readType } from "./vocabulary.ts";

/** One answer joins them all, so more are shown than in a note. */
const MAX_ASKED_NUMBERS = 30;
/** Each is a choice, which costs a reading of the whole list. */
const MAX_OFFERED_NUMBERS = 10;
const HALVES_LABELS = {
  all: "each such set of rows is one number",
  evident: "only the other sets are numbers",
  none: "every row is a value of its own",
};

export class TypeEvidence {
  readonly #textColumns: TableColumn[];
  readonly #ranges: Ranges;
  readonly #headerPlace: CellPlace;
  readonly #joinedUntyped: Entry[] = [];

  constructor(
    readonly table: CsvTable,
    readonly columns: readonly RegisterColumn[],
    readonly settings: RegisterListSettings,
    readonly doubts: Doubts,
  ) {
    this.#textColumns = table.header.map((heading, index) => ({ heading, index })).filter(({ heading, index }) => {
      const meaning = columns.find((column) => column.index === index)?.meaning;
      return meaning
        ? ["name", "description"].includes(meaning)
        : HEADINGS.meaningOf(heading, settings.columns)?.meaning !== "ignore";
    });
    this.#ranges = new Ranges(
      this.#textColumns,
      columns.filter(({ meaning }) => ["min", "max", "range"].includes(meaning)),
    );
    this.#headerPlace = { line: table.headerLine, column: 1, path: [] };
  }

  /** Gives the rows, with one in the place of those that `halves` joins. */
  joinHalves(entries: Entry[], places: Places): Entry[] {
    const { halves: answer, isImport } = this.settings;
    if (answer === "none") return entries;
    const found = findSplitNumbers(entries, places, this.#textColumns.map(({ index }) => index));
    // Another program, or an earlier import, reads these rows as they stand.
    const isSettled = this.table.header.includes("wireAddress") && this.table.header.includes("type");
    const halves = answer ?? (isImport && !isSettled ? "evident" : "none");
    const baseTypeOf = ({ otherBase }: SplitNumber): string | undefined =>
      otherBase === undefined ? undefined : readType(this.#answerFor(`base ${otherBase}`) ?? "")?.type;
    const { toJoin = [], apart = [], ofOpenBase = [] } = Object.groupBy(found, (number) => {
      const type = baseTypeOf(number);
      if (type !== undefined) return type.endsWith("int16") ? "answeredApart" : "toJoin";
      if (number.otherBase !== undefined && (answer !== undefined || !isSettled)) return "ofOpenBase";
      return halves === "all" || (halves === "evident" && number.isEvident) ? "toJoin" : "apart";
    });
    for (const [base, numbers] of Map.groupBy(ofOpenBase, ({ otherBase }) => otherBase!)) {
      this.#askAboutBase(base, numbers);
    }
    if (answer === undefined && apart.length > 0) {
      this.#askAboutHalves(apart, toJoin.length + ofOpenBase.length > 0, isSettled);
    }
    if (toJoin.length === 0) return entries;
    this.doubts.note(`joined into ${counted(toJoin.length, "number")}: ${namesOf(toJoin)}`);
    const replacements = new Map(toJoin.flatMap((number) => {
      const type = baseTypeOf(number) ?? "";
      const isSigned = type.startsWith("int") || number.parts.some((part) => this.#ranges.isSigned(part));
      const whole = joined(number, isSigned, type.endsWith("m10k"));
      const isSignOpen = whole.cells.type === "uint32" && !isCounterUnit(unitNameOf(whole.cells));
      if (isSignOpen && !number.parts.some(({ cells }) => hasType(cells) || cells.signed)) {
        this.#joinedUntyped.push(whole);
      }
      return number.parts.map((part, index) => [part, index === 0 ? [whole] : []]);
    }));
    return entries.flatMap((entry) => replacements.get(entry) ?? entry);
  }

  /** Gives a type to each row that has none, where the list or an answer says which. */
  settleTypes(entries: readonly Entry[], places: Places): void {
    const untyped = groupUntyped(entries, places, this.#ranges).set("halves", this.#joinedUntyped);
    const typedElsewhere = new Set(this.settings.typedElsewhere);
    for (const entry of entries) this.#checkTyped(entry, places);
    for (const group of Object.keys(UNTYPED_GROUPS) as UntypedGroup[]) {
      const [rows = [], answer] = [untyped.get(group), this.#answerFor(group)];
      const open = group === "1 register" ? this.#withoutSigned(rows, answer !== undefined) : rows;
      if (answer !== undefined) {
        const type = readType(answer)?.type;
        for (const entry of open) {
          setType(entry, type === undefined ? answer : answer.replace(type, typeForRow(type, entry, this.#ranges)));
        }
      } else this.#askAboutGroup(group, open.filter(({ name }) => !typedElsewhere.has(name)));
    }
  }

  #askAboutHalves(numbers: SplitNumber[], hasEvident: boolean, isSettled: boolean): void {
    const cause = `these rows look like the halves of one number: ${
      namesOf(numbers, this.settings.isImport ? MAX_ASKED_NUMBERS : undefined)
    }`;
    if (isSettled) return this.doubts.note(`${cause}. They stay apart, unless "halves" is "all"`);
    const answers = hasEvident ? ["all", "evident", "none"] as const : ["all", "none"] as const;
    this.doubts.ask("halves", {
      ...this.#headerPlace,
      line: numbers[0].parts[0].line,
      cause,
      fix: 'add "halves: all" to the device to join them, or "halves: none"',
      choices: [
        ...answers.map((halves) => ({ label: HALVES_LABELS[halves], settings: { halves } })),
        ...numbers.length > 1 && numbers.length <= MAX_OFFERED_NUMBERS
          ? numbers.flatMap((each) => this.#keepApart(each))
          : [],
      ],
      points: [],
    }, "Each is read as a point of its own");
  }

  /** The choice that gives the rows their names again, if those tell them from all others. */
  #keepApart(number: SplitNumber): Choice<RegisterListSettings>[] {
    const column = this.columns.find(({ meaning }) => meaning === "name");
    const rowsNamed = (name: string): number =>
      this.table.rows.filter(({ cells }) => cells[column!.index]?.toLowerCase() === name.toLowerCase()).length;
    if (column === undefined || number.parts.some(({ name }) => name === "" || rowsNamed(name) !== 1)) return [];
    const names = Object.fromEntries(number.parts.map(({ name }) => [name, { name }]));
    return [{ label: `not ${namesOf([number])}, and ask again`, settings: { values: { [column.heading]: names } } }];
  }

  #askAboutBase(base: number, numbers: SplitNumber[]): void {
    const group = `base ${base}`;
    const meanings = [
      ...base === 10_000 ? [["uint32m10k", "one number, high * 10000 + low"]] : [],
      ["uint16", "every row is a value of its own"],
      ["uint32", "one number, high * 65536 + low"],
    ];
    const [[type, label], ...others] = meanings;
    this.doubts.ask(group, {
      ...this.#headerPlace,
      line: numbers[0].parts[0].line,
      cause: `these rows look like the halves of one number, but perhaps in base ${base}: ${namesOf(numbers)}`,
      fix: `add "values: { type: { ${group}: ${type} } }" to the device for "${label}", or likewise ${
        others.map(([type]) => type).join(" or ")
      }`,
      choices: meanings.map(([type, label]) => ({ label, settings: { values: { type: { [group]: type } } } })),
      points: [],
    }, "Each is read as a point of its own");
  }

  #answerFor(group: UntypedGroup | `base ${number}`): string | undefined {
    const heading = this.columns.find(({ meaning }) => meaning === "type")?.heading ?? "type";
    const answers = Object.entries(this.settings.values ?? {}).filter(([key]) =>
      ["type", fold(heading)].includes(fold(key))
    );
    const answer = answers.flatMap(([, byWord]) => isRecord(byWord) ? Object.entries(byWord) : []).find(([word]) =>
      fold(word) === fold(group)
    )?.[1];
    return typeof answer === "string" ? answer : undefined;
  }

  /** Makes those rows signed that the list shows to be, and gives the others. */
  #withoutSigned(rows: Entry[], isAnswered: boolean): Entry[] {
    // A device that runs has its temperatures changed only by an answer.
    const mayInfer = isAnswered || this.settings.isImport;
    const isTemperature = (entry: Entry): boolean =>
      isTemperatureUnit(unitNameOf(entry.cells)) && (entry.cells.offset ?? entry.cells.formula) === undefined &&
      !/0[.,]00|1000/.test(`${entry.cells.unit} ${entry.cells.scale} ${entry.cells.divisor}`) &&
      this.#ranges.extentOf(entry) < 0x8000;
    const { signed = [], open = [] } = Object.groupBy(
      rows,
      (entry) => this.#ranges.isSigned(entry) || (mayInfer && isTemperature(entry)) ? "signed" : "open",
    );
    for (const entry of signed) setType(entry, "int16");
    if (signed.length > 0) {
      this.doubts.note(
        `with no type, these are read as int16, since they can be negative: ${
          firstFew(signed.map(({ name }) => name))
        }`,
      );
    }
    return open;
  }

  #askAboutGroup(group: UntypedGroup, rows: Entry[]): void {
    if (rows.length === 0) return;
    const { evidence, types } = UNTYPED_GROUPS[group];
    const points = rows.map(({ name }) => name);
    const cause = `the list gives no type for ${firstFew(points)}, and ${evidence}`;
    const hasDefault = group === "1 register" || group === "halves";
    const meanwhile = group.endsWith("registers")
      ? "They are not read"
      : `They are read as ${hasDefault ? types[0] : "uint16"}`;
    const hasMeasurements = rows.some(({ cells }) =>
      (cells.unit ?? cells.unitName ?? cells.scale ?? cells.divisor) !== undefined
    );
    // Where other rows have types, an empty cell is the usual way to ask for the default.
    const hasTypes = this.columns.some(({ meaning, index }) =>
      meaning === "type" && this.table.rows.some(({ cells }) => readType(cells[index]))
    );
    if (hasDefault && (hasTypes || !hasMeasurements) && !this.settings.isImport) {
      return this.doubts.note(`${cause}. ${meanwhile}`);
    }
    this.doubts.ask(group, {
      ...this.#headerPlace,
      cause,
      fix: `add "values: { type: { ${group}: ${types[0]} } }" to the device, or likewise ${types.slice(1).join(", ")}`,
      choices: types.map((type) => ({ label: labelOf(type), settings: { values: { type: { [group]: type } } } })),
      hasDefault,
      points,
    }, meanwhile);
  }

  /** Asks about a type that the rest of its row contradicts. */
  #checkTyped(entry: Entry, places: Places): void {
    const { cells, name, line, texts, givenKeys } = entry;
    const table = places.tableOf(cells);
    if (cells.type === undefined || (cells.bit ?? cells.mask ?? cells.signed) !== undefined) return;
    if (table !== undefined && isBitTable(table)) return;
    const column = this.columns.find(({ meaning }) => meaning === "type");
    const place = { line, column: (column?.index ?? 0) + 1, path: [name, "type"] };
    const namesBits = (): boolean =>
      this.#textColumns.some(({ index }) => /\bb(it)? ?[1-9]\d? ?[=:]/i.test(texts[index]));
    if (column !== undefined && /^bit$/i.test(cells.type) && givenKeys.type === undefined && namesBits()) {
      const meanings = [["uint16", "the register is a set of bits"], ["bool", "it is true unless the register is 0"]];
      this.doubts.ask("type bit", {
        ...place,
        cause: `the type ${quote(cells.type)} may mean one bit or a set of bits, of which the row names several`,
        fix: `add "values: { ${inYaml(column.heading)}: { ${cells.type}: uint16 } }" to the device, or likewise bool`,
        choices: meanings.map(([type, label]) => ({
          label,
          settings: { values: { [column.heading]: { [cells.type!]: type } } },
        })),
        points: [],
      }, "It is read as a bool");
    }
    const range = this.#ranges.negativeIn(entry);
    const word = range && readType(cells.type);
    if (range === undefined || !word?.type?.startsWith("uint") || word.bits !== undefined) return;
    if (this.columns.some(({ index, meaning }) => index === range.index && meaning === "range")) {
      cells.signed = "yes";
      return;
    }
    const meanings = [["range", "a row with a negative range is signed"], ["ignore", "the types are right"]] as const;
    this.doubts.ask(`range ${range.heading}`, {
      ...place,
      cause: `a ${word.type} cannot be negative, but the row has ${quote(texts[range.index])} under ${
        quote(range.heading)
      }`,
      fix: `add "columns: { ${
        inYaml(range.heading)
      }: range }" to the device if such rows are signed, or likewise ignore`,
      choices: meanings.map(([meaning, label]) => ({ label, settings: { columns: { [range.heading]: meaning } } })),
      points: [name],
    }, "It is read as unsigned");
  }
}

/** Some lists have the table under Type. */
function setType({ cells }: Entry, type: string): void {
  Object.assign(cells, { table: cells.table ?? readTable(cells.type ?? ""), type });
}

function labelOf(type: RegisterType): string {
  const kind = type.startsWith("float") ? "a float" : type.startsWith("u") ? "never negative" : "with a sign";
  return `${type}, ${kind}, in ${counted(registerCount({ type }), "register")}`;
}

function namesOf(numbers: readonly SplitNumber[], most?: number): string {
  return firstFew(
    numbers.map(({ parts }) => parts.map(({ name, line }) => name ? quote(name) : `line ${line}`).join(" with ")),
    most,
  );
}
