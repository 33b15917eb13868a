// Turns a device's terms into the steps and cells of the graph.

import { NamedTimers } from "../../core/base/named_timers.ts";
import type { Point } from "../../core/pipeline/points/point.ts";
import { ordinaryPaceOf } from "../../core/pipeline/points/counter_limits.ts";
import { Arithmetic, isArithmetic } from "./arithmetic.ts";
import { CONTROL_FUNCTIONS, type ControlSurroundings } from "./control/functions.ts";
import { bitOf, FUNCTIONS, OPERATORS } from "./functions.ts";
import { GraphCell, Input, type Step } from "./graph.ts";
import { type CounterFacts, Increase, integral, OVER_TIME, rate } from "./over_time.ts";
import { PointStep, type ResultListener } from "./point_step.ts";
import type { Total } from "./total.ts";
import {
  type CallTerm,
  type CounterPart,
  type Evaluate,
  Fault,
  type InputTerm,
  isNull,
  type Outcome,
  RELEASED,
  SETPOINT,
  type Term,
  TYPE_WORDS,
  type Value,
} from "./term.ts";

/** Setpoints and schedules are read by no poll, so they count as read again this often. */
export const REPEAT_MS = 60_000;

export function isRepeated({ name }: CallTerm): boolean {
  return name === SETPOINT || CONTROL_FUNCTIONS[name]?.followsClock === true;
}

export interface ProgramOwner extends ControlSurroundings {
  /** The value of the setpoint with this key, or why it is not known. */
  setpointAt(key: string): Value | Fault;
  /** Computes what follows from a step that has become due between two polls. */
  refresh(): void;
  /** The total with this key, or why it is not known. */
  totalAt(key: string): Total | Fault;
  /** The live point of any device, if it has one of this name just now. */
  pointOf(device: string, point: string): Point | undefined;
  /** A counter of this increase has a reading that is being held back, or has ceased to. */
  doubted(increase: CallTerm, part: CounterPart, value: number | undefined): void;
}

export class Program {
  readonly steps: Step[] = [];
  readonly #arithmetic = new Arithmetic();
  readonly #inputs = new Map<string, Input>();
  /** By key, the cell that shows each total. */
  readonly totalCells: Map<string, GraphCell> = new Map();

  /** By key. */
  readonly setpointCells: Map<string, GraphCell> = new Map();
  /** The cells that follow the wall clock, each with what gives its content. */
  readonly #clockCells = new Map<GraphCell, () => Outcome>();
  readonly #timers = new NamedTimers();

  constructor(readonly owner: ProgramOwner) {}

  /** Those of all its terms. */
  get inputTerms(): InputTerm[] {
    return Array.from(this.#inputs.values(), ({ term }) => term);
  }

  get followsClock(): boolean {
    return this.#clockCells.size > 0;
  }

  /** Brings the schedules up to date. With `repeats`, they and the setpoints count as read even if they are the same. */
  tick(repeats: boolean): void {
    const changed = [...this.#clockCells].map(([cell, evaluate]) => [cell, evaluate()] as const)
      .filter(([cell, content]) => repeats || content !== cell.content);
    for (const [cell, content] of changed) cell.set(content);
    const repeated = repeats ? [...this.setpointCells.values()] : [];
    for (const cell of repeated) cell.set(cell.content);
    if (changed.length + repeated.length > 0) this.owner.refresh();
  }

  stop(): void {
    this.#timers.cancelAll();
  }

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
    if (isNull(term)) return () => RELEASED;
    const cell = this.#cellOf(term, rank);
    if (cell !== undefined) {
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

  /** Nothing for a function that only needs its arguments. */
  #cellOf(term: CallTerm, rank: number): GraphCell | undefined {
    if (Object.hasOwn(OVER_TIME, term.name)) return this.#remember(term, rank);
    if (Object.hasOwn(CONTROL_FUNCTIONS, term.name)) return this.#control(term, rank);
    if (term.name !== SETPOINT) return undefined;
    const key = (term.args[0] as { value: string }).value;
    return this.setpointCells.set(key, new GraphCell(this.owner.setpointAt(key))).get(key);
  }

  /** It has a step of its own, so that it follows its inputs whichever branch is taken. */
  #control(term: CallTerm, rank: number): GraphCell {
    const { build, followsClock } = CONTROL_FUNCTIONS[term.name];
    const cell = new GraphCell(new Fault(`${term.name} is waiting for its first reading`, true));
    const step = this.add(term.args, rank, (args) => {
      const next = build(term, args, this.owner, (delayMs) => wake(delayMs));
      if (followsClock) this.#clockCells.set(cell, () => next(performance.now()));
      return (nowMs) => cell.set(next(nowMs));
    });
    const timer = `${this.steps.length}`;
    const wake = (delayMs: number): void => {
      this.#timers.cancel(timer);
      this.#timers.start(timer, Math.ceil(delayMs), () => {
        step.isDue = true;
        this.owner.refresh();
      });
    };
    step.writes = [cell];
    return cell;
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
        const next = (value: number | Fault, nowMs: number, wrapAt?: number): Outcome =>
          increase.next(part, value, nowMs, this.#factsOf(part, wrapAt));
        this.#sample(wrapTerm ? [part.term, wrapTerm] : [part.term], part.awaited, cell, rank, next);
      }
    }
    if (term.total !== undefined) this.totalCells.set(term.total.key, cell);
    return cell;
  }

  /** What the configuration does not say of a counter, its device may. */
  #factsOf({ term, sources }: CounterPart, wrapAt: number | undefined): CounterFacts {
    const { owner } = this;
    const input = term.kind === "input" ? term : undefined;
    const spec = input && owner.pointOf(input.device, input.point)?.spec;
    return {
      wrapAt: wrapAt ?? input?.wrapAt ?? spec?.wrapAt ?? Infinity,
      ordinaryPace: input?.ordinaryPace ?? ordinaryPaceOf(spec?.unit),
      marks: sources.flatMap(({ device, point, serialNumberPoint, hasOwnUnit }) => {
        const live = owner.pointOf(device, point);
        return [
          live?.serialNumber ??
            (serialNumberPoint && owner.pointOf(device, serialNumberPoint)?.value?.toString() || null),
          !hasOwnUnit && live?.spec.unit || null,
        ];
      }),
    };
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
