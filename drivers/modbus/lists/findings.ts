// What a list is read by, and what reading it brings up.

import { quote } from "../../../core/base/text.ts";
import type { Advice } from "../../../core/input/advice.ts";
import { CsvError } from "../../../core/input/csv.ts";
import type { PointDefaults } from "../point_keys.ts";
import type { Order } from "../protocol/register_codec.ts";
import type { ColumnName } from "./headings.ts";

/** What a cell stands for: other text, or keys of its point. */
export type Replacement = string | Record<string, string>;

export interface ListSettings extends PointDefaults {
  /** By heading. */
  columns?: Record<string, ColumnName>;
  /** By cell, for any column, or by heading and then by cell. */
  values?: Record<string, Replacement | Record<string, Replacement>>;
  sheet?: string;
  codePage?: string;
  unitId?: number;
  order?: Order;
  /** No gateway runs on it yet, so every doubt is a question. */
  isImport?: boolean;
}

export interface RegisterPlace {
  line: number;
  column: number;
  path: string[];
}

export interface Choice {
  label: string;
  settings: ListSettings;
}

/** Something that changes readings, and that only the user can settle. It is plain data, for any front end to ask. */
export interface Question extends RegisterPlace {
  cause: string;
  /** As keys of the device. */
  fix: string;
  choices: Choice[];
  /** For a question about a word, whose answer goes under `values`. */
  word?: { heading: string; cell: string };
  /** Release 0.1.0 did not ask, so in a list that it loaded this is only a warning. */
  isNew?: boolean;
  /** A configuration that does not say takes the first choice. */
  hasDefault?: boolean;
}

export type ListFault = RegisterPlace & Advice;

export class ListFindings {
  /** It has rows for several units. */
  isListByUnit = false;
  /** Each has cost its row. */
  readonly faults: ListFault[] = [];
  readonly questions: Question[] = [];
  /** The names of the rows that gave no point. */
  readonly failedRows: string[] = [];
  readonly warnings: string[] = [];
  /** What was left out or renamed. */
  readonly notes: string[] = [];
  /** The faults and the questions about words touch so few rows of a maker's list that the rest can do without them. */
  canSkipBadRows = false;
  readonly #asked = new Set<string>();

  /** Only the first question about a subject is kept. */
  ask(subject: string, question: Question): void {
    if (!this.#asked.has(subject)) this.questions.push(question);
    this.#asked.add(subject);
  }
}

/** A file has a list on each of several sheets, or for each of several devices. */
export class SeveralLists extends CsvError {
  constructor(readonly names: string[]) {
    super(1, "the file has several lists", `add "sheet:" to the device with one of ${names.map(quote).join(", ")}`);
  }
}

export function withAnswer(settings: ListSettings, answer: ListSettings): ListSettings {
  const values = { ...settings.values };
  for (const [key, value] of Object.entries(answer.values ?? {})) {
    const before = values[key];
    values[key] = typeof before === "object" && typeof value === "object" ? { ...before, ...value } : value;
  }
  return {
    ...settings,
    ...answer,
    ...answer.columns && { columns: { ...settings.columns, ...answer.columns } },
    ...answer.values && { values },
  };
}

/** Text as a key or a value inside YAML's braces. */
export function inYaml(text: string): string {
  return /^\p{L}[\p{L}\p{N} _]{0,59}$/u.test(text) ? text : JSON.stringify(text.slice(0, 200));
}
