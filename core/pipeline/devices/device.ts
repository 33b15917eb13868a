import { epochNowMs } from "../../base/clock.ts";
import { Condition, type ConditionReport, type Severities } from "../../base/condition.ts";
import type { Emitter } from "../../base/emitter.ts";
import { messageOf, Refusal } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { quote, suggest } from "../../base/text.ts";
import type { Link } from "../link/link.ts";
import { Grid, lengthMsOf } from "../points/grid.ts";
import type { Payload, TypedPayload } from "../points/payload.ts";
import { NOT_READ_YET, Point } from "../points/point.ts";
import { PointTable } from "../points/point_table.ts";
import type { GatewayPosition, Position } from "../points/position.ts";
import { RELEASE, requireAllowed, valueToWrite } from "../points/rules.ts";
import { noticeUnitChange } from "../points/unit_change.ts";
import type { PointValue } from "../points/value_types.ts";
import type { Publisher } from "../publish/publisher.ts";
import {
  type AlarmChange,
  type AlarmStatus,
  type DeviceConfig,
  type DeviceContext,
  type DeviceFile,
  type DeviceSession,
  type OtherDevices,
  pointsOf,
} from "./driver.ts";
import { DriverState, DriverStates } from "./driver_state.ts";
import type { IntervalRecord } from "./intervals_entry.ts";
import { Reporter } from "./reporter.ts";
import { supervise } from "./supervisor.ts";

type DeviceState = "starting" | "online" | "degraded" | "offline" | "crashed" | "disabled";

const DEVICE_SEVERITIES: Severities<DeviceState> = {
  starting: "pending",
  online: "ok",
  degraded: "warning",
  offline: "error",
  crashed: "error",
  disabled: "idle",
};
/** A device with alarms takes the name of one under this, as a command, a control topic or the name of a point. */
export const ACKNOWLEDGE = "acknowledge";
const DISABLED = 'the device has "enabled: false"';

export interface DeviceStatus extends ConditionReport<DeviceState> {
  driver: string;
  port?: string;
  host?: string;
  socket?: string;
  interface?: string;
  commands: string[];
  counters: Record<string, number>;
}

/** One line of the audit trail. */
export interface AuditEntry {
  /** Who asked, as far as the gateway knows: a channel such as "api 127.0.0.1" or "mqtt". */
  actor: string;
  action: string;
  target?: string;
  /** Never a secret. */
  detail?: string;
  /** "done", or why not. */
  outcome: string;
}

export interface DeviceEvents {
  /** The points that have just been read or have failed, changed or not. */
  acquired: { device: string; points: readonly Point[] };
  /** The device has found more points in itself, or has ceased to have some. */
  pointsChanged: { device: string };
  /** A message that is no poll, such as a count or an alarm, has been stored. */
  published: { device: string; subtopic: string; payload: TypedPayload };
  /** The record of an interval has been stored. The next one waits for what is given to `waitFor`. */
  intervalStored: { record: IntervalRecord; waitFor(copying: Promise<void>): void };
  written: AuditEntry;
}

/** What all devices share. It outlives a change of the configuration. */
export interface DeviceSurroundings {
  publisher: Publisher;
  position: GatewayPosition;
  events: Emitter<DeviceEvents>;
  driverStates: DriverStates;
  shared: Map<string, unknown>;
  log: Log;
  /** As `DeviceContext.isReadOnly`. */
  isReadOnly?: boolean;
}

/** One configured device at run time: its live points, its state, and its driver's loop under supervision. */
export class Device {
  readonly points: ReadonlyMap<string, Point>;
  readonly name: string;
  readonly config: DeviceConfig;
  readonly #events: Emitter<DeviceEvents>;
  readonly #condition: Condition<DeviceState>;
  readonly #context: DeviceContext;
  readonly #stopping = new AbortController();
  readonly #reporter: Reporter;
  /** The one that the running session has used, if it has used any. */
  #driverState: DriverState | undefined;
  #reopening = new AbortController();
  /** The epoch time at which its last poll was complete. */
  #acquiredMs = -Infinity;
  #session: DeviceSession | undefined;
  #supervision: Promise<void> | undefined;
  #progressDueMs = Infinity;
  #crashes = 0;
  #unstoredMessages = 0;

