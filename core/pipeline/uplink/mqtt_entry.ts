import * as v from "valibot";
import { attempt } from "../../base/attempt.ts";
import type { OpenProblem } from "../../base/open_problems.ts";
import { choice, decimal, type Field, field, flag, integer, name, text } from "../../input/fields.ts";
import type { LoadContext } from "../../input/load_context.ts";
import { type RuleContext, section } from "../../input/structure.ts";
import type { DeviceConfig } from "../devices/driver.ts";
import { batchTopicTemplate, deviceNameTemplate, qos, topic, topicTemplate } from "../publish/fields.ts";
import type { Delivery, MessagingSettings } from "../publish/messaging.ts";
import { fillTemplate, type Identity } from "../publish/topic.ts";
import { ACCESS_ENTRIES, brokerAccess, checkAccess } from "./access_entry.ts";
import { LAST_STORED_PACKET_ID, type UplinkSettings } from "./settings.ts";

const HOUR_MS = 3_600_000;
const USUAL_BROKER_IN_FLIGHT = 10;
const [MIN_BUDGET_MB, MAX_BUDGET_MB] = [0.01, 100_000_000];
const DEFAULT_MIN_RECONNECT_DELAY_MS = 250;
const MESSAGING_DEFAULTS = {
  encoding: "json",
  gzip: true,
  qos: 1,
  controlPrefix: "$EDC",
  maxCommandAgeMs: 60_000,
} as const;

const entries = {
  ...ACCESS_ENTRIES,
  brokersShareSessions: v.optional(flag(), false),
  sas: v.optional(section({
    secret: field(
      "the shared access key, in base64",
      (key) => /^(?=.)([\da-z+/]{4})*([\da-z+/]{2}==|[\da-z+/]{3}=)?$/i.exec(key.trim())?.[0],
      { isSecret: true },
    ),
    policy: v.optional(text("the name of a shared access policy", 64)),
    lifetimeMs: v.optional(integer(1000, 365 * 24 * HOUR_MS), HOUR_MS),
  })),
  cleanSession: v.optional(flag()),
  keepAliveSeconds: v.optional(integer(1, 65535), 30),
  will: v.optional(section({
    topic: topic("#account-name/#client-id/status"),
    payload: v.optional(text("the text to send", 16_384)),
    onConnect: v.optional(text('the text to send at each connection, such as "connected at {time}"', 16_384)),
    qos: v.optional(qos(), 0),
    retain: v.optional(flag(), false),
  })),
  autoConnect: v.optional(flag(), true),
  minReconnectDelayMs: v.optional(integer(10, HOUR_MS)),
  maxReconnectDelayMs: v.optional(integer(100, HOUR_MS), 10_000),
  maxInFlight: v.optional(integer(1, 1000)),
  brokerMaxInFlight: v.optional(integer(1, 1000)),
  maxQos: v.optional(qos()),
  maxPacketBytes: v.optional(integer(1024, 268_435_455)),
  republishInFlight: v.optional(flag(), true),
  rateLimit: v.optional(
    section({ perSecond: decimal(), burst: v.optional(integer(1, 1_000_000), 1) }, ({ valid, report }) => {
      if (valid.perSecond! < 1e-5) {
        report("perSecond", "it is less than one message a day", "write a number such as 0.5");
      }
    }),
  ),
  congestionTimeoutMs: v.optional(integer(100, HOUR_MS)),
  liveFirst: v.optional(flag(), false),
  budget: v.optional(section({ mbPerMonth: decimal() }, ({ valid: { mbPerMonth = 1 }, report }) => {
    if (mbPerMonth < MIN_BUDGET_MB || mbPerMonth > MAX_BUDGET_MB) {
      report("mbPerMonth", `it is not from ${MIN_BUDGET_MB} to ${MAX_BUDGET_MB}`, "write the megabytes, such as 200");
    }
  })),
  // The choices come from the registry of dialects.
  encoding: v.optional(text("an encoding", 64)),
  gzip: v.optional(flag()),
  qos: v.optional(qos()),
  topic: v.optional(topicTemplate),
  retain: v.optional(flag()),
  batch: v.optional(section({
    maxMs: v.optional(integer(1, HOUR_MS), 10_000),
    gzip: v.optional(flag(), false),
    topic: v.optional(batchTopicTemplate),
  })),
  problems: v.optional(flag()),
  offlineReason: v.optional(choice(["always", "once"])),
  idMetric: v.optional(name()),
  controlPrefix: v.optional(topic("$EDC")),
  displayName: v.optional(text("the name to show for this gateway", 256)),
  lifecycle: v.optional(flag()),
  commands: v.optional(flag()),
  remoteConfig: v.optional(flag()),
  maxCommandAgeMs: v.optional(integer(100, 24 * HOUR_MS)),
  primaryHost: v.optional(name()),
  aliases: v.optional(flag()),
  discovery: v.optional(flag()),
  discoveryPrefix: v.optional(topic("homeassistant")),
  deviceName: v.optional(deviceNameTemplate),
};

export type MqttEntry = v.InferOutput<v.ObjectSchema<typeof entries, undefined>>;

/** The parts of a checked configuration that decide what a broker is sent. `devices` are those that are enabled. */
export interface UplinkConfig {
  identity: Identity;
  uplink: UplinkSettings;
  messaging: MessagingSettings;
  devices: readonly DeviceConfig[];
}

/** The QoS of every kind of reading, after `mqtt.maxQos`. */
export function qosLevelsOf({ uplink: { maxQos = 2 }, messaging, devices }: UplinkConfig): Set<number> {
  const levels = [messaging.qos, ...devices.flatMap(({ delivery }) => delivery?.qos ?? [])];
  return new Set(levels.map((level) => Math.min(level, maxQos)));
}

