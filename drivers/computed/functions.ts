// The operators and functions: what each takes and gives, and how it is evaluated.

import { roundTo } from "../../core/pipeline/points/decimal.ts";
import { type CallTerm, type Evaluate, Fault, type Outcome, type Value, type ValueType } from "./term.ts";

/** All that are "alike" in one call have one type, which may be any. */
export type Parameter = ValueType | "alike";

export interface FunctionSignature {
  takes: readonly Parameter[];
  gives: Parameter;
  /** How many of the last may be left out. */
  optional?: number;
  /** Throws a Mistake for arguments that have the right types, and cannot be used all the same. */
  check?(call: CallTerm): void;
  /** Whether it takes any number of its one parameter, and so names with a * too. */
  isList?: boolean;
}

export interface Operation extends FunctionSignature {
  build(args: Evaluate[], name: string): Evaluate;
}

const NUMBER = ["number"] as const;
const TWO_NUMBERS = ["number", "number"] as const;
const BY_ZERO = new Fault("it divides by zero");
const NOT_WHOLE = new Fault("bits can be taken only of a whole number below 2^53");

function finiteOnly(name: string): (result: Outcome) => Outcome {
  const fault = new Fault(`"${name}" gives no finite number`);
  return (result) => typeof result === "number" && !Number.isFinite(result) ? fault : result;
}

/** An operation that needs all of its arguments. */
function strict<Argument extends Value = number>(
  signature: FunctionSignature,
  apply: (...values: Argument[]) => Outcome,
): Operation {
  const build = (args: Evaluate[], name: string): Evaluate => {
    const finite = finiteOnly(name);
    const [first, second] = args;
    if (args.length === 2) {
      return () => {
        const left = first();
        if (typeof left === "object") return left;
        const right = second();
        return typeof right === "object" ? right : finite(apply(left as Argument, right as Argument));
      };
    }
    return () => {
      const values = args.map((evaluate) => evaluate());
      return values.find((value) => typeof value === "object") ?? finite(apply(...values as Argument[]));
    };
  };
  return { ...signature, build };
}

const ofOne = (apply: (x: number) => Outcome): Operation => strict({ takes: NUMBER, gives: "number" }, apply);
const ofTwo = (apply: (x: number, y: number) => Outcome): Operation =>
  strict({ takes: TWO_NUMBERS, gives: "number" }, apply);
const ofMany = (apply: (...values: number[]) => number): Operation =>
  strict({ takes: NUMBER, gives: "number", isList: true }, apply);
const comparison = (apply: (x: number, y: number) => boolean): Operation =>
  strict({ takes: TWO_NUMBERS, gives: "boolean" }, apply);
const total = (...values: number[]): number => values.reduce((sum, value) => sum + value, 0);

/** JavaScript's own would cut a number to 32 bits with a sign. */
function bitwise(apply: (x: bigint, y: bigint) => bigint | Fault): Operation {
  return ofTwo((x, y) => {
    if (!Number.isSafeInteger(x) || !Number.isSafeInteger(y)) return NOT_WHOLE;
    const result = apply(BigInt(x), BigInt(y));
    return result instanceof Fault ? result : Number.isSafeInteger(Number(result)) ? Number(result) : NOT_WHOLE;
  });
}

const NO_SUCH_BIT = new Fault("a bit's number is a whole number from 0 to 63");

export function bitOf(word: number | bigint, position: number): Outcome {
  if (typeof word === "number" && !Number.isSafeInteger(word)) return NOT_WHOLE;
  if (!Number.isInteger(position) || position < 0 || position > 63) return NO_SUCH_BIT;
  return (BigInt(word) >> BigInt(position) & 1n) === 1n;
}

/** One argument that is `decisive` settles it, and the others are then not needed. */
function logic(decisive: boolean, isList: boolean): Operation {
  const build = (args: Evaluate[]): Evaluate => () => {
    let fault: Fault | undefined;
    for (const evaluate of args) {
      const value = evaluate();
      if (value === decisive) return decisive;
      if (typeof value === "object") fault ??= value;
    }
    return fault ?? !decisive;
  };
  return { takes: isList ? ["boolean"] : ["boolean", "boolean"], gives: "boolean", isList, build };
}

