import { epochNowMs } from "../../../base/clock.ts";
import { memoized } from "../../../base/memo.ts";
import { Point } from "../../points/point.ts";
import type { PointValue } from "../../points/value_types.ts";
import type { DeviceContext } from "../driver.ts";
import type { Channel, Discovered } from "./client.ts";

const indexesOf = memoized((channels: readonly Channel[]) =>
  new Map(channels.map((channel, index) => [channel, index]))
);
const channelsByName = memoized((channels: readonly Channel[]) => new Map(channels.map((each) => [each.name, each])));
/** The points that have appeared by discovery. Unlike declared ones, they may be removed again. */
const appeared = new WeakSet<Point>();

/** Ties a device's channels to its live points, and has discovered points appear and go. */
export class ChannelPoints<C extends Channel> {
  channels: readonly C[];
  /** The device's points that have no channel. They are bad, and are part of every reading. */
  readonly missing: readonly Point[] = [];
  #points: readonly Point[];
  /** The device's table, if each channel's index is for good that of its point. */
  #table: DeviceContext["table"] | undefined;
  /** The points of discovered channels that the device does not show: those with no value yet, and the hidden ones. */
  readonly #unshown = new Map<Point, C>();
  /** The unshown points of which the device has last said that it has no such value. */
  readonly #absent = new Set<Point>();
  /** The discovered points that the device no longer has, until a reading has said so. */
  #leaving: readonly Point[] = [];

  constructor(readonly context: DeviceContext, source: readonly C[] | Discovered<C>) {
    const nowMs = epochNowMs();
    this.channels = "channels" in source ? source.channels : source;
    this.#points = this.channels.map((channel) => {
      const point = context.points.get(channel.name) ?? this.#createUnshown(channel, nowMs);
      if (channel.unreadable !== undefined) point.setBad(channel.unreadable, nowMs);
      return point;
    });
    if (!("channels" in source)) {
      const isAligned = this.#points.every(({ index }, at) => index === this.channels[at].index);
      this.#table = isAligned && this.#unshown.size === 0 ? context.table : undefined;
      if (this.#table?.points.length === this.#points.length) this.#points = this.#table.points;
      return;
    }
    const gone = [...context.points.values()].filter(({ spec }) => this.channelNamed(spec.name) === undefined);
    for (const point of gone) point.setBad(source.missingReason, nowMs);
    const isLeaving = (point: Point): boolean => !source.keepsMissing && appeared.has(point);
    [this.#leaving, this.missing] = [gone.filter(isLeaving), gone.filter((point) => !isLeaving(point))];
  }

  /** Shows the points of channels that a poll has found. One that an earlier session has found is taken over. */
  add(channels: readonly C[]): void {
    const { context } = this;
    const points = channels.map(({ name, spec }) => context.points.get(name) ?? new Point(spec!, epochNowMs()));
    this.channels = [...this.channels, ...channels];
    this.#points = [...this.#points, ...points];
    this.#table = undefined;
    context.changePoints(points.filter(({ spec }) => !context.points.has(spec.name)));
  }

  channelNamed(name: string): C | undefined {
    return channelsByName(this.channels).get(name) as C | undefined;
  }

  pointOf(channel: C): Point {
    return this.#points[channel.index ?? indexesOf(this.channels).get(channel)!];
  }

  /** For all the channels it makes no new array, which would take 8 bytes a point. */
  pointsOf(channels: readonly C[]): readonly Point[] {
    const points = channels.map((channel) => this.pointOf(channel));
    const isAll = points.length === this.#points.length && points.every((point, at) => point === this.#points[at]);
    return isAll ? this.#points : points;
  }

  setGood(channel: C, value: PointValue, timeMs: number = epochNowMs(), serialNumber?: string): void {
    if (serialNumber !== undefined) this.pointOf(channel).serialNumber = serialNumber;
    if (this.#table !== undefined) this.#table.setGood(channel.index!, value, timeMs);
    else this.pointOf(channel).setGood(value, timeMs);
  }

  setBad(channel: C, reason: string, timeMs: number = epochNowMs(), isAbsent = false): Point {
    const point = this.pointOf(channel);
    point.setBad(reason, timeMs);
    if (isAbsent && this.#unshown.has(point)) this.#absent.add(point);
    else this.#absent.delete(point);
    return point;
  }

  /** If this is false, no point `isFaulty`. It is much quicker than asking about each. */
  get mayHaveFaulty(): boolean {
    return this.#unshown.size > 0 || this.context.table.hasBadPoint;
  }

  /** Whether a point is bad in a way that degrades its device. */
  readonly isFaulty = (point: Point): boolean => point.reason !== null && !this.#absent.has(point);

  /**
   * Has `publish` publish the points that make a reading of the acquired ones. Those that have their first value appear
   * before it, and those that have gone are removed after it.
   */
  publishWith(acquired: readonly Point[], publish: (points: readonly Point[]) => void): void {
    if (this.#unshown.size + this.missing.length + this.#leaving.length === 0) return publish(acquired);
    // An empty text is how many devices say that they lack a point.
    const appearing = acquired.filter((point) =>
      point.value !== null && point.value !== "" && this.#unshown.has(point) && !this.#unshown.get(point)!.isHidden
    );
    for (const point of appearing) {
      this.#unshown.delete(point);
      this.#absent.delete(point);
      appeared.add(point);
    }
    if (appearing.length > 0) this.context.changePoints(appearing);
    const leaving = this.#leaving;
    this.#leaving = [];
    publish([...acquired.filter((point) => !this.#unshown.has(point)), ...this.missing, ...leaving]);
    if (leaving.length > 0) this.context.changePoints([], leaving);
  }

  #createUnshown(channel: C, nowMs: number): Point {
    if (channel.spec === undefined) throw new Error(`its channel ${channel.name} is for no point, and has no spec`);
    const point = new Point(channel.spec, nowMs);
    this.#unshown.set(point, channel);
    return point;
  }
}