/** What a dialect declares about the mqtt section. It is loaded at every start, so it must be light. */
export interface DialectRules {
  /** Other spellings of the dialect's name. */
  readonly aliases?: readonly string[];
  /** The keys that no other dialect takes, each with what to say when it is given without this one. */
  readonly ownKeys?: Partial<Record<keyof MqttEntry, readonly [cause: string, fix: string]>>;
  /** Reports the keys and values that do not go with the dialect. */
  check?(context: RuleContext<MqttEntry>): void;
  /** What the dialect's platform cannot take, in a configuration that must still run. */
  warnings?(config: UplinkConfig): OpenProblem[];
  /** Whether the dialect's messages name their device, whatever the topic is. */
  readonly namesDevices?: boolean;
  /** Whether events can be told from readings even on a topic that has no {subtopic}. */
  readonly namesSubtopics?: boolean;
  /** Where a device's events or its position take the place of a point of this name, says which of them do. */
  collisionOf?(point: string, subtopics: readonly string[], hasPosition: boolean): string | undefined;
  /** Whether it is without Kura's control topics, on which an upgrade can be asked for. */
  readonly lacksControlTopics?: boolean;
  readonly needsCleanSession?: boolean;
  /** Whether the dialect tells the broker of each device, so that a change of the devices needs a new connection. */
  readonly announcesDevices?: boolean;
}

/** The rules of each dialect, by its value of `mqtt.encoding`. */
export type DialectRulesByName = Readonly<Record<string, DialectRules>>;

export function mqttEntry(dialects: DialectRulesByName): Field<MqttEntry> {
  const aliases = Object.entries(dialects).flatMap(([name, { aliases = [] }]) => aliases.map((alias) => [alias, name]));
  const encoding = v.optional(choice(Object.keys(dialects), Object.fromEntries(aliases)));
  return section({ ...entries, encoding }, (context) => {
    checkConnection(context);
    checkDialect(dialects, context);
  });
}

function checkConnection(context: RuleContext<MqttEntry>): void {
  const { valid: { url = [], ...valid }, has, report } = context;
  checkAccess(context);
  if (valid.minReconnectDelayMs! > valid.maxReconnectDelayMs!) {
    report("minReconnectDelayMs", "it is longer than maxReconnectDelayMs", "raise that too");
  }
  if (has("sas") && (has("password") || url.some(({ password }) => password !== undefined))) {
    report("sas", "its token takes the place of the password", "remove one of them");
  }
  if (valid.controlPrefix?.includes("#")) report("controlPrefix", "it cannot have tokens", 'write one such as "EDC"');
  if (valid.remoteConfig && valid.commands === false) report("remoteConfig", "commands is off", "remove one of them");
}

function checkDialect(dialects: DialectRulesByName, context: RuleContext<MqttEntry>): void {
  const { valid, has, report } = context;
  if (has("encoding") && valid.encoding === undefined) return;
  const chosen = dialects[valid.encoding ?? MESSAGING_DEFAULTS.encoding];
  const foreignKeys = Object.values(dialects).flatMap(({ ownKeys = {} }) => Object.entries(ownKeys))
    .filter(([key]) => !(key in (chosen.ownKeys ?? {})));
  for (const [key, [cause, fix]] of new Map(foreignKeys)) {
    if (has(key as keyof MqttEntry)) report(key as keyof MqttEntry, cause, fix);
  }
  chosen.check?.(context);
}

/** The entry may be absent, since messages are stored with or without an mqtt section. */
export function messagingSettings(entry: MqttEntry | undefined, { account, id }: Identity): MessagingSettings {
  const deviceName = entry?.deviceName &&
    fillTemplate(entry.deviceName, { account, id, device: "{device}", subtopic: "" });
  return { ...MESSAGING_DEFAULTS, displayName: id, ...entry, ...deviceName && { deviceName } };
}

/** Reads the files that the entry names, and reports what is wrong with them. */
export async function uplinkSettings(
  entry: MqttEntry,
  { id }: Identity,
  dialects: DialectRulesByName,
  context: Omit<LoadContext, "reportInFile">,
  deliveries: readonly Delivery[] = [],
): Promise<UplinkSettings> {
  const { will } = entry;
  const { needsCleanSession = false } = dialects[entry.encoding ?? MESSAGING_DEFAULTS.encoding];
  const access = await brokerAccess(entry, context);
  return {
    ...entry,
    ...access,
    version: access.version,
    certExpiresMs: access.tls.cert === undefined ? undefined : await expiryOf(access.tls.cert),
    // Mosquitto discards QoS 2 messages beyond its limit. It speaks MQTT 5, so it gets 3.1.1 only if the user asks.
    unannouncedMaxInFlight: entry.brokerMaxInFlight ?? (entry.version === "3.1.1" ? 1 : USUAL_BROKER_IN_FLIGHT),
    lastPacketId: LAST_STORED_PACKET_ID,
    clientId: entry.clientId ?? id,
    // QoS 2 can keep its promise only in a session that outlives the connection.
    cleanSession: entry.cleanSession ?? (needsCleanSession || [entry, ...deliveries].every(({ qos }) => qos !== 2)),
    will: will && { payload: "", ...will },
    minReconnectDelayMs: entry.minReconnectDelayMs ?? DEFAULT_MIN_RECONNECT_DELAY_MS,
  };
}

async function expiryOf(certificate: string): Promise<number | undefined> {
  const { X509Certificate } = await import("node:crypto");
  return attempt(() => Date.parse(new X509Certificate(certificate).validTo));
}
