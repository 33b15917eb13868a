// From any YAML to plain values, remembering where each key stands.

import { type Alias, isAlias, isMap, isNode, isScalar, isSeq, type Node, visit, type YAMLMap } from "yaml";
import { type KeyPath, type Place, type Problem } from "../problem.ts";
import {
  type Environment,
  isRecord,
  MAX_DEPTH,
  MAX_VALUES,
  MERGE_KEY,
  NULL_TEXT,
  type ParsedSource,
  placeOf,
  RESERVED_KEYS,
  substitute,
} from "../source.ts";
import { MAX_SMALL_CHARACTERS, readQuickSource } from "./quick_source.ts";
import { parseYaml } from "./yaml_syntax.ts";

class TooLarge extends Error {}

/** `memoryShare` is the part of the machine's memory that reading may take. */
export function readSource(text: string, environment: Environment, memoryShare?: number): ParsedSource {
  const quickly = text.length > MAX_SMALL_CHARACTERS ? readQuickSource(text, environment) : undefined;
  if (quickly !== undefined) return quickly;
  const { document, problems, placeAt } = parseYaml(text, memoryShare);
  // A start asks the quick reader first, so what that takes must be valid at a reload too.
  if (document === undefined) return readQuickSource(text, environment) ?? { problems };

  const targets = new Map<Alias, Node | undefined>();
  const anchors = new Map<string, Node>();
  if (text.includes("*")) {
    visit(document, {
      Node(_key, node): void {
        if (isAlias(node)) targets.set(node, anchors.get(node.source));
        else if (node.anchor) anchors.set(node.anchor, node);
      },
    });
  }
  const reader = new TreeReader(targets, placeAt, environment);
  try {
    const value = reader.read(document.contents, [], 0);
    const { places, unresolved, typedAs, problems } = reader;
    return { source: { value, places, unresolved, typedAs }, problems };
  } catch (error) {
    if (error instanceof TooLarge) return { problems: reader.problems.slice(-1) };
    throw error;
  }
}

class TreeReader {
  readonly problems: Problem[] = [];
  readonly places = new Map<string, Place>();
  readonly unresolved = new Set<string>();
  readonly typedAs = new Map<string, string>();
  #values = 0;

  constructor(
    readonly aliasTargets: Map<Alias, Node | undefined>,
    readonly placeAt: (offset: number) => Place,
    readonly environment: Environment,
  ) {}

  read(node: unknown, path: KeyPath, depth: number): unknown {
    if (depth > MAX_DEPTH || ++this.#values > MAX_VALUES) {
      const cause = depth > MAX_DEPTH ? `nested more than ${MAX_DEPTH} deep` : `more than ${MAX_VALUES} values`;
      this.#report(path.slice(0, 4), cause, "look for an alias that refers to itself or is repeated too often");
      throw new TooLarge();
    }
    if (isMap(node)) return this.#readMap(node, path, depth);
    if (isSeq(node)) return node.items.map((item, index) => this.read(item, [...path, index], depth + 1));
    if (isAlias(node)) {
      const target = this.aliasTargets.get(node);
      if (target !== undefined) return this.read(target, path, depth + 1);
      return this.#giveUp(path, "a value that starts with * names an anchor, but none matches", "put it in quotes");
    }
    if (!isScalar(node)) return null;
    const text = String(node.value ?? "");
    return node.type === "PLAIN" && NULL_TEXT.test(text)
      ? null
      : substitute(text, this.environment, this.typedAs, (cause, fix) => this.#giveUp(path, cause, fix));
  }

  #readMap(node: YAMLMap, path: KeyPath, depth: number): Record<string, unknown> {
    const map: Record<string, unknown> = Object.create(null);
    const isMerge = (key: unknown): boolean => isScalar(key) && key.value === MERGE_KEY;
    for (const { value } of node.items.filter(({ key }) => isMerge(key))) {
      // The first of several merged maps wins, and the map's own keys win over all of them.
      for (const other of isSeq(value) ? value.items.toReversed() : [value]) {
        const merged = this.read(other, path, depth + 1);
        if (isRecord(merged)) Object.assign(map, merged);
        else this.#report(path, "<< merges only maps", "write <<: *name, where &name marks a map");
      }
    }
    const firstOffsets = new Map<string, number>();
    for (const { key, value } of node.items.filter(({ key }) => !isMerge(key))) {
      const name = isScalar(key) ? String(key.value) : undefined;
      const offset = (isNode(key) ? key.range?.[0] : undefined) ?? node.range?.[0] ?? 0;
      const keyPath = name === undefined ? path : [...path, name];
      const refuse = (cause: string, fix: string): void => this.#report(keyPath, cause, fix, this.placeAt(offset));
      if (name === undefined) {
        refuse("this key is not plain text", 'write "key: value"');
      } else if (RESERVED_KEYS.includes(name)) {
        refuse("this name is reserved", "choose another");
      } else if (firstOffsets.has(name)) {
        refuse(`already given on line ${this.placeAt(firstOffsets.get(name)!).line}`, "remove or rename one of them");
      } else {
        firstOffsets.set(name, offset);
        this.places.set(keyPath.join("\0"), this.placeAt(offset));
        map[name] = this.read(value, keyPath, depth + 1);
      }
    }
    return map;
  }

  #giveUp(path: KeyPath, cause: string, fix: string): string {
    this.unresolved.add(path.join("\0"));
    this.#report(path, cause, fix);
    return "";
  }

  #report(path: KeyPath, cause: string, fix: string, place: Place = placeOf(this, path)): void {
    this.problems.push({ ...place, path, cause, fix });
  }
}
