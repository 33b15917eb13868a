import type { Identity } from "../uplink/topic.ts";

/** Readings are stored under this, so that a backlog goes out under the identity of the moment. */
export const STORED_DATA_PREFIX = "spBv1.0/#account-name/DDATA/#client-id/";

export function sparkplugTopic({ account, id }: Identity, type: string, device?: string): string {
  return `spBv1.0/${account}/${type}/${id}${device === undefined ? "" : `/${device}`}`;
}
