import { epochNowMs } from "../../../base/clock.ts";
import { sleep } from "../../../base/timing.ts";
import { NOT_READ_YET, type Point } from "../../points/point.ts";
import { PROGRESS_MARGIN_MS } from "../driver.ts";
import { type Acquisition, degradedBy, type Health, ONLINE } from "./acquisition.ts";
import type { Channel, PushSink } from "./client.ts";
import { IdleTimer } from "./idle_timer.ts";

const MAX_TICK_MS = 10_000;
// A device that may be silent is often reconnected between its events, so the broker hears only of a longer loss.
const LOSS_GRACE_MS = 5000;

/** Takes what a device pushes, and makes its points bad when that stops. */
export class PushListener<C extends Channel> {
  /** Undefined until something is known of the device. */
  health: Health | undefined;
  /** The points that have been set since the last reading. */
  readonly #set = new Set<Point>();
  #damagedBytes: Uint8Array | undefined;
  /** Why all the points are bad, while they are. */
  #failure: string | undefined;
  /** The failure that the broker has been told of, until there is another reading. */
  #publishedFailure: string | undefined;
  #lossTimer: ReturnType<typeof setTimeout> | undefined;
  readonly #silence: IdleTimer | undefined;
  /** For each good point that can go stale by itself, when it does, on the monotonic clock. */
  readonly #staleAtMs = new Map<C, number>();

  constructor(readonly acquisition: Acquisition<C>) {
    const { staleAfterMs } = acquisition.options;
    if (staleAfterMs !== undefined) this.#silence = new IdleTimer(staleAfterMs, () => this.#handleSilence());
  }

