// Edits the text of a configuration key by key. Comments, order and quoting are kept, and variables stay unexpanded.

import { type Document, isAlias, isCollection, isMap, isNode, isScalar, isSeq, type Node, type YAMLMap } from "yaml";
import { attempt } from "../base/attempt.ts";
import { Refusal } from "../base/errors.ts";
import { isRecord } from "../input/source.ts";
import { parseTextDocument } from "../input/yaml/yaml_syntax.ts";
import { unshare } from "./config_sharing.ts";
import { editFolded } from "./fold.ts";

/** Sets a key. A null value removes the key. */
export type Edit = readonly [keys: readonly string[], value: unknown];

/** Gives the last of `keys` another name, in its place and with its comments. */
export interface Renaming {
  keys: readonly string[];
  name: string;
}

/** Sections and their entries, such as devices, are at this depth or above, and get a line for each of their keys. */
const ENTRY_DEPTH = 2;
const MAX_ONE_LINE_CHARACTERS = 100;

/** The edits that a JSON merge patch (RFC 7386) stands for. */
export function editsOf(patch: Record<string, unknown>, keys: string[] = []): Edit[] {
  if (keys.length > 32) throw new Refusal("invalid", "The patch is nested more than 32 deep.");
  return Object.entries(patch).flatMap(([key, value]): Edit[] =>
    isRecord(value) && Object.keys(value).length > 0 ? editsOf(value, [...keys, key]) : [[[...keys, key], value]]
  );
}

/**
 * JSON stays JSON. With `unshares`, each edit changes only its own place, whatever that shares with others. Otherwise an
 * edit of an anchor reaches its aliases, and one below an alias is refused.
 */
export function applyEdits(text: string, edits: readonly (Edit | Renaming)[], unshares = false): string {
  const touched = edits.map((edit) => "name" in edit ? edit.keys : edit[0]);
  return editFolded(text, touched, (folded) => {
    const editor = new Editor(folded, unshares);
    for (const edit of edits) {
      if ("name" in edit) editor.rename(edit);
      else if (edit[1] === null) editor.remove(edit[0]);
      else editor.set(...edit);
    }
    return editor.text();
  });
}

class Editor {
  readonly #document: Document;
  readonly #isJson: boolean;
  /** The maps and lists that have no layout of the user's own. */
  readonly #unformatted = new Set<unknown>();

  constructor(readonly original: string, readonly unshares: boolean) {
    this.#isJson = isRecord(attempt(() => JSON.parse(original)));
    this.#document = parseTextDocument(original, { schema: this.#isJson ? "json" : "failsafe" });
    if (this.#document.errors.length > 0) {
      throw new Refusal("conflict", "The file is not valid YAML. Replace it whole, or roll back.");
    }
  }

  set(keys: readonly string[], value: unknown): void {
    const document = this.#document;
    this.#prepare(keys, false);
    const current = document.getIn(keys, true);
    if (isRecord(value) && isMap(current)) return;
    for (const parent of parentsOf(keys)) {
      if (!isCollection(document.getIn(parent, true))) this.#put(parent, {});
    }
    const plain = this.#isJson
      ? value
      : JSON.parse(JSON.stringify(value), (_, each) => typeof each === "object" ? each : `${each}`);
    if (isScalar(current) && typeof plain !== "object") current.value = plain;
    else this.#put(keys, plain);
  }

