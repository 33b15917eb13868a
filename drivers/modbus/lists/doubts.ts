// What release 0.2.0 read without a question. An import asks it, and a configuration runs on with a warning.

import { formatAdvice } from "../../../core/input/advice.ts";
import type { ListFindings } from "../../../core/input/lists/questions.ts";
import type { RegisterListSettings, RegisterQuestion } from "./settings.ts";

/** Each is part of the status, which is sent over the uplink. */
const MAX_WARNINGS = 20;

export class Doubts {
  #warningCount = 0;
  readonly #questions = new Map<string, { question: RegisterQuestion; meanwhile: string }>();

  constructor(readonly findings: ListFindings<RegisterListSettings>, readonly isImport: boolean) {}

  /** `meanwhile` says how a configuration reads the list until it has the answer. The first about a subject is kept. */
  ask(subject: string, question: RegisterQuestion, meanwhile: string): void {
    const known = this.#questions.get(subject);
    if (known === undefined) this.#questions.set(subject, { question, meanwhile });
    else known.question.points?.push(...question.points ?? []);
  }

  note(text: string): void {
    this.findings.notes.push(text);
  }

  /** An import shows only notes. */
  warn(text: string): void {
    const shown = this.findings[this.isImport ? "notes" : "warnings"];
    if (++this.#warningCount <= MAX_WARNINGS) shown.push(text);
    else if (this.#warningCount === MAX_WARNINGS + 1) {
      shown.push("there are more doubts, which show once these are settled");
    }
  }

  /** Is called last, since these can be judged only once the rows have their places and their columns. */
  report(): void {
    for (const [subject, { question, meanwhile }] of this.#questions) {
      const { line, path, cause, fix } = question;
      const place = path.length > 0 ? `${path[0]}, on line ${line}: ` : "";
      if (this.isImport) this.findings.ask(subject, question);
      else this.warn(place + formatAdvice({ cause: `${cause}. ${meanwhile}`, fix }));
    }
  }
}
