// The XML message of Everyware Cloud's REST API: a topic and a payload of typed metrics.

import type { Node } from "slimdom";
import { attempt } from "../../base/attempt.ts";
import { epochNowMs, isClockSet } from "../../base/clock.ts";
import { quote } from "../../base/text.ts";
import { Expression } from "../../input/xml/expression.ts";
import { parseXml, XmlError } from "../../input/xml/parse.ts";
import { type Metric, metric } from "../../pipeline/points/metrics.ts";
import type { EventPayload } from "../../pipeline/points/payload.ts";
import type { MetricType, MetricValue } from "../../pipeline/points/value_types.ts";

const path = (names: string): Expression => new Expression(names.replace(/\w+/g, "*[local-name() = '$&']"));
const [TOPIC, SENT_ON, BODY, METRICS] = ["topic", "payload/sentOn", "payload/body", "payload/metrics/metric"].map((
  names,
) => path(`/message/${names}`));
const [NAME, TYPE, VALUE] = ["name", "type", "value"].map(path);

const integer = (bits: number) => (text: string): bigint | undefined =>
  /^[+-]?\d{1,19}$/.test(text) && BigInt.asIntN(bits, BigInt(text)) === BigInt(text) ? BigInt(text) : undefined;
const decimal = (text: string): number | undefined =>
  /^[+-]?[\d.]/.test(text) && Number.isFinite(Number(text)) ? Number(text) : undefined;
const int32 = (text: string): number | undefined => integer(32)(text) === undefined ? undefined : Number(text);
const READERS: Record<string, [MetricType, (text: string) => MetricValue | undefined]> = {
  string: ["string", (text) => text],
  boolean: ["bool", (text) => /^(true|false)$/i.test(text) ? /^t/i.test(text) : undefined],
  int: ["int32", int32],
  integer: ["int32", int32],
  long: ["int64", integer(64)],
  float: ["float32", decimal],
  double: ["float64", decimal],
  base64binary: ["bytes", base64],
};

/** A time that is not a plausible one in milliseconds or in ISO 8601, as in ESF's tutorial, becomes the present. */
export function readMessageXml(bytes: Uint8Array): { topic: string; payload: EventPayload } {
  const document = parseXml(bytes);
  const topic = TOPIC.evaluate(document).string().trim();
  if (topic === "") throw new XmlError("The XML has no topic. Send <message> with <topic> and <payload>.");
  const body = base64(BODY.evaluate(document).string());
  if (body === undefined) throw new XmlError("The body is not base64.");
  const time = SENT_ON.evaluate(document).string().trim();
  const sentOn = /^\d{1,15}$/.test(time) ? Number(time) : Date.parse(time);
  const metrics = (METRICS.evaluate(document).nodes as Node[]).map(readMetric);
  return {
    topic,
    payload: { sentOn: isClockSet(sentOn) ? sentOn : epochNowMs(), metrics, body: body.length > 0 ? body : undefined },
  };
}

function readMetric(node: Node): Metric {
  const [name, typeName, text] = [NAME, TYPE, VALUE].map((expression) => expression.evaluate(node).string());
  const key = typeName.trim().toLowerCase() || "string";
  if (name.trim() === "" || !Object.hasOwn(READERS, key)) {
    throw new XmlError(
      `The metric ${quote(name)} needs a name, and one of the types ${Object.keys(READERS).join(", ")}.`,
    );
  }
  const [type, read] = READERS[key];
  const value = read(type === "string" ? text : text.trim());
  if (value === undefined) {
    throw new XmlError(`The metric ${quote(name)} has the value ${quote(text)}, which is no ${key}.`);
  }
  return metric(name.trim(), type, value);
}

function base64(text: string): Uint8Array | undefined {
  return attempt(() => Uint8Array.fromBase64(text));
}
