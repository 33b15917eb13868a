import type { DialectEntry } from "../../gateway/gateway.ts";
import { POSITION_KEYS } from "../../pipeline/points/position.ts";
import { BATCH_KEY, refuseKuraKeys } from "../own_keys.ts";
import { thingsboardWarnings } from "./limits.ts";

// An event's metrics are named under its subtopic.
const EVENT_METRICS = /^_(name|active|severity|text|sequence|kind|from|to|counted)$/;

export const thingsboardEntry: DialectEntry = {
  ownKeys: {
    ...BATCH_KEY,
    deviceName: ["only ThingsBoard's devices have it", "remove it. Elsewhere, topic names a device"],
  },
  announcesDevices: true,
  namesDevices: true,
  lacksControlTopics: true,
  namesSubtopics: true,
  collisionOf: (point, subtopics, hasPosition) =>
    subtopics.some((subtopic) => point.startsWith(`${subtopic}_`) && EVENT_METRICS.test(point.slice(subtopic.length)))
      ? "a metric of its events"
      : hasPosition && POSITION_KEYS.some((key) => point === key)
      ? "its position"
      : undefined,
  check: refuseKuraKeys,
  warnings: thingsboardWarnings,
  loadEncoding: async (settings) => (await import("./payload.ts")).thingsboardEncoding(settings),
  open: async (settings, gateway, uplink) =>
    new (await import("./dialect.ts")).ThingsboardDialect(settings, gateway, uplink),
};
