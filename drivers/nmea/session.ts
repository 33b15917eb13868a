import { Refusal } from "../../core/base/errors.ts";
import type { DeviceContext, DeviceSession } from "../../core/pipeline/devices/driver.ts";
import { ByteChannel } from "../../core/pipeline/link/byte_channel.ts";
import { IdleTimer } from "../../core/pipeline/devices/kit/idle_timer.ts";
import { NMEA_POINTS } from "./points.ts";
import { positionOf } from "./protocol/epochs.ts";
import type { FixReport } from "./protocol/sentence.ts";
import { Receiver } from "./receiver.ts";

export interface NmeaSettings {
  /** Those to keep, or rules for some of them. */
  points: string[] | object;
  timeoutMs: number;
  requireChecksum: boolean;
}

export class NmeaSession implements DeviceSession {
  readonly commands = {};
  readonly #receiver: Receiver;
  readonly #silence: IdleTimer;
  #hasHeardBytes = false;
  #failure: string | undefined;

  constructor(readonly settings: NmeaSettings, readonly context: DeviceContext) {
    this.#receiver = new Receiver((epoch) => this.#take(epoch), settings.requireChecksum);
    this.#silence = new IdleTimer(settings.timeoutMs, () => this.#handleSilence());
    // Receivers take precedence in the order in which they are configured, not in which they find a fix.
    context.position.update(context.name, undefined);
  }

  async run(signal: AbortSignal): Promise<void> {
    try {
      await ByteChannel.on(this.context.link).follow(signal, {
        up: () => this.#silence.touch(),
        received: (bytes) => {
          this.#hasHeardBytes = true;
          this.#receiver.push(bytes);
        },
        broken: (reason) => {
          this.#receiver.cut();
          if (reason === undefined) return;
          this.#silence.cancel();
          this.#fail(reason);
        },
      });
    } finally {
      this.#receiver.cut();
      this.#silence.cancel();
    }
  }

  write(): Promise<void> {
    return Promise.reject(new Refusal("readOnly", "A receiver's points cannot be written."));
  }

  counters(): Record<string, number> {
    return { ...this.#receiver.counters };
  }

  #take(epoch: FixReport): void {
    const { context } = this;
    const nowMs = Date.now();
    this.#silence.touch();
    this.#hasHeardBytes = false;
    this.#failure = undefined;
    for (const [name, point] of context.points) {
      const value = NMEA_POINTS[name].read(epoch);
      if (value !== undefined) point.setGood(value, nowMs);
      else point.setBad(epoch.hasFix ? "not reported" : "no fix", nowMs);
    }
    context.position.update(context.name, positionOf(epoch), this.settings.timeoutMs);
    if (epoch.hasFix) context.setState("online");
    else context.setState("degraded", "no fix. Give the antenna a view of the sky.");
    context.publishPoints(nowMs);
  }

  #handleSilence(): void {
    const { link } = this.context;
    this.#receiver.forgetDate();
    const fix = link.address.kind === "port" ? "Check the baud rate" : "Check the port number";
    const reason = this.#hasHeardBytes
      ? `no valid position sentence for ${this.settings.timeoutMs} ms. ${fix}, and that the receiver sends RMC or GGA.`
      : `nothing received for ${this.settings.timeoutMs} ms. Check the receiver's power and wiring.`;
    this.#fail(reason);
    // A connection whose cable was pulled looks open for ever.
    if (link.address.kind === "host") link.reconnect();
    else this.#silence.touch();
  }

  #fail(reason: string): void {
    if (reason === this.#failure) return;
    const { context } = this;
    this.#failure = reason;
    context.position.update(context.name, undefined);
    context.setState("offline", reason);
    for (const point of context.points.values()) point.setBad(reason, Date.now());
    context.publishPoints(Date.now());
  }
}
