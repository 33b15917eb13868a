import { epochNowMs } from "../../core/base/clock.ts";
import type { DeviceContext } from "../../core/pipeline/devices/driver.ts";
import type { Channel, Client, PushSink } from "../../core/pipeline/devices/kit/client.ts";
import { ByteChannel } from "../../core/pipeline/link/byte_channel.ts";
import { roundTo } from "../../core/pipeline/points/decimal.ts";
import { NMEA_POINTS } from "./points.ts";
import { positionOf, timeOf } from "./protocol/epochs.ts";
import type { FixReport } from "./protocol/sentence.ts";
import { Receiver } from "./receiver.ts";

export interface NmeaSettings {
  /** The names of the points to keep, or rules for some of them. */
  points: string[] | object;
  timeoutMs: number;
  requireChecksum: boolean;
  /** Of the degrees. */
  decimals?: number;
}

const SPEED_DECIMALS = 2;

/** Listens to a receiver. Each of its epochs is a reading, and the gateway's position. */
export class NmeaClient implements Client<Channel> {
  #receiver: Receiver | undefined;
  #hasHeardBytes = false;

  constructor(readonly settings: NmeaSettings, readonly context: DeviceContext) {
    // Receivers take precedence in the order in which they are configured, not in which they find a fix.
    this.#withdrawPosition();
  }

  async listen(channels: readonly Channel[], sink: PushSink<Channel>, signal: AbortSignal): Promise<void> {
    const receiver = new Receiver((epoch, arrivedMs) => {
      const timeMs = epoch.hasFix ? timeOf(epoch) : undefined;
      if (timeMs !== undefined) this.context.offerTime(timeMs, arrivedMs);
      this.#take(rounded(epoch, this.settings.decimals), channels, sink);
    }, this.settings.requireChecksum);
    this.#receiver = receiver;
    await ByteChannel.on(this.context.link).follow(signal, {
      up: () => sink.connected(),
      received: (bytes) => {
        this.#hasHeardBytes = true;
        receiver.push(bytes);
      },
      broken: (reason) => {
        receiver.cut();
        if (reason === undefined) return;
        this.#withdrawPosition();
        sink.disconnected(reason);
      },
    }).finally(() => receiver.cut());
  }

  explainSilence(): string {
    const { timeoutMs } = this.settings;
    this.#receiver!.forgetDate();
    this.#withdrawPosition();
    const fix = this.context.link.address.kind === "port" ? "Check the baud rate" : "Check the port number";
    return this.#hasHeardBytes
      ? `no valid position sentence for ${timeoutMs} ms. ${fix}, and that the receiver sends RMC or GGA.`
      : `nothing received for ${timeoutMs} ms. Check the receiver's power and wiring.`;
  }

  counters(): Record<string, number> {
    return { ...this.#receiver?.counters };
  }

  #take(epoch: FixReport, channels: readonly Channel[], sink: PushSink<Channel>): void {
    const nowMs = epochNowMs();
    this.#hasHeardBytes = false;
    for (const channel of channels) {
      const value = NMEA_POINTS[channel.name].read(epoch);
      if (value !== undefined) sink.good(channel, value, nowMs);
      else sink.absent(channel, epoch.hasFix ? "not reported" : "no fix", nowMs);
    }
    this.context.position.update(this.context.name, positionOf(epoch), this.settings.timeoutMs);
    sink.publish(epoch.hasFix ? undefined : "no fix. Give the antenna a view of the sky.");
  }

  #withdrawPosition(): void {
    this.context.position.update(this.context.name, undefined);
  }
}

/** A receiver gives minutes and knots, which become numbers of 17 digits as degrees and metres a second. */
export function rounded<Fix extends Pick<FixReport, "latitude" | "longitude" | "speed">>(
  fix: Fix,
  decimals: number | undefined,
): Fix {
  if (decimals === undefined) return fix;
  const [latitude, longitude] = [fix.latitude, fix.longitude].map((degrees) => degrees && roundTo(degrees, decimals));
  return { ...fix, latitude, longitude, speed: fix.speed && roundTo(fix.speed, SPEED_DECIMALS) };
}
