// The messages that are waiting, as text. Nothing is removed, and memory stays flat however many there are.

import { attempt } from "../base/attempt.ts";
import { csvLine } from "../input/csv.ts";
import { ERROR_SUFFIX } from "../input/fields.ts";
import { flatMetrics } from "../pipeline/points/payload.ts";
import type { MetricValue } from "../pipeline/points/value_types.ts";
import type { Shaper } from "../pipeline/publish/shaper.ts";
import { idAt, priorityAt, type StoredMessage } from "../pipeline/store/message.ts";

/** The messages of a running gateway's store, or of a stopped one's. */
export interface Backlog {
  pages(): AsyncIterable<StoredMessage[]> | Iterable<StoredMessage[]>;
}

const CSV_HEADER = ["id", "time", "topic", "device", "point", "value", "unit", "error"];
const FORMS = {
  jsonl: { type: "application/jsonl; charset=utf-8", start: "", encode: jsonLine },
  csv: { type: "text/csv; charset=utf-8", start: `\ufeff${csvLine(CSV_HEADER)}`, encode: csvLines },
};
const utf8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

export function exportBacklog(store: Backlog, shaper: Shaper, format: keyof typeof FORMS): Response {
  const { type, start, encode } = FORMS[format];
  async function* chunks(): AsyncGenerator<Uint8Array> {
    const encoder = new TextEncoder();
    if (start !== "") yield encoder.encode(start);
    for await (const page of store.pages()) {
      if (page.length > 0) yield encoder.encode(page.map((message) => encode(message, shaper)).join(""));
    }
  }
  const headers = { "content-type": type, "content-disposition": `attachment; filename="backlog.${format}"` };
  return new Response(ReadableStream.from(chunks()), { headers });
}

function jsonLine(message: StoredMessage, shaper: Shaper): string {
  const { position, topic, payload, retain, reading } = message;
  const place = { id: idAt(position), priority: priorityAt(position), qos: shaper.qosOf(message) };
  if (reading === undefined) {
    const text = textOf(payload);
    const content = text === undefined ? { payloadBase64: (payload as Uint8Array).toBase64() } : { payload: text };
    return `${JSON.stringify({ ...place, topic, retain, ...content })}\n`;
  }
  const { metrics, body, ...named } = shaper.named(message);
  const head = { ...place, topic: shaper.topicOf(named.device, named.subtopic), ...named, body: body?.toBase64() };
  const entries = Array.from(metrics, ({ spec: { name }, value, reason }) => {
    const json = typeof value === "bigint" ? `${value}` : JSON.stringify(reason ?? plainValue(value!));
    return `${JSON.stringify(reason === null ? name : name + ERROR_SUFFIX)}:${json}`;
  });
  return `${JSON.stringify(head).slice(0, -1)},"metrics":{${entries.join()}}}\n`;
}

/** A row for each value. A posted message has its payload as the value. */
function csvLines(message: StoredMessage, shaper: Shaper): string {
  const id = `${idAt(message.position)}`;
  if (message.reading === undefined) {
    const text = textOf(message.payload);
    const content = text === undefined ? [(message.payload as Uint8Array).toBase64(), "base64"] : [text, ""];
    return csvLine([id, "", message.topic, "", "", ...content, ""]);
  }
  const reading = shaper.named(message);
  const time = attempt(() => new Date(reading.sentOn!).toISOString()) ?? "";
  const start = [id, time, shaper.topicOf(reading.device, reading.subtopic), reading.device];
  return Array.from(
    flatMetrics(reading, "position_"),
    ({ spec: { name, unit = "" }, value, reason }) =>
      csvLine([...start, name, value === null ? "" : `${plainValue(value)}`, unit, reason ?? ""]),
  ).join("");
}

function plainValue(value: MetricValue): Exclude<MetricValue, Uint8Array> {
  return value instanceof Uint8Array ? value.toBase64() : value;
}

/** Returns nothing for bytes that are not UTF-8. */
function textOf(payload: string | Uint8Array): string | undefined {
  return typeof payload === "string" ? payload : attempt(() => utf8.decode(payload));
}
