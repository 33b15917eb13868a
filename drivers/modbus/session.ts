import { Refusal } from "../../core/base/errors.ts";
import { hex } from "../../core/base/text.ts";
import type { DeviceContext, DeviceSession } from "../../core/pipeline/devices/driver.ts";
import { Schedule } from "../../core/pipeline/devices/kit/schedule.ts";
import { Point } from "../../core/pipeline/points/point.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import { BlockReader, type ReadListener } from "./block_reader.ts";
import { Bus } from "./bus.ts";
import { identify } from "./identify.ts";
import { fieldOf, LivePoint } from "./live_point.ts";
import { type Failure, scopeOf } from "./protocol/failure.ts";
import { overlap } from "./protocol/field_point.ts";
import { Unreadable } from "./protocol/register_codec.ts";
import { MAX_OWED_REPLIES, QUIET_TIMEOUTS } from "./protocol/unit_cooldowns.ts";
import { UnitHealth } from "./protocol/unit_health.ts";
import { type ModbusSettings, pollGroups, startValueOf } from "./settings.ts";
import { TransactionError, Unit, writeRefusal } from "./unit.ts";

/** The points that share a period. */
interface Group {
  points: Point[];
  reader: BlockReader<LivePoint>;
  schedule: Schedule;
  polling?: Promise<void>;
  /** Why its latest poll got no answer at all. */
  silence?: Failure;
  silentPolls: number;
  hasPolled: boolean;
  progressDueMs: number;
}

// Far more than a back office has under way, and few enough to leave the bus to the polls.
const MAX_WAITING_READS = 16;
const PROGRESS_MARGIN_MS = 30_000;
/** A silent unit gets no retries, except at every so many polls: one that sleeps ignores the request that wakes it. */
const POLLS_PER_RETRIED_PROBE = 3;

const SETS_POINTS: ReadListener<LivePoint> = {
  read: ({ point }, value, timeMs) =>
    value instanceof Unreadable ? point.setBad(value.reason, timeMs) : point.setGood(value, timeMs),
  failed: ({ point }, { reason }, timeMs) => point.setBad(reason, timeMs),
};

export function traceOf(bus: Bus): unknown[] {
  const epochMs = Date.now() - performance.now();
  return bus.trace.frames().map(({ atMs, direction, bytes }) => ({
    time: Math.round(epochMs + atMs),
    direction,
    bytes: hex(bytes),
  }));
}

