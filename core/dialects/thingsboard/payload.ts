// Telemetry in ThingsBoard's gateway API: {"device": [{"ts": ..., "values": {...}}]}.

import { flatMetrics } from "../../pipeline/points/payload.ts";
import type { MessagingSettings, NamedPayload, PayloadEncoding } from "../../pipeline/publish/messaging.ts";
import { encodeKuraJson, encodeMetricsJson } from "../kura/kura_json.ts";

const TELEMETRY_TOPIC = "v1/gateway/telemetry";

export function thingsboardEncoding({ topic }: MessagingSettings): PayloadEncoding {
  return {
    encode: encodeKuraJson,
    kept: () => "reasons",
    defaultTopic: TELEMETRY_TOPIC,
    shape: (reading, topicOf) => [{ topic: topicOf(reading.subtopic), payload: encodeTelemetry([reading]) }],
    batch: {
      topic: topic === undefined || /\{(device|subtopic)\}/.test(topic) ? TELEMETRY_TOPIC : topic,
      encode: encodeTelemetry,
    },
  };
}

function encodeTelemetry(readings: readonly NamedPayload[]): string {
  const devices = [...Map.groupBy(readings, ({ device }) => device)];
  return `{${devices.map(([device, own]) => `${JSON.stringify(device)}:[${own.map(encodeEntry).join()}]`).join()}}`;
}

/** Its maps look for "latitude" and "longitude". All of a device's keys share one space, so an event's have a prefix. */
function encodeEntry(reading: NamedPayload): string {
  const { subtopic, sentOn } = reading;
  const metrics = flatMetrics(reading, "");
  const values = encodeMetricsJson(subtopic === "data" ? metrics : metrics.withNamePrefix(`${subtopic}_`));
  return sentOn === undefined ? values : `{"ts":${sentOn},"values":${values}}`;
}
