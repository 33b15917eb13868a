// An expression whose names and types have been checked. It is plain data, so a change in it shows in a fingerprint.

import { fingerprintOf } from "../../core/gateway/config/fingerprint.ts";
import type { PointSpec } from "../../core/pipeline/points/point.ts";

export type Value = number | boolean | string;
export type ValueType = "number" | "boolean" | "string";

export interface InputTerm {
  kind: "input";
  type: ValueType;
  device: string;
  point: string;
  /** Without it, a reading never goes stale. */
  maxAgeMs?: number;
  /** The number of values that its integer type has. */
  wrapAt?: number;
  /** As `ordinaryPaceOf` its unit, if that is known. */
  ordinaryPace?: number;
  /** How often it is read, if that is regular. */
  pollMs?: number;
  /** As `Driver.serialNumberPoint`. */
  serialNumberPoint?: string;
  /** Whether the configuration gives the point a unit. If not, its device may. */
  hasOwnUnit?: boolean;
}

/** All that a total is known by, so that it can be found again after any one of these has changed. */
export interface TotalName {
  /** That of its saved state. */
  key: string;
  device: string;
  point: string;
  /** The whole expression without its spaces. */
  expr: string;
  /** The call itself, with the names of its points. */
  call: string;
  /** A digest of the call with the places of its points, and no names. */
  subject: string;
  /** As `Formula.sources`. */
  sources: string;
}

/** One of the counters whose rises an increase adds up. */
export interface CounterPart {
  factor: number;
  term: Term;
  /** As `TotalName.subject`. */
  subject: string;
  /** A point of each device that it reads, through any computed points. */
  sources: InputTerm[];
  /** As `CallTerm.awaited`. */
  awaited?: InputTerm[];
}

export interface CallTerm {
  kind: "call";
  type: ValueType;
  name: string;
  args: Term[];
  /** For an integral or an increase. */
  total?: TotalName;
  /** For a function that remembers something other than a total, a digest of the call that no rename changes. */
  memory?: string;
  /** For an increase, its first argument taken apart. */
  parts?: CounterPart[];
  /** For a rate whose argument has several sources, a point of each that must be read between two samples. */
  awaited?: InputTerm[];
}

export type Term = { kind: "constant"; type: ValueType; value: Value } | InputTerm | CallTerm;

/** Stands for a value that there is not. It is returned and not thrown, since a dead device makes many a second. */
export class Fault {
  /** `isWaiting` means that nothing has failed: a first reading is still to come. */
  constructor(readonly reason: string, readonly isWaiting: boolean = false) {}
}

export type Outcome = Value | Fault;
export type Evaluate = () => Outcome;

export const TYPE_WORDS: Record<ValueType, string> = { number: "a number", boolean: "true or false", string: "text" };

/** No expression can call it. It is the whole term of a point with a `value`, and its argument is the key of that. */
export const SETPOINT = "setpoint";

/** The name of the call that a `null` stands for. */
export const NULL = "null";
/** Its outcome, with which a rule gives its target up. */
export const RELEASED: Fault = new Fault("the rule has released its target");

/** The terms that an expression can give as its whole result. */
export function resultsOf(term: Term): Term[] {
  if (term.kind !== "call" || (term.name !== "if" && term.name !== "??")) return [term];
  return term.args.slice(term.name === "if" ? 1 : 0).flatMap(resultsOf);
}

export function isNull(term: Term): boolean {
  return term.kind === "call" && term.name === NULL;
}

export function valueTypeOf({ type }: Pick<PointSpec, "type">): ValueType {
  return type === "bool" ? "boolean" : type === "string" ? "string" : "number";
}

export function callsOf(term: Term): CallTerm[] {
  return term.kind === "call" ? [term, ...term.args.flatMap(callsOf)] : [];
}

export function inputsOf(term: Term): InputTerm[] {
  return term.kind === "call" ? term.args.flatMap(inputsOf) : term.kind === "input" ? [term] : [];
}

/** The term as one might write it, or a digest if that is long. */
export function textOf(term: Term): string {
  if (term.kind !== "call") return term.kind === "input" ? `${term.device}.${term.point}` : JSON.stringify(term.value);
  const args = term.args.map(textOf);
  const text = /^\w/.test(term.name) || args.length !== 2
    ? `${term.name}(${args.join(", ")})`
    : `(${args.join(` ${term.name} `)})`;
  return text.length <= 200 ? text : `${text.slice(0, 100)}... ${fingerprintOf(text).slice(0, 16)}`;
}
