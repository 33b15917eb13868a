// The limits on how many messages may be in flight, and which of them is the narrowest.

import type { Connection } from "../mqtt/connection.ts";
import type { UplinkSettings } from "../settings.ts";
import type { Bottleneck } from "./backlog_watch.ts";
import type { Flight } from "./flight.ts";
import type { Outcomes } from "./outcomes.ts";

export class SendWindow {
  constructor(readonly connection: Connection, readonly settings: UplinkSettings, readonly outcomes: Outcomes) {}

  get size(): number {
    const { rejections, pace, linkWindow } = this.outcomes;
    const own = this.settings.maxInFlight ?? linkWindow.size;
    return Math.min(rejections.isSerial ? 1 : pace.window, own, this.connection.inFlightLimit);
  }

  /**
   * MQTT 3.1.1 cannot announce a broker's limit, and Mosquitto confirms QoS 2 messages beyond its own and discards
   * them.
   */
  sizeFor({ group, publication, isReceived }: Flight): number {
    if (group.isIsolated) return 1;
    const hasUnannouncedLimit = this.connection.version === 4 && (isReceived || publication?.qos === 2);
    return Math.min(this.size, hasUnannouncedLimit ? this.settings.unannouncedMaxInFlight : Infinity);
  }

  /** Why a window of this size, which is full, is no wider. */
  limitAt(size: number): Bottleneck {
    const { pace, linkWindow } = this.outcomes;
    if (size === pace.window && pace.isBrokerLimited) return "busyBroker";
    if (linkWindow.isQueueing || this.connection.isQueueing) return "link";
    if (size === this.connection.inFlightLimit) return "receiveMaximum";
    if (size === this.settings.maxInFlight) return "maxInFlight";
    return size < this.size ? "brokerMaxInFlight" : "link";
  }
}
