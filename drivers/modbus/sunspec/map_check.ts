// Makes sure that what a poll has read comes from the models and the meters that were found at those addresses.

import type { Failure, Poll, PollSink } from "../../../core/pipeline/devices/kit/client.ts";
import type { PointValue } from "../../../core/pipeline/points/value_types.ts";
import type { ModbusChannel } from "../channels.ts";
import type { ModelOrigin } from "./layout.ts";

/** Holds the outcomes of one poll back, since a header may be read after the values that it stands for. */
export class MapCheck {
  hasMapChanged = false;
  readonly #outcomes: { channel: ModbusChannel; pass(): void }[] = [];
  /** By name, why a channel could not be read. */
  readonly #reasons = new Map<string, string>();

  /** `expected` and `origins` are those of the layout. */
  constructor(
    readonly expected: ReadonlyMap<string, PointValue | undefined>,
    readonly origins: ReadonlyMap<string, ModelOrigin>,
    readonly sink: PollSink<ModbusChannel>,
  ) {}

  read(poll: Poll<ModbusChannel>, retries: number): Promise<Failure | undefined> {
    const { expected, sink } = this;
    const holdFailure = (kind: "bad" | "absent") => (channel: ModbusChannel, reason: string, timeMs?: number): void => {
      // A serial number that the device has never given is no fault of it, and vouches for nothing.
      const isLacked = expected.has(channel.name) && expected.get(channel.name) === undefined;
      if (!isLacked) this.#reasons.set(channel.name, reason);
      this.#outcomes.push({ channel, pass: () => sink[isLacked ? "absent" : kind](channel, reason, timeMs) });
    };
    return poll({
      ...sink,
      good: (channel, value, timeMs) => {
        this.hasMapChanged ||= expected.has(channel.name) && value !== expected.get(channel.name);
        this.#outcomes.push({ channel, pass: () => this.#passValue(channel, value, timeMs) });
      },
      bad: holdFailure("bad"),
      absent: holdFailure("absent"),
    }, retries);
  }

  /** Gives the sink the outcomes of these channels. */
  pass(channels: ReadonlySet<ModbusChannel>): void {
    for (const { channel, pass } of this.#outcomes) if (channels.has(channel)) pass();
  }

  #passValue(channel: ModbusChannel, value: PointValue, timeMs: number | undefined): void {
    const origin = this.origins.get(channel.name);
    const unread = origin?.checks.find((name) => this.#reasons.has(name));
    if (unread === undefined) this.sink.good(channel, value, timeMs, origin?.serialNumber);
    else this.sink.bad(channel, `the ${unread} could not be read: ${this.#reasons.get(unread)}`, timeMs);
  }
}
