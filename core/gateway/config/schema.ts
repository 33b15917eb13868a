import * as v from "valibot";
import { LOG_LEVELS } from "../../base/log.ts";
import { choice, type Field, flag, integer, name, path } from "../../input/fields.ts";
import { namedMap, section } from "../../input/structure.ts";
import { portEntry } from "../../pipeline/link/port_entry.ts";
import { MIN_STORE_BYTES } from "../../pipeline/store/capacity.ts";
import { type DialectRulesByName, mqttEntry } from "../../pipeline/uplink/mqtt_entry.ts";
import { httpEntry, pkiEntry } from "./security_entries.ts";
import { upgradeEntry } from "./upgrade_entry.ts";

export const MAX_DEVICES = 1000;

export const gatewayEntry = section({
  account: name(),
  id: name(),
  stateDir: v.optional(path("a directory"), "state"),
});

export const storeEntry = section({
  maxMessages: v.optional(integer(1, 1_000_000_000), 1_000_000),
  maxBytes: v.optional(integer(MIN_STORE_BYTES, 2 ** 40)),
  whenFull: v.optional(choice(["refuse", "dropOldest"], { "drop-oldest": "dropOldest" }), "refuse"),
  groupCommitMs: v.optional(integer(0, 60_000)),
  sendFirst: v.optional(flag(), true),
});

const logEntry = section({
  level: v.optional(choice(LOG_LEVELS, { warning: "warn" }), "info"),
  format: v.optional(choice(["text", "json"]), "text"),
});

const sectionsWith = (dialects: DialectRulesByName) => ({
  gateway: gatewayEntry,
  http: v.optional(httpEntry, {}),
  mqtt: v.optional(mqttEntry(dialects)),
  store: v.optional(storeEntry, {}),
  log: v.optional(logEntry, {}),
  ports: v.optional(namedMap(portEntry, { noun: "port", maxEntries: 256 }), {}),
  devices: v.optional(namedMap(v.unknown(), { noun: "device", maxEntries: MAX_DEVICES }), {}),
  pki: v.optional(pkiEntry, {}),
  upgrade: v.optional(upgradeEntry),
});

export type Sections = v.InferOutput<v.ObjectSchema<ReturnType<typeof sectionsWith>, undefined>>;

/** The whole file, except for the inside of each device and service, which they check themselves. */
export function fileSchema(serviceKeys: readonly string[], dialects: DialectRulesByName): Field<Sections> {
  return section({
    ...sectionsWith(dialects),
    ...Object.fromEntries(serviceKeys.map((key) => [key, v.optional(v.unknown())])),
  });
}
