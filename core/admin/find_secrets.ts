// Finds the secrets in a configuration's text, which may be mistyped in any way.

import { createHash } from "node:crypto";
import { type Document, isAlias, isCollection, isPair, isScalar, visit } from "yaml";
import { isSecretKey, isVariable, secretSpans, type TextSpan } from "../input/secret_text.ts";
import { readQuickYaml } from "../input/yaml/quick_yaml.ts";
import { parseTextDocument } from "../input/yaml/yaml_syntax.ts";

const MAX_LOOK_CHARACTERS = 4096;
// Deeper down, as among a device's points, users choose the keys.
const MAX_SETTING_DEPTH = 3;
// A word and what follows it, with or without the colon that is due.
const LOOSE_ENTRY =
  /(?:^[ \t-]*|[{,][ \t]*)["']?([\p{L}_][\p{L}\w-]*)["']?(?:[ \t]*[:=][ \t]*|[ \t]+)(?=\S)(?!(?<=:[ \t]+)[{[])/gu;
const PASSWORD_BELOW = /password["']?:[ \t]*\r?\n[ \t]+(?![\w-]+:\s)(\S.*)/gi;

export interface Secret {
  start: number;
  end: number;
  /** The same for as long as the secret stays under the same key. */
  placeholder: string;
  /** For a whole value: its quotes, and what it stands for. */
  scalar?: { quote: string; value: string };
}

/** In order, and none overlaps another. With `knownKeys`, whatever is under another key counts as a secret too. */
export function findSecrets(text: string, knownKeys?: ReadonlySet<string>): Secret[] {
  let finder = new Finder(text, knownKeys);
  let isBroken = false;
  const tree = readQuickYaml(text, {
    onScalar: (...args) => finder.inValue(...args),
    onEntry(path, _column, afterColon): void {
      const [key, end] = [`${path.at(-1)}`, afterColon - 1];
      if (/[\s:=]/.test(key) && text.endsWith(key, end)) finder.inKey(path[0], end - key.length, end);
    },
  });
  if (tree === undefined) {
    const document = parseTextDocument(text);
    finder = new Finder(text, knownKeys);
    finder.inDocument(document);
    isBroken = document.errors.length > 0;
  }
  finder.inLines(isBroken);
  const secrets: Secret[] = [];
  for (const secret of finder.found.sort((a, b) => a.start - b.start || b.end - a.end)) {
    const last = secrets.at(-1);
    if (last === undefined || secret.start >= last.end) secrets.push(secret);
    else if (secret.end > last.end) Object.assign(last, { end: secret.end, scalar: undefined });
  }
  return secrets;
}

/** Only an app itself knows which of its settings are secret. */
export function isAppSetting(keys: string[]): boolean {
  return keys[1] === "run" && keys[3] === "settings";
}

class Finder {
  readonly found: Secret[] = [];
  readonly #counts = new Map<string, number>();

  constructor(readonly text: string, readonly knownKeys: ReadonlySet<string> | undefined) {}

  /** `start` and `end` include any quotes. For an alias they are those of the anchor's value. */
  inValue(path: readonly (string | number)[], value: string, start: number, end: number, isAlias = false): void {
    const keys = path.filter((key) => typeof key === "string");
    const quote = /["']/.test(this.text[start]) ? this.text[start] : "";
    const typed = this.text.slice(start, end).trimEnd();
    const [from, to] = [
      start + quote.length,
      start + typed.length - (typed.slice(1).endsWith(quote) ? quote.length : 0),
    ];
    if (!this.#isSecretAt(keys)) return void (isAlias || this.#addSpans(keys.join("/"), from, to));
    if (value !== "" && !isVariable(value)) this.#add(keys.join("/"), [from, to], { quote, value });
  }

  /** With the first colon missing or run on, a password or a URL that has another becomes a key. */
  inKey(section: unknown, start: number, end: number): void {
    this.#addSpans("key", start, end);
    const [head, word] = /^([\w-]+)[\s:=]+/.exec(this.text.slice(start, end)) ?? [];
    if (word && section !== "devices" && this.#isSuspect(word)) this.#add("key", [start + head!.length, end]);
  }

  inDocument(document: Document): void {
    visit(document, (role, node, ancestors) => {
      const keys = ancestors.filter(isPair).map(({ key }) => `${key}`);
      if (isPair(node) && isScalar(node.key) && node.key.range) {
        const [key, [start, end]] = [`${node.key}`, node.key.range];
        this.inKey(keys[0], start, end);
        // An unquoted comma ends a password, and makes keys of the rest.
        if (!node.value && this.knownKeys?.has(key) === false) this.#add("key", [start, end]);
        if (this.#isSecretAt([...keys, key]) && isMisread(node.value, document)) {
          const rest = /^["']?\s{0,8}:\s*(\S.*)/.exec(this.text.slice(end, end + MAX_LOOK_CHARACTERS));
          if (rest) this.#add("misread", [end + rest[0].length - rest[1].length, end + rest[0].trimEnd().length]);
        }
      }
      const scalar = isAlias(node) ? node.resolve(document) : node;
      if (role === "key" || !isScalar(scalar) || !scalar.range) return;
      this.inValue(keys, `${scalar.value ?? ""}`, scalar.range[0], scalar.range[1], isAlias(node));
    });
  }

  /** Comments, and all of a text that is too broken to have values. */
  inLines(isBroken: boolean): void {
    for (const { 0: match, 1: value, index } of isBroken ? this.text.matchAll(PASSWORD_BELOW) : []) {
      this.#add("#", [index + match.length - value.length, index + match.length]);
    }
    for (const { 0: line, index } of this.text.matchAll(isBroken ? /.+/g : /^.*#.*/gm)) {
      const commentAt = line.search(/(?<=^|\s)#/);
      if (commentAt >= 0) this.#addSpans("#", index + commentAt, index + line.length);
      const code = commentAt < 0 ? line : line.slice(0, commentAt);
      // A password that starts with # has become a comment.
      const emptyKey = commentAt >= 0 && /^#\S/.test(line.slice(commentAt)) &&
        /(\w{1,64}):\s{1,8}$/.exec(code.slice(-80));
      if (emptyKey && this.#isSuspect(emptyKey[1])) this.#add("#", [index + commentAt, index + line.trimEnd().length]);
      if (!isBroken) continue;
      this.#addSpans("#", index, index + code.length);
      const entry = line.matchAll(LOOSE_ENTRY).find(([, key]) => this.#isSuspect(key));
      const start = entry && entry.index + entry[0].length;
      if (start !== undefined && !isVariable(line.slice(start).trimEnd().replace(/^"(.*)"$/, "$1"))) {
        this.#add("#", [index + start, index + line.trimEnd().length]);
      }
    }
  }

  #isSuspect(key: string): boolean {
    return isSecretKey(key) || this.knownKeys?.has(key) === false;
  }

  #isSecretAt(keys: string[]): boolean {
    const [section, key = ""] = [keys[0], keys.at(-1)];
    if (isAppSetting(keys)) return true;
    if (section === "ports" && keys.length === 2) return false;
    if (isSecretKey(key) || (keys.length <= MAX_SETTING_DEPTH || section !== "devices") && this.#isSuspect(key)) {
      return true;
    }
    // A colon or a brace in an unquoted password makes a map of it.
    return /^(key)?password(hash)?$/i.test(keys.at(-2) ?? "") && section !== "devices";
  }

  #addSpans(home: string, start: number, end: number): void {
    for (const [from, to] of secretSpans(this.text.slice(start, end))) this.#add(home, [start + from, start + to]);
  }

  #add(home: string, [start, end]: TextSpan, scalar?: Secret["scalar"]): void {
    const count = this.#counts.get(home) ?? 0;
    this.#counts.set(home, count + 1);
    const digest = createHash("sha256").update(`${home}/${count}`).digest("hex");
    if (start < end) this.found.push({ start, end, placeholder: `__hidden_${digest.slice(0, 8)}__`, scalar });
  }
}

/** Whether an unquoted password has been taken for a piece of YAML. */
function isMisread(value: unknown, document: Document): boolean {
  if (isAlias(value)) return value.resolve(document) === undefined;
  if (isScalar(value)) return !value.value && Boolean(value.tag ?? value.anchor);
  return isCollection(value) && value.flow === true && value.items.some((item) => isPair(item) && !item.value);
}
