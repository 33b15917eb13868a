// From the text of an expression to its tree.

import jsep from "jsep";
import { messageOf } from "../../core/base/errors.ts";

export type ExpressionSyntax = jsep.CoreExpression;

/** What is wrong with an expression. */
export class Mistake extends Error {
  constructor(cause: string, readonly fix: string) {
    super(cause);
  }
}

export const MAX_EXPRESSION_CHARACTERS = 2000;
export const QUOTING_ADVICE = "put a name with other signs than letters, digits and _ in quotes, as in 'meter-1'.power";

jsep.addBinaryOp("or", jsep.binary_ops["||"]);
jsep.addBinaryOp("and", jsep.binary_ops["&&"]);
jsep.addUnaryOp("not");
// It is known only so that it can be refused with advice.
jsep.addBinaryOp("=", jsep.binary_ops["=="]);
jsep.hooks.add("gobble-token", function (found): void {
  const [raw] = /^(0x[\da-f]+|0b[01]+)/i.exec(this.expr.slice(this.index)) ?? [];
  if (raw === undefined) return;
  this.index += raw.length;
  found.node = { type: "Literal", value: Number(raw), raw };
});

/** Throws a Mistake. */
export function parse(text: string): ExpressionSyntax {
  try {
    return jsep(text) as ExpressionSyntax;
  } catch (error) {
    const { description = messageOf(error), index = 0 } = error as { description?: string; index?: number };
    const fix = /(?<![\w.'"-])\d+(ms|s|m|min|h|d)\b(?!\.)/.test(text)
      ? "write a time in milliseconds, such as 300000 for five minutes"
      : /\w-\d+\.[a-z]|Variable names/i.test(text + description)
      ? QUOTING_ADVICE
      : 'write it like "meter.voltage * meter.current"';
    throw new Mistake(`${description.trim()} at character ${index + 1}`, fix);
  }
}