export const OPERATORS: Readonly<Record<string, Operation>> = {
  "+": ofTwo((x, y) => x + y),
  "-": ofTwo((x, y) => x - y),
  "*": ofTwo((x, y) => x * y),
  "/": ofTwo((x, y) => y === 0 ? BY_ZERO : x / y),
  "%": ofTwo((x, y) => y === 0 ? BY_ZERO : x % y),
  "**": ofTwo(Math.pow),
  "<": comparison((x, y) => x < y),
  "<=": comparison((x, y) => x <= y),
  ">": comparison((x, y) => x > y),
  ">=": comparison((x, y) => x >= y),
  "==": strict<Value>({ takes: ["alike", "alike"], gives: "boolean" }, (x, y) => x === y),
  "!=": strict<Value>({ takes: ["alike", "alike"], gives: "boolean" }, (x, y) => x !== y),
  "&&": logic(false, false),
  "||": logic(true, false),
  "!": strict<boolean>({ takes: ["boolean"], gives: "boolean" }, (x) => !x),
  "&": bitwise((x, y) => x & y),
  "|": bitwise((x, y) => x | y),
  "~": ofOne((x) => Number.isSafeInteger(x) ? -x - 1 : NOT_WHOLE),
  "<<": bitwise((x, y) => y < 0n || y > 63n ? NO_SUCH_BIT : x << y),
  ">>": bitwise((x, y) => y < 0n || y > 63n ? NO_SUCH_BIT : x >> y),
  "??": {
    takes: ["alike", "alike"],
    gives: "alike",
    build: ([usual, standIn]) => () => {
      const value = usual();
      return typeof value === "object" && !value.isWaiting ? standIn() : value;
    },
  },
};

const MATH = "abs sign floor ceil trunc sqrt exp log10 log2 sin cos tan asin acos atan".split(" ") as "abs"[];
const NO_SUCH_DECIMALS = new Fault("round takes 0 to 15 decimals");

export const FUNCTIONS: Readonly<Record<string, Operation>> = {
  ...Object.fromEntries(MATH.map((name) => [name, ofOne(Math[name])])),
  ln: ofOne(Math.log),
  pow: ofTwo(Math.pow),
  atan2: ofTwo(Math.atan2),
  round: strict(
    { takes: TWO_NUMBERS, gives: "number", optional: 1 },
    (x, decimals = 0) =>
      Number.isInteger(decimals) && decimals >= 0 && decimals <= 15 ? roundTo(x, decimals) : NO_SUCH_DECIMALS,
  ),
  clamp: strict(
    { takes: ["number", "number", "number"], gives: "number" },
    (x, low, high) => Math.min(Math.max(x, low), high),
  ),
  min: ofMany(Math.min),
  max: ofMany(Math.max),
  hypot: ofMany(Math.hypot),
  sum: ofMany(total),
  mean: ofMany((...values) => total(...values) / values.length),
  count: strict<boolean>({ takes: ["boolean"], gives: "number", isList: true }, (...all) => all.filter(Boolean).length),
  any: logic(true, true),
  all: logic(false, true),
  bit: strict<number>({ takes: TWO_NUMBERS, gives: "boolean" }, bitOf),
  xor: bitwise((x, y) => x ^ y),
  if: {
    takes: ["boolean", "alike", "alike"],
    gives: "alike",
    build: ([test, whenTrue, whenFalse]) => () => {
      const isTrue = test();
      return typeof isTrue === "object" ? isTrue : isTrue ? whenTrue() : whenFalse();
    },
  },
  good: {
    takes: ["alike"],
    gives: "boolean",
    build: ([evaluate]) => () => {
      const value = evaluate();
      return typeof value !== "object" || (value.isWaiting && value);
    },
  },
};
