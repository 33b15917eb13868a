// The YAML library needs a second and 100 MB for 10,000 points, at every start. This reads the YAML and JSON that people
// ordinarily write, and gives what `readSource` would. Anything else, and every error, it leaves to the library.

import type { KeyPath } from "../problem.ts";
import { isRecord, MAX_DEPTH, MAX_VALUES, MERGE_KEY, NULL_TEXT, RESERVED_KEYS } from "../source.ts";

/** A `path` is good only during the call. `start` and `end` are offsets in the text. */
export interface QuickOptions {
  /** Applied to each value. */
  substitute?(text: string, path: KeyPath): string;
  maxValues?: number;
  /** Told of each key that is written in a map. */
  onKey?(map: object, key: string, line: number, column: number, path: KeyPath): void;
  /** Told of the same once its value is read, with all from its colon to the next entry. */
  onEntry?(path: KeyPath, keyColumn: number, start: number, end: number): void;
  /** Told of each single value, and again wherever an alias stands for that alone. */
  onScalar?(path: KeyPath, text: string, start: number, end: number, isAlias: boolean): void;
  /** Told of the line at which it gives up. */
  onUnsure?(line: number): void;
}

type Scalar = [text: string, start: number, end: number];

// Controls other than the line end, and the spaces that are not a plain space.
const UNUSUAL = /[^\n -~\u00a1-\u2027\u202a-\ufefe\uff00-\ufffd]/;
const plainPattern = (stops: string): RegExp => {
  const next = `[^\\n :${stops}]`;
  const start = String.raw`(?:[\w/(+$=<\u00a1-\ufffd]|\.(?!\.\.)|-(?=[\w.]))`;
  return new RegExp(`${start}(?:${next}|:(?=${next})| {1,64}(?=${next})(?!#)){0,4096}`, "y");
};
const [BLOCK_PLAIN, FLOW_PLAIN] = [plainPattern(""), plainPattern(",[\\]{}")];
const DOUBLE_QUOTED = /"(?:[^"\\\n]|\\["\\/nrt]|\\u[\da-fA-F]{4}){0,4096}"/y;
const SINGLE_QUOTED = /'(?:[^'\n]|''){0,4096}'(?!')/y;
const SPACES = / */y;
const NAME = /[\w-]{1,100}(?![^ \n,\]}])/y;
const MAX_KEY_CHARACTERS = 500;
// Each takes 250 bytes, however short its text.
const MAX_MAPS = 250_000;
// Ten times the points that a device may have.
const MAX_KEYS_IN_MAP = 50_000;
const UNSURE = new Error("left to the library");

/** Returns nothing unless it is sure of the whole text. */
export function readQuickYaml(text: string, options: QuickOptions = {}): Record<string, unknown> | undefined {
  // The space keeps the offsets.
  const source = `${text.replaceAll("\r\n", " \n").replaceAll("\r", "\n")}\n`;
  const unusualAt = source.search(UNUSUAL);
  if (unusualAt >= 0) return void options.onUnsure?.(source.slice(0, unusualAt).split("\n").length);
  const reader = new QuickReader(source, options);
  try {
    const value = reader.document();
    return isRecord(value) ? value : undefined;
  } catch (error) {
    if (error !== UNSURE) throw error;
    options.onUnsure?.(reader.line);
  }
}

function insist(isUsual: boolean): asserts isUsual {
  if (!isUsual) throw UNSURE;
}

/** `indent` is always the column of the enclosing block's keys or dashes. */
class QuickReader {
  #at = 0;
  #line = 1;
  #lineStart = 0;
  #values = 0;
  #maps = 0;
  #deepest = 0;
  /** Null while the anchor's value is being read. */
  readonly #anchors = new Map<string, { value: unknown; values: number; height: number; scalar?: Scalar } | null>();
  readonly #path: (string | number)[] = [];
  #lastScalar: Scalar | undefined;
  /** One copy of each text. A slice would also keep the whole file in memory. */
  readonly #texts = new Map<string, string>();

  constructor(readonly text: string, readonly options: QuickOptions) {}

  document(): unknown {
    this.#skipBlank();
    if (this.#column === 0 && /^--- ?\n/.test(this.text.slice(this.#at, this.#at + 5))) {
      this.#at += 3;
      this.#skipBlank();
    }
    const value = this.#next === "{" ? this.#restOfLine(-1, 0) : this.#blockMap(0);
    insist(this.#next === undefined);
    return value;
  }

  get line(): number {
    return this.#line;
  }

  get #next(): string | undefined {
    return this.text[this.#at];
  }

  /** -1 at the end, which closes every block. */
  get #column(): number {
    return this.#at < this.text.length ? this.#at - this.#lineStart : -1;
  }

