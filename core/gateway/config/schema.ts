import * as v from "valibot";
import { LOG_LEVELS } from "../../base/log.ts";
import { nearest, quote } from "../../base/text.ts";
import { knownTimeZone } from "../../base/time_zone.ts";
import { choice, type Field, field, flag, integer, name, Objection, path } from "../../input/fields.ts";
import { namedMap, section } from "../../input/structure.ts";
import { portEntry } from "../../pipeline/link/port_entry.ts";
import { MIN_STORE_BYTES } from "../../pipeline/store/capacity.ts";
import { type DialectRulesByName, mqttEntry } from "../../pipeline/uplink/mqtt_entry.ts";
import { fleetEntry } from "./fleet_entry.ts";
import { httpEntry, pkiEntry } from "./security_entries.ts";
import { upgradeEntry } from "./upgrade_entry.ts";

export const MAX_DEVICES = 1000;

export const timeZoneField: Field<string> = field("a time zone, such as Europe/Berlin", (typed) => {
  const name = typed.trim().replaceAll(" ", "_");
  const known = knownTimeZone(name);
  if (known !== undefined) return known;
  const all = Intl.supportedValuesOf("timeZone");
  const near = all.find((zone) => zone.toLowerCase().endsWith(`/${name.toLowerCase()}`)) ?? nearest(name, all);
  return near === undefined ? undefined : new Objection(`there is no zone ${quote(typed)}`, `did you mean ${near}?`);
});

export const gatewayEntry = section({
  account: name(),
  id: name(),
  stateDir: v.optional(path("a directory"), "state"),
  timeZone: v.optional(timeZoneField),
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
  fleet: v.optional(fleetEntry),
});

export type Sections = v.InferOutput<v.ObjectSchema<ReturnType<typeof sectionsWith>, undefined>>;

/** The whole file, except for the inside of each device and service, which they check themselves. */
export function fileSchema(serviceKeys: readonly string[], dialects: DialectRulesByName): Field<Sections> {
  return section({
    ...sectionsWith(dialects),
    ...Object.fromEntries(serviceKeys.map((key) => [key, v.optional(v.unknown())])),
  });
}
