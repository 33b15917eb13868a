// Names with a *. An expression that has them stands for one expression for each point that matches.

import type jsep from "jsep";
import { quote } from "../../core/base/text.ts";
import { type ExpressionSyntax, Mistake, QUOTING_ADVICE } from "./syntax.ts";

export type PointName = [device: string, point: string];

export interface PatternScope {
  /** Throws a Mistake if nothing matches. */
  matching(devicePattern: string, pointPattern: string): PointName[];
}

export interface PatternInstance {
  tree: jsep.Expression;
  /** The point that the first name with a * has become. */
  match: PointName;
  pattern: PointName;
}

/** Whether a call takes the names with a * within it for itself, as `sum` does. */
export type TakesPatterns = (call: jsep.CallExpression) => boolean;

export function namesIn(node: jsep.MemberExpression): PointName {
  const device = node.object.type === "Identifier" ? node.object.name : node.object.value;
  const point = node.computed ? node.property.value : node.property.name;
  if (typeof device === "string" && typeof point === "string") return [device, point];
  throw new Mistake("a point is named as device.point", `${QUOTING_ADVICE} or meter['L1.power']`);
}

export function isPattern(names: readonly string[]): boolean {
  return names.some((name) => name.includes("*"));
}

/** A name that has matched a pattern may have a * of its own. */
export function hasPattern(node: jsep.MemberExpression): boolean {
  return node.isMatch !== true && isPattern(namesIn(node));
}

/** Nothing for an expression with no * of its own. In each instance, like patterns stand for the same name. */
export function instancesOf(
  tree: jsep.Expression,
  scope: PatternScope,
  takes: TakesPatterns,
): PatternInstance[] | undefined {
  let pattern: PointName | undefined;
  withNames(tree, takes, (names) => pattern ??= names);
  if (pattern === undefined) return undefined;
  const first = pattern;
  return scope.matching(...first).map((match) => {
    const bound = (name: string, index: number): string => {
      if (name === first[index] || !isPattern([name])) return name === first[index] ? match[index] : name;
      const cause = `${quote(name)} and ${quote(first.join("."))} may match different points`;
      throw new Mistake(cause, "use one pattern, or put the other in its own sum, mean, min, max, count, any or all");
    };
    return { tree: withNames(tree, takes, (names) => names.map(bound) as PointName), match, pattern: first };
  });
}

/** A copy of the tree in which each name with a * has been changed. */
function withNames(
  tree: jsep.Expression,
  takes: TakesPatterns,
  change: (names: PointName) => PointName,
): jsep.Expression {
  const within = (part: jsep.Expression): jsep.Expression => withNames(part, takes, change);
  const node = tree as ExpressionSyntax;
  switch (node.type) {
    case "MemberExpression": {
      if (!hasPattern(node)) return node;
      const [object, property] = change(namesIn(node)).map((value) => ({ type: "Literal", value }));
      return { type: node.type, computed: true, object, property, isMatch: true };
    }
    case "UnaryExpression":
      return { ...node, argument: within(node.argument) };
    case "BinaryExpression":
      return { ...node, left: within(node.left), right: within(node.right) };
    case "ConditionalExpression":
      return {
        ...node,
        test: within(node.test),
        consequent: within(node.consequent),
        alternate: within(node.alternate),
      };
    case "CallExpression":
      return takes(node) ? node : { ...node, arguments: node.arguments.map(within) };
    default:
      return node;
  }
}

/** The tree as text that parses to the same. Throws a Mistake for what is no expression. */
export function printed(tree: jsep.Expression): string {
  const node = tree as ExpressionSyntax;
  const operand = (part: jsep.Expression): string =>
    /^(Unary|Binary|Conditional)/.test(part.type) ? `(${printed(part)})` : printed(part);
  switch (node.type) {
    case "Literal":
      return typeof node.value === "string" ? `'${node.value.replace(/['\\]/g, "\\$&")}'` : node.raw;
    case "Identifier":
      return node.name;
    case "MemberExpression":
      return printed(node.object) + (node.computed ? `[${printed(node.property)}]` : `.${printed(node.property)}`);
    case "UnaryExpression":
      return `${node.operator} ${operand(node.argument)}`;
    case "BinaryExpression":
      return `${operand(node.left)} ${node.operator} ${operand(node.right)}`;
    case "ConditionalExpression":
      return `${operand(node.test)} ? ${operand(node.consequent)} : ${operand(node.alternate)}`;
    case "CallExpression":
      return `${printed(node.callee)}(${node.arguments.map(printed).join(", ")})`;
    default:
      throw new Mistake("it is not one expression", "put an operator between its parts, and write decimals as 0.5");
  }
}
