import { epochNowMs } from "../../../base/clock.ts";
import { sharedOn } from "../../link/shared.ts";
import { Point } from "../../points/point.ts";
import { PROGRESS_MARGIN_MS } from "../driver.ts";
import { type Acquisition, degradedBy, type Health, ONLINE } from "./acquisition.ts";
import type { Channel, Failure, Poll, PollEnding, PollSink } from "./client.ts";
import { DeviceBackoff } from "./device_backoff.ts";
import { Schedule } from "./schedule.ts";

/** The channels that share a period. */
interface Group<C extends Channel> {
  channels: readonly C[];
  points: readonly Point[];
  readonly poll: Poll<C>;
  readonly sink: PollSink<C>;
  readonly schedule: Schedule;
  /** These are made once, so that a poll of a device that is well makes no promise and no closure. */
  readonly ending: PollEnding;
  readonly takeTurn: () => void;
  readonly publish: (acquired: readonly Point[]) => void;
  /** Its loop, which ends when the acquisition does. */
  readonly loop: PromiseWithResolvers<void>;
  isPolling: boolean;
  /** Whether its loop is waiting for the poll under way. */
  isOnTurn: boolean;
  /** For others who are waiting for that poll. */
  awaited?: PromiseWithResolvers<void>;
  wasSilent: boolean;
  isBackingOff: boolean;
  /** The epoch time at which its latest poll ended. */
  timeMs: number;
  /** Why its latest poll got no answer at all. */
  silence?: Failure;
  /** What the protocol found wrong with its latest poll, though the device answered. */
  fault?: string;
  damagedBytes?: Uint8Array;
  /** Runs while its latest poll could not be sent, and is to be made up for. */
  linkWatch?: ReturnType<typeof setTimeout>;
  silentPolls: number;
  hasPolled: boolean;
}

const DEFAULT_TIMEOUT_MS = 1000;
// A start value is read back, unless its point is polled at least this often.
const MAX_UNREAD_START_MS = 1000;
// This is far more than a back office has under way, and few enough to leave the link to the polls.
const MAX_WAITING_READS = 16;
// A silent device gets no retries, except at every so many polls: one that sleeps ignores the request that wakes it.
const POLLS_PER_RETRIED_POLL = 3;
// A request may wait behind this many timeouts of each poll group of each device on its link.
const TIMEOUTS_PER_TURN = 4;
// How often to look whether a link is back.
const LINK_WATCH_MS = 2000;
// Polls that come this often are near every boundary of an interval as they are.
const MAX_UNTIMED_PERIOD_MS = 1000;
// A timer may ring a little early, and a reading from before a boundary does not complete its record.
const AFTER_BOUNDARY_MS = 5;

/** Polls a device's groups, each on its own period, and asks for points out of turn. */
export class Poller<C extends Channel> {
  readonly #groups: Group<C>[];
  readonly #backoff: DeviceBackoff;
  readonly #crash = Promise.withResolvers<never>();
  /** How many polls of this driver's devices are waiting for their answers. */
  readonly #driverPolls: { underWay: number };
  #groupsUnderWay = 0;
  #waitingReads = 0;
  /** Once this is set, an answer that was still awaited no longer reaches the live points. */
  #hasEnded = false;

  constructor(
    readonly acquisition: Acquisition<C>,
    groups: ReadonlyMap<number, readonly C[]>,
    readonly counts: { polls: number; overruns: number },
  ) {
    const { context, options } = acquisition;
    // On a bound socket or an interface, waiting for one device holds no other up.
    const takesTurns = context.hasLink && ["port", "host"].includes(context.link.address.kind);
    const onLink = takesTurns
      ? sharedOn(context.link, DeviceBackoff, () => new Set<DeviceBackoff>())
      : new Set<DeviceBackoff>();
    this.#backoff = new DeviceBackoff(onLink, options.timeoutMs ?? DEFAULT_TIMEOUT_MS);
    this.#driverPolls = context.shared("polls", () => ({ underWay: 0 }));
    this.#groups = Array.from(groups, ([everyMs, channels]) => this.#createGroup(everyMs, channels));
  }

