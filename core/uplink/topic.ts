import { Buffer } from "node:buffer";

const MAX_TOPIC_BYTES = 1024;
const MAX_TOPIC_LEVELS = 64;

/**
 * Why a broker could refuse this topic, if it could. A broker's only way to refuse is to disconnect, so one such
 * message in the store would block all behind it.
 */
export function topicFault(topic: string): string | undefined {
  if (topic === "") return "it is empty";
  if (Buffer.byteLength(topic) > MAX_TOPIC_BYTES) return `it is longer than ${MAX_TOPIC_BYTES} bytes`;
  if (/[+#]/.test(topic)) return "it contains + or #, which are only for subscribing";
  if (/[\p{Cc}\p{Cs}\p{Noncharacter_Code_Point}]/u.test(topic)) return "it contains a control character";
  if (topic.split("/").length > MAX_TOPIC_LEVELS) return `it has more than ${MAX_TOPIC_LEVELS} levels`;
  if (/^\$(SYS|share)/.test(topic)) return "$SYS and $share belong to the broker";
  return undefined;
}
