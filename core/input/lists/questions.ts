// What a point list is read by, and what reading it brings up.

import { quote } from "../../base/text.ts";
import type { Advice } from "../advice.ts";
import { CsvError } from "../csv.ts";

const MAX_LISTED = 5;

/** What a cell stands for: other text, or keys of its point. */
export type Replacement = string | Record<string, string>;

/** The keys of a device that say how its list is read. `Meaning` is what a column of its driver's lists can give. */
export interface ListSettings<Meaning extends string = string> {
  /** By heading. */
  columns?: Record<string, Meaning | "ignore">;
  /** By cell, for any column, or by heading and then by cell. */
  values?: Record<string, Replacement | Record<string, Replacement>>;
  sheet?: string;
  codePage?: string;
}

export interface CellPlace {
  line: number;
  column: number;
  /** The point's name, and perhaps its key. */
  path: string[];
}

export interface Choice<Settings> {
  label: string;
  /** What choosing it adds to the device's keys. */
  settings: Settings;
}

/** Something that changes readings, and that only the user can settle. It is plain data, for any front end to ask. */
export interface Question<Settings> extends CellPlace {
  cause: string;
  /** As keys of the device. */
  fix: string;
  choices: Choice<Settings>[];
  /** For a question about a word, whose answer goes under `values`. */
  word?: { heading: string; cell: string; example: string };
  /** The points whose live values can tell the choices apart, if that is not all of them. */
  points?: string[];
  /** An earlier release did not ask this, so in a list that it loaded the question is only a warning. */
  isNew?: boolean;
  /** A configuration that does not say takes the first choice. */
  hasDefault?: boolean;
}

export class ListFindings<Settings> {
  /** Each has cost its row. */
  readonly faults: (CellPlace & Advice)[] = [];
  readonly questions: Question<Settings>[] = [];
  /** The names of the rows that gave no point. */
  readonly failedRows: string[] = [];
  readonly warnings: string[] = [];
  /** What was left out or renamed. */
  readonly notes: string[] = [];
  /** Whether a column that every point needs is missing, so that no row can be read. */
  lacksColumn = false;
  /** Whether the faults and the questions about words touch so few rows that the rest can do without them. */
  canSkipBadRows = false;
  readonly #asked = new Set<string>();

  /** Only the first question about a subject is kept. */
  ask(subject: string, question: Question<Settings>): void {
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

export function withAnswer<Settings extends ListSettings>(settings: Settings, answer: Settings): Settings {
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

/** The first few items for a message, and how many more there are. */
export function firstFew(items: readonly unknown[], most: number = MAX_LISTED): string {
  return items.slice(0, most).join(", ") + (items.length > most ? ` and ${items.length - most} more` : "");
}
