import { Condition, type ConditionReport } from "../condition.ts";
import { messageOf, Refusal } from "../errors.ts";
import type { Link } from "../link/link.ts";
import type { Log } from "../log.ts";
import { jsonPayloadEncoder } from "../points/json_payload.ts";
import { Point, type PointValue } from "../points/point.ts";
import { ReportFilter } from "../points/report_filter.ts";
import { quote, suggest } from "../text.ts";
import type { DeviceConfig, DeviceContext, DeviceSession } from "./driver.ts";
import { supervise } from "./supervisor.ts";

type DeviceState = "starting" | "online" | "degraded" | "offline" | "crashed";

export interface DeviceStatus extends ConditionReport<DeviceState> {
  driver: string;
  port?: string;
  host?: string;
  commands: string[];
  counters: Record<string, number>;
}

/** Stores a payload under the device's own topic. */
export type PublishForDevice = (subtopic: string, payload: string) => Promise<unknown>;

/** One configured device at run time: its live points, its state, and its driver's loop under supervision. */
export class Device {
  readonly points: ReadonlyMap<string, Point>;
  readonly #config: DeviceConfig;
  readonly #condition: Condition<DeviceState>;
  readonly #context: DeviceContext;
  readonly #stopping = new AbortController();
  #session: DeviceSession | undefined;
  #supervision: Promise<void> | undefined;
  #progressDueMs = Infinity;
  #crashes = 0;
  #unstoredMessages = 0;

  constructor(config: DeviceConfig, link: Link | undefined, publish: PublishForDevice, log: Log) {
    this.#config = config;
    this.#condition = new Condition<DeviceState>(`device ${config.name}`, "starting", log);
    const points = config.driver.points(config.settings).map((spec) => new Point(spec, Date.now()));
    this.points = new Map(points.map((point) => [point.spec.name, point]));
    const encodeAll = jsonPayloadEncoder(points);
    const filter = config.report && new ReportFilter(config.report);
    const countUnstored = (error: unknown): void => {
      filter?.forget();
      if (this.#unstoredMessages++ === 0) log("warn", `device ${config.name}`, `not stored: ${messageOf(error)}`);
    };
    this.#context = {
      get link(): Link {
        if (link === undefined) throw new Error("it has no port or host");
        return link;
      },
      points: this.points,
      publishPoints: (timeMs, acquired = points) => {
        const due = filter?.select(acquired, performance.now()) ?? acquired;
        if (due.length === 0) return;
        publish("data", (due === points ? encodeAll : jsonPayloadEncoder(due))(timeMs)).catch(countUnstored);
      },
      setState: (state, reason) => this.#condition.set(state, reason),
      expectProgressWithin: (limitMs) => this.#progressDueMs = performance.now() + limitMs,
    };
  }

  /** A device that does not answer is not stalled. A loop that has hung or crashed is. */
  get isStalled(): boolean {
    return this.#condition.state === "crashed" || performance.now() > this.#progressDueMs;
  }

  start(): void {
    const { driver, settings } = this.#config;
    const loop = (signal: AbortSignal): Promise<void> => {
      this.#session = driver.open(settings, this.#context);
      return this.#session.run(signal);
    };
    this.#supervision = supervise(loop, (error) => this.#handleCrash(error), this.#stopping.signal);
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.#supervision;
  }

  point(name: string): Point {
    return this.points.get(name) ?? this.#refuseUnknown("point", name, [...this.points.keys()]);
  }

  async write(pointName: string, value: PointValue): Promise<void> {
    if (!this.point(pointName).spec.writable) {
      throw new Refusal("readOnly", `The point ${quote(pointName)} is read-only. Give it "writable: true".`);
    }
    await this.#runningSession().write(pointName, value);
  }

  async runCommand(name: string, input: unknown): Promise<unknown> {
    const { commands } = this.#runningSession();
    if (!Object.hasOwn(commands, name)) this.#refuseUnknown("command", name, Object.keys(commands));
    return await commands[name](input);
  }

  trace(): unknown[] {
    const frames = this.#runningSession().trace?.();
    if (frames === undefined) throw new Refusal("notFound", `The ${this.#config.driverName} driver keeps no trace.`);
    return frames;
  }

  status(): DeviceStatus {
    const { driverName, address } = this.#config;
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
    throw new Refusal("unavailable", "The device's driver is restarting. Try again shortly.");
  }

  #refuseUnknown(what: string, name: string, known: string[]): never {
    throw new Refusal("notFound", `${this.#config.name} has no ${what} ${quote(name)}: ${suggest(name, known)}`);
  }

  #handleCrash(error: unknown): void {
    const reason = `the driver failed: ${messageOf(error)}`;
    this.#crashes++;
    this.#session = undefined;
    this.#condition.set("crashed", reason);
    for (const point of this.points.values()) point.setBad(reason, Date.now());
    this.#context.publishPoints(Date.now());
  }
}
