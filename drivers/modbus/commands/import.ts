import * as v from "valibot";
import { codeOf, messageOf, UserError } from "../../../core/base/errors.ts";
import { exists } from "../../../core/base/files.ts";
import { counted, escapeControls } from "../../../core/base/text.ts";
import { formatAdvice } from "../../../core/input/advice.ts";
import { type Command, parseArguments, readArgument, UsageError } from "../../../core/input/command.ts";
import { CsvError, headerFix, NO_HEADER } from "../../../core/input/csv.ts";
import { codePageFix, NEEDS_CODE_PAGE, readListFile } from "../../../core/input/lists/file.ts";
import { SeveralLists, withAnswer } from "../../../core/input/lists/questions.ts";
import { cleanList, soundPoints } from "../import/clean_list.ts";
import { deviceKeysOf } from "../import/device_keys.ts";
import type { ForeignSource } from "../import/foreign.ts";
import { LiveDevice } from "../import/live.ts";
import { type ListSurvey, sourceIn, Surveyor } from "../import/survey.ts";
import { planTrial } from "../import/trial_plan.ts";
import { headerHint } from "../lists/format.ts";
import { LIST_ENTRIES, type RegisterListSettings, type RegisterQuestion } from "../lists/settings.ts";
import { orderField } from "../point_keys.ts";
import { UNIT_ENTRIES } from "../schema.ts";
import { Unit } from "../unit.ts";
import { Answers, asOptions, mapIn, say, showQuestion } from "./import_dialogue.ts";
import { type Given, LINK_FLAGS, LINK_OPTIONS, readTarget } from "./options.ts";
import { withBus } from "./with_bus.ts";

const LIST_OPTIONS = ["table", "addressing", "order", "sheet", "code-page", "halves", "unit"];
/** The usual fixes name keys of a device, where this command has options. */
const FIXES_BY_CODE: Record<string, string | undefined> = {
  [NEEDS_CODE_PAGE]: codePageFix("give --code-page"),
  [NO_HEADER]: headerFix(headerHint("with --columns")),
};

export const importList: Command = async (args) => {
  const given = parseArguments(args, {
    options: [...LINK_OPTIONS, ...LIST_OPTIONS, "out"],
    // Several questions may each offer one of these.
    repeatable: ["columns", "values"],
    flags: [...LINK_FLAGS, "yes", "ask", "partial"],
    operands: ["FILE"],
  });
  const { options, repeated, flags, operands: [file] } = given;
  const maps = repeated.map(({ name, value }): RegisterListSettings => ({
    [name]: readMap(`--${name}`, LIST_ENTRIES[name], value),
  }));
  const isLive = LINK_OPTIONS.some((name) => name in options);
  if (flags.has("yes") && !isLive) {
    throw new UsageError("--yes takes the proposals of a device. Give --port or --host.");
  }
  if (options.out !== undefined && exists(options.out)) {
    throw new UserError(`${options.out} exists. Remove it, or give --out another name.`);
  }
  const target = isLive ? readTarget(given) : undefined;
  const settings = { ...maps.reduce(withAnswer, readSettings(given)), ...target && { unitId: target.settings.unitId } };
  const bytes = await readListFile(file).catch((error) => Promise.reject(new UserError(error.message)));
  using answers = flags.has("ask") || Deno.stdin.isTerminal() ? new Answers() : undefined;
  const interview = new Interview(settings, flags, answers);
  try {
    const source = await interview.chooseSource(bytes, file);
    const surveyor = new Surveyor(source.table);
    const survey = target === undefined ? await interview.settle(surveyor) : await withBus(
      target,
      flags.has("frames"),
      (bus) => interview.settle(surveyor, new LiveDevice(new Unit(bus, target.settings))),
    );
    const notes = [...source.notes, ...interview.notes];
    const outcome = await finish(survey, notes, answers !== undefined || flags.has("partial"), options.out);
    const keys = [`"points: ${options.out ?? "FILE.csv"}"`, ...deviceKeysOf(source, survey)];
    say(`${outcome}. Give the device ${keys.join(", ")}.`);
    if (interview.hasLearnt) say(`To do the same without questions: ${asOptions(interview.settings)}`);
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    const message = formatAdvice({ cause: error.cause, fix: FIXES_BY_CODE[codeOf(error) ?? ""] ?? error.fix });
    throw new UserError(escapeControls(`${file}:${error.line}: ${message}`));
  }
};

function readSettings({ options }: Given): RegisterListSettings {
  return {
    table: readArgument("--table", UNIT_ENTRIES.table, options.table),
    addressing: readArgument("--addressing", UNIT_ENTRIES.addressing, options.addressing),
    order: readArgument("--order", v.optional(orderField), options.order),
    sheet: options.sheet,
    halves: readArgument("--halves", LIST_ENTRIES.halves, options.halves),
    codePage: readArgument("--code-page", LIST_ENTRIES.codePage, options["code-page"]),
    unitId: options.unit === undefined ? undefined : readArgument("--unit", UNIT_ENTRIES.unitId, options.unit),
  };
}

function readMap<Schema extends v.GenericSchema>(name: string, schema: Schema, text: string): v.InferOutput<Schema> {
  const { success, output, issues } = v.safeParse(schema, mapIn(text));
  if (success) return output;
  throw new UsageError(`${name}: ${issues[0].message}`);
}

/** Settles a file's questions by the device, by the user or by their defaults, in that order. */
class Interview {
  readonly notes: string[] = [];
  hasLearnt = false;

  constructor(
    public settings: RegisterListSettings,
    readonly flags: Given["flags"],
    readonly answers: Answers | undefined,
  ) {}

