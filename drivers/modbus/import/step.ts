// One step of the console's import: from a file and the answers so far, to the next question or to the clean list.

import { Refusal } from "../../../core/base/errors.ts";
import { CsvError } from "../../../core/input/csv.ts";
import { SeveralLists } from "../../../core/input/lists/questions.ts";
import type { RegisterListSettings, RegisterQuestion } from "../lists/settings.ts";
import { cleanList, soundPoints } from "./clean_list.ts";
import { deviceEntryOf, deviceKeysOf } from "./device_keys.ts";
import { sourceIn, Surveyor } from "./survey.ts";
import { planTrial, type TrialPlan } from "./trial_plan.ts";

export type ImportStep =
  | { question: Pick<RegisterQuestion, "line" | "path" | "cause" | "choices">; plan?: TrialPlan }
  | { csv: string; count: number; keys: Record<string, string>; notes: string[]; leftOut: string[] };

/** Room for 5000 points. Parsing YAML or TOML can take over a hundred times the size of the text. */
const MAX_FOREIGN_BYTES = 1024 * 1024;

/** `passed` has the causes of the questions whose rows are to be left out. Throws a Refusal. */
export async function importStep(
  name: string,
  bytes: Uint8Array,
  settings: RegisterListSettings,
  passed: string[],
): Promise<ImportStep> {
  try {
    const source = await sourceIn(bytes, name, settings, MAX_FOREIGN_BYTES);
    const surveyor = new Surveyor(source.table);
    const survey = surveyor.survey(settings);
    const { points, findings, questions } = survey;
    const next = questions.find(({ cause, word }) => word === undefined || !passed.includes(cause));
    const question = next && surveyor.withWorkingChoices(next, settings);
    if (question !== undefined) return { question, plan: planIfAny(surveyor, question, settings) };
    const { sound, reasons } = soundPoints(points);
    const needs = deviceKeysOf(source, survey).map((key) => `the device needs ${key}`);
    return {
      csv: new TextDecoder("utf-8", { ignoreBOM: true }).decode(cleanList(sound)),
      count: sound.length,
      keys: deviceEntryOf(source, survey),
      notes: [...needs, ...source.notes, ...findings.notes],
      leftOut: [...findings.failedRows, ...[...reasons].map(([{ name }, reason]) => `${name}: ${reason}`)],
    };
  } catch (error) {
    if (error instanceof SeveralLists && settings.sheet === undefined) {
      const choices = error.names.map((sheet) => ({ label: sheet, settings: { sheet } }));
      return { question: { line: 1, path: [], cause: "the file has several lists", choices } };
    }
    throw error instanceof CsvError ? new Refusal("invalid", `${name}, line ${error.line}: ${error.message}`) : error;
  }
}

/** A choice that leaves no list at all is no reason not to ask. */
function planIfAny(...args: Parameters<typeof planTrial>): TrialPlan | undefined {
  try {
    return planTrial(...args);
  } catch (error) {
    if (error instanceof CsvError) return undefined;
    throw error;
  }
}
