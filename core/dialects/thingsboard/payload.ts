// Telemetry in ThingsBoard's gateway API: {"device": [{"ts": ..., "values": {...}}]}.

import { Buffer } from "node:buffer";
import { metric, Metrics } from "../../pipeline/points/metrics.ts";
import { flatMetrics } from "../../pipeline/points/payload.ts";
import {
  type MessagingSettings,
  type NamedPayload,
  type PayloadEncoding,
  platformNameOf,
} from "../../pipeline/publish/messaging.ts";
import { PUBLISH_HEADER_BYTES } from "../../pipeline/publish/topic.ts";
import { alarmStateOf } from "../alarm_state.ts";
import { encodeKuraJson } from "../kura/kura_json.ts";
import { MAX_PACKET_BYTES, TELEMETRY_TOPIC } from "./limits.ts";
import { encodeValues } from "./numbers.ts";

export function thingsboardEncoding(settings: MessagingSettings): PayloadEncoding {
  const { topic, maxPacketBytes = MAX_PACKET_BYTES } = settings;
  const member = (device: string, entries: string[]): string =>
    `${JSON.stringify(platformNameOf(device, settings))}:[${entries.join()}]`;
  return {
    encode: encodeKuraJson,
    kept: () => "reasons",
    defaultTopic: TELEMETRY_TOPIC,
    maxPacketBytes,
    takesReasonsAsActivity: true,
    shape(reading, topicOf) {
      const topic = topicOf(reading.subtopic);
      const frameBytes = PUBLISH_HEADER_BYTES + Buffer.byteLength(`${topic}{${member(reading.device, [])}}`);
      return entriesWithin(maxPacketBytes - frameBytes, reading.sentOn, valuesOf(reading))
        .map((entry) => ({ topic, payload: `{${member(reading.device, [entry])}}` }));
    },
    batch: {
      topic: topic === undefined || /\{(device|subtopic)\}/.test(topic) ? TELEMETRY_TOPIC : topic,
      canGzip: false,
      encode(readings) {
        const members = [...Map.groupBy(readings, ({ device }) => device)].map(([device, own]) =>
          member(device, own.map((reading) => encodeEntry(reading.sentOn, valuesOf(reading))))
        );
        return `{${members.join()}}`;
      },
    },
  };
}

/** Its maps look for "latitude" and "longitude". All of a device's keys share one space, so an event's have a prefix. */
function valuesOf(reading: NamedPayload): Metrics {
  const metrics = flatMetrics(reading, "");
  if (reading.subtopic === "data") return metrics;
  const named = metrics.withNamePrefix(`${reading.subtopic}_`);
  // It keeps one value for a key and a time, so of two alarms that change together only these keys show both.
  const alarm = alarmStateOf(reading);
  return alarm === undefined ? named : named.with([metric(`alarms_${alarm.name}`, "bool", alarm.isActive)]);
}

/** Halves a reading until each part fits. ThingsBoard joins entries that have one time. */
function entriesWithin(maxBytes: number, sentOn: number | undefined, metrics: Metrics): string[] {
  const entry = encodeEntry(sentOn, metrics);
  if (metrics.length < 2 || Buffer.byteLength(entry) <= maxBytes) return [entry];
  const [all, half] = [[...metrics], Math.ceil(metrics.length / 2)];
  return [all.slice(0, half), all.slice(half)].flatMap((some) => entriesWithin(maxBytes, sentOn, Metrics.of(some)));
}

function encodeEntry(sentOn: number | undefined, metrics: Metrics): string {
  const values = encodeValues(metrics);
  return sentOn === undefined ? values : `{"ts":${sentOn},"values":${values}}`;
}