/** Polls one unit, and writes to it. */
export class ModbusSession implements DeviceSession {
  readonly commands: DeviceSession["commands"] = { poll: () => this.#pollNow(), identify: () => this.#identify() };
  readonly #settings: ModbusSettings;
  readonly #context: DeviceContext;
  readonly #isBad: (point: Point) => boolean;
  readonly #unit: Unit;
  readonly #health: UnitHealth;
  readonly #groups: Group[];
  readonly #crash = Promise.withResolvers<never>();
  readonly #gatewayReads: { underWay: number };
  /** The points whose `startValue` the device has not yet been sent since it last began to answer. */
  readonly #unstarted = new Set<string>();
  #startFault: string | undefined;
  #signal: AbortSignal | undefined;
  #polls = 0;
  #waitingReads = 0;
  #readingGroups = 0;
  #identifying: Promise<unknown> | undefined;

  /** A bad point degrades the device only if it `matters`. */
  constructor(settings: ModbusSettings, context: DeviceContext, matters: (point: Point) => boolean = () => true) {
    this.#isBad = (point) => point.reason !== null && matters(point);
    this.#settings = settings;
    this.#context = context;
    this.#gatewayReads = context.shared("reads", () => ({ underWay: 0 }));
    this.#unit = new Unit(Bus.on(context.link, settings), settings);
    this.#health = new UnitHealth(this.#unit.bus.units, settings.timeoutMs);
    this.#groups = [...pollGroups(settings)].map(([everyMs, names]) => this.#createGroup(everyMs, names));
    this.#oweStartValues();
  }

  async run(signal: AbortSignal): Promise<void> {
    this.#signal = signal;
    try {
      const reason = this.#settings.broadcast ? "a broadcast cannot be read" : "the point is write-only";
      const { points, broadcast } = this.#settings;
      for (const name in points) {
        if (broadcast || points[name].readable === false) this.#context.points.get(name)!.setBad(reason, Date.now());
      }
      if (this.#groups.length === 0) return await this.#standBy(signal);
      await Promise.race([
        Promise.all(this.#groups.map((group) => this.#keepPolling(group, signal))),
        this.#crash.promise,
      ]);
    } finally {
      this.#health.leave();
    }
  }

  async read(names: ReadonlySet<string>): Promise<Point[]> {
    const members = this.#groups.flatMap(({ reader }) => reader.members)
      .filter(({ point }) => names.has(point.spec.name))
      .map(({ field, point }) => new LivePoint(field, new Point(point.spec, Date.now())));
    if (members.length === 0) return [];
    try {
      const silence = ++this.#waitingReads > MAX_WAITING_READS
        ? { reason: "too many reads are waiting" }
        : await new BlockReader(this.#unit, members, SETS_POINTS).read(this.#settings.retries);
      if (silence !== undefined) { for (const { point } of members) point.setBad(silence.reason, Date.now()); }
    } finally {
      this.#waitingReads--;
    }
    return members.map(({ point }) => point);
  }

  async write(pointName: string, value: PointValue): Promise<void> {
    const failure = await this.#unit.write([[this.#settings.points[pointName], value]]);
    if (failure !== undefined) throw writeRefusal(failure);
  }

  async writeTogether(values: ReadonlyMap<string, PointValue>): Promise<void> {
    const { points } = this.#settings;
    const failure = await this.#unit.writeTogether([...values].map(([name, value]) => [points[name], value]));
    if (failure !== undefined) throw writeRefusal(failure);
    const written = [...values.keys()].map((name) => points[name]);
    const touched = this.#groups.flatMap(({ reader }) => reader.members)
      .filter(({ point }) => written.some((layout) => overlap(layout, points[point.spec.name])));
    if (touched.length === 0) return;
    const silence = await new BlockReader(this.#unit, touched, SETS_POINTS).read(this.#settings.retries);
    if (this.#signal?.aborted) return;
    if (silence !== undefined) { for (const { point } of touched) point.setBad(silence.reason, Date.now()); }
    this.#context.publishPoints(Date.now(), touched.map(({ point }) => point));
  }

  counters(): Record<string, number> {
    const sum = (count: (group: Group) => number): number =>
      this.#groups.reduce((total, group) => total + count(group), 0);
    return {
      polls: this.#polls,
      ...this.#unit.counters(),
      overruns: sum(({ schedule }) => schedule.overruns),
      splits: sum(({ reader }) => reader.splits),
      discardedBytes: this.#unit.bus.discardedBytes,
    };
  }

  trace(): unknown[] {
    return traceOf(this.#unit.bus);
  }

  #createGroup(everyMs: number, names: readonly string[]): Group {
    const points = names.map((name) => this.#context.points.get(name)!);
    const members = points.map((point) => new LivePoint(fieldOf(this.#settings.points[point.spec.name]), point));
    const listener = { ...SETS_POINTS, requesting: () => this.#expectProgress(group, this.#longestReadMs()) };
    const reader = new BlockReader(this.#unit, members, listener);
    const group: Group = {
      points,
      reader,
      schedule: new Schedule(everyMs),
      silentPolls: 0,
      hasPolled: false,
      progressDueMs: Infinity,
    };
    return group;
  }

  async #standBy(signal: AbortSignal): Promise<void> {
    this.#health.leave();
    const schedule = new Schedule(this.#settings.everyMs);
    do {
      await this.#writeStartValues();
      this.#context.setState(this.#startFault === undefined ? "online" : "degraded", this.#startFault);
      if (this.#unstarted.size > 0) await schedule.nextTurn(signal);
    } while (this.#unstarted.size > 0 && !signal.aborted);
    if (!signal.aborted) await new Promise((resolve) => signal.addEventListener("abort", resolve));
  }

  #oweStartValues(): void {
    if (this.#context.isReadOnly) return;
    this.#startFault = undefined;
    const { points } = this.#settings;
    for (const name in points) if (points[name].startValue !== undefined) this.#unstarted.add(name);
  }

  /** Only a write that never left is tried again. */
  async #writeStartValues(): Promise<void> {
    for (const name of this.#unstarted) {
      this.#unstarted.delete(name);
      const point = this.#settings.points[name];
      const failure = await this.#unit.write([[point, startValueOf(point)!]]);
      if (failure?.kind === "notSent") return void this.#unstarted.add(name);
      if (failure !== undefined && failure.kind !== "unconfirmed") {
        this.#startFault = `${name}: its startValue failed: ${failure.reason}`;
      }
    }
  }

  async #keepPolling(group: Group, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await this.#poll(group);
      await group.schedule.nextTurn(signal);
    }
  }

  async #pollNow(): Promise<{ badPoints: number }> {
    for (const group of this.#groups) {
      // A poll that is under way may have read some points before the caller asked.
      await group.polling;
      this.#health.clear();
      await this.#poll(group);
    }
    return { badPoints: this.#groups.flatMap(({ points }) => points).filter(this.#isBad).length };
  }

  #identify(): Promise<unknown> {
    // Callers share one run, so that they cannot fill the bus's queue.
    return this.#identifying ??= identify(this.#unit).catch((error) => {
      throw error instanceof TransactionError ? new Refusal("unavailable", `No answer: ${error.message}`) : error;
    }).finally(() => this.#identifying = undefined);
  }

  #poll(group: Group, retries = this.#settings.retries): Promise<void> {
    return group.polling ??= this.#readAndPublish(group, retries).finally(() => group.polling = undefined);
  }

  async #readAndPublish(group: Group, retries: number): Promise<void> {
    const wasSilent = group.silence !== undefined;
    const isBackingOff = this.#health.isDead && (this.#readingGroups > 0 || this.#health.isResting(performance.now()));
    if (!isBackingOff) await this.#read(group, group.silentPolls % POLLS_PER_RETRIED_PROBE === 0 ? retries : 0);
    if (this.#unstarted.size > 0 && group.silence === undefined && !isBackingOff) await this.#writeStartValues();
    // Stopping interrupts the poll, and that says nothing about the device.
    if (this.#signal?.aborted) return;
    const timeMs = Date.now();
    const { silence, points, schedule } = group;
    if (silence !== undefined) { for (const point of points) point.setBad(silence.reason, timeMs); }
    group.hasPolled = true;
    this.#showState();
    this.#polls++;
    // With no other poll under way, there is no reading to wait for.
    const commit = isBackingOff || this.#gatewayReads.underWay > 0 ? "grouped" : "soon";
    this.#context.publishPoints(timeMs, points.length === this.#context.points.size ? undefined : points, commit);
    this.#expectProgress(group, schedule.periodMs + PROGRESS_MARGIN_MS);
    if (wasSilent === (silence !== undefined)) return;
    // When a device goes or comes back, a slow group must not keep its old values or errors until its next turn.
    for (const other of this.#groups) {
      if (wasSilent === (other.silence !== undefined)) this.#poll(other, 0).catch(this.#crash.reject);
    }
  }

  async #read(group: Group, retries: number): Promise<void> {
    this.#readingGroups++;
    this.#gatewayReads.underWay++;
    try {
      group.silence = await group.reader.read(retries);
    } finally {
      this.#gatewayReads.underWay--;
    }
    const { silence } = group;
    this.#readingGroups--;
    group.silentPolls = silence === undefined ? 0 : group.silentPolls + 1;
    // It may be restarting, and forget what it was told.
    if (silence !== undefined && this.#groups.every((other) => other.silence)) this.#oweStartValues();
    // A failure of the whole link says nothing against the unit.
    if (silence === undefined || scopeOf(silence) === "link") this.#health.clear();
    else if (this.#groups.every((other) => other.silence)) this.#health.recordSilence(performance.now());
  }

  #showState(): void {
    if (this.#groups.every(({ silence }) => silence)) {
      return this.#context.setState("offline", this.#groups[0].silence!.reason);
    }
    if (this.#groups.some(({ hasPolled }) => !hasPolled)) return;
    for (const { points } of this.#groups) {
      const bad = points.find(this.#isBad);
      if (bad !== undefined) return this.#context.setState("degraded", `${bad.spec.name}: ${bad.reason}`);
    }
    this.#context.setState(this.#startFault === undefined ? "online" : "degraded", this.#startFault);
  }

  #expectProgress(group: Group, withinMs: number): void {
    const nowMs = performance.now();
    group.progressDueMs = nowMs + withinMs;
    this.#context.expectProgressWithin(
      this.#groups.reduce((due, other) => Math.min(due, other.progressDueMs), Infinity) - nowMs,
    );
  }

  // Each attempt may be sent twice, and wait each time for its unit to fall quiet and for all others to time out.
  #longestReadMs(): number {
    const { timeoutMs, retries, connectDelayMs = 0 } = this.#settings;
    let roundMs = 2 * QUIET_TIMEOUTS * MAX_OWED_REPLIES * timeoutMs + connectDelayMs;
    for (const unit of this.#unit.bus.units) roundMs += 4 * unit.timeoutMs * this.#groups.length;
    return roundMs * (1 + retries) + PROGRESS_MARGIN_MS;
  }
}
