// Tells the answer to a request from the other lines that an instrument sends: echoes, acknowledgements and errors.

import { quote } from "../../core/base/text.ts";
import type { Line } from "../../core/pipeline/devices/kit/line_reader.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import { parseValue, Unparsable } from "./pattern.ts";
import type { LineRequest, LinesSettings } from "./schema.ts";

export type LineVerdict =
  | { is: "echo" }
  /** `valueText` is the answer without the request, where the instrument has put that before it. */
  | { is: "answer"; valueText?: string }
  /** The line stands for the answer only if no better one comes. After a refusal, no late answer is expected. */
  | { is: "refusal" | "other"; reason?: string };

// deno-lint-ignore no-control-regex -- That is ACK.
const ACKNOWLEDGEMENT = /^[*<#!:]? ?(ok(ay)?|ack|done|\x06|>) ?[.!>]?$/i;
// deno-lint-ignore no-control-regex -- That is NAK.
const REFUSAL = /^\W{0,4}(err(or)?|nac?k)(?![a-z])|^\?+$|^\x15/i;
/** A pattern that takes this takes anything, so its taking "OK" says nothing. */
const ARBITRARY_TEXT = "Zq";
const PROMPT = /^[\w-]{0,16}[>#$] ?$/;

export function judgeLine(line: Line, request: LineRequest, settings: LinesSettings, hasEchoed: boolean): LineVerdict {
  if (!hasEchoed && isEcho(line.bytes, request.send, settings)) return { is: "echo" };
  if (line.damage !== undefined) return { is: "other" };
  const { text } = line;
  const valuesIn = (text: string): PointValue[] => extractedValues(text, request, settings);
  const hasNumber = (text: string): boolean => valuesIn(text).some((value) => typeof value !== "string");
  const valueText = afterRequest(text, request.send);
  // The 1 of "MEAS1? 230.5" must not pass for the value.
  if (valueText !== undefined && hasNumber(valueText) && (hasNumber(request.send) || !hasNumber(text))) {
    return { is: "answer", valueText };
  }
  // Nor must the code of "ERR 5", unless an error is what was asked for, or the pattern names the word.
  const isCodeTaken = REFUSAL.test(text) && !/err/i.test(request.send) && hasNumber(text) &&
    hasNumber(text.replace(REFUSAL, ARBITRARY_TEXT));
  if (isCodeTaken) return { is: "refusal", reason: `the answer is ${quote(text)}` };
  const isTaken = (text: string): boolean => request.extractor === undefined || valuesIn(text).length > 0;
  if (!isTaken(text)) return { is: REFUSAL.test(text) ? "refusal" : "other" };
  return { is: ACKNOWLEDGEMENT.test(text) && isTaken(ARBITRARY_TEXT) ? "other" : "answer" };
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
  const heard = plain(bytes);
  return [plain(sent), plain(Uint8Array.of(...sent, ...lineEnd))].some((echo) =>
    echo !== "" && heard.endsWith(echo) && (heard === echo || PROMPT.test(heard.slice(0, -echo.length)))
  );
}

/** The rest of a line that begins with the request, or with a query's header. */
function afterRequest(text: string, send: string): string | undefined {
  const head = [send, send.replace(/\?$/, "")].find((head) => text.toLowerCase().startsWith(head.toLowerCase()));
  if (!head) return undefined;
  const rest = text.slice(head.length);
  return head.endsWith("?") || /^[\s=:]/.test(rest) ? rest.replace(/^[\s=:]+/, "") : undefined;
}