  async chooseSource(bytes: Uint8Array, file: string): Promise<ForeignSource> {
    try {
      return await sourceIn(bytes, file, this.settings);
    } catch (error) {
      if (!(error instanceof SeveralLists) || this.settings.sheet !== undefined) throw error;
      const choices = error.names.map((sheet) => ({ label: sheet, settings: { sheet } }));
      await this.#put({ line: 1, column: 1, path: [], cause: "the file has several lists", fix: "", choices });
      return await sourceIn(bytes, file, this.settings);
    }
  }

  async settle(surveyor: Surveyor, live?: LiveDevice): Promise<ListSurvey> {
    const passed = new Set<string>();
    const keyOf = ({ word, cause }: RegisterQuestion): string => `${word?.heading} ${cause}`;
    for (;;) {
      const survey = surveyor.survey(this.settings);
      const next = survey.questions.find((question) => !passed.has(keyOf(question)));
      if (next === undefined) return survey;
      const question = surveyor.withWorkingChoices(next, this.settings);
      if (!await this.#put(question, live && { device: live, surveyor })) passed.add(keyOf(question));
    }
  }

  /** Resolves to false for a question that may stay open. Throws for one that may not. */
  async #put(question: RegisterQuestion, live?: { device: LiveDevice; surveyor: Surveyor }): Promise<boolean> {
    const { choices, word, hasDefault, cause, line, fix } = question;
    if (word !== undefined && this.answers === undefined) return false;
    if (word === undefined && choices.length === 0) throw new CsvError(line, cause, fix);
    const plan = live && planTrial(live.surveyor, question, this.settings);
    const trial = plan && await live.device.try(plan);
    if (
      hasDefault && this.answers === undefined &&
      (live === undefined || (plan?.isOfSomePoints && trial?.areAlike !== false))
    ) {
      this.notes.push(`${cause}, so the default holds: ${choices[0].label}`);
      return false;
    }
    showQuestion(question, trial);
    const proposed = choices[trial?.proposed ?? -1]?.settings;
    const answer = proposed && this.flags.has("yes") ? proposed : await this.#ask(question, trial?.proposed);
    if (answer === undefined) return false;
    this.settings = withAnswer(this.settings, answer);
    return this.hasLearnt = true;
  }

  async #ask(
    { choices, word, hasDefault }: RegisterQuestion,
    proposed: number | undefined,
  ): Promise<RegisterListSettings | undefined> {
    if (this.answers === undefined) {
      const more = proposed === undefined ? "" : ", or --yes for every answer that is marked plausible";
      throw new UserError(`Nothing was written. Add the option for the right answer${more}.`);
    }
    const preset = proposed ?? (hasDefault ? 0 : undefined);
    const prompt = word !== undefined
      ? `What does it mean? Type ${word.example}, or nothing to leave such rows out: `
      : `Which is it?${preset === undefined ? "" : ` [${preset + 1}]`} `;
    for (;;) {
      const typed = await this.answers.next(prompt);
      if (typed === "" && word !== undefined) return undefined;
      const chosen = choices[typed === "" ? preset ?? -1 : Number(typed) - 1];
      if (chosen !== undefined) return chosen.settings;
      const { success, output, issues } = v.safeParse(
        LIST_ENTRIES.values,
        word && { [word.heading]: { [word.cell]: mapIn(typed) } },
      );
      if (word !== undefined && success) return { values: output };
      say(issues?.[0].message ?? `Type a number from 1 to ${choices.length}.`);
    }
  }
}

/** Writes the list, and resolves to the words for how that went. */
async function finish(
  survey: ListSurvey,
  notes: string[],
  mayBePartial: boolean,
  out: string | undefined,
): Promise<string> {
  const { findings, questions } = survey;
  const { sound, reasons } = soundPoints(survey.points);
  const words = questions.filter(({ word }) => word !== undefined);
  const explained = new Set([...findings.faults, ...words].map(({ path }) => path[0]));
  const alike = findings.failedRows.filter((name) => !explained.has(name));
  const leftOut = [
    ...findings.faults.map(({ line, path, ...advice }) => `line ${line}: ${path.join(".")}: ${formatAdvice(advice)}`),
    ...words.map(({ line, path, cause, word }) =>
      `line ${line}: ${path.join(".")}: ${cause}. Fix: ${
        asOptions({ values: { [word!.heading]: { [word!.cell]: "MEANING" } } })
      }, with ${word!.example}`
    ),
    ...alike.length > 0 ? [`for the same reasons: ${alike.join(", ")}`] : [],
    ...[...reasons].map(([{ line, name }, reason]) => `line ${line}: ${name}: ${reason}`),
  ];
  const remarks = [...notes, ...findings.notes].map((note) => `Note: ${note}.`);
  if (remarks.length > 0) say(...remarks);
  if (leftOut.length > 0) say("Left out:", ...leftOut.map((line) => `  ${line}`));
  if (sound.length === 0) throw new UserError("No point is left, so nothing was written.");
  if (findings.failedRows.length > 0 && !findings.canSkipBadRows && !mayBePartial) {
    throw new UserError("Nothing was written. Say what these rows mean, or add --partial to do without them.");
  }
  const list = cleanList(sound);
  if (out === undefined) await ReadableStream.from([list]).pipeTo(Deno.stdout.writable, { preventClose: true });
  else {
    await Deno.writeFile(out, list, { createNew: true }).catch((error) => {
      throw new UserError(`Cannot write ${out}: ${messageOf(error)}`);
    });
  }
  const missing = findings.failedRows.length + reasons.size;
  return `Imported ${counted(sound.length, "point")}, and left out ${missing}`;
}
