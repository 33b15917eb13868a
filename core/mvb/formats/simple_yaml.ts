// The YAML library takes seconds over a whole train's variables. This reads the plain layouts that projects are
// written in, a line at a time, and leaves everything else, and every error, to the library.

import { type Sheet, SheetBuilder } from "../project/sheet.ts";

const WORD = String.raw`[\p{L}\p{N}_.()/+=°%'!?&*<>;@~|±-]+`;
const PLAIN = String.raw`(?!-(?![\d.])|[%'!?&*<>@~|]|(?:null|Null|NULL)(?![\p{L}\p{N}_]))${WORD}(?: ${WORD})*`;
const KEY = String.raw`(?!constructor|prototype)[A-Za-z]\w*(?: \w+)*`;
const PAIR = String.raw`(${KEY}): +(?:(${PLAIN})|"((?:[^"\\\p{C}]|\\["\\n])*)"|'([^'\p{C}]*)'|null)`;
const LINE_END = "(?: +#.*| *)$";

const WHOLLY_PLAIN = new RegExp(`^${PLAIN}$`, "u");
const TABLE_LINE = new RegExp(`^(_?${KEY}):${LINE_END}`, "u");
const BLOCK_PAIR = new RegExp(PAIR + LINE_END, "uy");
const FLOW_PAIR = new RegExp(` *${PAIR} *(?:,|(\\})${LINE_END})`, "uy");
// A row as a formatter wraps it: the brackets on lines of their own, and a field to a line between them.
const WRAPPED_ROW = /^( *)- \{\n((?:\1  +[^\s#{}][^\n#{}]*,\n){1,64})\1 +\}$/gm;
const MAX_LINE_CHARACTERS = 1000;

/** Whether the text can stand in YAML without quotes. */
export function isPlain(text: string): boolean {
  return text.length <= MAX_LINE_CHARACTERS && WHOLLY_PLAIN.test(text);
}

/** Returns nothing unless it is sure of every line. */
export function readSimpleYaml(text: string, file: string): Sheet[] | undefined {
  const sheets = new Map<string, SheetBuilder>();
  let sheet: SheetBuilder | undefined;
  // Where this table's dashes stand, and where the keys of the open row do.
  let dashColumn: number | undefined;
  let keyColumn: number | undefined;
  const lines = text.replace(/\r\n?/g, "\n").replace(WRAPPED_ROW, unwrapRow).split("\n");
  for (const [index, line] of lines.entries()) {
    const indent = line.search(/[^ ]/);
    if (indent < 0 || line[indent] === "#") continue;
    if (line.length > MAX_LINE_CHARACTERS) return undefined;
    const startsRow = line.startsWith("- ", indent);
    if (indent === 0 && !startsRow) {
      if (sheet === undefined && line === "---" && text.indexOf("---") === text.lastIndexOf("---")) continue;
      const name = TABLE_LINE.exec(line)?.[1];
      if (name === undefined || sheets.has(name)) return undefined;
      sheets.set(name, sheet = new SheetBuilder(name, file, index + 1));
      dashColumn = keyColumn = undefined;
      continue;
    }
    if (sheet === undefined) return undefined;
    if (startsRow) {
      if (sheet.rows.length > 0 && indent !== dashColumn) return undefined;
      dashColumn = indent;
      keyColumn = line[indent + 2] === "{" ? undefined : indent + 2;
      sheet.startRow(index + 1);
    } else if (sheet.rows.length === 0) {
      keyColumn = indent;
      sheet.startRow(index + 1);
    } else if (indent !== keyColumn) return undefined;
    const isRead = keyColumn === undefined
      ? readPairs(FLOW_PAIR, line, indent + 3, sheet)
      : readPairs(BLOCK_PAIR, line, keyColumn, sheet);
    if (!isRead) return undefined;
  }
  return [...sheets.values()];
}

/** Puts the row on the line of its first field, and leaves the other lines blank so that none moves. */
function unwrapRow(_row: string, indent: string, body: string): string {
  const fields = body.trim().split(/\s*\n\s*/);
  return `\n${indent}- { ${fields.join(" ").slice(0, -1)} }${"\n".repeat(fields.length)}`;
}

function readPairs(pattern: RegExp, line: string, start: number, sheet: SheetBuilder): boolean {
  pattern.lastIndex = start;
  for (;;) {
    const match = pattern.exec(line);
    if (match === null) return false;
    const text = match[2] ?? (match[3] === undefined ? match[4] ?? "" : JSON.parse(`"${match[3]}"`));
    if (!sheet.set(match[1], text)) return false;
    if (pattern === BLOCK_PAIR || match[5] !== undefined) return true;
  }
}
