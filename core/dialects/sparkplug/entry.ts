import type { DialectEntry } from "../../gateway/gateway.ts";
import type { PayloadEncoding } from "../../pipeline/publish/messaging.ts";
import { cloudWarnings } from "../cloud_warnings.ts";
import { refuseKuraKeys } from "../own_keys.ts";

const NEEDS_SPARKPLUG = ["it belongs to Sparkplug", 'add "encoding: sparkplug"'] as const;

export const sparkplugEntry: DialectEntry = {
  ownKeys: { primaryHost: NEEDS_SPARKPLUG, aliases: NEEDS_SPARKPLUG },
  // Sparkplug 3.0, tck-id-principles-persistence-clean-session-311 and -50.
  needsCleanSession: true,
  announcesDevices: true,
  namesDevices: true,
  lacksControlTopics: true,
  namesSubtopics: true,

  check(context): void {
    const { valid, has, report } = context;
    refuseKuraKeys(context);
    for (const key of ["will", "topic", "retain", "lifecycle"] as const) {
      if (has(key)) report(key, "Sparkplug has its own", "remove it");
    }
    if (valid.cleanSession === false) report("cleanSession", "Sparkplug needs a clean session", "remove it");
  },

  warnings: cloudWarnings,

  async loadEncoding(): Promise<PayloadEncoding> {
    const { dataMetrics, encodeData } = await import("./payload.ts");
    return {
      encode: (payload) => encodeData(dataMetrics({ ...payload, subtopic: "data" }), payload.sentOn),
      kept: () => "flags",
      defaultTopic: "spBv1.0/{account}/DDATA/{id}/{device}",
      isSentByConversation: true,
      appRefusal: "Sparkplug has no place for metrics that no birth has declared. Use publishRaw.",
    };
  },

  open: async (settings, gateway, uplink) => new (await import("./edge_node.ts")).EdgeNode(settings, gateway, uplink),
};
