import { escapeControls } from "../../../base/text.ts";

// Codes below 0x80 are the refusals of an MQTT 3.1.1 CONNACK. The rest are MQTT 5's.
const REASONS: Record<number, string | [name: string, hint: string]> = {
  1: ["Unacceptable protocol version", "Check mqtt.version."],
  2: ["Client id rejected", "Check mqtt.clientId."],
  3: "Server unavailable",
  4: "Bad user name or password",
  5: ["Not authorized", "Check the user name, the password and the broker's access rules."],
  0x80: "Unspecified error",
  0x81: "Malformed packet",
  0x82: "Protocol error",
  0x83: "Implementation specific error",
  0x84: ["Unsupported protocol version", "Check mqtt.version."],
  0x85: ["Client id not valid", "Check mqtt.clientId."],
  0x86: "Bad user name or password",
  0x87: "Not authorized",
  0x88: "Server unavailable",
  0x89: "Server busy",
  0x8a: "Banned",
  0x8b: "Server shutting down",
  0x8d: "Keep alive timeout",
  0x8e: ["Session taken over", "Another client has this client id."],
  0x8f: "Topic filter invalid",
  0x90: "Topic name invalid",
  0x91: "Packet id in use",
  0x93: "Receive maximum exceeded",
  0x95: "Packet too large",
  0x96: "Message rate too high",
  0x97: "Quota exceeded",
  0x98: "Administrative action",
  0x99: "Payload format invalid",
  0x9a: "Retain not supported",
  0x9b: "QoS not supported",
  0x9c: "Use another server",
  0x9d: "Server moved",
  0xa0: "Maximum connect time",
  0x9f: "Connection rate exceeded",
};

export const FIRST_FAILURE_CODE = 0x80;

const MAX_BROKER_TEXT_LENGTH = 200;

/** `brokerText` is the reason string that an MQTT 5 broker may add. */
export function describeReason(code: number, brokerText?: string): string {
  const [name, hint] = [REASONS[code] ?? `reason code 0x${code.toString(16)}`].flat();
  const said = brokerText && JSON.stringify(escapeControls(brokerText.slice(0, MAX_BROKER_TEXT_LENGTH)));
  return `${name}${said ? ` (it says ${said})` : ""}${hint === undefined ? "" : `. ${hint}`}`;
}

/** What a failure code is about (MQTT 5.0, sections 3.4.2.1 and 3.14.2.1). An unknown code may be about anything. */
export type Subject = "topic" | "message" | "load" | "broker" | "unknown";

const CODES_BY_SUBJECT: Record<Exclude<Subject, "unknown">, readonly number[]> = {
  topic: [0x87, 0x90],
  message: [0x95, 0x99, 0x9a, 0x9b],
  load: [3, 0x88, 0x89, 0x91, 0x93, 0x96, 0x97, 0x9f],
  broker: [0x8b, 0x8d, 0x8e, 0x98, 0x9c, 0x9d, 0xa0],
};

export function subjectOf(code: number | undefined): Subject {
  const subjects = Object.keys(CODES_BY_SUBJECT) as Exclude<Subject, "unknown">[];
  return subjects.find((subject) => CODES_BY_SUBJECT[subject].includes(code!)) ?? "unknown";
}

/**
 * Whether the broker has said to use another server. The address it gives is never used, since the password would go
 * there too.
 */
export function sendsElsewhere(code: number | undefined): boolean {
  return code === 0x9c || code === 0x9d;
}