  /** Undefined until every group has been polled, unless none gets an answer. */
  get health(): Health | undefined {
    const { options, points: { isFaulty, mayHaveFaulty } } = this.acquisition;
    if (this.#isSilent) return { state: "offline", reason: this.#groups[0].silence!.reason };
    if (this.#groups.some(({ hasPolled }) => !hasPolled)) return undefined;
    for (const { points, silence, fault } of this.#groups) {
      if (fault !== undefined) return { state: "degraded", reason: fault };
      const isJudged = mayHaveFaulty && (options.badPointsDegrade !== false || silence !== undefined);
      const bad = isJudged ? points.find(isFaulty) : undefined;
      if (bad !== undefined) return degradedBy(bad);
    }
    return ONLINE;
  }

  async run(): Promise<void> {
    try {
      for (const group of this.#groups) group.takeTurn();
      await Promise.race([Promise.all(this.#groups.map(({ loop }) => loop.promise)), this.#crash.promise]);
    } finally {
      this.#hasEnded = true;
      this.#backoff.leave();
      for (const { linkWatch } of this.#groups) clearTimeout(linkWatch);
    }
  }

  /** Polls every group at once, however long the device has been dead. */
  async pollNow(): Promise<{ badPoints: number }> {
    for (const group of this.#groups) {
      // A poll that is under way may have read some points before the caller asked.
      if (group.isPolling) await this.#endOfPoll(group);
      this.#backoff.clear();
      const ended = this.#endOfPoll(group);
      this.#poll(group);
      await ended;
    }
    return { badPoints: this.#groups.flatMap(({ points }) => points).filter(this.acquisition.points.isFaulty).length };
  }

  /** Asks the device for these points, and gives copies of them. The live points stay, and nothing is published. */
  async read(names: ReadonlySet<string>): Promise<Point[]> {
    const channels = this.#polledChannels.filter(({ name }) => names.has(name));
    if (channels.length === 0) return [];
    const copies = new Map(
      channels.map((each) => [each, new Point(this.acquisition.points.pointOf(each).spec, epochNowMs())]),
    );
    const bad = (channel: C, reason: string, timeMs = epochNowMs()): void =>
      copies.get(channel)!.setBad(reason, timeMs);
    const good = (channel: C, value: Point["value"], timeMs = epochNowMs()): unknown =>
      copies.get(channel)!.setGood(value!, timeMs);
    try {
      if (++this.#waitingReads > MAX_WAITING_READS) channels.forEach((each) => bad(each, "too many reads are waiting"));
      else await this.#askOnce(channels, { good, bad, absent: bad, damaged: () => {}, requesting: () => {} });
    } finally {
      this.#waitingReads--;
    }
    return [...copies.values()];
  }

  /** Reads and publishes the points that a write to these channels may have changed. */
  async readBack(written: readonly C[]): Promise<void> {
    const { client, points, publisher, signal } = this.acquisition;
    const channels = this.#polledChannels.filter((channel) =>
      written.some((each) => each === channel || client.overlaps?.(each, channel))
    );
    if (channels.length === 0) return;
    await this.#askOnce(channels, { ...this.#liveSink(), damaged: () => {}, requesting: () => {} });
    if (signal.aborted) return;
    points.publishWith(
      channels.map((channel) => points.pointOf(channel)),
      (read) => publisher.publish(epochNowMs(), read),
    );
  }

  get #polledChannels(): C[] {
    return this.#groups.flatMap(({ channels }) => channels);
  }

  get #isSilent(): boolean {
    return this.#groups.every(({ silence }) => silence !== undefined);
  }

  #liveSink(): Pick<PollSink<C>, "good" | "bad" | "absent"> {
    const { points } = this.acquisition;
    return {
      good: (channel, value, timeMs, serialNumber) =>
        this.#hasEnded || points.setGood(channel, value, timeMs, serialNumber),
      bad: (channel, reason, timeMs) => this.#hasEnded || points.setBad(channel, reason, timeMs),
      absent: (channel, reason, timeMs) => this.#hasEnded || points.setBad(channel, reason, timeMs, true),
    };
  }

  #createGroup(everyMs: number, channels: readonly C[]): Group<C> {
    const { acquisition } = this;
    const group: Group<C> = {
      channels,
      points: acquisition.points.pointsOf(channels),
      poll: acquisition.client.plan!(channels),
      sink: {
        ...this.#liveSink(),
        damaged: (bytes) => group.damagedBytes = bytes.slice(),
        requesting: () => acquisition.expectProgress(group, this.#longestRequestMs()),
        found: (found) => {
          if (this.#hasEnded) return;
          acquisition.points.add(found);
          group.channels = [...group.channels, ...found];
          group.points = acquisition.points.pointsOf(group.channels);
        },
      },
      schedule: this.#createSchedule(everyMs, channels),
      ending: {
        answered: (failure) => {
          try {
            this.#takeAnswer(group, failure);
          } catch (error) {
            this.#fail(group, error);
          }
        },
        crashed: (error) => {
          this.#countUnderWay(-1);
          this.#fail(group, error);
        },
      },
      takeTurn: () => {
        if (acquisition.signal.aborted || this.#hasEnded) return group.loop.resolve();
        group.isOnTurn = true;
        this.#poll(group);
      },
      publish: (acquired) => {
        // With no other poll under way, there is no reading for this one to share its flush with.
        const commit = group.isBackingOff || this.#driverPolls.underWay > 0 ? "grouped" : "soon";
        acquisition.publisher.publish(group.timeMs, acquired, group.damagedBytes, commit);
      },
      loop: Promise.withResolvers(),
      isPolling: false,
      isOnTurn: false,
      wasSilent: false,
      isBackingOff: false,
      timeMs: 0,
      silentPolls: 0,
      hasPolled: false,
    };
    return group;
  }

  /** A slow group is also polled at the boundaries of intervals, if it has one of their points or may yet find one. */
  #createSchedule(everyMs: number, channels: readonly C[]): Schedule {
    const { context: { intervals }, points } = this.acquisition;
    const schedule = new Schedule(everyMs);
    const mayRead = (name: string): boolean => {
      const channel = points.channelNamed(name);
      return channel === undefined || channels.includes(channel);
    };
    if (everyMs <= MAX_UNTIMED_PERIOD_MS || !intervals?.points.some(mayRead)) return schedule;
    schedule.untilBoundaryMs = () => {
      const nowMs = epochNowMs();
      return intervals.grid.endAfter(nowMs) - nowMs + AFTER_BOUNDARY_MS;
    };
    return schedule;
  }

  /** Asks for channels outside any group. The sink gets an outcome for each, even if the device is silent. */
  async #askOnce(channels: readonly C[], sink: PollSink<C>): Promise<void> {
    const { client, options: { retries = 0 } } = this.acquisition;
    const failure = await client.plan!(channels)(sink, retries);
    if (failure === undefined || failure.scope === "point") return;
    for (const channel of channels) sink.bad(channel, failure.reason);
    if (failure.needsDiscovery) this.acquisition.rediscover(failure);
  }

  #endOfPoll(group: Group<C>): Promise<void> {
    return (group.awaited ??= Promise.withResolvers()).promise;
  }

  /** Begins a poll, unless one is under way. It goes on in `#takeAnswer`, and ends in `#finish` or `#fail`. */
  #poll(group: Group<C>, retries = this.acquisition.options.retries ?? 0): void {
    if (group.isPolling) return;
    const { poll, sink, ending } = group;
    group.isPolling = true;
    group.wasSilent = group.silence !== undefined;
    // One group at a time finds out whether a dead device is back.
    group.isBackingOff = this.#backoff.isDead &&
      (this.#groupsUnderWay > 0 || this.#backoff.isBackingOff(performance.now()));
    this.#countUnderWay(1);
    if (group.isBackingOff) return ending.answered(undefined);
    group.damagedBytes = undefined;
    if (group.silentPolls % POLLS_PER_RETRIED_POLL !== 0) retries = 0;
    try {
      sink.requesting();
      if (poll.start !== undefined) poll.start(sink, retries, ending);
      else poll(sink, retries).then(ending.answered, ending.crashed);
    } catch (error) {
      ending.crashed(error);
    }
  }

  #countUnderWay(step: number): void {
    this.#groupsUnderWay += step;
    this.#driverPolls.underWay += step;
  }

  #takeAnswer(group: Group<C>, failure: Failure | undefined): void {
    const { writer, signal } = this.acquisition;
    this.#countUnderWay(-1);
    if (group.isBackingOff) return this.#finish(group);
    this.#judge(group, failure);
    if (!writer.hasStartValuesDue || group.silence !== undefined || signal.aborted) return this.#finish(group);
    this.#finishAfterStartValues(group);
  }

  async #finishAfterStartValues(group: Group<C>): Promise<void> {
    try {
      group.sink.requesting();
      this.#finish(group, await this.acquisition.writer.writeStartValues());
    } catch (error) {
      this.#fail(group, error);
    }
  }

  #finish(group: Group<C>, started?: readonly C[]): void {
    const { acquisition, acquisition: { signal } } = this;
    const { schedule, wasSilent } = group;
    // Stopping interrupts a poll, and that says nothing about the device.
    if (!signal.aborted) {
      this.#publish(group);
      acquisition.expectProgress(group, schedule.periodMs + PROGRESS_MARGIN_MS);
      if (started !== undefined) this.#readBackStartValues(started);
    }
    group.awaited?.resolve();
    group.awaited = undefined;
    group.isPolling = false;
    if (group.isOnTurn) {
      const { overruns } = schedule;
      group.isOnTurn = false;
      schedule.atNextTurn(signal, group.takeTurn);
      this.counts.overruns += schedule.overruns - overruns;
    }
    if (signal.aborted || wasSilent === (group.silence !== undefined)) return;
    // When a device goes or comes back, a slow group must not keep its old values or errors until its next turn.
    for (const other of this.#groups) if (wasSilent === (other.silence !== undefined)) this.#poll(other, 0);
  }

  #fail(group: Group<C>, error: unknown): void {
    group.awaited?.reject(error);
    [group.awaited, group.isPolling] = [undefined, false];
    this.#crash.reject(error);
  }

