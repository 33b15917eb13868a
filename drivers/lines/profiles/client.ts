// Turns the telegrams of an instrument with a built-in profile into its points.

import { epochNowMs } from "../../../core/base/clock.ts";
import type { DeviceContext, DeviceSession } from "../../../core/pipeline/devices/driver.ts";
import type { Channel, Client, PushSink } from "../../../core/pipeline/devices/kit/client.ts";
import { DeviceMemory } from "../../../core/pipeline/devices/kit/device_memory.ts";
import { openSession } from "../../../core/pipeline/devices/kit/session.ts";
import { ByteChannel } from "../../../core/pipeline/link/byte_channel.ts";
import { Unparsable } from "../pattern.ts";
import type { LearntMeters, SoundTelegram } from "./profile.ts";
import type { ProfiledSettings } from "./schema.ts";

export function openProfiled(settings: ProfiledSettings, context: DeviceContext): DeviceSession {
  const channels = settings.instrument.specs.map((spec) => ({ name: spec.name, spec }));
  // No instrument has every point of its profile.
  const options = { staleAfterMs: settings.timeoutMs, badPointsDegrade: false };
  return openSession(new TelegramClient(settings, context), channels, options, context);
}

class TelegramClient implements Client<Channel> {
  readonly #counters = { telegrams: 0, badChecksum: 0, cutOff: 0, tooLong: 0, noise: 0, unparsable: 0 };
  /** By point, the number of the last telegram that had it. */
  readonly #lastSeenIn = new Map<string, number>();
  /** By point, what is wrong with it. An instrument that says that it has no value is well. */
  readonly #faults = new Map<string, string>();
  /** What has come since the last sound telegram. */
  #sinceTelegram = "";

  constructor(readonly settings: ProfiledSettings, readonly context: DeviceContext) {}

  counters(): Record<string, number> {
    return { ...this.#counters };
  }

  explainSilence(): string {
    const { timeoutMs, instrument } = this.settings;
    return `no sound telegram for ${timeoutMs} ms: ${
      this.#sinceTelegram || "nothing has come"
    }. ${instrument.wiringAdvice}`;
  }

  listen(channels: readonly Channel[], sink: PushSink<Channel>, signal: AbortSignal): Promise<void> {
    const reader = this.settings.instrument.createReader((telegram) => {
      this.#counters[telegram.damage ?? "telegrams"]++;
      this.#sinceTelegram = telegram.damage === undefined ? "" : telegram.reason;
      if (telegram.damage === undefined) this.#take(telegram, channels, sink);
    }, () => new DeviceMemory<LearntMeters>(this.context, { format: 1, parts: {}, meters: {} }));
    return ByteChannel.on(this.context.link).follow(signal, {
      up: () => sink.connected(),
      received: (bytes) => {
        this.#sinceTelegram ||= "other bytes have come";
        reader.push(bytes);
      },
      broken: (reason) => {
        reader.reset();
        if (reason !== undefined) sink.disconnected(reason);
      },
    });
  }

  #take({ values, serialNumbers }: SoundTelegram, channels: readonly Channel[], sink: PushSink<Channel>): void {
    const [{ telegrams }, { points }, nowMs] = [this.#counters, this.context, epochNowMs()];
    const fail = (channel: Channel, reason: string): void => {
      this.#faults.set(channel.name, `${channel.name}: ${reason}`);
      sink.bad(channel, reason, nowMs);
    };
    for (const channel of channels) {
      const [{ name }, value] = [channel, values.get(channel.name)];
      if (value === undefined) {
        const isOverdue = telegrams - (this.#lastSeenIn.get(name) ?? 0) >= this.settings.instrument.telegramsPerCycle;
        if (isOverdue && points.has(name)) fail(channel, "the device does not send it");
        else if (isOverdue) this.#faults.delete(name);
        continue;
      }
      this.#lastSeenIn.set(name, telegrams);
      this.#faults.delete(name);
      if (value === null) sink.absent(channel, "the device reports no data", nowMs);
      else if (value instanceof Unparsable) {
        this.#counters.unparsable++;
        fail(channel, value.reason);
      } else sink.good(channel, value, nowMs, serialNumbers?.get(name));
    }
    const hasNoPoint = this.#lastSeenIn.size === 0;
    sink.publish(hasNoPoint ? "its telegrams have no point of the profile" : this.#faults.values().next().value);
  }
}
