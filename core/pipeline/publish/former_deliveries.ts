// A device that has left the configuration keeps its own topic, QoS and asset until its readings have left the store.

import { ERASED_STATE, type StateEntry } from "../store/message.ts";
import type { Delivery } from "./messaging.ts";

/** What the record of deliveries needs of the store. */
export interface DeliveryRecord {
  readonly isOpen: boolean;
  latestState(key: string): string | undefined;
  saveState(state: StateEntry): Promise<void>;
  status(): { messages: number; setAside: number };
}

/** It is stored as JSON, so its keys are a format. */
interface SavedDeliveries {
  format: 1;
  devices: [name: string, delivery: Delivery, isGone: boolean][];
}

const STATE_KEY = "deliveries";

/**
 * By device, for those that have any of their own: the present ones, and those that are gone. It saves them all.
 * `owing` are the devices that have a saved window, which has still to become a message.
 */
export function withFormerDeliveries(
  devices: readonly { name: string; delivery?: Delivery }[],
  record: DeliveryRecord,
  owing: readonly string[] = [],
): Map<string, Delivery> {
  const savedJson = record.latestState(STATE_KEY) ?? ERASED_STATE;
  const saved: SavedDeliveries | null = JSON.parse(savedJson);
  const names = new Set(devices.map(({ name }) => name));
  const { messages, setAside } = record.status();
  // A device that has only just gone may have a last message to come, such as the clearing of an alarm.
  const gone = saved?.devices.filter(([name, , wasGone]) =>
    !names.has(name) && (!wasGone || messages + setAside > 0 || owing.includes(name))
  );
  const own = devices.filter(({ delivery = {} }) => Object.values(delivery).some((value) => value !== undefined));
  const all: SavedDeliveries["devices"] = [
    ...own.map(({ name, delivery }): [string, Delivery, boolean] => [name, delivery!, false]),
    ...(gone ?? []).map(([name, delivery]): [string, Delivery, boolean] => [name, delivery, true]),
  ];
  const json = JSON.stringify(all.length === 0 ? null : { format: 1, devices: all } satisfies SavedDeliveries);
  if (record.isOpen && json !== savedJson) record.saveState([STATE_KEY, json]);
  return new Map(all.map(([name, delivery]) => [name, delivery]));
}
