import type { DialectEntry } from "../../gateway/gateway.ts";
import { POSITION_KEYS } from "../../pipeline/points/position.ts";
import { cloudWarnings } from "../cloud_warnings.ts";
import { refuseKuraKeys } from "../own_keys.ts";
import { discoveryWarnings } from "./warnings.ts";

const NEEDS_PLAIN = ["Home Assistant's discovery describes a topic for each point", 'add "encoding: plain"'] as const;

export const plainEntry: DialectEntry = {
  lacksControlTopics: true,
  ownKeys: { discovery: NEEDS_PLAIN, discoveryPrefix: NEEDS_PLAIN },
  announcesDevices: true,
  namesSubtopics: true,
  collisionOf: (point, subtopics, hasPosition) =>
    subtopics.includes(point)
      ? `its events on the topic ${point}`
      : hasPosition && POSITION_KEYS.some((key) => point === `position_${key}`)
      ? "its position"
      : undefined,

  check(context): void {
    const { valid, has, report } = context;
    refuseKuraKeys(context);
    if (has("discoveryPrefix") && !valid.discovery) {
      report("discoveryPrefix", "discovery is off", 'add "discovery: true"');
    }
    if (!valid.discovery) return;
    if (has("will")) report("will", "discovery needs the will, to show that the gateway is away", "remove it");
    if (valid.lifecycle === false) {
      report("lifecycle", "discovery needs it, to show that the gateway is there", "remove it");
    }
  },

  warnings: (config) => [...cloudWarnings(config), ...discoveryWarnings(config)],
  loadEncoding: async (settings) => (await import("./payload.ts")).plainEncoding(settings),
  open: async (settings, gateway, uplink) => new (await import("./dialect.ts")).PlainDialect(settings, gateway, uplink),
};
