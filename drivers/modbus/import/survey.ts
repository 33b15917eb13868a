// All that an import must settle about a file. It does no I/O, so any front end can put its questions.

import { decodeText, EncodingError } from "../../../core/base/text.ts";
import { CsvError, type CsvTable } from "../../../core/input/csv.ts";
import { tableIn } from "../../../core/input/lists/file.ts";
import { REGISTER_LIST } from "../lists/format.ts";
import { ADDRESSING_CHOICES, type Interpretation, interpretList, type ListPoint } from "../lists/interpret.ts";
import type { RegisterListSettings, RegisterQuestion } from "../lists/settings.ts";
import { isNumberType, ORDERS, registerCount } from "../protocol/register_codec.ts";
import { isBitTable } from "../protocol/request.ts";
import type { ForeignSource } from "./foreign.ts";

export interface ListSurvey extends Interpretation {
  /** In the order in which to ask them. An answer may settle or raise others. */
  questions: RegisterQuestion[];
}

/** A result takes about 2 kB for each row. */
const MAX_REMEMBERED_ROWS = 10_000;
const ORDER_LABELS = { ABCD: "high word first", CDAB: "low word first", BADC: "bytes swapped", DCBA: "both swapped" };

/**
 * Throws a CsvError, which is a SeveralLists if `sheet` must choose one. `maxForeignBytes` is for the configuration of
 * another program.
 */
export async function sourceIn(
  bytes: Uint8Array,
  fileName: string,
  settings: RegisterListSettings,
  maxForeignBytes = Infinity,
): Promise<ForeignSource> {
  const sample = new TextDecoder().decode(bytes).replaceAll("\0", "");
  if (/\.(toml|conf)$/i.test(fileName) || /^\W{0,9}\[\[inputs\.modbus\]\]/m.test(sample)) {
    return (await import("./telegraf.ts")).readTelegraf(textIn(bytes, maxForeignBytes), settings.sheet);
  }
  if (/\.ya?ml$/i.test(fileName) || /^\W{0,2}modbus:\s*$/m.test(sample)) {
    return (await import("./home_assistant.ts")).readHomeAssistant(textIn(bytes, maxForeignBytes), settings.sheet);
  }
  const table = await tableIn(bytes, REGISTER_LIST, settings);
  return { table, notes: table.isWindows1252 ? ["it is read as windows-1252"] : [] };
}

function textIn(bytes: Uint8Array, maxBytes: number): string {
  if (bytes.length > maxBytes) {
    const fix = 'keep only its Modbus section, or give it to "sluice modbus import"';
    throw new CsvError(1, `it is larger than ${maxBytes} bytes`, fix);
  }
  try {
    return decodeText(bytes).replace(/\r\n?/g, "\n");
  } catch (error) {
    throw error instanceof EncodingError ? new CsvError(error.line, error.message, "save it as UTF-8") : error;
  }
}

/** Reads one table under any settings, and remembers the latest results. */
export class Surveyor {
  readonly #results = new Map<string, Interpretation>();

  constructor(readonly table: CsvTable) {}

  /** Throws a CsvError if there is no list at all. */
  survey({ order, ...settings }: RegisterListSettings): ListSurvey {
    const key = JSON.stringify(settings);
    const { points, findings } = this.#results.get(key) ?? interpretList(this.table, { ...settings, isImport: true });
    this.#results.set(key, { points, findings });
    if (this.#results.size > Math.max(1, MAX_REMEMBERED_ROWS / this.table.rows.length)) {
      this.#results.delete(this.#results.keys().next().value!);
    }
    const { words = [], others = [] } = Object.groupBy(findings.questions, ({ word }) => word ? "words" : "others");
    // As a device's key does, an order that swaps bytes holds for single registers too.
    const swapsBytes = order === "BADC" || order === "DCBA";
    const takesOrder = (point: ListPoint): boolean =>
      lacksOrder(point) || (swapsBytes && point.typed.order === undefined && !isBitTable(point.typed.table));
    const ordered = points.map((point) =>
      order !== undefined && takesOrder(point) ? { ...point, typed: { ...point.typed, order } } : point
    );
    const unstated = this.#unstated(ordered, settings);
    return { points: ordered, findings, questions: [...others, ...words, ...others.length > 0 ? [] : unstated] };
  }

  /** A configuration has defaults for these, but lists seldom say whether the defaults are right. */
  #unstated(points: ListPoint[], { addressing }: RegisterListSettings): RegisterQuestion[] {
    const place = { line: this.table.headerLine, column: 1, path: [], hasDefault: true };
    const bare = points.filter(({ typed }) => !typed.isAddressSure && typed.typedAddress === undefined);
    const questions: RegisterQuestion[] = [];
    if (addressing === undefined && bare.length > 0 && bare.every(({ typed }) => typed.address > 0)) {
      const cause = "the list does not say whether its addresses count from 0 or from 1";
      questions.push({ ...place, cause, fix: 'add "addressing:"', choices: ADDRESSING_CHOICES.slice(0, 2) });
    }
    if (points.some(lacksOrder)) {
      const cause = "the list does not give the order of the registers of a wide number";
      const choices = ORDERS.map((order) => ({ label: `${order}, ${ORDER_LABELS[order]}`, settings: { order } }));
      questions.push({ ...place, cause, fix: 'add "order:"', choices });
    }
    return questions;
  }
}

function lacksOrder({ typed }: ListPoint): boolean {
  return typed.order === undefined && isNumberType(typed.type) && registerCount(typed) > 1;
}
