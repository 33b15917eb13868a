// From the tree of an expression to a term: every name is looked up, and every type checked.

import type jsep from "jsep";
import { counted, quote, suggest } from "../../core/base/text.ts";
import { CONTROL_FUNCTIONS } from "./control/functions.ts";
import { FUNCTIONS, type FunctionSignature, OPERATORS } from "./functions.ts";
import { OVER_TIME } from "./over_time.ts";
import { hasPattern, instancesOf, namesIn, type PatternScope, type PointName } from "./patterns.ts";
import { type ExpressionSyntax, Mistake, parse } from "./syntax.ts";
import {
  callsOf,
  type CallTerm,
  type InputTerm,
  isNull,
  NULL,
  resultsOf,
  type Term,
  TYPE_WORDS,
  type Value,
  type ValueType,
} from "./term.ts";

/** The points that an expression can name. Its methods throw a Mistake. */
export interface Scope extends PatternScope {
  readonly device: string;
  /** A point whose type cannot be known yet is taken to have the `wanted` one. */
  input(device: string, point: string, wanted: ValueType): InputTerm;
}

// Each + of a long sum is a level.
const MAX_DEPTH = 200;
const CALLABLE: Readonly<Record<string, FunctionSignature>> = { ...FUNCTIONS, ...OVER_TIME, ...CONTROL_FUNCTIONS };
const CALLABLE_BY_LOWER_CASE = new Map(Object.keys(CALLABLE).map((name) => [name.toLowerCase(), name]));
const SPELLINGS = new Map(
  Object.entries({ and: "&&", or: "||", not: "!", "===": "==", "!==": "!=", avg: "mean", average: "mean" }),
);
const REFUSED_OPERATORS: Record<string, [cause: string, fix: string]> = {
  "^": ['"^" could be a power or an exclusive or', "write x ** y or xor(x, y)"],
  "=": ['"=" is no comparison', 'write "=="'],
  ">>>": ['there is no ">>>"', 'write ">>"'],
};
const CONVERSIONS: Partial<Record<`${ValueType} ${ValueType}`, string>> = {
  "boolean number": "write (x ? 1 : 0), or put brackets around what belongs together",
  "number boolean": "compare it, as in x != 0",
  "string number": "give that point a numeric type and no map, or compare it with text in quotes",
};

/** Throws a Mistake. `wanted` is only a hint, for points whose type cannot be known yet. */
export function checkExpression(text: string, scope: Scope, wanted: ValueType, isRule = false): Term {
  const term = termOf(parse(text), scope, wanted, 0);
  if (callsOf(term).filter(isNull).length === (isRule ? resultsOf(term).filter(isNull).length : 0)) return term;
  throw new Mistake(
    "null is no value, and can only be the result with which a rule releases its target",
    isRule ? "write it like x ? 21 : null" : "use numbers, text in quotes, true, false and points",
  );
}

function termOf(tree: jsep.Expression, scope: Scope, wanted: ValueType, depth: number): Term {
  if (depth > MAX_DEPTH) throw new Mistake(`it nests more than ${MAX_DEPTH} deep`, "split it into several points");
  const call = (name: string, signature: FunctionSignature, args: jsep.Expression[]): Term =>
    callOf(name, signature, args, scope, wanted, depth + 1);
  const node = tree as ExpressionSyntax;
  switch (node.type) {
    case "Literal":
      if (node.value === Infinity) break;
      if (node.value === null) return { kind: "call", type: wanted, name: NULL, args: [] };
      return constant(node.value as Value);
    case "Identifier":
    case "MemberExpression": {
      if (node.type === "Identifier" && node.name === "PI") return constant(Math.PI);
      const names: PointName = node.type === "Identifier" ? [scope.device, node.name] : namesIn(node);
      if (node.type === "Identifier" || !hasPattern(node)) return scope.input(...names, wanted);
      throw new Mistake("a name with * stands for several points", "put it in sum, mean, min, max, count, any or all");
    }
    case "UnaryExpression": {
      const name = SPELLINGS.get(node.operator) ?? node.operator;
      const zero = { type: "Literal", value: 0 };
      return call(name, OPERATORS[name], "+-".includes(name) ? [zero, node.argument] : [node.argument]);
    }
    case "BinaryExpression": {
      const name = SPELLINGS.get(node.operator) ?? node.operator;
      if (name in REFUSED_OPERATORS) throw new Mistake(...REFUSED_OPERATORS[name]);
      if (name === "**" && node.left.type === "UnaryExpression") {
        throw new Mistake('a sign before "**" can be read in two ways', "write -(x ** y) or pow(-x, y)");
      }
      return call(name, OPERATORS[name], [node.left, node.right]);
    }
    case "ConditionalExpression":
      return call("if", FUNCTIONS.if, [node.test, node.consequent, node.alternate]);
    case "CallExpression": {
      const [typed, name] = namesOfFunction(node);
      if (node.callee.type === "Identifier" && Object.hasOwn(CALLABLE, name)) {
        const isOfMany = name === "good" && instancesOf(node, scope, takesLists) !== undefined;
        return isOfMany ? call("all", FUNCTIONS.all, [node]) : call(name, CALLABLE[name], node.arguments);
      }
      const fix = name === "log" ? "write ln or log10" : suggest(typed, Object.keys(CALLABLE));
      throw new Mistake(`there is no such function as ${quote(typed)} here`, fix);
    }
    case "Compound":
    case "SequenceExpression":
      throw new Mistake("it is not one expression", "put an operator between its parts, and write decimals as 0.5");
  }
  throw new Mistake("it has something that is no value", "use numbers, text in quotes, true, false and points");
}

