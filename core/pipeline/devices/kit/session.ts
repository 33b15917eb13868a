// The driver kit: a device's whole session, made of what its protocol writes (client.ts).
//
// - poller.ts has the poll groups, reading now and reading back, and device_backoff.ts spares a link its dead devices.
// - listener.ts takes what a device pushes, and makes it stale when that stops.
// - writer.ts has the writes, their refusals, the start values and the read-only mode.
// - channel_points.ts has the points that come and go, and reading_publisher.ts turns readings into messages.
// - This file has discovery, the device's state and the watchdog.

import { once } from "node:events";
import { Backoff } from "../../../base/backoff.ts";
import { epochNowMs } from "../../../base/clock.ts";
import { Refusal } from "../../../base/errors.ts";
import { sleep } from "../../../base/timing.ts";
import type { Point } from "../../points/point.ts";
import type { PointValue } from "../../points/value_types.ts";
import { acceptOverruled, type DeviceContext, type DeviceSession } from "../driver.ts";
import { type Acquisition, degradedBy, type Health, ONLINE } from "./acquisition.ts";
import { ChannelPoints } from "./channel_points.ts";
import type { Channel, Client, Discovered, Failure, SessionOptions } from "./client.ts";
import { PushListener } from "./listener.ts";
import { pollGroups } from "./poll_groups.ts";
import { Poller } from "./poller.ts";
import { ReadingPublisher } from "./reading_publisher.ts";
import { Schedule } from "./schedule.ts";
import { Writer } from "./writer.ts";

const DEFAULT_EVERY_MS = 1000;
const [FIRST_DISCOVERY_DELAY_MS, MAX_DISCOVERY_DELAY_MS] = [1000, 30_000];
// A discovery is many requests, each with a timeout of its own. The watchdog allows it this long in all.
const MAX_DISCOVERY_MS = 3_600_000;

/** Makes the session for `Driver.open`. A client that discovers its channels is given none here. */
export function openSession<C extends Channel>(
  client: Client<C>,
  channels: readonly C[],
  options: SessionOptions,
  context: DeviceContext,
): DeviceSession {
  return new KitSession(client, channels, options, context);
}

/** What is running for the device's present channels. */
interface Running<C extends Channel> {
  acquisition: Acquisition<C>;
  poller?: Poller<C>;
  listener?: PushListener<C>;
}

class KitSession<C extends Channel> implements DeviceSession {
  readonly commands: DeviceSession["commands"];
  readonly files: DeviceSession["files"];
  readonly receive: DeviceSession["receive"];
  readonly alarms: DeviceSession["alarms"];
  readonly trace: DeviceSession["trace"];
  readonly #publisher: ReadingPublisher;
  readonly #counts = { polls: 0, overruns: 0 };
  /** When each loop has promised to have made progress, on the monotonic clock. */
  readonly #progressDueMs = new Map<object, number>();
  /** Absent while the device's points are being discovered. */
  #running: Running<C> | undefined;

  constructor(
    readonly client: Client<C>,
    readonly channels: readonly C[],
    readonly options: SessionOptions,
    readonly context: DeviceContext,
  ) {
    this.#publisher = new ReadingPublisher(context, options);
    const poll = async (): Promise<unknown> => await this.#requireRunning().poller?.pollNow() ?? { badPoints: 0 };
    this.commands = { ...client.plan && { poll }, ...client.commands };
    this.files = client.files;
    this.receive = client.receive?.bind(client);
    this.alarms = client.alarms?.bind(client);
    this.trace = client.trace?.bind(client);
  }

  async run(signal: AbortSignal): Promise<void> {
    const { client } = this;
    await Promise.all([
      client.run?.(signal),
      client.discover ? this.#keepDiscovering(signal) : this.#acquire(this.channels, signal),
    ]);
  }

  async read(names: ReadonlySet<string>): Promise<Point[]> {
    return await this.#running?.poller?.read(names) ?? [];
  }

  async write(name: string, value: PointValue): Promise<void> {
    if (this.options.readsBackWrites) return await this.writeTogether(new Map([[name, value]]));
    await this.#requireRunning().acquisition.writer.write(new Map([[this.#channelToWrite(name), value]]));
  }

