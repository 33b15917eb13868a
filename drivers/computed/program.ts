// Turns a device's terms into the steps and cells of the graph.

import type { Point } from "../../core/pipeline/points/point.ts";
import { Arithmetic, isArithmetic } from "./arithmetic.ts";
import { bitOf, FUNCTIONS, OPERATORS } from "./functions.ts";
import { GraphCell, Input, type Step } from "./graph.ts";
import { Increase, integral, OVER_TIME, rate } from "./over_time.ts";
import { PointStep, type ResultListener } from "./point_step.ts";
import type { Total } from "./total.ts";
import {
  type CallTerm,
  type CounterPart,
  type Evaluate,
  Fault,
  type InputTerm,
  type Outcome,
  type Term,
  TYPE_WORDS,
} from "./term.ts";

export interface ProgramOwner {
  /** The total with this key, or why it is not known. */
  totalAt(key: string): Total | Fault;
  /** A counter of this increase has a reading that is being held back, or has ceased to. */
  doubted(increase: CallTerm, part: CounterPart, value: number | undefined): void;
}

export class Program {
  readonly steps: Step[] = [];
  readonly #arithmetic = new Arithmetic();
  readonly #inputs = new Map<string, Input>();
  /** By key, the cell that shows each total. */
  readonly totalCells: Map<string, GraphCell> = new Map();

  constructor(readonly owner: ProgramOwner) {}

  addPoint(point: Point, term: Term, rank: number, listener: ResultListener): PointStep {
    const reads = new Set<GraphCell>();
    const evaluate = this.#build(term, reads, rank);
    const codeStart = isArithmetic(term)
      ? this.#arithmetic.compile(term, (input) => this.#input(input, reads).slot)
      : undefined;
    return this.#link(new PointStep(point, this.#arithmetic, codeStart, listener, evaluate, rank, [...reads]));
  }

  /** Adds a step that is given the terms' evaluators, and runs whenever one of their inputs has been read. */
  add(terms: readonly Term[], rank: number, makeRun: (evaluators: Evaluate[]) => Step["run"]): Step {
    const reads = new Set<GraphCell>();
    const evaluators = terms.map((term) => this.#build(term, reads, rank));
    return this.#link({ rank, reads: [...reads], isDue: true, run: makeRun(evaluators) });
  }

  #link<Linked extends Step>(step: Linked): Linked {
    for (const cell of step.reads) cell.readers.push(step);
    this.steps.push(step);
    return step;
  }

  #build(term: Term, reads: Set<GraphCell>, rank: number): Evaluate {
    if (term.kind === "constant") return () => term.value;
    if (term.kind === "input") return reader(this.#input(term, reads));
    if (Object.hasOwn(OVER_TIME, term.name)) {
      const cell = this.#remember(term, rank);
      reads.add(cell);
      return () => cell.content as Outcome;
    }
    const args = term.args.map((argument) => this.#build(argument, reads, rank));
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

  /** It has steps of its own, so that it sees each reading of its own inputs once, whichever branch is taken. */
  #remember(term: CallTerm, rank: number): GraphCell {
    const { name, args: [argument, wrapTerm], parts } = term;
    const waiting = new Fault(`${name} is waiting for the next reading`, true);
    const total = term.total && this.owner.totalAt(term.total.key);
    const cell = new GraphCell(waiting);
    if (total instanceof Fault) {
      this.add([argument], rank, () => () => cell.set(total)).writes = [cell];
    } else if (parts === undefined) {
      const memory = total === undefined ? rate() : integral(total);
      this.#sample([argument], term.awaited, cell, rank, (value, nowMs) => memory(value, nowMs));
    } else {
      const increase = new Increase(total!, parts, waiting, (part, value) => this.owner.doubted(term, part, value));
      for (const part of parts) {
        const typeWrapAt = part.term.kind === "input" ? part.term.wrapAt : undefined;
        const next = (value: number | Fault, nowMs: number, wrapAt = typeWrapAt ?? Infinity): Outcome =>
          increase.next(part, value, nowMs, wrapAt);
        this.#sample(wrapTerm ? [part.term, wrapTerm] : [part.term], part.awaited, cell, rank, next);
      }
    }
    if (term.total !== undefined) this.totalCells.set(term.total.key, cell);
    return cell;
  }

  /** Sets the cell to what `next` makes of each sample of one or two terms. A sample needs all of `awaited` read anew. */
  #sample(
    terms: readonly Term[],
    awaited: readonly InputTerm[] = [],
    cell: GraphCell,
    rank: number,
    next: (value: number | Fault, nowMs: number, second?: number) => Outcome,
  ): void {
    const inputs = awaited.map((term) => this.#input(term, new Set()));
    const readings = inputs.map(() => 0);
    const step = this.add([...terms, ...awaited], rank, (evaluators) => (nowMs, _timeMs, isPoll) => {
      const second = terms.length > 1 ? evaluators[1]() as number | Fault : undefined;
      const value = second instanceof Fault ? second : evaluators[0]() as number | Fault;
      const isBad = value instanceof Fault;
      // A reading from before the start has no place in time, which would falsify a rate or an integral.
      if (!isBad && isPoll && inputs.some((input, index) => input.readings === readings[index])) return;
      inputs.forEach((input, index) => readings[index] = input.readings);
      if (isPoll || isBad) cell.set(next(value, nowMs, second as number));
    });
    step.writes = [cell];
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
