import {
  Composer,
  type Document,
  Lexer,
  LineCounter,
  type ParseOptions,
  Parser,
  type SchemaOptions,
  type YAMLError,
  YAMLParseError,
} from "yaml";
import { Refusal } from "../../base/errors.ts";
import { machineMemoryBytes } from "../../base/machine_memory.ts";
import { type Advice, formatAdvice } from "../advice.ts";
import { MAX_PROBLEMS, type Place, type Problem } from "../problem.ts";
import { MAX_DEPTH } from "../source.ts";
import { readQuickYaml } from "./quick_yaml.ts";

// What the library takes at most, as measured.
const [BYTES_PER_TOKEN, BYTES_PER_CHARACTER] = [400, 30];
// The rest is for the gateway that is running meanwhile.
const USUAL_MEMORY_SHARE = 0.25;

export interface ParsedYaml {
  /** Absent if the text is not valid YAML. */
  document?: Document.Parsed;
  problems: Problem[];
  placeAt(offset: number): Place;
}

/** Every scalar stays text, so that an id such as 007 or 1e3 is not taken for a number. Each field reads its own. */
export function parseYaml(text: string, memoryShare: number = USUAL_MEMORY_SHARE): ParsedYaml {
  const lineCounter = new LineCounter();
  const placeAt = (offset: number): Place => {
    const { line, col } = lineCounter.linePos(offset);
    return { line: Math.max(line, 1), column: col };
  };
  // Text pasted from a web page or a PDF is often indented with no-break spaces.
  const source = text.replace(/\r\n?/g, "\n").replace(/^[ \u00a0]+|:\u00a0/gm, (run) => run.replaceAll("\u00a0", " "));
  const tooDeepLine = findDeepBrackets(source);
  if (tooDeepLine !== undefined) {
    const advice = { cause: `brackets are nested more than ${MAX_DEPTH} deep`, fix: "close those that are left open" };
    return { problems: [{ line: tooDeepLine, column: 1, path: [], ...advice }], placeAt };
  }
  if (!fitsInMemory(source, memoryShare)) return { problems: [tooLargeProblem(text)], placeAt };
  const document = parseAnySize(source, { lineCounter });
  const faults = [...document.errors, ...document.warnings.filter(({ code }) => code === "TAG_RESOLVE_FAILED")];
  if (faults.length === 0) return { document, problems: [], placeAt };

  const lines = source.split("\n");
  // One such line sets off errors in all that follow it.
  const foreignLine = lines.findIndex((line) => /^\s*(```|\/\/|\/\*)/.test(line));
  if (foreignLine >= 0) {
    const advice = { cause: "this line is not YAML", fix: "remove it, or start it with # to make it a comment" };
    return { problems: [{ line: foreignLine + 1, column: 1, path: [], ...advice }], placeAt };
  }
  const problemsByLine = new Map<number, Problem>();
  for (const fault of faults) {
    const place = placeAt(fault.pos[0]);
    if (problemsByLine.has(place.line)) continue;
    problemsByLine.set(place.line, {
      ...place,
      path: [],
      ...explain(fault, lines[place.line - 1]?.slice(0, 1000) ?? ""),
    });
  }
  return { problems: [...problemsByLine.values()], placeAt };
}

/** Throws a Refusal if that would take too much memory. */
export function parseTextDocument(text: string, options: ParseOptions & SchemaOptions = {}): Document.Parsed {
  if (fitsInMemory(text, USUAL_MEMORY_SHARE)) return parseAnySize(text, options);
  const problem = tooLargeProblem(text);
  throw new Refusal("tooLarge", `Line ${problem.line}: ${formatAdvice(problem)}`);
}

/** Whether the library can parse the text with this share of the machine's memory. */
export function fitsInMemory(text: string, share: number = USUAL_MEMORY_SHARE): boolean {
  let roomBytes = share * machineMemoryBytes() - BYTES_PER_CHARACTER * text.length;
  if (roomBytes > BYTES_PER_TOKEN * 2 * text.length) return true;
  for (const _ of new Lexer().lex(text)) if ((roomBytes -= BYTES_PER_TOKEN) < 0) return false;
  return true;
}

function tooLargeProblem(text: string): Problem {
  let unsureLine: number | undefined;
  readQuickYaml(text, { onUnsure: (line) => unsureLine = line });
  const advice = unsureLine === undefined
    ? {
      cause: "this machine has too little memory for a change of this size",
      fix: "move long point lists to CSV files",
    }
    : {
      cause:
        "this line or the one before is not valid YAML, or has a tab, a tag or folded text, which in a file of this " +
        "size would take too much of this machine's memory",
      fix: "correct or simplify it, or move long point lists to CSV files",
    };
  return { line: unsureLine ?? 1, column: 1, path: [], ...advice };
}

/** The one way in which the library is asked to parse, so that reading and editing agree on what is valid. */
function parseAnySize(text: string, options: ParseOptions & SchemaOptions): Document.Parsed {
  // The library's check for duplicate keys takes quadratic time, so the reader makes its own.
  const composer = new Composer({ schema: "failsafe", uniqueKeys: false, ...options });
  // A broken text can have an error for each character, and each takes a kilobyte.
  const noteError = composer["onError"];
  let faults = 0;
  composer["onError"] = (source: number | { offset?: number }, code: string, ...rest: unknown[]): void => {
    // Inside brackets, it wants a space before a comment even at the start of a line. YAML 1.2 does not (rule 79).
    const at = typeof source === "number" ? source : Array.isArray(source) ? source[0] : source.offset;
    if (code === "MISSING_CHAR" && text.startsWith("\n#", at - 1)) return;
    if (++faults <= MAX_PROBLEMS) noteError(source, code, ...rest);
  };
  const [document, second] = composer.compose(
    new Parser(options.lineCounter?.addNewLine).parse(text),
    true,
    text.length,
  );
  if (second) document.errors.push(new YAMLParseError([second.range[0], second.range[1]], "MULTIPLE_DOCS", ""));
  return document;
}

function findDeepBrackets(source: string): number | undefined {
  let depth = 0;
  let line = 1;
  for (const token of new Lexer().lex(source)) {
    if (token === "\n") line++;
    else if (token === "}" || token === "]") depth--;
    else if ((token === "{" || token === "[") && ++depth > MAX_DEPTH) return line;
  }
  return undefined;
}

// The library's own messages can quote the text, which may be a password.
function explain({ code, message }: YAMLError, line: string): Advice {
  if (code === "TAB_AS_INDENT") return { cause: "this line is indented with a tab", fix: "indent with spaces" };
  if (code === "MULTIPLE_DOCS") return { cause: "a second document starts here", fix: 'remove the "---"' };
  if (code === "RESOURCE_EXHAUSTION") {
    return { cause: "this is nested too deeply", fix: `use at most ${MAX_DEPTH} levels` };
  }
  if (code === "BAD_DQ_ESCAPE") {
    return { cause: "a backslash starts an escape inside double quotes", fix: "use single quotes" };
  }
  if (code === "BAD_SCALAR_START" || code === "TAG_RESOLVE_FAILED") {
    return { cause: "this value starts with a character that has a meaning in YAML", fix: "put the value in quotes" };
  }
  if (/[{,][^"']*\$\{/.test(line)) {
    return { cause: "${...} cannot stand bare inside { }", fix: "put the value in quotes" };
  }
  if (/closing .quote/.test(message)) return { cause: "a quote is not closed", fix: "add the closing quote" };
  if (/end with a [}\]]/.test(message)) {
    return { cause: "a bracket before this point is not closed", fix: "add the } or ]" };
  }
  return {
    cause: "this is not valid YAML",
    fix: 'write "key: value" with a space after the colon, indent keys of one level alike, put commas between the ' +
      'entries of { }, and quote a value that contains ": "',
  };
}