  async writeTogether(values: ReadonlyMap<string, PointValue>): Promise<void> {
    const { acquisition, poller } = this.#requireRunning();
    const byChannel = new Map(Array.from(values, ([name, value]) => [this.#channelToWrite(name), value]));
    const writing = acquisition.writer.write(byChannel);
    await writing.catch(acceptOverruled);
    await poller?.readBack([...byChannel.keys()]);
    // A write that is overruled says so once it has been read back.
    await writing;
  }

  counters(): Record<string, number> {
    return { ...this.client.plan && this.#counts, ...this.client.counters?.() };
  }

  #requireRunning(): Running<C> {
    if (this.#running !== undefined) return this.#running;
    throw new Refusal("unavailable", "Nothing was done: the device's points have not been found yet.");
  }

  #channelToWrite(name: string): C {
    const channel = this.#requireRunning().acquisition.points.channelNamed(name);
    if (channel !== undefined) return channel;
    throw new Refusal("unavailable", `Nothing was written: ${this.context.points.get(name)!.reason}.`);
  }

  async #keepDiscovering(signal: AbortSignal): Promise<void> {
    const { context } = this;
    const backoff = new Backoff(FIRST_DISCOVERY_DELAY_MS, MAX_DISCOVERY_DELAY_MS);
    while (!signal.aborted) {
      context.expectProgressWithin(MAX_DISCOVERY_MS);
      const found = await this.client.discover!(signal);
      if (signal.aborted) return;
      const failure = "channels" in found ? await this.#acquire(found, signal) : found;
      if (signal.aborted) return;
      if ("channels" in found) backoff.reset();
      const { reason, scope, needsDiscovery } = failure!;
      if (needsDiscovery && scope === "point") continue;
      for (const point of context.points.values()) point.setBad(reason, epochNowMs());
      context.setState("offline", reason);
      context.expectProgressWithin(MAX_DISCOVERY_MS);
      this.#publisher.publish(epochNowMs(), [...context.points.values()]);
      await sleep(backoff.nextDelayMs(), signal);
    }
  }

  /** Polls and listens until the device is stopped, or else resolves to why its points must be discovered anew. */
  async #acquire(source: readonly C[] | Discovered<C>, stopping: AbortSignal): Promise<Failure | undefined> {
    const { client, options, context } = this;
    const points = new ChannelPoints(context, source);
    const groups = client.plan && pollGroups(points.channels, options.everyMs ?? DEFAULT_EVERY_MS);
    const hasOneLoop = (groups?.size ?? 0) + Number(client.listen !== undefined) === 1;
    const outdated = new AbortController();
    const acquisition: Acquisition<C> = {
      client,
      options,
      context,
      points,
      writer: new Writer(client, points.channels, context.isReadOnly),
      publisher: this.#publisher,
      signal: client.discover ? AbortSignal.any([stopping, outdated.signal]) : stopping,
      showState: () => this.#showState(running),
      expectProgress: (loop, withinMs) =>
        hasOneLoop ? context.expectProgressWithin(withinMs) : this.#expectProgress(loop, withinMs),
      rediscover: (cause) => outdated.abort(cause),
    };
    const poller = groups?.size ? new Poller(acquisition, groups, this.#counts) : undefined;
    const listener = client.listen && new PushListener(acquisition);
    const running: Running<C> = this.#running = { acquisition, poller, listener };
    this.#progressDueMs.clear();
    context.expectProgressWithin(Infinity);
    await Promise.all([poller?.run() ?? this.#writeWithoutPolls(running), listener?.run()]);
    if (!stopping.aborted) this.#running = undefined;
    return outdated.signal.reason;
  }

  /** A device that is not polled gets its start values as soon as they can be sent. */
  async #writeWithoutPolls(running: Running<C>): Promise<void> {
    const { writer, signal } = running.acquisition;
    const schedule = new Schedule(this.options.everyMs ?? DEFAULT_EVERY_MS);
    do {
      await writer.writeStartValues();
      this.#showState(running);
      if (writer.hasStartValuesDue) await schedule.nextTurn(signal);
    } while (writer.hasStartValuesDue && !signal.aborted);
    if (!signal.aborted) await once(signal, "abort");
  }

  #showState({ acquisition: { writer, points }, poller, listener }: Running<C>): void {
    let health = poller === undefined && listener === undefined ? ONLINE : combine(poller?.health, listener?.health);
    if (health === undefined) return;
    if (health.state === "online") {
      if (writer.startFault !== undefined) health = { state: "degraded", reason: writer.startFault };
      else if (points.missing.length > 0) health = degradedBy(points.missing[0]);
    }
    this.context.setState(health.state, health.state === "online" ? undefined : health.reason);
  }

  #expectProgress(loop: object, withinMs: number): void {
    const nowMs = performance.now();
    let earliestMs = Infinity;
    for (const dueMs of this.#progressDueMs.set(loop, nowMs + withinMs).values()) {
      earliestMs = Math.min(earliestMs, dueMs);
    }
    this.context.expectProgressWithin(earliestMs - nowMs);
  }
}

/** A device that is both polled and listened to is offline only if both have failed. */
function combine(polled: Health | undefined, pushed: Health | undefined): Health | undefined {
  if (polled === undefined || pushed === undefined || polled.state === pushed.state) return polled ?? pushed;
  const worse = polled.state === "online" ? pushed : polled;
  return worse.state === "online" ? worse : { state: "degraded", reason: worse.reason };
}
