import { Refusal } from "../../core/base/errors.ts";
import type { DeviceContext, DeviceSession } from "../../core/pipeline/devices/driver.ts";
import type {
  Client,
  Failure,
  Poll,
  PollEnding,
  PollSink,
  SessionOptions,
} from "../../core/pipeline/devices/kit/client.ts";
import { openSession } from "../../core/pipeline/devices/kit/session.ts";
import type { Link } from "../../core/pipeline/link/link.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import { BlockReader, type ReadEnding } from "./block_reader.ts";
import { Bus } from "./bus.ts";
import { channelsOf, type ModbusChannel } from "./channels.ts";
import { identify } from "./identify.ts";
import { overlap } from "./protocol/field_point.ts";
import { Unreadable } from "./protocol/register_codec.ts";
import { MAX_OWED_REPLIES, QUIET_TIMEOUTS } from "./protocol/unit_cooldowns.ts";
import type { ModbusSettings } from "./settings.ts";
import { kitFailureOf, TransactionError, Unit } from "./unit.ts";

export function openModbus(settings: ModbusSettings, context: DeviceContext): DeviceSession {
  return openSession(
    new ModbusClient(settings, context.link),
    channelsOf(settings),
    sessionOptionsOf(settings),
    context,
  );
}

export function sessionOptionsOf({ everyMs, timeoutMs, retries, connectDelayMs = 0 }: ModbusSettings): SessionOptions {
  // An attempt may be sent twice, and wait each time for its unit to fall quiet.
  const longestAttemptMs = 2 * QUIET_TIMEOUTS * MAX_OWED_REPLIES * timeoutMs + connectDelayMs;
  return { everyMs, timeoutMs, retries, longestAttemptMs };
}

/** Reads one unit, and writes to it. */
export class ModbusClient implements Client<ModbusChannel> {
  commands: DeviceSession["commands"] = { identify: () => this.#identify() };
  readonly unit: Unit;
  #splits = 0;
  #identifying: Promise<unknown> | undefined;

  constructor(settings: ModbusSettings, link: Link) {
    this.unit = new Unit(Bus.on(link, settings), settings);
  }

  plan(channels: readonly ModbusChannel[]): Poll<ModbusChannel> {
    let sink: PollSink<ModbusChannel>;
    const reader = new BlockReader(this.unit, channels, {
      requesting: () => sink.requesting(),
      read(channel, value, timeMs): void {
        if (!(value instanceof Unreadable)) sink.good(channel, value, timeMs);
        else if (value.isNoData) sink.absent(channel, value.reason, timeMs);
        else sink.bad(channel, value.reason, timeMs);
      },
      failed: (channel, { reason }, timeMs) => sink.bad(channel, reason, timeMs),
      split: () => this.#splits++,
    });
    const poll: Poll<ModbusChannel> = async (pollSink, retries) => {
      sink = pollSink;
      const silence = await reader.read(retries);
      return silence && kitFailureOf(silence);
    };
    let ending: PollEnding;
    const readEnding: ReadEnding = {
      answered: (silence) => ending.answered(silence && kitFailureOf(silence)),
      crashed: (error) => ending.crashed(error),
    };
    poll.start = (pollSink, retries, pollEnding) => {
      sink = pollSink;
      ending = pollEnding;
      reader.start(retries, readEnding);
    };
    return poll;
  }

  async write(values: ReadonlyMap<ModbusChannel, PointValue>): Promise<Failure | undefined> {
    const failure = await this.unit.writeTogether(Array.from(values, ([{ layout }, value]) => [layout, value]));
    return failure && kitFailureOf(failure);
  }

  overlaps(written: ModbusChannel, other: ModbusChannel): boolean {
    return overlap(written.layout, other.layout);
  }

  counters(): Record<string, number> {
    return { ...this.unit.counters(), splits: this.#splits, discardedBytes: this.unit.bus.discardedBytes };
  }

  #identify(): Promise<unknown> {
    // Callers share one run, so that they cannot fill the bus's queue.
    return this.#identifying ??= identify(this.unit).catch((error) => {
      throw error instanceof TransactionError ? new Refusal("unavailable", `No answer: ${error.message}`) : error;
    }).finally(() => this.#identifying = undefined);
  }
}
