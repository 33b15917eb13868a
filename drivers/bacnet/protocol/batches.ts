// Which objects are read together, so that each answer fits into one APDU of the device.

import { deviceObject, Property } from "./objects.ts";
import { type ObjectQuery, type PropertyResult, readPropertyMultiple, type ServiceRequest } from "./services.ts";

export interface SizedQuery extends ObjectQuery {
  /** How much its part of the answer is expected to take. That is more than its part of the request. */
  answerBytes: number;
}

/** The header of the answer, and the device's identifier in it. */
const FIXED_ANSWER_BYTES = 3 + 16;
// One lost datagram does not show that a request is too long.
const SILENCES_BEFORE_SPLIT = 2;

/** One ReadPropertyMultiple. The first of its results is the identifier of the device. */
export class Batch<Query extends SizedQuery> {
  readonly request: ServiceRequest<PropertyResult[]>;
  #silences = 0;

  /** With `isReadSingly`, the device would not take even this one object together with its identifier. */
  constructor(readonly queries: readonly Query[], readonly deviceId: number, readonly isReadSingly = false) {
    const identity = { object: deviceObject(deviceId), properties: [Property.objectIdentifier] };
    this.request = readPropertyMultiple([identity, ...queries]);
  }

  /** The device is there, but has not answered this. Returns whether it is time to split it. */
  recordSilence(): boolean {
    return ++this.#silences >= SILENCES_BEFORE_SPLIT;
  }

  recordAnswer(): void {
    this.#silences = 0;
  }

  split(): Batch<Query>[] {
    const { queries, deviceId } = this;
    if (queries.length === 1) return [new Batch(queries, deviceId, true)];
    const half = Math.ceil(queries.length / 2);
    const halves = [new Batch(queries.slice(0, half), deviceId), new Batch(queries.slice(half), deviceId)];
    // If silence has caused this, a half that is not answered either is split at once.
    for (const batch of halves) batch.#silences = this.#silences;
    return halves;
  }
}

export function planBatches<Query extends SizedQuery>(
  queries: readonly Query[],
  deviceId: number,
  maxApduBytes: number,
): Batch<Query>[] {
  const groups: Query[][] = [];
  let bytes = Infinity;
  for (const query of queries) {
    if (bytes + query.answerBytes > maxApduBytes) {
      groups.push([]);
      bytes = FIXED_ANSWER_BYTES;
    }
    groups.at(-1)!.push(query);
    bytes += query.answerBytes;
  }
  return groups.map((group) => new Batch(group, deviceId));
}
