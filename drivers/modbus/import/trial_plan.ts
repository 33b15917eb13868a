// Which points to read from a device so as to tell the answers to a question apart. It does no I/O.

import { withAnswer } from "../../../core/input/lists/questions.ts";
import type { ListPoint } from "../lists/interpret.ts";
import type { RegisterListSettings, RegisterQuestion } from "../lists/settings.ts";
import type { TypedPoint } from "../point_schema.ts";
import { isNumberType, registerCount } from "../protocol/register_codec.ts";
import type { Surveyor } from "./survey.ts";

export interface TrialPlan {
  samples: { name: string; unit?: string }[];
  /** For each choice, and for each way of answering what is then still open, the samples as they would be read. */
  candidates: (TypedPoint | undefined)[][][];
  /** Whether the question is about some points that need not be alike, so that an answer must suit every one. */
  isOfSomePoints?: boolean;
}

const SAMPLES = 12;
/** Later questions multiply the combinations, so only this many are varied, by this many choices. */
const MAX_OTHER_QUESTIONS = 3;
const MAX_CHOICES = 5;

/** Nothing if the question has too few choices to try, or too many. */
export function planTrial(
  surveyor: Surveyor,
  { choices, points: subjects }: RegisterQuestion,
  settings: RegisterListSettings,
): TrialPlan | undefined {
  if (choices.length < 2 || choices.length > MAX_CHOICES || subjects?.length === 0) return undefined;
  const answered = choices.map((choice) => withAnswer(settings, choice.settings));
  // The completions of a long list would not fit in memory together, so they are gone through twice.
  const fullest = answered.values().flatMap((each) => completions(surveyor, each, 0))
    .reduce((most, points) => points.length > most.length ? points : most, []);
  const names = subjects && new Set(subjects);
  const samples = sampleOf(fullest.filter(({ name }) => names?.has(name) ?? true)).map(({ name, typed }) => ({
    name,
    unit: typed.unit,
  }));
  const sampled = (points: ListPoint[]): (TypedPoint | undefined)[] =>
    samples.map((sample) => points.find(({ name }) => name === sample.name)?.typed);
  const candidates = answered.map((each) => Array.from(completions(surveyor, each, 0), sampled));
  return { samples, candidates, isOfSomePoints: subjects !== undefined };
}

/** The list's points under each way of answering what is still open. */
function* completions(surveyor: Surveyor, settings: RegisterListSettings, depth: number): Generator<ListPoint[]> {
  const { points, questions } = surveyor.survey(settings);
  const next = questions.find(({ word, choices }) => word === undefined && choices.length > 0);
  if (next === undefined || depth > 2 * MAX_OTHER_QUESTIONS) return yield points;
  for (const choice of next.choices.slice(0, depth < MAX_OTHER_QUESTIONS ? MAX_CHOICES : 1)) {
    yield* completions(surveyor, withAnswer(settings, choice.settings), depth + 1);
  }
}

/** The points that say most: those with a unit, a scale or several registers, and of as many units as can be. */
function sampleOf(points: ListPoint[]): ListPoint[] {
  const usable = points.filter(({ typed }) =>
    typed.readable !== false && (typed.doubt ?? typed.exponentFrom ?? typed.scaleFrom) === undefined
  );
  const seen = new Map<string, number>();
  const ranked = usable.map((point) => {
    const { unit, scale, type } = point.typed;
    const isWide = isNumberType(type) && registerCount({ type }) > 1;
    const kind = `${unit} ${isWide}`;
    const earlier = seen.get(kind) ?? 0;
    seen.set(kind, earlier + 1);
    const isTelling = /^(v|volts?|hz|°?c)$/i.test(unit ?? "");
    return { point, worth: [unit, scale, isWide, isTelling, isTelling].filter(Boolean).length - earlier };
  });
  return ranked.sort((a, b) => b.worth - a.worth).slice(0, SAMPLES).map(({ point }) => point)
    .sort((a, b) => a.line - b.line);
}
