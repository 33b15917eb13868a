// Turns a device's terms into the steps and cells of the graph.

import type { Point } from "../../core/pipeline/points/point.ts";
import { Arithmetic, isArithmetic } from "./arithmetic.ts";
import { bitOf, FUNCTIONS, OPERATORS } from "./functions.ts";
import { GraphCell, Input, type Step } from "./graph.ts";
import { OVER_TIME, type Total } from "./over_time.ts";
import { PointStep, type ResultListener } from "./point_step.ts";
import { type CallTerm, type Evaluate, Fault, type InputTerm, type Outcome, type Term, TYPE_WORDS } from "./term.ts";

/** Where the totals of one expression are kept. */
export interface Totals {
  /** Is called for each in turn, from left to right. */
  open(): Total;
  changed(total: Total): void;
}

export class Program {
  readonly steps: Step[] = [];
  readonly #arithmetic = new Arithmetic();
  readonly #inputs = new Map<string, Input>();

  addPoint(point: Point, term: Term, rank: number, totals: Totals, listener: ResultListener): PointStep {
    const reads = new Set<GraphCell>();
    const evaluate = this.#build(term, reads, rank, totals);
    const codeStart = isArithmetic(term)
      ? this.#arithmetic.compile(term, (input) => this.#input(input, reads).slot)
      : undefined;
    return this.#link(new PointStep(point, this.#arithmetic, codeStart, listener, evaluate, rank, [...reads]));
  }

  /** Adds a step that is given the terms' evaluators, and runs whenever one of their inputs has been read. */
  add(terms: readonly Term[], rank: number, totals: Totals, makeRun: (evaluators: Evaluate[]) => Step["run"]): Step {
    const reads = new Set<GraphCell>();
    const evaluators = terms.map((term) => this.#build(term, reads, rank, totals));
    return this.#link({ rank, reads: [...reads], isDue: true, run: makeRun(evaluators) });
  }

  #link<Linked extends Step>(step: Linked): Linked {
    for (const cell of step.reads) cell.readers.push(step);
    this.steps.push(step);
    return step;
  }

  #build(term: Term, reads: Set<GraphCell>, rank: number, totals: Totals): Evaluate {
    if (term.kind === "constant") return () => term.value;
    if (term.kind === "input") return reader(this.#input(term, reads));
    if (Object.hasOwn(OVER_TIME, term.name)) {
      const cell = this.#remember(term, rank, totals);
      reads.add(cell);
      return () => cell.content as Outcome;
    }
    const args = term.args.map((argument) => this.#build(argument, reads, rank, totals));
    const evaluate = (OPERATORS[term.name] ?? FUNCTIONS[term.name]).build(args, term.name);
    if (term.name !== "bit" || term.args[0].kind !== "input") return evaluate;
    // A status word of 64 bits is too large to be a number.
    const word = this.#input(term.args[0], reads);
    return () => {
      const position = args[1]();
      return typeof word.content === "bigint" && typeof position === "number"
        ? bitOf(word.content, position)
        : evaluate();
    };
  }

  #input(term: InputTerm, reads: Set<GraphCell>): Input {
    const key = `${term.device}/${term.point}/${term.type}/${term.maxAgeMs}`;
    const input = this.#inputs.get(key) ?? new Input(term, this.#arithmetic.numbers, this.#arithmetic.newSlot());
    this.#inputs.set(key, input);
    reads.add(input);
    return input;
  }

  /** It is a step of its own, so that it sees each reading of its own input once, whichever branch is taken. */
  #remember({ name, args }: CallTerm, rank: number, totals: Totals): GraphCell {
    const memory = OVER_TIME[name].create(name === "rate" ? { total: 0 } : totals.open());
    const waiting = new Fault(`${name} is waiting for the next reading`, true);
    const cell = new GraphCell(waiting);
    const typeWrapAt = args[0].kind === "input" ? args[0].wrapAt : undefined;
    const step = this.add(args, rank, totals, ([evaluate, evaluateWrap]) => (nowMs, _timeMs, isPoll) => {
      const wrapAt = (evaluateWrap?.() ?? typeWrapAt) as number | Fault | undefined;
      const value = wrapAt instanceof Fault ? wrapAt : evaluate() as number | Fault;
      // A reading from before the start has no place in time, which would falsify a rate or an integral.
      cell.set(isPoll || value instanceof Fault ? memory.next(value, nowMs, wrapAt as number) : waiting);
      if (memory.kept !== undefined && !(cell.content instanceof Fault)) totals.changed(memory.kept);
    });
    step.writes = [cell];
    return cell;
  }
}

function reader(input: Input): Evaluate {
  const { device, point, type } = input.term;
  const wrongType = new Fault(`${device}.${point} is not ${TYPE_WORDS[type]}`);
  const tooLarge = new Fault(`${device}.${point} is beyond 2^53, and so cannot be computed with exactly`);
  const isNumber = type === "number";
  return () => {
    const { content } = input;
    if (typeof content === "number") return isNumber ? content : wrongType;
    if (typeof content === "object") return content;
    if (typeof content !== "bigint") {
      return (typeof content === "string" ? "string" : "boolean") === type ? content : wrongType;
    }
    return !isNumber ? wrongType : Number.isSafeInteger(Number(content)) ? Number(content) : tooLarge;
  };
}
