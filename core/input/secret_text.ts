// What looks like a secret, by its key or by its form.

export type TextSpan = [start: number, end: number];

const SECRET_WORD = /pas{1,3}w|pwd|passphrase|secret|token|api_?key|credential|(?<![a-z])(?:pass|pw|psk)(?![a-z])/i;
const ASSIGNMENT = new RegExp(`(?:${SECRET_WORD.source})\\w{0,20}["']?[ \\t]{0,8}[:=][ \\t]{0,8}(\\S.*)`, "id");
const LOGIN = new RegExp(`((?:${SECRET_WORD.source}|log[io]n|auth|unlock|(?<![a-z])c?pin(?![a-z]))[a-z]*).+`, "is");
// A password with no host after it, or one that has swallowed the @.
const NOT_A_PORT = /:\/\/[^:/\s[]{0,256}:(?!(?:\d{1,5}|\$\{\w+(?:-\d*)?\})(?:[^\w%@-]|$))([^\s"']+)/d;

export function isSecretKey(key: string): boolean {
  return SECRET_WORD.test(key);
}

/** In one value or line: the password and the query of a URL, however it is mistyped, and what follows "password:". */
export function secretSpans(text: string): TextSpan[] {
  if (!/[:=]/.test(text)) return [];
  // The colon before a variable's default starts no password.
  const url = text.replace(/(\$\{\w{1,256}):-/g, "$1_-");
  const [at, scheme] = [url.lastIndexOf("@"), url.indexOf("://")];
  const colon = scheme >= 0 && scheme < at ? url.indexOf(":", scheme + 3) : url.search(/(?<!["']):\S/);
  const login: TextSpan | undefined = colon >= 0 && colon + 1 < at
    ? [colon + 1, at]
    : NOT_A_PORT.exec(url)?.indices?.[1];
  const mark = scheme < 0 ? -1 : text.indexOf("?", login?.[1] ?? scheme);
  const query: TextSpan | undefined = mark < 0
    ? undefined
    : [mark + 1, mark + 1 + text.slice(mark + 1).search(/[\s"']|$/)];
  const [start] = ASSIGNMENT.exec(text)?.indices?.[1] ?? [];
  const inUrl = [login, query].filter((span) => span !== undefined).filter(([from, to]) => from < to);
  // In "mqtt://token:x@host", the host is no secret.
  const isInUrl = inUrl.some(([from, to]) => from <= start! && start! < to);
  const assigned: TextSpan[] = start === undefined || isInUrl ? [] : [[start, text.trimEnd().length]];
  return merged([...inUrl, ...assigned].filter((span) => !isVariable(text.slice(...span))));
}

/** For a message. */
export function redact(text: string): string {
  return secretSpans(text).reduceRight((shown, [start, end]) => `${shown.slice(0, start)}***${shown.slice(end)}`, text);
}

/** For what is sent to a device, whose passwords have no fixed form: all that follows a word such as "login" is left out. */
export function withoutLogin(text: string): string {
  return redact(text).replace(LOGIN, "$1 ***");
}

/** Whether it is one variable and nothing else, which gives nothing away. */
export function isVariable(text: string): boolean {
  return /^\$\{[A-Za-z_]\w*\}$/.test(text);
}

function merged(spans: TextSpan[]): TextSpan[] {
  const result: TextSpan[] = [];
  for (const [start, end] of spans.sort(([a], [b]) => a - b)) {
    const last = result.at(-1);
    if (last !== undefined && start < last[1]) last[1] = Math.max(last[1], end);
    else result.push([start, end]);
  }
  return result;
}