  async run(): Promise<void> {
    const { client, points, signal } = this.acquisition;
    const listening = async (): Promise<void> => {
      await client.listen!(points.channels, this.#createSink(), signal);
      if (!signal.aborted) throw new Error("it stopped listening");
    };
    this.#silence?.touch();
    try {
      await Promise.all([listening(), this.#keepTicking()]);
    } finally {
      this.#silence?.cancel();
      clearTimeout(this.#lossTimer);
    }
  }

  #createSink(): PushSink<C> {
    const { points, context } = this.acquisition;
    return {
      good: (channel, value, timeMs, serialNumber) => {
        points.setGood(channel, value, timeMs, serialNumber);
        this.#set.add(points.pointOf(channel));
        if (channel.staleAfterMs !== undefined) this.#staleAtMs.set(channel, performance.now() + channel.staleAfterMs);
      },
      bad: (channel, reason, timeMs) => this.#set.add(points.setBad(channel, reason, timeMs)),
      absent: (channel, reason, timeMs) => this.#set.add(points.setBad(channel, reason, timeMs, true)),
      damaged: (bytes) => this.#damagedBytes = bytes.slice(),
      publish: (fault) => this.#publish(fault),
      show: () => {
        const changed = this.#takeSet().filter((point) => context.points.get(point.spec.name) === point);
        if (changed.length > 0) context.showPoints(changed);
      },
      connected: (awaiting) => this.#connected(awaiting),
      disconnected: (reason) => {
        this.#silence?.cancel();
        this.#fail(reason);
      },
    };
  }

  #takeSet(): Point[] {
    const points = [...this.#set];
    this.#set.clear();
    return points;
  }

  #publish(fault: string | undefined): void {
    const { points, publisher } = this.acquisition;
    const [acquired, damagedBytes] = [this.#takeSet(), this.#damagedBytes];
    const timeMs = acquired.reduce((latestMs, point) => Math.max(latestMs, point.timeMs), 0) || epochNowMs();
    this.#damagedBytes = this.#failure = this.#publishedFailure = undefined;
    this.#silence?.touch();
    clearTimeout(this.#lossTimer);
    this.#lossTimer = undefined;
    this.#setHealth(fault === undefined ? this.#healthOfPoints() : { state: "degraded", reason: fault });
    points.publishWith(acquired, (reading) => publisher.publish(timeMs, reading, damagedBytes));
  }

  #connected(awaiting: string | undefined): void {
    const { points } = this.acquisition;
    if (awaiting !== undefined) { for (const channel of points.channels) points.setBad(channel, awaiting); }
    // A device that must keep sending is online only once it has sent something.
    if (this.#silence !== undefined) return this.#silence.touch();
    this.#failure = undefined;
    this.#setHealth(ONLINE);
  }

  #handleSilence(): void {
    const { client, context, options } = this.acquisition;
    const link = context.hasLink ? context.link : undefined;
    this.#silence!.touch();
    // Silence while the link is paused is the gateway's own doing.
    if (link?.isPaused) return;
    this.#fail(client.explainSilence?.() ?? `nothing received for ${options.staleAfterMs} ms`);
    // A connection whose cable was pulled looks open for ever.
    if (link?.address.kind === "host" && link.transport !== undefined) link.reconnect();
  }

  /** Makes every point bad, unless the polls keep them true. The broker is told once for each reason. */
  #fail(reason: string): void {
    if (reason === this.#failure) return;
    const { client, points, context } = this.acquisition;
    this.#failure = reason;
    if (client.plan !== undefined) return this.#setHealth({ state: "offline", reason });
    this.#set.clear();
    this.#staleAtMs.clear();
    for (const channel of points.channels) points.setBad(channel, reason);
    this.#setHealth({ state: "offline", reason });
    if (this.#silence !== undefined) return this.#publishFailure();
    context.showPoints();
    this.#lossTimer ??= setTimeout(() => {
      this.#lossTimer = undefined;
      this.#publishFailure();
    }, LOSS_GRACE_MS);
  }

  #publishFailure(): void {
    if (this.#failure === undefined || this.#failure === this.#publishedFailure) return;
    this.#publishedFailure = this.#failure;
    this.acquisition.publisher.publishDamage(epochNowMs(), [...this.acquisition.context.points.values()]);
  }

  /** Keeps the watchdog's promise, and has a point go stale at most a quarter of its `staleAfterMs` late. */
  async #keepTicking(): Promise<void> {
    const { acquisition, acquisition: { points, signal } } = this;
    const tickMs = points.channels.reduce(
      (ms, { staleAfterMs = Infinity }) => Math.min(ms, staleAfterMs / 4),
      MAX_TICK_MS,
    );
    while (!signal.aborted) {
      this.#publishStale();
      acquisition.expectProgress(this, tickMs + PROGRESS_MARGIN_MS);
      await sleep(tickMs, signal);
    }
  }

  #publishStale(): void {
    const { points, publisher } = this.acquisition;
    const [stale, nowMs] = [[] as Point[], performance.now()];
    for (const [channel, staleAtMs] of this.#staleAtMs) {
      if (nowMs < staleAtMs) continue;
      this.#staleAtMs.delete(channel);
      if (points.pointOf(channel).reason !== null) continue;
      stale.push(points.setBad(channel, `stale: not received for ${channel.staleAfterMs} ms`));
    }
    if (stale.length === 0) return;
    if (this.health?.state === "online") this.#setHealth(this.#healthOfPoints());
    points.publishWith(stale, (reading) => publisher.publish(epochNowMs(), reading));
  }

  /** A point that has not been sent yet is no fault, since a device may push its points one by one. */
  #healthOfPoints(): Health {
    const { options, points } = this.acquisition;
    if (options.badPointsDegrade === false) return ONLINE;
    for (const channel of points.channels) {
      const point = points.pointOf(channel);
      if (channel.unreadable === undefined && points.isFaulty(point) && point.reason !== NOT_READ_YET) {
        return degradedBy(point);
      }
    }
    return ONLINE;
  }

  #setHealth(health: Health): void {
    this.health = health;
    this.acquisition.showState();
  }
}