function constant(value: Value): Term {
  return { kind: "constant", type: typeof value as ValueType, value };
}

function namesOfFunction({ callee }: jsep.CallExpression): [typed: string, name: string] {
  const typed = `${callee.name ?? (callee.property as jsep.Expression | undefined)?.name ?? ""}`;
  const word = typed.toLowerCase();
  return [typed, SPELLINGS.get(word) ?? CALLABLE_BY_LOWER_CASE.get(word) ?? word];
}

/** Within a list, `good` is about one match at a time, as in count(good('m*'.power)). */
function takesLists(call: jsep.CallExpression): boolean {
  const [, name] = namesOfFunction(call);
  return Object.hasOwn(FUNCTIONS, name) && FUNCTIONS[name].isList === true;
}

/** Outside any list, `good` is about all its matches. */
export function takesPatterns(call: jsep.CallExpression): boolean {
  return takesLists(call) || namesOfFunction(call)[1] === "good";
}

function callOf(
  name: string,
  { takes, gives, optional = 0, isList, check }: FunctionSignature,
  nodes: jsep.Expression[],
  scope: Scope,
  wanted: ValueType,
  depth: number,
): Term {
  if (nodes.length < takes.length - optional || (!isList && nodes.length > takes.length)) {
    const expected = `${isList ? "at least " : optional ? `${takes.length - optional} or ` : ""}`;
    throw new Mistake(
      `${name} is given ${counted(nodes.length, "argument")}`,
      `give it ${expected}${takes.length}, and write decimals as 0.5`,
    );
  }
  const literal = nodes.find((node, index) =>
    takes[index] === "alike" && node.type === "Literal" && node.value !== null
  );
  const hint = literal ? typeof literal.value as ValueType : gives === "alike" ? wanted : "number";
  let alike: ValueType | undefined;
  const args = nodes.flatMap((node, index) => {
    const parameter = takes[isList ? 0 : index];
    const needed = parameter === "alike" ? alike ?? hint : parameter;
    const trees = (isList && instancesOf(node, scope, takesLists)?.map(({ tree }) => tree)) || [node];
    const terms = trees.map((tree) => termOf(tree, scope, needed, depth));
    for (const term of terms.filter((term) => !isNull(term))) {
      requireType(term, parameter === "alike" ? alike ??= term.type : parameter, quote(name));
    }
    return terms;
  });
  const call: CallTerm = { kind: "call", type: gives === "alike" ? alike ?? hint : gives, name, args };
  check?.(call);
  return call;
}

/** Throws a Mistake unless the term has the type that `user` needs. */
export function requireType(term: Term, type: ValueType, user: string): void {
  if (term.type === type) return;
  const what = term.kind === "input"
    ? `${term.device}.${term.point}`
    : term.kind === "call"
    ? `the result of ${quote(term.name)}`
    : quote(`${term.value}`);
  throw new Mistake(
    `${user} needs ${TYPE_WORDS[type]}, but ${what} is ${TYPE_WORDS[term.type]}`,
    CONVERSIONS[`${term.type} ${type}`] ?? "use values of one kind",
  );
}
