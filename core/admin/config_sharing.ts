// Anchors, aliases and << let one text stand in several places. This gives a place a text of its own before it is edited.

import {
  type Alias,
  type Document,
  isAlias,
  isCollection,
  isMap,
  isNode,
  isPair,
  isScalar,
  isSeq,
  type Node,
  type Pair,
  visit,
  type YAMLMap,
} from "yaml";

const MERGE_KEY = "<<";

/**
 * Afterwards an edit at `keys` changes that place and no other. With `isRemoval` the last key is about to go, so its map
 * must not inherit it either. Returns the nodes that are new.
 */
export function unshare(document: Document, keys: readonly string[], isRemoval: boolean): Node[] {
  const sharing = new Sharing(document);
  let node: unknown = document.contents;
  for (const [index, key] of keys.entries()) {
    if (!isCollection(node)) break;
    const isLast = index === keys.length - 1;
    sharing.handAnchorOn(node);
    if (isMap(node)) sharing.ownInherited(node, key, isLast, isRemoval);
    const child = node.get(key, true);
    if (isAlias(child) && !isLast) node.set(key, sharing.copyOf(child));
    node = node.get(key, true);
    if (isLast && isNode(node)) sharing.handAnchorsOn(node);
  }
  return sharing.made;
}

class Sharing {
  readonly made: Node[] = [];

  constructor(readonly document: Document) {}

  copyOf(node: unknown): Node {
    const copy = this.document.createNode(this.#plain(node), { aliasDuplicateObjects: false });
    if (isAlias(node)) copy.comment = node.comment;
    this.made.push(copy);
    return copy;
  }

  /** A value that is set needs no copy, since a map's own keys come before those that it inherits. */
  ownInherited(map: YAMLMap, key: string, isLast: boolean, isRemoval: boolean): void {
    const inherited = this.#inheritedBy(map);
    if (!inherited.has(key)) return;
    if (isLast && isRemoval) this.#expandMerge(map);
    else if (!isLast && !map.has(key)) map.add(this.document.createPair(key, this.copyOf(inherited.get(key))));
  }

  /** For a node that is about to be replaced or removed, with all that is in it. */
  handAnchorsOn(node: Node): void {
    const anchored: Node[] = [];
    visit(node, { Node: (_key, each) => void (each.anchor && anchored.push(each)) });
    for (const each of anchored) this.handAnchorOn(each);
  }

  /** The first alias of the node becomes a copy, and takes over the anchor for the others. */
  handAnchorOn(node: Node): void {
    if (!node.anchor) return;
    const uses: { alias: Alias; parent: unknown; map: unknown }[] = [];
    visit(this.document, {
      Alias: (_key, alias, above) => {
        if (alias.source !== node.anchor || alias.resolve(this.document) !== node) return;
        uses.push({ alias, parent: above.at(-1), map: above.at(-2) });
      },
    });
    if (uses.length === 0) return;
    const [{ alias, parent, map }] = uses;
    if (uses.length === 1 && isMerge(parent)) this.#expandMerge(map as YAMLMap);
    else {
      const copy = Object.assign(this.copyOf(alias), { anchor: uses.length > 1 ? node.anchor : undefined });
      if (isSeq(parent)) parent.items[parent.items.indexOf(alias)] = copy;
      else (parent as Pair)[(parent as Pair).key === alias ? "key" : "value"] = copy;
    }
    node.anchor = undefined;
  }

  /** Puts what a map inherits in the place of its <<. */
  #expandMerge(map: YAMLMap): void {
    const merge = map.items.find(isMerge)!;
    const pairs = [...this.#inheritedBy(map)].filter(([key]) => !map.has(key))
      .map(([key, value]) => this.document.createPair(key, this.copyOf(value)));
    this.handAnchorsOn(merge.value as Node);
    map.items.splice(map.items.indexOf(merge), 1, ...pairs);
  }

  /** Of several maps that are merged, the first counts. */
  #inheritedBy(map: YAMLMap): Map<string, unknown> {
    const merged = this.#resolved(map.items.find(isMerge)?.value);
    const sources = (isSeq(merged) ? merged.items : [merged]).map((each) => this.#resolved(each)).filter(isMap);
    const inherited = new Map<string, unknown>();
    for (const [key, value] of sources.flatMap((source) => [...this.#entriesOf(source)])) {
      if (!inherited.has(key)) inherited.set(key, value);
    }
    return inherited;
  }

  #entriesOf(map: YAMLMap): Map<string, unknown> {
    const own = map.items.filter((pair) => !isMerge(pair)).map(({ key, value }) =>
      [`${this.#plain(key)}`, value] as const
    );
    return new Map([...this.#inheritedBy(map), ...own]);
  }

  #resolved(node: unknown): unknown {
    return isAlias(node) ? node.resolve(this.document) : node;
  }

  #plain(node: unknown): unknown {
    const own = this.#resolved(node);
    if (isSeq(own)) return own.items.map((item) => this.#plain(item));
    if (!isMap(own)) return isScalar(own) ? own.value : own;
    return new Map(Array.from(this.#entriesOf(own), ([key, value]) => [key, this.#plain(value)]));
  }
}

function isMerge(pair: unknown): pair is Pair {
  return isPair(pair) && isScalar(pair.key) && pair.key.value === MERGE_KEY;
}