  get #isDash(): boolean {
    return this.#next === "-" && this.#isBlankAt(this.#at + 1);
  }

  #isBlankAt(at: number): boolean {
    return this.text[at] === " " || this.text[at] === "\n";
  }

  /** Passes spaces, comments and line ends. Returns whether the line has ended. */
  #skipBlank(): boolean {
    const { text } = this;
    const line = this.#line;
    for (let at = this.#at;;) {
      const next = text[at];
      if (next === " ") {
        SPACES.lastIndex = at;
        SPACES.test(text);
        at = SPACES.lastIndex;
      } else if (next === "\n") {
        this.#line++;
        this.#lineStart = ++at;
      } else if (next === "#" && (at === 0 || this.#isBlankAt(at - 1))) at = text.indexOf("\n", at);
      else {
        this.#at = at;
        return this.#line > line || next === undefined;
      }
    }
  }

  #skipInFlow(indent: number): void {
    if (this.#skipBlank()) insist(this.#column > indent - Number(this.#next === "}" || this.#next === "]"));
  }

  #count(depth: number, values = 1): void {
    this.#deepest = Math.max(this.#deepest, depth);
    insist(depth < MAX_DEPTH && (this.#values += values) < (this.options.maxValues ?? MAX_VALUES));
  }

  #match(pattern: RegExp): string {
    const start = pattern.lastIndex = this.#at;
    insist(pattern.test(this.text));
    return this.text.slice(start, this.#at = pattern.lastIndex);
  }

  #scalar(plain: RegExp): string {
    const first = this.#next;
    const typed = this.#match(first === '"' ? DOUBLE_QUOTED : first === "'" ? SINGLE_QUOTED : plain);
    let text = this.#texts.get(typed);
    if (text === undefined) {
      const unquoted = typed[0] === "'" ? typed.slice(1, -1).replaceAll("''", "'") : typed;
      this.#texts.set(typed, text = JSON.parse(typed[0] === '"' ? typed : JSON.stringify(unquoted)) as string);
    }
    return text;
  }

  /** Reads a key, its colon, and by `readValue` the rest. */
  #pair(map: Record<string, unknown>, plain: RegExp, readValue: () => unknown): void {
    // A start runs this before it is compiled, when destructuring an array costs as much as the rest.
    const start = this.#at;
    const line = this.#line;
    const column = this.#column + 1;
    const isQuoted = this.#next === '"';
    const key = this.#scalar(plain);
    insist(this.#next === ":" && (this.#isBlankAt(++this.#at) || (isQuoted && plain === FLOW_PLAIN)));
    insist(this.#at - start < MAX_KEY_CHARACTERS && !RESERVED_KEYS.includes(key));
    if (key === MERGE_KEY) {
      const merged = readValue();
      insist(isRecord(merged) && Object.getPrototypeOf(map) === null && Object.keys(map).length === 0);
      // Inherited until the map is complete, so that its own keys can be told from these.
      Object.setPrototypeOf(map, merged);
      return;
    }
    insist(!Object.hasOwn(map, key));
    const valueStart = this.#at;
    this.#path.push(key);
    this.options.onKey?.(map, key, line, column, this.#path);
    map[key] = readValue();
    this.options.onEntry?.(this.#path, column, valueStart, this.#at);
    this.#path.pop();
  }

  #item(list: unknown[], readValue: () => unknown): void {
    this.#path.push(list.length);
    list.push(readValue());
    this.#path.pop();
  }

  #complete(map: Record<string, unknown>): Record<string, unknown> {
    insist(++this.#maps <= (this.options.maxValues ?? MAX_MAPS));
    const merged = Object.getPrototypeOf(map);
    if (merged === null) return map;
    const entries = Object.entries({ ...merged, ...map });
    for (const key of Object.keys(map)) delete map[key];
    return Object.assign(Object.setPrototypeOf(map, null), Object.fromEntries(entries));
  }

  #blockMap(depth: number): Record<string, unknown> {
    const [map, indent] = [Object.create(null), this.#column];
    this.#count(depth);
    let keys = 0;
    do {
      insist(++keys <= MAX_KEYS_IN_MAP);
      this.#pair(map, BLOCK_PLAIN, () => this.#blockValue(indent, depth + 1, true));
    } while (this.#column === indent);
    insist(this.#column < indent);
    return this.#complete(map);
  }

  #blockList(depth: number): unknown[] {
    const [list, indent] = [[] as unknown[], this.#column];
    this.#count(depth);
    while (this.#column === indent && this.#isDash) {
      this.#at++;
      this.#item(list, () => this.#blockValue(indent, depth + 1, false));
    }
    insist(this.#column <= indent);
    return list;
  }

  /** After a colon or a dash. It ends at the first text of a later line. */
  #blockValue(indent: number, depth: number, isInMap: boolean): unknown {
    const onLaterLines = (): unknown => {
      if (this.#isDash && this.#column > indent - Number(isInMap)) return this.#blockList(depth);
      if (this.#column <= indent) {
        this.#count(depth);
        return null;
      }
      return this.#next === "{" || this.#next === "[" ? this.#restOfLine(indent, depth) : this.#blockMap(depth);
    };
    if (this.#skipBlank()) return onLaterLines();
    if (this.#next === "&") {
      return this.#anchored(depth, () => this.#skipBlank() ? onLaterLines() : this.#restOfLine(indent, depth));
    }
    return !isInMap && this.#isAtKey() ? this.#blockMap(depth) : this.#restOfLine(indent, depth);
  }

  #isAtKey(): boolean {
    if ("{[*".includes(this.#next!)) return false;
    const start = this.#at;
    this.#scalar(BLOCK_PLAIN);
    const isKey = this.#next === ":";
    this.#at = start;
    return isKey;
  }

  #restOfLine(indent: number, depth: number): unknown {
    const value = this.#flowValue(indent, depth, BLOCK_PLAIN);
    insist(this.#skipBlank() && this.#column <= indent);
    return value;
  }

  #flowValue(indent: number, depth: number, plain: RegExp): unknown {
    const first = this.#next;
    if (first === "*") return this.#alias(depth);
    this.#count(depth);
    if (first === "{" || first === "[") return this.#flowCollection(indent, depth, plain === BLOCK_PLAIN);
    const start = this.#at;
    const text = this.#scalar(plain);
    if (first !== '"' && first !== "'" && NULL_TEXT.test(text)) return null;
    this.#lastScalar = [text, start, this.#at];
    this.options.onScalar?.(this.#path, text, start, this.#at, false);
    return this.options.substitute?.(text, this.#path) ?? text;
  }

  #flowCollection(indent: number, depth: number, isOutermost: boolean): unknown {
    const close = this.text[this.#at++] === "{" ? "}" : "]";
    const map = close === "}" ? Object.create(null) : undefined;
    const list: unknown[] = [];
    const readValue = (): unknown => {
      this.#skipInFlow(indent);
      if (this.#next !== "&") return this.#flowValue(indent, depth + 1, FLOW_PLAIN);
      return this.#anchored(depth + 1, () => {
        insist(!this.#skipBlank());
        return this.#flowValue(indent, depth + 1, FLOW_PLAIN);
      });
    };
    let keys = 0;
    for (this.#skipInFlow(indent); this.#next !== close; this.#skipInFlow(indent)) {
      insist(close === "]" || ++keys <= MAX_KEYS_IN_MAP);
      if (close === "}") this.#pair(map, FLOW_PLAIN, readValue);
      else this.#item(list, readValue);
      this.#skipInFlow(indent);
      if (this.#next === close) break;
      insist(this.text[this.#at++] === ",");
    }
    insist(isOutermost || this.#column > indent);
    this.#at++;
    return close === "}" ? this.#complete(map) : list;
  }

  #anchored(depth: number, read: () => unknown): unknown {
    this.#at++;
    const name = this.#match(NAME);
    insist(!this.#anchors.has(name) && this.#isBlankAt(this.#at));
    while (this.#next === " ") this.#at++;
    insist(this.#next !== "*");
    this.#anchors.set(name, null);
    const [values, deepest] = [this.#values, this.#deepest];
    this.#deepest = depth;
    const value = read();
    // It may be a password that starts with &.
    insist(value !== null);
    const scalar = typeof value === "string" ? this.#lastScalar : undefined;
    this.#anchors.set(name, { value, values: this.#values - values, height: this.#deepest - depth, scalar });
    this.#deepest = Math.max(this.#deepest, deepest);
    return value;
  }

  #alias(depth: number): unknown {
    this.#at++;
    const anchor = this.#anchors.get(this.#match(NAME));
    insist(anchor !== undefined && anchor !== null);
    this.#count(depth + 1 + anchor.height, anchor.values + 1);
    if (anchor.scalar) this.options.onScalar?.(this.#path, ...anchor.scalar, true);
    return anchor.value;
  }
}
