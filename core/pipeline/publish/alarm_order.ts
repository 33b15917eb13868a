// A change of an alarm that the broker refuses for a time can be overtaken by the next one. The consumer would then keep
// the older of the two.

import type { StoredMessage } from "../store/message.ts";
import { ALARM_SUBTOPIC } from "./shaper.ts";

const MAX_ALARMS = 10_000;

export class AlarmOrder {
  /** By source and alarm, the delivered change with the highest sequence. */
  readonly #latest = new Map<string, { sequence: bigint; message: StoredMessage }>();

  /** Notes that a message has been delivered, and returns the one to send again if that has overtaken it. */
  delivered(message: StoredMessage): StoredMessage | undefined {
    if (message.reading?.origin.subtopic !== ALARM_SUBTOPIC) return undefined;
    const { name, sequence } = Object.fromEntries(
      Array.from(message.reading.metrics, ({ spec, value }) => [spec.name, value]),
    );
    // A sequence of 0 is from a time in which the store could not be opened, and tells no order.
    if (typeof sequence !== "bigint" || sequence === 0n) return undefined;
    const key = `${message.topic}/${name}`;
    const latest = this.#latest.get(key);
    if (latest !== undefined && latest.sequence > sequence) return latest.message;
    if (this.#latest.size === MAX_ALARMS) this.#latest.clear();
    this.#latest.set(key, { sequence, message });
  }
}