  constructor(
    config: DeviceConfig,
    link: Link | undefined,
    { publisher, position, events, driverStates, shared, log, isReadOnly = false }: DeviceSurroundings,
    others: OtherDevices,
  ) {
    const { name, attachPosition, intervals } = config;
    this.config = config;
    this.#condition = new Condition<DeviceState>(`device ${name}`, DEVICE_SEVERITIES, "starting", log);
    this.name = name;
    this.#events = events;
    const table = new PointTable(pointsOf(config), epochNowMs());
    this.points = table.byName;
    if (config.isDisabled) {
      this.#condition.set("disabled");
      for (const point of table.points) point.setBad(DISABLED, epochNowMs());
    }
    const attachedPosition = (): Position | undefined => attachPosition ? position.current() : undefined;
    const notStored = (error: unknown): void => {
      reporter.forget();
      if (this.#unstoredMessages++ === 0) log("warn", `device ${name}`, `not stored: ${messageOf(error)}`);
    };
    const passOnRefusal = (error: unknown): never => {
      notStored(error);
      throw error;
    };
    const reporter = this.#reporter = new Reporter(config, table, publisher, {
      position: attachedPosition,
      ownFix: () => position.of(name),
      saveAhead: () => this.saveAhead(),
      notStored,
    });
    const announce = (acquired: readonly Point[]): void => {
      this.#acquiredMs = epochNowMs();
      if (events.has("acquired")) events.emit("acquired", { device: name, points: acquired });
    };
    const driverState = (): DriverState => this.#driverState ??= driverStates.of(config.driverName);
    this.#context = {
      name,
      isReadOnly,
      others,
      showPoints: (changed = table.points) => announce(changed),
      reportNext: (points) => reporter.forget(points),
      hasLink: link !== undefined,
      get link(): Link {
        if (link === undefined) throw new Error("it has no port or host");
        return link;
      },
      points: this.points,
      table,
      changePoints(added, removed = []): void {
        table.change(added, removed);
        reporter.forget(removed);
        events.emit("pointsChanged", { device: name });
      },
      describePoints(details): void {
        let hasChanged = false;
        for (const [pointName, own] of details) {
          const point = table.byName.get(pointName)!;
          const { unit } = point.spec;
          hasChanged = point.describe(own) || hasChanged;
          noticeUnitChange(driverStates.problems, `${name}.${pointName}`, unit, point.spec.unit);
        }
        if (hasChanged) this.changePoints([]);
      },
      intervals: intervals && { points: intervals.points, grid: new Grid(lengthMsOf(intervals), config.timeZone) },
      position,
      offerTime: (epochMs, atMs) => isReadOnly || publisher.clock.offer(name, epochMs, atMs),
      publishPoints(sentOn, acquired = table.points, commit): void {
        announce(acquired);
        reporter.report(acquired, sentOn, commit);
      },
      async publish(event): Promise<void> {
        const points = event.metrics.filter((metric) => metric instanceof Point);
        if (points.length > 0) announce(points);
        const order = event.priority === undefined && { priority: config.priority, isRecord: true };
        const placed = { position: attachedPosition(), ...event, ...order };
        const payload = await driverState().publish(name, placed).catch(passOnRefusal);
        events.emit("published", { device: name, subtopic: event.subtopic, payload });
      },
      async publishRaw(raw, states): Promise<void> {
        const message = {
          ...raw,
          retain: false,
          priority: publisher.recordPriority.of(config.priority),
          isRecord: true,
        };
        await publisher.store.append(message, "now", driverState().entriesOf(states, "now")).catch(passOnRefusal);
      },
      get state(): DriverState {
        return driverState();
      },
      shared<Shared>(key: string, create: () => Shared): Shared {
        const ownKey = `${config.driverName}/${key}`;
        return (shared.get(ownKey) ?? shared.set(ownKey, create()).get(ownKey)) as Shared;
      },
      setState: (state, reason) => this.#condition.set(state, reason),
      expectProgressWithin: (limitMs) => this.#progressDueMs = performance.now() + limitMs,
    };
  }

  get isOffline(): boolean {
    return this.#condition.state === "offline" || this.#condition.state === "crashed";
  }

  get isAnswering(): boolean {
    return this.#condition.state === "online" || this.#condition.state === "degraded";
  }

  /** As `OtherDevice.lackOf`. */
  lackOf(point: string): string | undefined {
    if (!this.isAnswering || this.points.has(point)) return undefined;
    return `${this.name} has no point ${quote(point)}: ${suggest(point, [...this.points.keys()])}`;
  }

  /** A device that does not answer is not stalled. A loop that has hung or crashed is. */
  get isStalled(): boolean {
    return this.#condition.state === "crashed" || this.isHung;
  }

  /** The supervisor restarts a loop that has crashed, but can do nothing about this. */
  get isHung(): boolean {
    return this.#condition.state !== "crashed" && performance.now() > this.#progressDueMs;
  }

  get condition(): ConditionReport<DeviceState> {
    return this.#condition.report();
  }

  /** Starts the driver's loop, unless it has been started before. */
  start(): void {
    if (this.config.isDisabled) return;
    this.#reporter.windows?.start();
    const loop = (signal: AbortSignal): Promise<void> => this.#runSessions(signal);
    this.#supervision ??= supervise(loop, (error) => this.#handleCrash(error), this.#stopping.signal);
  }

  /** Goes on from what is saved, now that the store has opened. */
  takeUpSavedStates(): void {
    if (this.#supervision === undefined || this.#stopping.signal.aborted) return;
    this.#reporter.windows?.takeUpSaved();
    if (this.#driverState?.isKnown === false) this.#reopening.abort();
  }

  /** Has every point sent with its next reading, because the consumer may have missed its last change. */
  reportAllAgain(): void {
    this.#reporter.forget();
  }

  /** Tells the consumer again how things are, because an older reading has reached it after the newest. */
  restate(): void {
    if (!this.#stopping.signal.aborted) this.#reporter.restate();
  }

  async #runSessions(signal: AbortSignal): Promise<void> {
    const { driver, settings } = this.config;
    signal.addEventListener("abort", () => this.#reopening.abort());
    do {
      [this.#driverState, this.#reopening] = [undefined, new AbortController()];
      this.#session = driver.open(settings, this.#context);
      await this.#session.run(this.#reopening.signal);
    } while (this.#reopening.signal.aborted && !signal.aborted);
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.#supervision;
    this.#reporter.stop();
  }

  /** As `OtherDevices.settled`. */
  settled(name: string): ReturnType<OtherDevices["settled"]> {
    const point = this.points.get(name);
    if (this.config.isDisabled) return { value: null, reason: DISABLED, timeMs: epochNowMs() };
    return point !== undefined && point.timeMs <= this.#acquiredMs && point.reason !== NOT_READ_YET ? point : undefined;
  }

  /** As `DeviceSession.saveAhead`. */
  saveAhead(): boolean {
    return this.#session?.saveAhead?.() ?? false;
  }

  alarms(): AlarmStatus[] {
    return this.#session?.alarms?.() ?? [];
  }

  alarmChanges(): AlarmChange[] {
    return this.#session?.alarmChanges?.() ?? [];
  }

  /** `actor` is for the audit trail. */
  async acknowledge(alarm: string, actor: string): Promise<void> {
    const entry = { actor, action: ACKNOWLEDGE, target: `${this.name}/${alarm}` };
    await this.#recorded(entry, () => this.runCommand(ACKNOWLEDGE, { name: alarm }));
  }

  point(name: string): Point {
    return this.points.get(name) ?? this.#refuseUnknown("point", name, [...this.points.keys()]);
  }

  /** Those of these points that it has: fresh from the device if its driver can ask, and otherwise the live ones. */
  async read(names: readonly string[]): Promise<Point[]> {
    const own = new Set(names.filter((name) => this.points.has(name)));
    const fresh = new Map((await this.#session?.read?.(own))?.map((point) => [point.spec.name, point]));
    return Array.from(own, (name) => fresh.get(name) ?? this.point(name));
  }

  /** Null releases a point that can be released. `actor` is for the audit trail. */
  write(pointName: string, value: PointValue | null, actor: string, readsBack = false): Promise<void> {
    return this.#audited(new Map([[pointName, value ?? RELEASE]]), actor, async () => {
      const [raw, session] = [valueToWrite(this.point(pointName).spec, value), this.#runningSession()];
      if (readsBack && session.writeTogether) await session.writeTogether(new Map([[pointName, raw]]));
      else await session.write(pointName, raw);
    });
  }

  /** Resolves to the point as the device gives it after the write, or to nothing if it cannot be asked for the point. */
  async writeAndReadBack(pointName: string, value: PointValue | null, actor: string): Promise<Point | undefined> {
    const [{ driver, settings }, startMs] = [this.config, epochNowMs()];
    await this.write(pointName, value, actor, true);
    const point = driver.isWriteOnly?.(settings, pointName) ? undefined : this.points.get(pointName);
    return point !== undefined && point.timeMs >= startMs ? point : undefined;
  }

  /** Takes values as the driver does, without their names. All are checked before any is written. */
  writeTogether(values: ReadonlyMap<string, PointValue>, actor: string): Promise<void> {
    return this.#audited(values, actor, async () => {
      for (const [name, value] of values) requireAllowed(this.point(name).spec, value);
      const session = this.#runningSession();
      if (session.writeTogether) return await session.writeTogether(values);
      for (const [name, value] of values) await session.write(name, value);
    });
  }

  /** Sets the total that a point shows, and resolves once that is saved. */
  async preset(name: string, value: number, actor: string): Promise<void> {
    const { value: before } = this.point(name);
    const entry = {
      actor,
      action: "preset",
      target: `${this.name}/${name}`,
      detail: `${before ?? "unknown"} to ${value}`,
    };
    await this.#recorded(entry, async () => {
      const session = this.#runningSession();
      if (session.preset === undefined) throw new Refusal("invalid", "Only a computed total can be preset.");
      await session.preset(name, value);
    });
  }

  async #recorded(entry: Omit<AuditEntry, "outcome">, work: () => Promise<unknown>): Promise<void> {
    try {
      await work();
      this.#events.emit("written", { ...entry, outcome: "done" });
    } catch (error) {
      this.#events.emit("written", { ...entry, outcome: messageOf(error) });
      throw error;
    }
  }

  async #audited(values: ReadonlyMap<string, PointValue>, actor: string, write: () => Promise<void>): Promise<void> {
    let outcome = "done";
    try {
      const fixed = values.keys().find((name) => !this.point(name).spec.writable);
      if (fixed !== undefined) {
        const { readOnlyAdvice } = this.config.driver;
        throw new Refusal(
          "readOnly",
          `The point ${quote(fixed)} is read-only.${readOnlyAdvice ? ` ${readOnlyAdvice}` : ""}`,
        );
      }
      await write();
    } catch (error) {
      outcome = messageOf(error);
      throw error;
    } finally {
      for (const [name, value] of values) {
        this.#events.emit("written", {
          actor,
          action: "write",
          target: `${this.name}/${name}`,
          detail: `${value}`,
          outcome,
        });
      }
    }
  }

  async runCommand(name: string, input: unknown): Promise<unknown> {
    const { commands } = this.#runningSession();
    if (!Object.hasOwn(commands, name)) this.#refuseUnknown("command", name, Object.keys(commands));
    return await commands[name](input);
  }

  file<Direction extends keyof DeviceFile>(name: string, direction: Direction): NonNullable<DeviceFile[Direction]> {
    const { files = {} } = this.#runningSession();
    const known = Object.keys(files).filter((name) => files[name][direction] !== undefined);
    return known.includes(name) ? files[name][direction]! : this.#refuseUnknown(`file to ${direction}`, name, known);
  }

  receive(subtopic: string, payload: Payload): unknown {
    if (subtopic === ACKNOWLEDGE && this.alarms().length > 0) {
      return this.acknowledge(`${payload.metrics.name ?? ""}`, "mqtt");
    }
    return this.#runningSession().receive?.(subtopic, payload);
  }

  trace(): unknown[] {
    const { hasLink } = this.#context;
    const frames = this.#runningSession().trace?.() ?? (hasLink ? this.#context.link.trace?.report() : undefined);
    if (frames === undefined) throw new Refusal("notFound", `The ${this.config.driverName} driver keeps no trace.`);
    return frames;
  }

  status(): DeviceStatus {
    const { driverName, address } = this.config;
    return {
      ...this.#condition.report(),
      driver: driverName,
      ...address && { [address.kind]: address.name },
      commands: Object.keys(this.#session?.commands ?? {}),
      counters: { ...this.#session?.counters(), crashes: this.#crashes, unstoredMessages: this.#unstoredMessages },
    };
  }

  #runningSession(): DeviceSession {
    if (this.#session !== undefined) return this.#session;
    if (this.config.isDisabled) throw new Refusal("unavailable", `Nothing was done: ${DISABLED}.`);
    throw new Refusal("unavailable", "The device's driver is restarting. Try again shortly.");
  }

  #refuseUnknown(what: string, name: string, known: string[]): never {
    throw new Refusal("notFound", `${this.config.name} has no ${what} ${quote(name)}: ${suggest(name, known)}`);
  }

  #handleCrash(error: unknown): void {
    const reason = `the driver failed: ${messageOf(error)}`;
    this.#crashes++;
    this.#session = undefined;
    this.#condition.set("crashed", reason);
    for (const point of this.points.values()) point.setBad(reason, epochNowMs());
    this.#context.publishPoints(epochNowMs());
  }
}