  /** Reads back the start values of slow groups, which would otherwise show the old value until their next turn. */
  #readBackStartValues(started: readonly C[]): void {
    const unseen = started.filter(({ everyMs = this.acquisition.options.everyMs }) => everyMs! > MAX_UNREAD_START_MS);
    if (unseen.length > 0) this.readBack(unseen).catch(this.#crash.reject);
  }

  #judge(group: Group<C>, failure: Failure | undefined): void {
    if (failure?.needsDiscovery) return this.acquisition.rediscover(failure);
    group.fault = failure?.scope === "point" ? failure.reason : undefined;
    const silence = group.silence = failure?.scope === "point" ? undefined : failure;
    group.silentPolls = silence === undefined ? 0 : group.silentPolls + 1;
    const isDeviceSilent = silence !== undefined && this.#isSilent;
    if (isDeviceSilent) this.acquisition.writer.scheduleStartValues();
    if (silence === undefined || silence.scope === "link") this.#backoff.clear();
    else if (isDeviceSilent) this.#backoff.recordSilence(performance.now());
    if (this.acquisition.options.pollsWhenLinkReturns) this.#watchLink(group);
  }

  #watchLink(group: Group<C>): void {
    const { context, signal } = this.acquisition;
    clearTimeout(group.linkWatch);
    if (group.silence?.wasSent !== false || signal.aborted || this.#hasEnded) return;
    const look = (): void => context.link.transport === undefined ? this.#watchLink(group) : this.#poll(group);
    group.linkWatch = setTimeout(look, LINK_WATCH_MS);
  }

  #publish(group: Group<C>): void {
    const { points } = this.acquisition;
    const { silence } = group;
    const timeMs = group.timeMs = epochNowMs();
    if (silence !== undefined) { for (const channel of group.channels) points.setBad(channel, silence.reason, timeMs); }
    group.hasPolled = true;
    this.counts.polls++;
    this.acquisition.showState();
    points.publishWith(group.points, group.publish);
  }

  #longestRequestMs(): number {
    const { timeoutMs, onLink } = this.#backoff;
    const { longestAttemptMs = timeoutMs, retries = 0 } = this.acquisition.options;
    let attemptMs = longestAttemptMs;
    for (const device of onLink) attemptMs += TIMEOUTS_PER_TURN * device.timeoutMs * this.#groups.length;
    return attemptMs * (1 + retries) + PROGRESS_MARGIN_MS;
  }
}
