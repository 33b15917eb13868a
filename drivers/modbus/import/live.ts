// Tries each answer to a question on the device itself. It only reads.

import type { PointValue } from "../../../core/pipeline/points/value_types.ts";
import type { TypedPoint } from "../point_schema.ts";
import { type ModbusFailure, scopeOf } from "../protocol/failure.ts";
import { fieldPoint } from "../protocol/field_point.ts";
import { Unreadable } from "../protocol/register_codec.ts";
import { readRequest } from "../protocol/request.ts";
import { TransactionError, type Unit } from "../unit.ts";
import { plausibility } from "./plausibility.ts";
import type { TrialPlan } from "./trial_plan.ts";

export interface LiveTrial {
  /** The points that were sampled. */
  points: { name: string; unit?: string }[];
  /** For each choice, their values, with the other open questions answered as suits that choice best. */
  values: (PointValue | Unreadable | undefined)[][];
  /** The choice whose values are clearly the most plausible, if there is one. */
  proposed?: number;
  /** Whether every choice reads the same just now. */
  areAlike?: boolean;
}

/** The samples under one choice, and one way of answering what is still open. */
interface Attempt {
  score: number;
  scores: number[];
  values: LiveTrial["values"][number];
  places: (string | undefined)[];
}

function bestOf(attempts: Attempt[]): Attempt {
  return attempts.reduce((best, attempt) => attempt.score > best.score ? attempt : best);
}

/** A sample that a choice leaves out is in nobody's way. */
function isSamePlace(a: string | undefined, b: string | undefined): boolean {
  return a === undefined || b === undefined || a === b;
}

/** How far the best choice must be ahead, where one usual value counts 2. */
const CLEAR_LEAD = 1;
/** A device may ignore the addresses that it lacks, but not this many before it has answered once. */
const MAX_SILENT_READS = 20;

export class LiveDevice {
  readonly #replies = new Map<string, Uint8Array | Unreadable>();
  #hasAnswered = false;
  #silence: ModbusFailure | undefined;

  constructor(readonly unit: Unit) {}

  /** Nothing if the values cannot tell the choices apart. Throws a TransactionError if the device is silent. */
  async try({ samples, candidates, isOfSomePoints }: TrialPlan): Promise<LiveTrial | undefined> {
    const tried: Attempt[][] = [];
    for (const completions of candidates) {
      const attempts: Attempt[] = [];
      for (const typed of completions) attempts.push(await this.#attempt(typed));
      tried.push(attempts);
    }
    // Unless the choices are about addresses, all are shown on the same registers, whatever is still open about those.
    const { places } = bestOf(tried.flat());
    const results = tried.map((attempts) => {
      const alike = attempts.filter((attempt) => attempt.places.every((place, at) => isSamePlace(place, places[at])));
      return bestOf(alike.length > 0 ? alike : attempts);
    });
    if (!this.#hasAnswered && this.#silence !== undefined) throw new TransactionError(this.#silence);
    if (samples.length === 0) return undefined;
    const [first, ...rest] = results.toSorted((a, b) => b.score - a.score);
    // Two types read the same for as long as no value is negative, and are then no rivals.
    const rivals = rest.filter(({ values }) =>
      !isOfSomePoints || values.some((value, at) => value !== first.values[at])
    );
    const suitsAll = first.scores.every((score, at) => score >= 0 || rest.every(({ scores }) => scores[at] <= 0));
    const isClear = first.score >= 0 && first.score - rivals[0]?.score >= CLEAR_LEAD && (suitsAll || !isOfSomePoints);
    return {
      points: samples,
      values: results.map(({ values }) => values),
      proposed: isClear ? results.indexOf(first) : undefined,
      areAlike: rivals.length === 0,
    };
  }

  async #attempt(typed: (TypedPoint | undefined)[]): Promise<Attempt> {
    const values: Attempt["values"] = [];
    for (const point of typed) values.push(point && await this.#read(point));
    const scores = values.map((value, index) => plausibility(value, typed[index]));
    const places = typed.map((point) => point && `${point.table} ${point.address}`);
    return { score: scores.reduce((sum, each) => sum + each, 0), scores, values, places };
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
