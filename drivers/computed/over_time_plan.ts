// Prepares the functions over time of a checked expression. It gives each total its identity, and takes an argument that
// reads several devices apart, since each of them is read at its own times.

import { fingerprintOf } from "../../core/gateway/config/fingerprint.ts";
import { CONTROL_FUNCTIONS } from "./control/functions.ts";
import { linearFormOf, numberCall, type Piece, termOfPieces } from "./linear.ts";
import { OVER_TIME } from "./over_time.ts";
import { callsOf, type CallTerm, inputsOf, type InputTerm, type Term, textOf, type TotalName } from "./term.ts";

/** What the plan needs to know of the points that expressions read. */
export interface PointFacts {
  /** The expression of a computed point as it was written, and whether the point has rules that can make it bad. */
  computed(input: InputTerm): { term: Term; hasRange: boolean } | undefined;
  /** As `placeOfPoint`, for any other point. */
  placeOf(input: InputTerm): unknown;
}

export class OverTimePlan {
  /** By the term of a computed point. */
  readonly #sources = new Map<Term, Map<string, InputTerm>>();
  readonly #subjects = new Map<Term, string>();

  constructor(readonly facts: PointFacts) {}

  /** `name` is that of the expression's first total, without its number. */
  prepare(whole: Term, name: Pick<TotalName, "key" | "device" | "point" | "expr" | "sources">): Term {
    let count = 0;
    const prepare = (term: Term): Term => {
      if (term.kind !== "call") return term;
      // The numbers are part of the saved keys, so a total gets its own before those within it do.
      const number = term.name === "integral" || term.name === "increase" ? count++ : undefined;
      const call = { ...term, args: term.args.map(prepare) };
      if (call.name === "rate") return this.#rate(call);
      if (Object.hasOwn(CONTROL_FUNCTIONS, call.name)) return { ...call, memory: this.#subjectOf(term) };
      if (number === undefined) return call;
      const total = { ...name, key: `${name.key}/${number}`, call: textOf(term), subject: this.#subjectOf(term) };
      return call.name === "integral" ? { ...call, total } : { ...call, total, parts: this.#counters(call) };
    };
    return callsOf(whole).some(isOverTime) ? prepare(whole) : whole;
  }

  /** The rate of a sum is the sum of the rates. */
  #rate({ args: [argument] }: CallTerm): Term {
    const rateOf = (term: Term): CallTerm => ({
      ...numberCall("rate", [term]) as CallTerm,
      awaited: this.#awaited(term),
    });
    return termOfPieces(this.#bySource(argument).map(({ factor, term }) => ({ factor, term: rateOf(term) })));
  }

  /** Each device's counter wraps, fails and is swapped by itself. A `wrapAt` is about the argument as a whole. */
  #counters({ args: [argument, wrapAt] }: CallTerm): CallTerm["parts"] {
    const pieces = wrapAt === undefined ? this.#bySource(argument) : [{ factor: 1, term: argument }];
    return pieces.map((piece) => ({
      ...piece,
      subject: this.#subjectOf(piece.term),
      sources: [...this.#sourcesOf(piece.term).values()],
      awaited: this.#awaited(piece.term),
    }));
  }

  /** A piece for each source, as far as the term is a sum. What one poll gives stays together, as it may be one number. */
  #bySource(term: Term): Piece[] {
    if (this.#sourcesOf(term).size < 2) return [{ factor: 1, term }];
    const { pieces } = linearFormOf(term, (input) => {
      const { term, hasRange } = this.facts.computed(input) ?? {};
      return term && !hasRange && this.#sourcesOf(term).size > 1 && !callsOf(term).some(isOverTime) ? term : undefined;
    });
    const groups = Map.groupBy(pieces, ({ term }) => [...this.#sourcesOf(term).keys()].sort().join());
    return Array.from(groups.values(), (group) => {
      const [{ factor }] = group;
      if (factor === 0) return { factor: 1, term: termOfPieces(group) };
      return { factor, term: termOfPieces(group.map((piece) => ({ ...piece, factor: piece.factor / factor }))) };
    });
  }

  /** For a term that still has several sources, a point of each that must be read between two of its samples. */
  #awaited(term: Term): InputTerm[] | undefined {
    const inputs = [...this.#sourcesOf(term).values()];
    const polled = inputs.filter(({ pollMs }) => pollMs !== undefined);
    return inputs.length < 2 ? undefined : polled.length > 0 ? polled : inputs;
  }

  /** One point for each device and period that the term reads, through any computed points. */
  #sourcesOf(term: Term): Map<string, InputTerm> {
    if (!this.#sources.has(term)) {
      const sources = inputsOf(term).flatMap((input): [string, InputTerm][] => {
        const computed = this.facts.computed(input);
        return computed ? [...this.#sourcesOf(computed.term)] : [[`${input.device}/${input.pollMs}`, input]];
      });
      this.#sources.set(term, new Map(sources));
    }
    return this.#sources.get(term)!;
  }

  /** A digest of what the term computes, from which places. No rename changes it. */
  #subjectOf(term: Term): string {
    if (term.kind === "constant") return JSON.stringify(term.value);
    if (!this.#subjects.has(term)) {
      const computed = term.kind === "input" ? this.facts.computed(term) : undefined;
      const content = term.kind === "call"
        ? [term.name, ...term.args.map((argument) => this.#subjectOf(argument))]
        : this.facts.placeOf(term);
      this.#subjects.set(
        term,
        computed ? this.#subjectOf(computed.term) : fingerprintOf(JSON.stringify(content)).slice(0, 16),
      );
    }
    return this.#subjects.get(term)!;
  }
}

function isOverTime({ name }: CallTerm): boolean {
  return Object.hasOwn(OVER_TIME, name) || Object.hasOwn(CONTROL_FUNCTIONS, name);
}
