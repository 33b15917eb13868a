// Process data marshalling: runs a project's program over the traffic store.

import type { Dataset, Fallback, Fold, PdmOperation, Project, Statement, Variable } from "../model.ts";
import { familyOf } from "../var_types.ts";
import { readArgument } from "./pdm_argument.ts";
import type { Instant, TrafficStore } from "./traffic_store.ts";
import { encodeValue, type VariableValue } from "./values.ts";

export interface WtbNode {
  address: number;
  ftf?: string;
  uicVehicle?: number;
}

/** What a mapping server would know about the train. FTF codes are names from PdmFTFCodes. */
export interface Composition {
  /** This node's. */
  ftf?: string;
  /** The others, by rising address. */
  nodes: WtbNode[];
}

/** What the statements of one cycle have made of a result so far. */
interface Tally {
  values?: VariableValue[];
  isForced?: boolean;
  doubt?: string;
  failure?: string;
  /** Why an argument was left out. */
  omission?: string;
}

// Both values are bigints or both are numbers, and bitwise functions only get bigints.
const FOLDS: Record<Exclude<Fold, "COPY">, (a: VariableValue, b: VariableValue) => VariableValue> = {
  AND: (a, b) => (a as bigint) & (b as bigint),
  OR: (a, b) => (a as bigint) | (b as bigint),
  XOR: (a, b) => (a as bigint) ^ (b as bigint),
  MIN: (a, b) => b < a ? b : a,
  MAX: (a, b) => b > a ? b : a,
  SUM: (a, b) => (a as bigint) + (b as bigint),
};

export class Marshaller {
  readonly #wtb: Dataset | undefined;
  /** The results that have an operation under any FTF code. The others are constants. */
  readonly #computed: Set<Variable>;
  #composition: Composition = { nodes: [] };
  #statements: Statement[] = [];
  #fallbacks = new Map<Variable, Fallback>();
  /** For each result, the statement after which it is written. */
  #lastStatements = new Map<Variable, Statement>();

  constructor(readonly project: Project, readonly store: TrafficStore, composition: Composition) {
    this.#wtb = project.datasets.find(({ store }) => store === "WTB");
    this.#computed = new Set(project.statements.filter(isOperation).map(({ result }) => result));
    this.composition = composition;
  }

  get composition(): Composition {
    return this.#composition;
  }

  set composition({ ftf = this.project.pdm.DefaultFTF ?? undefined, nodes }: Composition) {
    this.#composition = { ftf, nodes: nodes.toSorted((a, b) => a.address - b.address) };
    const before = this.#lastStatements;
    this.#statements = this.project.statements.filter(({ ftfRequired }) => ftfRequired === null || ftfRequired === ftf);
    const fallbacks = this.#statements.filter((statement): statement is Fallback => !isOperation(statement));
    const operations = this.#statements.filter(isOperation);
    this.#fallbacks = new Map(fallbacks.map((fallback) => [fallback.result, fallback]));
    this.#lastStatements = new Map([...fallbacks, ...operations].map((statement) => [statement.result, statement]));
    for (const result of before.keys().filter((result) => !this.#lastStatements.has(result))) {
      for (const target of targetsOf(result)) this.store.image(target.dataset).unset(target);
    }
  }

  /** One cycle. */
  run(now: Instant): void {
    const isHeld = this.#isWaitingForTrain(now.monotonicMs);
    const tallies = new Map<Variable, Tally>();
    for (const statement of this.#statements) {
      if (isOperation(statement) && !isHeld) this.#evaluate(statement, tallies, now.monotonicMs);
      if (this.#lastStatements.get(statement.result) !== statement) continue;
      for (const target of targetsOf(statement.result)) {
        const tally = isHeld
          ? { failure: "no other WTB node is heard, and AllowSingleNode is not set" }
          : tallies.get(target) ?? { omission: isOperation(statement) ? "no WTB node supplies it" : undefined };
        this.#write(target, statement.result, tally, now);
      }
    }
  }

  #isWaitingForTrain(nowMs: number): boolean {
    if (this.#wtb === undefined || this.project.pdm.AllowSingleNode) return false;
    const frames = this.#composition.nodes.map(({ address }) => this.store.image(this.#wtb!, address));
    return frames.every((frame) => frame.replacedAt === undefined || frame.isSilent(nowMs));
  }

  #evaluate(operation: PdmOperation, tallies: Map<Variable, Tally>, nowMs: number): void {
    const { argument, result, ftfImport, fold } = operation;
    const toOperand = familyOf(result.type) === "truth" || familyOf(result.type) === "integer" ? BigInt : Number;
    const take = (target: Variable | undefined, node?: number): void => {
      if (target === undefined) return;
      const tally = tallies.get(target) ?? {};
      tallies.set(target, tally);
      const label = node === undefined ? argument.name : `${argument.name} of node ${node}`;
      const taken = readArgument(operation, this.store.image(argument.dataset, node), label, nowMs);
      if ("action" in taken) {
        tally[taken.action === "ERROR" ? "failure" : "omission"] ??= taken.reason;
      } else if (fold === "COPY" || tally.values === undefined) {
        Object.assign(tally, taken, { values: taken.values.map((value) => toOperand(value)) });
      } else {
        tally.values = tally.values.map((value, index) => FOLDS[fold](value, toOperand(taken.values[index])));
        tally.isForced ||= taken.isForced;
        tally.doubt ??= taken.doubt;
      }
    };
    if (argument.dataset.store !== "WTB") return take(result);
    for (const { address, ftf, uicVehicle = 0 } of this.#composition.nodes) {
      if (ftfImport !== null && ftf !== ftfImport) continue;
      take(result.sdf ? result.sdf.entries[(result.sdf.isUicSorted ? uicVehicle : address) - 1] : result, address);
    }
  }

  /** `target` is `result`, or one of its entries if that is an SDF variable. */
  #write(target: Variable, result: Variable, tally: Tally, at: Instant): void {
    const image = this.store.image(target.dataset);
    const raws = tally.failure === undefined
      ? tally.values?.map((value) => encodeValue(target.type, value))
      : undefined;
    if (raws?.every((raw) => raw !== undefined)) {
      return image.set(target, raws, { at, check: tally.isForced ? "FORCED" : "CORRECT", doubt: tally.doubt });
    }
    const { OnErrorValue, OnErrorCheck } = this.project.pdm;
    const { value, check } = this.#fallbacks.get(result) ?? { value: OnErrorValue, check: OnErrorCheck };
    const isConstant = value instanceof Uint8Array && !this.#computed.has(result);
    const cause = raws ? `${target.name}: the result does not fit in ${target.type.shortName}` : tally.omission;
    const doubt = tally.failure ?? cause ?? (isConstant ? undefined : `${target.name}: no statement gives it a value`);
    image.set(target, substituteRaws(target, value), { at, check, doubt });
  }
}

function isOperation(statement: Statement): statement is PdmOperation {
  return "fold" in statement;
}

export function targetsOf(variable: Variable): Variable[] {
  return variable.sdf?.entries ?? [variable];
}

function substituteRaws({ type, arraySize }: Variable, value: Fallback["value"]): VariableValue[] | undefined {
  if (value === "NO_WRITE") return undefined;
  const elementBytes = Math.ceil(type.bits / 8);
  return Array.from({ length: arraySize ?? 1 }, (_, index) => {
    if (typeof value === "string") return value === "UNDEF" ? -1 : 0;
    return BigInt(`0x${value.subarray(index * elementBytes, (index + 1) * elementBytes).toHex()}`);
  });
}
