// A topic for each point, with the bare value.

import { ERROR_SUFFIX } from "../../input/fields.ts";
import { flatMetrics } from "../../pipeline/points/payload.ts";
import type { MessagingSettings, PayloadEncoding } from "../../pipeline/publish/messaging.ts";
import { FLAG_NAMES } from "../../pipeline/publish/own_metrics.ts";
import { encodeKuraJson } from "../kura/kura_json.ts";

const MAX_LEVEL_LENGTH = 128;

/** An app's metric may have any name, which stays one level. */
export function pointTopic(topicOf: (subtopic: string) => string, name: string): string {
  const level = name.slice(0, MAX_LEVEL_LENGTH).replace(/[/+#\p{Cc}\p{Cs}\p{Noncharacter_Code_Point}]/gu, "_") || "_";
  return topicUnder(topicOf, level);
}

export function plainEncoding({ discovery }: MessagingSettings): PayloadEncoding {
  // With discovery, a point's availability says that it is bad, so its last value can stay.
  const retained = discovery ? "reasons" : "topics";
  return {
    ...PLAIN_FORM,
    kept: (subtopic, isRetained) => subtopic !== "data" ? undefined : isRetained ? retained : "flags",
  };
}

const PLAIN_FORM: PayloadEncoding = {
  encode: encodeKuraJson,
  shape(reading, topicOf) {
    // The metrics of an event, such as a count or an alarm, make sense only together.
    if (reading.subtopic !== "data") {
      return [{ topic: topicUnder(topicOf, reading.subtopic), payload: encodeKuraJson(reading) }];
    }
    return Array.from(flatMetrics(reading, "position_"), ({ spec: { name }, value, reason }) => ({
      topic: pointTopic(topicOf, reason === null ? name : name + ERROR_SUFFIX),
      payload: reason ?? (value instanceof Uint8Array ? value : `${value}`),
      raisesFlag: reason !== null || (value === true && FLAG_NAMES.includes(name)),
    }));
  },
};

/** A template with no {subtopic} gets it as a last level. */
export function topicUnder(topicOf: (subtopic: string) => string, subtopic: string): string {
  return topicOf(subtopic) === topicOf("") ? `${topicOf("")}/${subtopic}` : topicOf(subtopic);
}
