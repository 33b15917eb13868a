import type { Point } from "../../points/point.ts";
import { DEFAULT_PRIORITY } from "../../store/message.ts";
import type { CommitTime } from "../../store/queue/commit_delay.ts";
import type { DeviceContext } from "../driver.ts";
import type { EventDelivery, SessionOptions } from "./client.ts";

// Beyond this the disk is behind, and input is better left with the system, or with the device under flow control.
const MAX_UNSTORED_BYTES = 1024 * 1024;
// Each message counts as at least this much, so that many short ones also reach the limit.
const BYTES_PER_MESSAGE = 256;

/** Publishes a device's readings: through its report filter, or each as an event of its own. */
export class ReadingPublisher {
  #unstoredBytes = 0;
  #pause: Disposable | undefined;

  constructor(readonly context: DeviceContext, readonly options: SessionOptions) {}

  /** A reading that comes with `damagedBytes` is published as damage. */
  publish(timeMs: number, points: readonly Point[], damagedBytes?: Uint8Array, commit?: CommitTime): void {
    const { events } = this.options;
    if (damagedBytes !== undefined) this.publishDamage(timeMs, points, damagedBytes);
    else if (events === undefined) this.context.publishPoints(timeMs, points, commit);
    else this.#publishEvent(events, timeMs, points, false);
  }

  /** Publishes a reading that tells of damaged input, whose `bytes` an event carries as its body, or of a lost link. */
  publishDamage(timeMs: number, points: readonly Point[], bytes?: Uint8Array): void {
    const { events, hidesDamage } = this.options;
    if (hidesDamage) this.context.showPoints(points);
    else if (events === undefined) this.context.publishPoints(timeMs, points);
    else this.#publishEvent(events, timeMs, points, true, bytes);
  }

  /** Events cannot be thinned, so the link is paused while too many of them are waiting for the disk. */
  #publishEvent(
    events: EventDelivery,
    sentOn: number,
    points: readonly Point[],
    isDamage: boolean,
    body?: Uint8Array,
  ): void {
    let sizeBytes = BYTES_PER_MESSAGE + (body?.length ?? 0);
    for (const { value } of points) if (typeof value === "string") sizeBytes += value.length;
    this.#unstoredBytes += sizeBytes;
    if (this.#unstoredBytes > MAX_UNSTORED_BYTES && this.context.hasLink) this.#pause ??= this.context.link.pause();
    // The device counts and logs a message that the store refuses.
    const settle = (): void => {
      this.#unstoredBytes -= sizeBytes;
      if (this.#unstoredBytes > MAX_UNSTORED_BYTES / 2) return;
      this.#pause?.[Symbol.dispose]();
      this.#pause = undefined;
    };
    this.context.publish({
      ...events,
      priority: events.priority ?? DEFAULT_PRIORITY,
      sentOn,
      metrics: points,
      body,
      // Damage must not replace the last good event that the broker retains.
      retain: isDamage ? false : undefined,
      commit: this.#unstoredBytes > MAX_UNSTORED_BYTES / 2 ? "now" : "soon",
    }).then(settle, settle);
  }
}
