import type { Driver } from "../../core/pipeline/devices/driver.ts";
import { CHANNEL_PROTOCOL } from "../../core/pipeline/link/byte_channel.ts";
import { openLines } from "./client.ts";
import { isTemplate, linesSchema, type LinesSettings, loadLines, type TypedLines } from "./schema.ts";

/** A message for each line that a device sends, and a line for each message that is forwarded to it. */
export const linesDriver: Driver<LinesSettings, TypedLines> = {
  schema: linesSchema,
  load: loadLines,
  points: ({ specs }) => specs,
  delivery: ({ topic, qos, retain }) => ({ topic: isTemplate(topic) ? topic : undefined, qos, retain }),
  pollMs: ({ asking }) => asking?.everyMs,
  // A device that only listens would take the answers of the others for its own lines.
  protocol: ({ asking }) => asking ? "requests and their answers" : CHANNEL_PROTOCOL,
  hasEventReadings: () => true,
  open: openLines,
};
