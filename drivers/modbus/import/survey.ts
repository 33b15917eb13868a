// All that an import must settle about a file. It does no I/O, so any front end can put its questions.

import { decodeText, EncodingError } from "../../../core/base/text.ts";
import { CsvError, type CsvTable } from "../../../core/input/csv.ts";
import { tableIn } from "../../../core/input/lists/file.ts";
import { withAnswer } from "../../../core/input/lists/questions.ts";
import { REGISTER_LIST } from "../lists/format.ts";
import { type Interpretation, interpretList, type ListPoint } from "../lists/interpret.ts";
import { ADDRESSING_CHOICES } from "../lists/place_questions.ts";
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
/** How many further questions are answered to see whether a choice leads anywhere. */
const MAX_LOOKAHEAD = 2;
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
    const result = this.#results.get(key) ?? interpretList(this.table, { ...settings, isImport: true });
    const { points, findings } = result;
    this.#results.set(key, result);
    if (this.#results.size > Math.max(1, MAX_REMEMBERED_ROWS / this.table.rows.length)) {
      this.#results.delete(this.#results.keys().next().value!);
    }
    const { words = [], optional = [], others = [] } = Object.groupBy(
      findings.questions,
      ({ word, hasDefault }) => word ? "words" : hasDefault ? "optional" : "others",
    );
    // As a device's key does, an order that swaps bytes holds for single registers too.
    const swapsBytes = order === "BADC" || order === "DCBA";
    const takesOrder = (point: ListPoint): boolean =>
      lacksOrder(point) || (swapsBytes && point.typed.order === undefined && !isBitTable(point.typed.table));
    const ordered = points.map((point) =>
      order !== undefined && takesOrder(point) ? { ...point, typed: { ...point.typed, order } } : point
    );
    const unstated = this.#unstated(ordered, settings);
    const questions = [...others, ...words, ...others.length > 0 ? [] : [...unstated, ...optional]];
    return { ...result, points: ordered, questions };
  }

  /** The question without the choices under which most of the list could not be read, unless that is all of them. */
  withWorkingChoices(question: RegisterQuestion, settings: RegisterListSettings): RegisterQuestion {
    if (question.word !== undefined || question.hasDefault) return question;
    const choices = question.choices.filter((choice) => this.#mayWork(withAnswer(settings, choice.settings), 0));
    return choices.length === 0 ? question : { ...question, choices };
  }

  #mayWork(settings: RegisterListSettings, depth: number): boolean {
    let survey: ListSurvey;
    try {
      survey = this.survey(settings);
    } catch (error) {
      if (error instanceof CsvError) return false;
      throw error;
    }
    const { points, findings: { faults, failedRows }, questions } = survey;
    const faultyRows = new Set(faults.map(({ line }) => line)).size;
    if (2 * faultyRows > points.length + failedRows.length) return false;
    const next = questions.find(({ word, hasDefault }) => word === undefined && !hasDefault);
    // Rows are judged only once they have their columns and their places.
    if (points.length > 0 || next === undefined || depth === MAX_LOOKAHEAD) return true;
    return next.choices.some((choice) => this.#mayWork(withAnswer(settings, choice.settings), depth + 1));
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
