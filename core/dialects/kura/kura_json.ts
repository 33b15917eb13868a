// Kura's "simple JSON": {"sentOn": ..., "position": {...}, "metrics": {...}, "body": base64}.

import { Buffer } from "node:buffer";
import { exactIntegers } from "../../base/exact_json.ts";
import { memoized } from "../../base/memo.ts";
import { ERROR_SUFFIX } from "../../input/fields.ts";
import { isRecord } from "../../input/source.ts";
import { type Layout, Metrics } from "../../pipeline/points/metrics.ts";
import type { Payload, TypedPayload } from "../../pipeline/points/payload.ts";
import { type Position, POSITION_KEYS } from "../../pipeline/points/position.ts";
import type { NamedPayload } from "../../pipeline/publish/messaging.ts";
import { TextBuilder } from "./text_builder.ts";

const MAX_CACHED_KEYS = 20_000;
const quotedKeys = new Map<string, string>();
const json = new TextBuilder();

/**
 * A layout's keys in UTF-8, each with a comma before it and its colon, and then the padding that `addBytes` needs.
 * `starts` has one more entry, for the end.
 */
const templateOf = memoized((layout: Layout): { keys: DataView; starts: Uint32Array } => {
  const texts = layout.map(({ name }) => `,${JSON.stringify(name)}:`);
  const starts = new Uint32Array(texts.length + 1);
  texts.forEach((text, index) => starts[index + 1] = starts[index] + Buffer.byteLength(text));
  return { keys: new DataView(new TextEncoder().encode(`${texts.join("")}   `).buffer), starts };
});

// By hand because it runs for every point of every poll, and JSON.stringify cannot write a bigint.
export function encodeKuraJson(payload: TypedPayload): string {
  json.clear();
  json.add("{");
  addPayload(payload);
  return json.toString();
}

/** The same in UTF-8. */
export function encodeKuraJsonBytes(payload: TypedPayload): Uint8Array {
  json.clear();
  json.add("{");
  addPayload(payload);
  return json.takeBytes();
}

export function encodeKuraJsonBatch(readings: readonly NamedPayload[]): string {
  json.clear();
  for (const [index, reading] of readings.entries()) {
    json.add(`${index === 0 ? "[" : ","}{"device":${JSON.stringify(reading.device)},`);
    addPayload(reading);
  }
  json.add("]");
  return json.toString();
}

/** The metrics alone, as one object. */
export function encodeMetricsJson(metrics: Metrics): string {
  json.clear();
  addMetrics(metrics);
  return json.toString();
}

/** All but the opening brace. */
function addPayload({ sentOn, position, metrics, body }: TypedPayload): void {
  if (sentOn !== undefined) {
    json.add('"sentOn":');
    json.addNumber(sentOn);
    json.add(",");
  }
  if (position !== undefined) json.add(`"position":${JSON.stringify(position, [...POSITION_KEYS])},`);
  json.add('"metrics":');
  addMetrics(metrics);
  json.add(body === undefined ? "}" : `,"body":"${body.toBase64()}"}`);
}

function addMetrics(metrics: Metrics): void {
  const { values, reasons } = metrics;
  const template = metrics.isOneOff ? undefined : templateOf(metrics.layout);
  json.add("{");
  for (let at = 0; at < values.length; at++) {
    const given = reasons?.[at] ?? values[at];
    if (template === undefined || values[at] === null) {
      if (at > 0) json.add(",");
      json.add(quotedKey(metrics.specAt(at).name + (values[at] === null ? ERROR_SUFFIX : "")));
    } else {
      const index = metrics.indexAt(at);
      json.addBytes(template.keys, template.starts[index] + (at === 0 ? 1 : 0), template.starts[index + 1]);
    }
    if (typeof given === "number") json.addNumber(given);
    else if (typeof given === "string") json.add(JSON.stringify(given));
    else json.add(typeof given === "object" ? `"${given!.toBase64()}"` : `${given}`);
  }
  json.add("}");
}

function quotedKey(name: string): string {
  let key = quotedKeys.get(name);
  if (key === undefined) {
    if (quotedKeys.size === MAX_CACHED_KEYS) quotedKeys.clear();
    quotedKeys.set(name, key = [JSON.stringify(name), ":"].join(""));
  }
  return key;
}

/** Throws if the text is anything else. As in Kura, the letter case of the outer keys does not matter. */
export function decodeKuraJson(text: string): Payload {
  const payload: Payload = { metrics: Object.create(null) };
  for (const [key, value] of entriesOf(JSON.parse(text, exactIntegers))) {
    const name = key.toLowerCase();
    if (name === "senton" && typeof value === "number") payload.sentOn = value;
    else if (name === "body" && typeof value === "string") payload.body = Uint8Array.fromBase64(value);
    else if (name === "position") payload.position = readPosition(value);
    else if (name !== "metrics") throw new Error(`unexpected key ${key}`);
    else {
      for (const [metric, metricValue] of entriesOf(value)) {
        if (typeof metricValue === "object") throw new Error(`the metric ${metric} is not a single value`);
        payload.metrics[metric] = metricValue as string;
      }
    }
  }
  return payload;
}

function readPosition(json: unknown): Position {
  const position = { latitude: 0, longitude: 0 };
  for (const [key, value] of entriesOf(json)) {
    const known = POSITION_KEYS.find((each) => each === key.toLowerCase());
    if (known === undefined || typeof value !== "number") throw new Error(`unexpected position key ${key}`);
    Object.assign(position, { [known]: value });
  }
  return position;
}

function entriesOf(json: unknown): [string, unknown][] {
  if (!isRecord(json)) throw new Error("an object was expected");
  return Object.entries(json);
}
