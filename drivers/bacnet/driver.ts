import type { Driver, WithDraft } from "../../core/pipeline/devices/driver.ts";
import { openSession } from "../../core/pipeline/devices/kit/session.ts";
import { socketAddress } from "../../core/pipeline/link/address.ts";
import { channelsOf, specsOf } from "./channels.ts";
import { BacnetClient } from "./client.ts";
import { adoptHolds } from "./held_priorities.ts";
import { loadDevice } from "./load.ts";
import { MAX_SEGMENTS } from "./protocol/segments.ts";
import { MAX_QUEUED_MS } from "./protocol/transactions.ts";
import { bacnetSchema, type BacnetSettings, localEndpointOf, placeOfDevice, type TypedBacnetDevice } from "./schema.ts";

/** A BACnet/IP device, or one behind a BACnet/IP router. */
export const bacnetDriver: Driver<BacnetSettings, TypedBacnetDevice> = {
  schema: bacnetSchema,
  load: loadDevice,
  points: ({ points }) => specsOf(points),
  pointRules: ({ points }) => points,
  pollMs: ({ points, everyMs }, name) => points[name]?.everyMs ?? everyMs,
  placeOf: ({ deviceId, points }, name) => [deviceId, points[name]?.object],
  adoptState: adoptHolds,
  address: (settings) => socketAddress(localEndpointOf(settings)),
  readOnlyAdvice: 'Give it "writable: true".',
  protocol: () => "BACnet/IP",
  sharesLinks: true,
  hasOnlyPolls: true,
  tools: {
    scan: async (input, withDraft) =>
      (await import("./scan_tool.ts")).scan(input, withDraft as WithDraft<BacnetSettings>),
    list: async (_input, withDraft) => (await import("./scan_tool.ts")).list(withDraft as WithDraft<BacnetSettings>),
  },
  warnings: (devices) =>
    devices.filter(({ priority, settings: { points } }) =>
      priority !== undefined && Object.values(points).some((point) => point.writable && point.priority === undefined)
    )
      .map((
        { name },
      ) => [
        name,
        "its priority is that of its messages, so it is written at 16. Give each writable point its own priority.",
      ]),
  review: (devices) => devices.flatMap(({ name, settings }) => settings.notes.map((note) => `${name}: ${note}.`)),
  open(settings, context) {
    const [{ everyMs, retries, points }, { timeoutMs }] = [settings, placeOfDevice(settings)];
    const longestAttemptMs = MAX_QUEUED_MS + MAX_SEGMENTS * timeoutMs;
    const options = { everyMs, retries, timeoutMs, longestAttemptMs, readsBackWrites: true };
    return openSession(new BacnetClient(settings, context), channelsOf(points), options, context);
  },
};
