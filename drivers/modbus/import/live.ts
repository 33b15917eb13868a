// Tries each answer to a question on the device itself. It only reads.

import { withAnswer } from "../../../core/input/lists/questions.ts";
import type { PointValue } from "../../../core/pipeline/points/value_types.ts";
import type { ListPoint } from "../lists/interpret.ts";
import type { RegisterListSettings, RegisterQuestion } from "../lists/settings.ts";
import type { TypedPoint } from "../point_schema.ts";
import { type ModbusFailure, scopeOf } from "../protocol/failure.ts";
import { fieldPoint } from "../protocol/field_point.ts";
import { isNumberType, registerCount, Unreadable } from "../protocol/register_codec.ts";
import { readRequest } from "../protocol/request.ts";
import { TransactionError, type Unit } from "../unit.ts";
import { plausibility } from "./plausibility.ts";
import type { Surveyor } from "./survey.ts";

export interface LiveTrial {
  /** The points that were sampled. */
  points: { name: string; unit?: string }[];
  /** For each choice, their values, with the other open questions answered as suits that choice best. */
  values: (PointValue | Unreadable | undefined)[][];
  /** The choice whose values are clearly the most plausible, if there is one. */
  proposed?: number;
}

const SAMPLES = 12;
/** How far the best choice must be ahead, where one usual value counts 2. */
const CLEAR_LEAD = 1;
/** Later questions multiply the combinations, so only this many are varied, by this many choices. */
const MAX_OTHER_QUESTIONS = 3;
const MAX_CHOICES = 4;
/** A device may ignore the addresses that it lacks, but not this many before it has answered once. */
const MAX_SILENT_READS = 20;

export class LiveDevice {
  readonly #replies = new Map<string, Uint8Array | Unreadable>();
  #hasAnswered = false;
  #silence: ModbusFailure | undefined;

  constructor(readonly unit: Unit, readonly surveyor: Surveyor) {}

  /** Nothing if the values cannot tell the choices apart. Throws a TransactionError if the device is silent. */
  async try({ choices }: RegisterQuestion, settings: RegisterListSettings): Promise<LiveTrial | undefined> {
    if (choices.length < 2 || choices.length > MAX_CHOICES) return undefined;
    const candidates = choices.map((choice) => this.#completions(withAnswer(settings, choice.settings), 0));
    const samples = sampleOf(
      candidates.flat().reduce((most, points) => points.length > most.length ? points : most, []),
    );
    const results = [];
    for (const completions of candidates) {
      let best = { score: -Infinity, values: [] as LiveTrial["values"][number] };
      for (const points of completions) {
        const typed = samples.map((sample) => points.find(({ name }) => name === sample.name)?.typed);
        const values: typeof best.values = [];
        for (const point of typed) values.push(point && await this.#read(point));
        const score = values.reduce((sum: number, value, index) => sum + plausibility(value, typed[index]), 0);
        if (score > best.score) best = { score, values };
      }
      results.push(best);
    }
    if (!this.#hasAnswered && this.#silence !== undefined) throw new TransactionError(this.#silence);
    if (samples.length === 0) return undefined;
    const [first, second] = results.toSorted((a, b) => b.score - a.score);
    return {
      points: samples.map(({ name, typed }) => ({ name, unit: typed.unit })),
      values: results.map(({ values }) => values),
      proposed: first.score >= 0 && first.score - second.score >= CLEAR_LEAD ? results.indexOf(first) : undefined,
    };
  }

  /** The list's points under each way of answering what is still open. */
  #completions(settings: RegisterListSettings, depth: number): ListPoint[][] {
    const { points, questions } = this.surveyor.survey(settings);
    const next = questions.find(({ word, choices }) => word === undefined && choices.length > 0);
    if (next === undefined || depth > 2 * MAX_OTHER_QUESTIONS) return [points];
    return next.choices.slice(0, depth < MAX_OTHER_QUESTIONS ? MAX_CHOICES : 1).flatMap((choice) =>
      this.#completions(withAnswer(settings, choice.settings), depth + 1)
    );
  }

  async #read(point: TypedPoint): Promise<PointValue | Unreadable> {
    const { table, address, count, registerBytes, decode } = fieldPoint({ ...point, order: point.order ?? "ABCD" });
    const key = `${table} ${address} ${count}`;
    if (!this.#replies.has(key)) {
      const read = this.unit.prepare(readRequest(this.unit.settings.unitId, table, address, count, registerBytes));
      const failure = await this.unit.run(read);
      if (failure === undefined || scopeOf(failure) === "request") this.#hasAnswered = true;
      else this.#silence = failure;
      const isHopeless = failure?.kind === "notSent" || (!this.#hasAnswered && this.#replies.size >= MAX_SILENT_READS);
      if (isHopeless) throw new TransactionError(failure!);
      this.#replies.set(key, failure ? new Unreadable(failure.reason) : read.request.reply.slice());
    }
    const reply = this.#replies.get(key)!;
    return reply instanceof Unreadable ? reply : decode(reply, address);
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
