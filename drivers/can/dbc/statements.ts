// A DBC file as statements. Real files break the grammar, so they are cut by lines, and a fault cannot spread.

export interface DbcStatement {
  /** Where it begins, from 1. */
  line: number;
  keyword: string;
  /** What follows the keyword, without the semicolon at its end. */
  body: string;
  followsBlankLine: boolean;
}

/** The keyword of a message that has been made a comment. */
export const HIDDEN_MESSAGE = "//BO_";

/** These end with a semicolon, and may go on over several lines. */
const LONG_KEYWORDS = /^(CM_|VAL_|VAL_TABLE_|BA_\w*|SG_MUL_VAL_)$/;
const QUOTE = /(?<!\\)"/g;

export function* statementsOf(text: string): Generator<DbcStatement> {
  const lines = text.split(/\r\n?|\n/).map((line) => line.trim());
  for (let index = 0; index < lines.length; index++) {
    const first = index;
    if (/^\/\/+\s*BO_\s+\d/.test(lines[first])) {
      yield { line: first + 1, keyword: HIDDEN_MESSAGE, body: "", followsBlankLine: false };
    }
    if (lines[first] === "" || lines[first].startsWith("//")) continue;
    const [keyword] = /^\w*/.exec(lines[first])!;
    if (LONG_KEYWORDS.test(keyword) && lines[first] !== keyword) index = lastLineOf(lines, first);
    const body = lines.slice(first, index + 1).join(" ").slice(keyword.length).replace(/;$/, "").trim();
    yield { line: first + 1, keyword, body, followsBlankLine: lines[first - 1] === "" };
  }
}

function lastLineOf(lines: readonly string[], first: number): number {
  let last = first;
  for (let isInText = hasOddQuotes(lines[first]);; isInText = isInText !== hasOddQuotes(lines[last])) {
    if (!isInText && (lines[last].endsWith(";") || !/^[-\d";]/.test(lines[last + 1] ?? ""))) return last;
    const next = isInText ? endOfText(lines, last) : last + 1;
    if (next === undefined) return last;
    last = next;
  }
}

/** The next line with a quote, unless that is a statement of its own, which shows that the text was never closed. */
function endOfText(lines: readonly string[], open: number): number | undefined {
  let index = open + 1;
  while (index < lines.length && lines[index].search(QUOTE) < 0) index++;
  return index < lines.length && !/^[A-Z_]+_\s/.test(lines[index]) ? index : undefined;
}

function hasOddQuotes(line: string): boolean {
  return (line.match(QUOTE)?.length ?? 0) % 2 === 1;
}
