export type Qos = 0 | 1 | 2;

export interface Message {
  topic: string;
  payload: string | Uint8Array;
  qos: Qos;
  retain: boolean;
  /** 0 is sent first. */
  priority: number;
}

export interface StoredMessage extends Omit<Message, "priority"> {
  /** Priority and id in one number: the order of sending, and the row's key. */
  position: number;
}

export const MAX_PRIORITY = 127;
export const DEFAULT_PRIORITY = 7;
export const MAX_PAYLOAD_BYTES = 1024 * 1024;
// 128 priorities of this many ids fill the 53 bits that a double holds. At 100,000 messages a second they last 22 years.
const IDS_PER_PRIORITY = 2 ** 46;

export function positionOf(priority: number, id: number): number {
  return priority * IDS_PER_PRIORITY + id;
}

export function idAt(position: number): number {
  return position % IDS_PER_PRIORITY;
}

/** Near enough to bound memory by. */
export function approximateBytes({ topic, payload }: Pick<Message, "topic" | "payload">): number {
  return topic.length + payload.length;
}
