// The XPathResult of DOM Level 3 XPath.

import type { Node } from "slimdom";
import { type EvaluationOptions, Expression, type ResultNode, XPathException, type XPathValue } from "./expression.ts";

export { XPathException };

const SCALAR_TYPES = { number: 1, string: 2, boolean: 3 } as const;

/**
 * Holds what `evaluateXPath` found, as DOM Level 3's XPathResult does. The getter for another type throws.
 *
 * ```ts
 * import { evaluateXPath, parseXml, XPathResult } from "sluice";
 *
 * const document = parseXml("<line><stop>Depot</stop></line>");
 * const stops = evaluateXPath("//stop", document, XPathResult.ORDERED_NODE_SNAPSHOT_TYPE);
 * console.log(stops.snapshotLength, stops.snapshotItem(0)?.nodeType);
 * ```
 */
export class XPathResult implements Iterable<ResultNode> {
  static readonly ANY_TYPE = 0;
  static readonly NUMBER_TYPE = 1;
  static readonly STRING_TYPE = 2;
  static readonly BOOLEAN_TYPE = 3;
  static readonly UNORDERED_NODE_ITERATOR_TYPE = 4;
  static readonly ORDERED_NODE_ITERATOR_TYPE = 5;
  static readonly UNORDERED_NODE_SNAPSHOT_TYPE = 6;
  static readonly ORDERED_NODE_SNAPSHOT_TYPE = 7;
  static readonly ANY_UNORDERED_NODE_TYPE = 8;
  static readonly FIRST_ORDERED_NODE_TYPE = 9;

  /** Never ANY_TYPE. */
  readonly resultType: number;
  readonly #value: XPathValue;
  #nextIndex = 0;

  /** Made by `evaluateXPath`. */
  constructor(value: XPathValue, type: number) {
    const naturalType = value.type === "nodes" ? XPathResult.UNORDERED_NODE_ITERATOR_TYPE : SCALAR_TYPES[value.type];
    this.resultType = type === XPathResult.ANY_TYPE ? naturalType : type;
    this.#value = value;
    if (!Number.isInteger(type) || type < XPathResult.ANY_TYPE || type > XPathResult.FIRST_ORDERED_NODE_TYPE) {
      throw new DOMException(`There is no result type ${type}.`, "NotSupportedError");
    }
    if (value.nodes === undefined && this.resultType > XPathResult.BOOLEAN_TYPE) {
      throw new XPathException(XPathException.TYPE_ERR, `The expression gives a ${value.type}, not nodes.`);
    }
  }

  get numberValue(): number {
    return this.#require("numberValue", XPathResult.NUMBER_TYPE).number();
  }

  get stringValue(): string {
    return this.#require("stringValue", XPathResult.STRING_TYPE).string();
  }

  get booleanValue(): boolean {
    return this.#require("booleanValue", XPathResult.BOOLEAN_TYPE).boolean();
  }

  get singleNodeValue(): ResultNode | null {
    return this.#require("singleNodeValue", XPathResult.ANY_UNORDERED_NODE_TYPE, XPathResult.FIRST_ORDERED_NODE_TYPE)
      .nodes![0] ?? null;
  }

  /** Whether this is an iterator whose document has changed since. */
  get invalidIteratorState(): boolean {
    return this.#isIterator && this.#value.model.isStale;
  }

  get snapshotLength(): number {
    return this.#snapshot("snapshotLength").length;
  }

  /** Null beyond the end. A change to the document does not affect a snapshot. */
  snapshotItem(index: number): ResultNode | null {
    return this.#snapshot("snapshotItem")[index] ?? null;
  }

  /** Null at the end. Throws an InvalidStateError once the document has changed. */
  iterateNext(): ResultNode | null {
    const { nodes } = this.#require(
      "iterateNext",
      XPathResult.UNORDERED_NODE_ITERATOR_TYPE,
      XPathResult.ORDERED_NODE_ITERATOR_TYPE,
    );
    if (this.invalidIteratorState) {
      throw new DOMException("The document has changed since the result was made.", "InvalidStateError");
    }
    return nodes![this.#nextIndex++] ?? null;
  }

  /** For iterators and snapshots. */
  *[Symbol.iterator](): Generator<ResultNode> {
    if (!this.#isIterator) return yield* this.#snapshot("iteration");
    for (let node; (node = this.iterateNext()) !== null;) yield node;
  }

  get #isIterator(): boolean {
    return this.resultType === XPathResult.UNORDERED_NODE_ITERATOR_TYPE ||
      this.resultType === XPathResult.ORDERED_NODE_ITERATOR_TYPE;
  }

  #snapshot(member: string): ResultNode[] {
    return this.#require(member, XPathResult.UNORDERED_NODE_SNAPSHOT_TYPE, XPathResult.ORDERED_NODE_SNAPSHOT_TYPE)
      .nodes!;
  }

  #require(member: string, ...types: number[]): XPathValue {
    if (types.includes(this.resultType)) return this.#value;
    throw new XPathException(
      XPathException.TYPE_ERR,
      `${member} needs result type ${types.join(" or ")}, not ${this.resultType}.`,
    );
  }
}

/**
 * Evaluates XPath 1.0 at a node of a document from `parseXml`. `type` is one of XPathResult's constants.
 *
 * ```ts
 * import { evaluateXPath, parseXml, XPathResult } from "sluice";
 *
 * const stops = evaluateXPath("count(//stop)", parseXml("<line><stop/><stop/></line>"), XPathResult.NUMBER_TYPE);
 * console.log(stops.numberValue);
 * ```
 */
export function evaluateXPath(
  expression: string,
  context: Node,
  type: number = XPathResult.ANY_TYPE,
  options?: EvaluationOptions,
): XPathResult {
  return new XPathResult(new Expression(expression).evaluate(context, options), type);
}
