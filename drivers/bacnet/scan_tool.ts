// The console's tools. With a network in the draft, a scan tries that trunk's addresses. Otherwise it has one step.

import { csvLine } from "../../core/input/csv.ts";
import type { WithDraft } from "../../core/pipeline/devices/driver.ts";
import { runScanStep, type Scan, type ScanResult } from "../../core/pipeline/devices/kit/scan.ts";
import { OBJECT_HEADER, readObjectRows } from "./object_rows.ts";
import { RemoteDevice } from "./remote_device.ts";
import { type BacnetSettings, placeOfDevice } from "./schema.ts";
import { deviceAt, devicesOnIp, type FoundDevice, keysOf, LAST_MASTER_ADDRESS, trunkAddress } from "./search.ts";
import { BacnetSocket } from "./socket.ts";

const WAIT_MS = 1000;
// As many as a network has requests in flight.
const ADDRESSES_IN_A_STEP = 2;
const DRAFT_KEYS = { deviceId: 0, points: { any: { object: "analog-input:0" } } };

const IP_SCAN: Scan<BacnetSettings> = {
  steps: 1,
  draftKeys: DRAFT_KEYS,
  probe: async (_step, { host, timeoutMs = WAIT_MS }, link) =>
    resultsOf(await devicesOnIp(BacnetSocket.on(link), host, timeoutMs)),
};

const TRUNK_SCAN: Scan<BacnetSettings> = {
  steps: (LAST_MASTER_ADDRESS + 1) / ADDRESSES_IN_A_STEP,
  draftKeys: { ...DRAFT_KEYS, address: 0 },
  async probe(step, { host, network, timeoutMs = WAIT_MS }, link) {
    const remotes = Array.from(
      { length: ADDRESSES_IN_A_STEP },
      (_, at) => trunkAddress(network!, step * ADDRESSES_IN_A_STEP + at),
    );
    return resultsOf(
      await Promise.all(remotes.map((remote) => deviceAt(BacnetSocket.on(link), host!, remote, timeoutMs))),
    );
  },
};

export async function scan(input: unknown, withDraft: WithDraft<BacnetSettings>): Promise<object> {
  // An address is valid only in a draft that has a network. Any other fault shows again in the scan itself.
  const hasNetwork = await withDraft(TRUNK_SCAN.draftKeys, () => Promise.resolve(true)).catch(() => false);
  return await runScanStep(hasNetwork ? TRUNK_SCAN : IP_SCAN, input, withDraft);
}

/** Resolves to a point list of all that the draft's device has. */
export function list(withDraft: WithDraft<BacnetSettings>): Promise<{ csv: string; count: number }> {
  return withDraft({ points: DRAFT_KEYS.points }, async (settings, link) => {
    const { rows } = await readObjectRows(
      new RemoteDevice(BacnetSocket.on(link), placeOfDevice(settings)),
      settings.deviceId,
    );
    return { csv: [OBJECT_HEADER, ...rows].map(csvLine).join(""), count: rows.length };
  });
}

function resultsOf(found: readonly (FoundDevice | undefined)[]): ScanResult[] {
  return found.flatMap((device) => device ? { label: `device ${device.deviceId}`, keys: keysOf(device) } : []);
}
