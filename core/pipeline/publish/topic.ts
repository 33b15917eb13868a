import { Buffer } from "node:buffer";

/** What a PUBLISH has besides its topic and payload: the fixed header, two lengths and the packet id. */
export const PUBLISH_HEADER_BYTES = 10;
const MAX_TOPIC_BYTES = 1024;
const MAX_TOPIC_LEVELS = 64;
// As in Kura, a token runs to the next slash or space.
const TOKENS = /#(account-name|client-id)(?![^/\s])/g;
// Names have at most 64 characters.
const LONGEST_NAME = "x".repeat(64);

export interface Identity {
  account: string;
  id: string;
}

/** Replaces Kura's #account-name and #client-id. */
export function expandTokens(topic: string, { account, id }: Identity): string {
  return topic.includes("#") ? topic.replace(TOKENS, (_, token) => token === "client-id" ? id : account) : topic;
}

/** Why a broker could refuse this topic, if it could. It may have tokens. */
export function topicFault(topic: string): string | undefined {
  const expanded = expandTokens(topic, { account: LONGEST_NAME, id: LONGEST_NAME });
  if (/[+#]/.test(expanded)) return "it contains + or #, which are only for subscribing";
  return /^\$(SYS|share)/.test(topic) ? "$SYS and $share belong to the broker" : textFault(expanded);
}

/** The same, for a subscription. */
export function filterFault(filter: string): string | undefined {
  const expanded = expandTokens(filter, { account: LONGEST_NAME, id: LONGEST_NAME });
  const isMisplaced = (level: string, index: number, levels: string[]): boolean =>
    /[+#]/.test(level) && level !== "+" && (level !== "#" || index < levels.length - 1);
  if (expanded.split("/").some(isMisplaced)) return "+ must be a whole level, and # the whole of the last";
  return textFault(expanded);
}

function textFault(topic: string): string | undefined {
  if (topic === "") return "it is empty";
  if (Buffer.byteLength(topic) > MAX_TOPIC_BYTES) return `it is longer than ${MAX_TOPIC_BYTES} bytes`;
  if (/[\p{Cc}\p{Cs}\p{Noncharacter_Code_Point}]/u.test(topic)) return "it contains a control character";
  return topic.split("/").length > MAX_TOPIC_LEVELS ? `it has more than ${MAX_TOPIC_LEVELS} levels` : undefined;
}

export function filterMatches(filter: string, topic: string): boolean {
  const wanted = filter.replace(/^\$share\/[^/]+\//, "").split("/");
  const levels = topic.split("/");
  if (topic.startsWith("$") && (wanted[0] === "+" || wanted[0] === "#")) return false;
  const hasTail = wanted.at(-1) === "#";
  if (hasTail) wanted.pop();
  return (hasTail ? levels.length >= wanted.length : levels.length === wanted.length) &&
    wanted.every((level, index) => level === "+" || level === levels[index]);
}

export const TEMPLATE_FIELDS = ["account", "id", "device", "subtopic"] as const;
export const DEFAULT_TOPIC_TEMPLATE = "{account}/{id}/{device}/{subtopic}";

/** Azure IoT Hub's topic for telemetry, of a device or a module. What follows it is a URL-encoded bag of properties. */
export const IOT_HUB_TOPIC: RegExp = /^devices\/[^/]+\/(?:modules\/[^/]+\/)?messages\/events\//;

/** In one pass, so that a name that looks like a field stays text. */
export function fillTemplate(template: string, fields: Record<typeof TEMPLATE_FIELDS[number], string>): string {
  const bagStart = IOT_HUB_TOPIC.exec(template)?.[0].length ?? Infinity;
  return template.replace(
    /\{(account|id|device|subtopic)\}/g,
    (_, name: keyof typeof fields, at: number) =>
      at < bagStart ? fields[name] : encodeURIComponent(fields[name].toWellFormed()),
  );
}

/** Store format 2 has Sparkplug's readings as messages under this. */
export const STORED_DATA_PREFIX = "spBv1.0/#account-name/DDATA/#client-id/";
