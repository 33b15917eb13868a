// XPath 1.0 on the package xpath.

import { type Element, type Node, serializeToWellFormedString } from "slimdom";
import library from "xpath";
import { messageOf, UserError } from "../../base/errors.ts";
import { escapeControls, quote } from "../../base/text.ts";
import { applyStep } from "./axes.ts";
import { countStep, deadline, Model, type ModelNode, NAMESPACE_NODE, OutOfTime } from "./model.ts";

/**
 * Says that an expression is not valid, or that its result cannot be given as the type that was asked for.
 *
 * ```ts
 * import { evaluateXPath, parseXml, XPathException, XPathResult } from "sluice";
 *
 * try {
 *   evaluateXPath("//[", parseXml("<line/>"), XPathResult.ANY_TYPE);
 * } catch (error) {
 *   if (error instanceof XPathException) console.log(error.message);
 * }
 * ```
 */
export class XPathException extends UserError {
  static readonly INVALID_EXPRESSION_ERR = 51;
  static readonly TYPE_ERR = 52;
  override name = "XPathException";
  constructor(readonly code: number, message: string) {
    super(message);
  }
}

/** DOM Level 3's XPathNamespace. */
export interface NamespaceNode {
  nodeType: 13;
  prefix: string;
  namespaceURI: string;
  ownerElement: Element;
}

export type ResultNode = Node | NamespaceNode;

/** What an expression gives, with XPath's own conversions. */
export interface XPathValue {
  /** In document order. Absent for a scalar. */
  nodes?: ResultNode[];
  type: "nodes" | "number" | "string" | "boolean";
  string(): string;
  number(): number;
  boolean(): boolean;
  /** For each node: an element as XML, and any other as its text. */
  describeNodes(): string[];
  model: Model;
}

export interface EvaluationOptions {
  /** By prefix. They come before those that the document declares. */
  namespaces?: Readonly<Record<string, string>>;
  maxMs?: number;
}

interface LibraryValue {
  stringValue(): string;
  numberValue(): number;
  booleanValue(): boolean;
}
interface LibraryNodeSet extends LibraryValue {
  nodes: unknown[];
  members?: Set<unknown>;
  size: number;
  tree: unknown;
  add(node: unknown): void;
  toArray(): ModelNode[];
}
const internals = library as unknown as {
  parse(text: string): { evaluate(options: object): LibraryValue };
  XNodeSet: new () => LibraryNodeSet;
  XNumber: new () => LibraryValue & { num: number };
  XBoolean: new () => LibraryValue & { b: boolean };
  PathExpr: { applyStep: typeof applyStep };
};

const MAX_EXPRESSION_CHARACTERS = 2000;
const DEFAULT_MAX_MS = 10_000;

// The library compares each new node with all the others, which takes minutes for a large set.
internals.XNodeSet.prototype.add = function (this: LibraryNodeSet, node: unknown): void {
  countStep();
  if ((this.members ??= new Set()).has(node)) return;
  this.members.add(node);
  this.size = this.nodes.push(node);
  this.tree = null;
};

internals.PathExpr.applyStep = applyStep;

// The library counts UTF-16 units where XPath counts characters.
const STRING_FUNCTIONS = new Map<
  string,
  (context: { contextNode: ModelNode }, ...values: LibraryValue[]) => string | number
>([
  ["string-length", ({ contextNode }, text) => [...text?.stringValue() ?? contextNode.text].length],
  ["substring", (_, text, start, length) => {
    const first = Math.round(start.numberValue());
    const end = length === undefined ? Infinity : first + Math.round(length.numberValue());
    return [...text.stringValue()].filter((_, index) => index + 1 >= first && index + 1 < end).join("");
  }],
  ["translate", (_, ...values) => {
    const [text, from, to] = values.map((value) => [...value.stringValue()]);
    const replacements = new Map(from.map((character, index) => [character, to[index] ?? ""] as const).reverse());
    return text.map((character) => replacements.get(character) ?? character).join("");
  }],
]);

export class Expression {
  readonly #parsed: ReturnType<typeof internals.parse>;

  /** Throws an XPathException. */
  constructor(readonly text: string) {
    try {
      if (text.length > MAX_EXPRESSION_CHARACTERS) {
        throw new Error(`it has over ${MAX_EXPRESSION_CHARACTERS} characters`);
      }
      if (text.trim() === "") throw new Error("it is empty");
      this.#parsed = internals.parse(text);
    } catch (error) {
      throw this.#invalid(error);
    }
  }

  /** Throws an XPathException, also if it takes longer than `maxMs`. */
  evaluate(context: Node, { namespaces = {}, maxMs = DEFAULT_MAX_MS }: EvaluationOptions = {}): XPathValue {
    const model = Model.of(context);
    const resolve = (prefix: string): string | undefined => {
      if (Object.hasOwn(namespaces, prefix)) return namespaces[prefix];
      return context.lookupNamespaceURI(prefix) ?? model.prefixes.get(prefix);
    };
    deadline.atMs = performance.now() + maxMs;
    try {
      const value = this.#parsed.evaluate({
        node: model.nodes.get(context),
        namespaces: resolve,
        functions: (name: string) => STRING_FUNCTIONS.get(name),
      });
      const found = value instanceof internals.XNodeSet ? value.toArray() : undefined;
      const scalarType = value instanceof internals.XNumber
        ? "number"
        : value instanceof internals.XBoolean
        ? "boolean"
        : "string";
      return {
        model,
        type: found ? "nodes" : scalarType,
        nodes: found?.map((node) =>
          node.nodeType !== NAMESPACE_NODE ? node.original : {
            nodeType: 13,
            prefix: node.localName,
            namespaceURI: node.nodeValue!,
            ownerElement: node.ownerElement!.original as Element,
          }
        ),
        string: () => value.stringValue(),
        number: () => value.numberValue(),
        boolean: () => value.booleanValue(),
        describeNodes: () => found?.map((node) => node.nodeValue ?? serializeToWellFormedString(node.original)) ?? [],
      };
    } catch (error) {
      throw this.#invalid(error instanceof OutOfTime ? `it takes more than ${maxMs} ms. Use fewer // steps` : error);
    } finally {
      deadline.atMs = Infinity;
    }
  }

  #invalid(error: unknown): XPathException {
    const cause = messageOf(error).replace("XPath parse error", "it is not XPath 1.0").replace(
      /Cannot resolve QName (\S+)/,
      "the prefix $1 is not declared",
    );
    return new XPathException(
      XPathException.INVALID_EXPRESSION_ERR,
      `Cannot evaluate ${quote(this.text)}: ${escapeControls(cause.slice(0, 200))}.`,
    );
  }
}