  remove(keys: readonly string[]): void {
    this.#prepare(keys, true);
    if (this.#document.getIn(keys, true) === undefined) return;
    const parent = this.#document.getIn(keys.slice(0, -1), true);
    if (isMap(parent)) this.#keepLooseComments(parent, keys.at(-1)!);
    this.#document.deleteIn(keys);
  }

  rename({ keys, name }: Renaming): void {
    this.#prepare(keys, true);
    const parent = this.#document.getIn(keys.slice(0, -1), true);
    const key = isMap(parent) ? keyNodesOf(parent)[indexIn(parent, keys.at(-1)!)] : undefined;
    if (!isScalar(key)) throw new Refusal("invalid", `There is no ${keys.join(".")} to rename.`);
    if (indexIn(parent as YAMLMap, name) >= 0) {
      throw new Refusal("invalid", `${keys.join(".")} cannot be renamed to ${name}, which is taken.`);
    }
    key.value = name;
  }

  text(): string {
    if (this.#isJson) return `${JSON.stringify(this.#document.toJS(), null, 2)}\n`;
    this.#format(this.#document.contents, 0, false);
    const edited = this.#document.toString({ lineWidth: 0 });
    return this.original.includes("\r\n") ? edited.replace(/\r?\n/g, "\r\n") : edited;
  }

  #prepare(keys: readonly string[], isRemoval: boolean): void {
    if (this.unshares) return unshare(this.#document, keys, isRemoval).forEach((node) => this.#unformatted.add(node));
    const alias = parentsOf(keys).find((parent) => isAlias(this.#document.getIn(parent, true)));
    if (alias !== undefined) throw new Refusal("conflict", `${alias.join(".")} is an alias. Change what it refers to.`);
  }

  #put(keys: readonly string[], value: unknown): void {
    const document = this.#document;
    const [parent, replaced] = [document.getIn(keys.slice(0, -1), true), document.getIn(keys, true)];
    const node = document.createNode(value, { aliasDuplicateObjects: false });
    if (isNode(replaced)) Object.assign(node, { comment: replaced.comment, commentBefore: replaced.commentBefore });
    this.#unformatted.add(node);
    if (isCollection(parent) && parent.items.length === 0) this.#unformatted.add(parent);
    if (!isMap(parent) || indexIn(parent, keys.at(-1)!) >= 0) return document.setIn(keys, node);
    const pair = document.createPair<Node>(keys.at(-1), node);
    parent.items.push(pair);
    if (keys.length > 1 || parent.flow) return;
    // The comments at the end of the file go on the section before them, so a new section comes after them.
    Object.assign(pair.key, { commentBefore: document.comment ? `${document.comment}\n` : undefined });
    pair.key.spaceBefore = parent.items.length > 1;
    document.comment = null;
  }

  /** The comment right above a key goes with it. Those that a blank line parts from it are about something else. */
  #keepLooseComments(map: YAMLMap, name: string): void {
    const [keys, index] = [keyNodesOf(map), indexIn(map, name)];
    const above = (index === 0 && map.commentBefore) || keys[index]?.commentBefore;
    const loose = /^[^]*\n(?=\n|$)/.exec(above ?? "")?.[0];
    if (index === 0) map.commentBefore = undefined;
    if (loose === undefined) return;
    const next = keys[index + 1];
    if (next === undefined) map.comment = [loose.trimEnd(), map.comment].filter(Boolean).join("\n");
    else next.commentBefore = [loose, next.commentBefore].filter(Boolean).join("\n");
  }

  /** What is new goes on one line where it is small and deep, as a point is. */
  #format(node: unknown, depth: number, isNew: boolean): void {
    if (!isCollection(node)) return;
    const children = isMap(node) ? node.items.map(({ value }) => value) : node.items;
    if (isNew || this.#unformatted.has(node)) {
      const isFlat = children.every((child) => !isMap(child) && !(isSeq(child) && child.items.some(isCollection)));
      const isShort = isFlat && JSON.stringify(node.toJSON()).length <= MAX_ONE_LINE_CHARACTERS;
      node.flow = children.length === 0 || (isShort && (depth > ENTRY_DEPTH || isSeq(node)));
    }
    for (const child of children) this.#format(child, depth + 1, isNew || (!node.range && this.#unformatted.has(node)));
  }
}

function parentsOf(keys: readonly string[]): string[][] {
  return keys.slice(0, -1).map((_, index) => keys.slice(0, index + 1));
}

function keyNodesOf(map: YAMLMap): (Node | undefined)[] {
  return map.items.map(({ key }) => isNode(key) ? key : undefined);
}

function indexIn(map: YAMLMap, name: string): number {
  return map.items.findIndex(({ key }) => `${isScalar(key) ? key.value : key}` === name);
}
