// Each value of `mqtt.encoding`. All but the default's encoder is loaded only when it is chosen.

import type { DialectEntry, DialectRegistry } from "../gateway/gateway.ts";
import type { PayloadEncoding } from "../pipeline/publish/messaging.ts";
import { IOT_HUB_TOPIC } from "../pipeline/publish/topic.ts";
import { cloudWarnings } from "./cloud_warnings.ts";
import { encodeKuraJson, encodeKuraJsonBatch, encodeKuraJsonBytes } from "./kura/kura_json.ts";
import { BATCH_KEY } from "./own_keys.ts";
import { plainEntry } from "./plain/entry.ts";
import { sparkplugEntry } from "./sparkplug/entry.ts";
import { thingsboardEntry } from "./thingsboard/entry.ts";

const openKura: DialectEntry["open"] = async (settings, gateway, uplink) =>
  new (await import("./kura/dialect.ts")).KuraDialect(settings, gateway, uplink, gateway.publisher.encode);

export const DIALECTS: DialectRegistry = {
  json: {
    aliases: ["simple-json"],
    ownKeys: BATCH_KEY,
    warnings: cloudWarnings,
    loadEncoding: ({ topic = "" }) =>
      Promise.resolve({
        encode: encodeKuraJson,
        encodeToSend: encodeKuraJsonBytes,
        batch: {
          // IoT Hub has no other topic than that of the readings.
          topic: IOT_HUB_TOPIC.test(topic) ? topic : "{account}/{id}/batch",
          canGzip: true,
          encode: encodeKuraJsonBatch,
        },
      }),
    open: openKura,
  },
  kura: {
    aliases: ["kura-protobuf"],
    ownKeys: { gzip: ["only the kura encoding is compressed", 'remove it. For json, write "batch: { gzip: true }"'] },
    warnings: cloudWarnings,
    async loadEncoding({ gzip }): Promise<PayloadEncoding> {
      const { encodeKuraProtobuf } = await import("./kura/kura_protobuf.ts");
      return { encode: (payload) => encodeKuraProtobuf(payload, gzip) };
    },
    open: openKura,
  },
  sparkplug: sparkplugEntry,
  plain: plainEntry,
  thingsboard: thingsboardEntry,
};
