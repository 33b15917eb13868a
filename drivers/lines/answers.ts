// Tells the answer to a request from the other lines that an instrument sends: echoes, acknowledgements and errors.

import { quote } from "../../core/base/text.ts";
import type { Line } from "../../core/pipeline/devices/kit/line_reader.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import { parseValue, Unparsable } from "./pattern.ts";
import type { LineRequest, LinesSettings } from "./schema.ts";

export type LineVerdict =
  /** `mayBeAnswer` says that the pattern spells the line out, as `P(?<n>\d)` does for the request `P1`. */
  | { is: "echo"; mayBeAnswer?: boolean }
  /** `valueText` is the answer without the request, where the instrument has put that before it. */
  | { is: "answer"; valueText?: string }
  /** The line stands for the answer only if no better one comes. After a refusal, no late answer is expected. */
  | { is: "refusal" | "other"; reason?: string };

/** The values that the pattern of a request gives its points from a text. */
type ValuesIn = (text: string) => PointValue[];

// deno-lint-ignore no-control-regex -- That is ACK.
const ACKNOWLEDGEMENT = /^[*<#!:]? ?(ok(ay)?|ack|done|\x06|>) ?[.!>]?$/i;
// deno-lint-ignore no-control-regex -- That is ACK.
const LEADING_ACKNOWLEDGEMENT = /^(\x06+|(ok|ack)[ :]+)/i;
const ACKNOWLEDGEMENT_WITH_CODE = /^[*<#!:]? ?(ok|ack)[ :=]+0+$/i;
// deno-lint-ignore no-control-regex -- That is NAK.
const REFUSAL = /^\W{0,4}(([a-z]{1,8} )?error|err|nac?k)(?![a-z])|^\W?e(?=-?\d{1,4}$)|^\?+$|^\x15/i;
const REFUSAL_WITH_CODE = new RegExp(`(${REFUSAL.source})\\W*\\d+`, "i");
const SCPI_ERROR = /^-[1-8]\d\d, ?"/;
const ASKS_FOR_ERROR = /err|^\W?e\W?$/i;
/** A pattern that takes this takes anything, so its taking "OK" says nothing. */
const ARBITRARY_TEXT = "Zq";
const PROMPT = /^[\w-]{0,16}[>#$] ?$/;

export function judgeLine(line: Line, request: LineRequest, settings: LinesSettings, hasEchoed: boolean): LineVerdict {
  const { send, extractor } = request;
  const valuesIn: ValuesIn = (text) => extractedValues(text, request, settings);
  const isTaken = (text: string): boolean => extractor === undefined || valuesIn(text).length > 0;
  if (!hasEchoed && isEcho(line.bytes, send, settings)) {
    const isSpeltOut = isTaken(send) && !isTaken(ARBITRARY_TEXT) && !takesDigitsOf(send, valuesIn);
    return { is: "echo", mayBeAnswer: isSpeltOut && line.damage === undefined && line.text === send };
  }
  if (line.damage !== undefined) return { is: "other" };
  const valueText = valueTextOf(line.text, send, valuesIn);
  const [isCut, reason] = [valueText !== line.text, `the answer is ${quote(line.text)}`];
  if (isCut && (valueText === "" || ACKNOWLEDGEMENT.test(valueText))) return { is: "echo" };
  if (!ASKS_FOR_ERROR.test(send) && isErrorCodeTaken(valueText, valuesIn)) return { is: "refusal", reason };
  if (!isTaken(valueText)) return { is: REFUSAL.test(valueText) ? "refusal" : "other", ...isCut && { reason } };
  const isAcknowledgement = ACKNOWLEDGEMENT.test(line.text)
    ? isTaken(ARBITRARY_TEXT)
    : ACKNOWLEDGEMENT_WITH_CODE.test(line.text) && (isCut || isTaken(line.text.replace(/ok|ack/i, ARBITRARY_TEXT)));
  return isAcknowledgement ? { is: "other" } : { is: "answer", valueText };
}

function hasNumber(text: string, valuesIn: ValuesIn): boolean {
  return valuesIn(text).some((value) => typeof value !== "string");
}

/** A pattern that takes any number would take the 1 of "MEAS1?". */
function takesDigitsOf(send: string, valuesIn: ValuesIn): boolean {
  return hasNumber(send, valuesIn) && hasNumber(`${valuesIn(send)[0]}`, valuesIn);
}

/** The line without the acknowledgement and the request that it begins with, where those would spoil its number. */
function valueTextOf(text: string, send: string, valuesIn: ValuesIn): string {
  const unacknowledged = text.replace(LEADING_ACKNOWLEDGEMENT, "");
  const rest = afterRequest(unacknowledged, send);
  if (!hasNumber(text, valuesIn)) return hasNumber(rest ?? unacknowledged, valuesIn) ? rest ?? unacknowledged : text;
  if (rest === undefined) return text;
  return (hasNumber(rest, valuesIn) ? hasNumber(send, valuesIn) : takesDigitsOf(send, valuesIn)) ? rest : text;
}

/** No code is taken by a pattern that names the error, or that finds its values elsewhere, as in "ERR=0 T=21.5". */
function isErrorCodeTaken(text: string, valuesIn: ValuesIn): boolean {
  if (!hasNumber(text, valuesIn)) return false;
  if (SCPI_ERROR.test(text)) return true;
  if (!REFUSAL.test(text) || valuesIn(text.replace(REFUSAL, ARBITRARY_TEXT)).length === 0) return false;
  const withoutCode = text.replace(REFUSAL_WITH_CODE, "");
  return withoutCode === text || `${valuesIn(withoutCode)}` !== `${valuesIn(text)}`;
}

function extractedValues(text: string, { extractor }: LineRequest, settings: LinesSettings): PointValue[] {
  const found = extractor?.extract(text) ?? "";
  if (typeof found === "string") return [];
  return found.flatMap((part, index) => {
    if (part === null) return [];
    const type = settings.points?.[extractor!.names[index]]?.type ?? "string";
    const value = parseValue(part, type, settings.decimalComma ? "," : ".");
    return value instanceof Unparsable ? [] : value;
  });
}

/** An instrument may put its prompt before the echo, change its case, or keep some of its line end. */
function isEcho(bytes: Uint8Array, send: string, { encoding, lineEnd }: LinesSettings): boolean {
  const sent = encoding.encode(send)!;
  if (encoding.isBinary) return [sent.toHex(), sent.toHex() + lineEnd.toHex()].includes(bytes.toHex());
  const plain = (bytes: Uint8Array): string => new TextDecoder("latin1").decode(bytes).trim().toLowerCase();
  const heard = plain(bytes).replace(LEADING_ACKNOWLEDGEMENT, "");
  return [plain(sent), plain(Uint8Array.of(...sent, ...lineEnd))].some((echo) =>
    echo !== "" && heard.endsWith(echo) && (heard === echo || PROMPT.test(heard.slice(0, -echo.length)))
  );
}

/** The rest of a line that begins with the request, or with a query's header. */
function afterRequest(text: string, send: string): string | undefined {
  const head = [send, send.replace(/\?$/, "")].find((head) => text.toLowerCase().startsWith(head.toLowerCase()));
  if (!head) return undefined;
  const rest = text.slice(head.length);
  return head.endsWith("?") || /^([\s=:]|$)/.test(rest) ? rest.replace(/^[\s=:]+/, "") : undefined;
}
