// The axes of XPath 1.0, section 2.2. The library's own go wrong around attributes and namespaces.

import { Node } from "slimdom";
import { countStep, type ModelNode, NAMESPACE_NODE, XMLNS_NAMESPACE } from "./model.ts";

/** A step as the library parses it. */
export interface AxisStep {
  axis: number;
  nodeTest: { type: number; name?: string; matches(node: ModelNode, context: object): boolean };
}

// The library's numbers for node tests. The tests of a name come first.
const [ANY_NAME_TEST, LAST_NAME_TEST, ANY_NODE_TEST] = [0, 2, 6];

const parentOf = (node: ModelNode): ModelNode | null => node.ownerElement ?? node.parentNode;

function chain(first: ModelNode | null, next: (node: ModelNode) => ModelNode | null): ModelNode[] {
  const nodes = [];
  for (let node = first; node !== null; node = next(node)) nodes.push(node);
  return nodes;
}

/** These nodes and their descendants, in document order. */
function subtrees(roots: readonly ModelNode[], nodes: ModelNode[] = []): ModelNode[] {
  for (const root of roots) {
    nodes.push(root);
    subtrees(root.childNodes, nodes);
  }
  return nodes;
}

const selfAndAncestors = (node: ModelNode | null): ModelNode[] => chain(node, parentOf);
const siblingsAfter = (node: ModelNode): ModelNode[] => chain(node.nextSibling, ({ nextSibling }) => nextSibling);
const siblingsBefore = (node: ModelNode): ModelNode[] =>
  chain(node.previousSibling, ({ previousSibling }) => previousSibling);

/** In the order of the library's numbers. A reverse axis starts with the nearest node. */
const AXES: [principalType: number, nodesOf: (node: ModelNode) => readonly ModelNode[]][] = Object.values(
  {
    "ancestor": [Node.ELEMENT_NODE, (node) => selfAndAncestors(parentOf(node))],
    "ancestor-or-self": [Node.ELEMENT_NODE, selfAndAncestors],
    "attribute": [
      Node.ATTRIBUTE_NODE,
      (node) => node.attributes?.filter(({ namespaceURI }) => namespaceURI !== XMLNS_NAMESPACE) ?? [],
    ],
    "child": [Node.ELEMENT_NODE, (node) => node.childNodes],
    "descendant": [Node.ELEMENT_NODE, (node) => subtrees(node.childNodes)],
    "descendant-or-self": [Node.ELEMENT_NODE, (node) => subtrees([node])],
    // An element's children come after its attributes, and are not their descendants.
    "following": [
      Node.ELEMENT_NODE,
      (node) => subtrees([...node.ownerElement?.childNodes ?? [], ...selfAndAncestors(node).flatMap(siblingsAfter)]),
    ],
    "following-sibling": [Node.ELEMENT_NODE, siblingsAfter],
    "namespace": [NAMESPACE_NODE, (node) => node.namespaces],
    "parent": [Node.ELEMENT_NODE, (node) => chain(parentOf(node), () => null)],
    "preceding": [
      Node.ELEMENT_NODE,
      (node) => subtrees(selfAndAncestors(node).flatMap(siblingsBefore).reverse()).reverse(),
    ],
    "preceding-sibling": [Node.ELEMENT_NODE, siblingsBefore],
    "self": [Node.ELEMENT_NODE, (node) => [node]],
  } satisfies Record<string, typeof AXES[number]>,
);

/** The nodes on a step's axis that pass its node test. A name matches only the axis's principal type (section 2.3). */
export function applyStep({ axis, nodeTest }: AxisStep, context: object, from: ModelNode): ModelNode[] {
  const [principalType, nodesOf] = AXES[axis];
  return nodesOf(from).filter((node) => {
    countStep();
    if (nodeTest.type === ANY_NODE_TEST) return true;
    if (nodeTest.type > LAST_NAME_TEST) return nodeTest.matches(node, context);
    if (node.nodeType !== principalType) return false;
    if (nodeTest.type === ANY_NAME_TEST) return true;
    return principalType === NAMESPACE_NODE ? nodeTest.name === node.localName : nodeTest.matches(node, context);
  });
}
