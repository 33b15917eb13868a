// The contract between the gateway and a kind of device. The configuration check, the supervisor, the HTTP API and
// the uplink know a driver only through this.

import type { GenericSchema } from "valibot";
import { codeOf } from "../../base/errors.ts";
import type { OpenProblem } from "../../base/open_problems.ts";
import type { Advice } from "../../input/advice.ts";
import type { LoadContext } from "../../input/load_context.ts";
import { type LinkAddress, placeOfLink } from "../link/address.ts";
import type { Link } from "../link/link.ts";
import type { SerialSettings } from "../link/serial_settings.ts";
import type { Grid } from "../points/grid.ts";
import type { Payload } from "../points/payload.ts";
import type { Point, PointDetails, PointSpec } from "../points/point.ts";
import type { PointTable } from "../points/point_table.ts";
import type { GatewayPosition } from "../points/position.ts";
import type { ReportSettings } from "../points/report_filter.ts";
import { type PointRules, withRules } from "../points/rules.ts";
import type { PointValue } from "../points/value_types.ts";
import type { Delivery } from "../publish/messaging.ts";
import type { Message } from "../store/message.ts";
import type { CommitTime } from "../store/queue/commit_delay.ts";
import { type DeviceEvent, DriverState } from "./driver_state.ts";
import type { ExpectationContext, ExpectedMessages } from "./expected_messages.ts";
import type { IntervalSettings } from "./intervals_entry.ts";

export interface Driver<Settings = unknown, Typed = Settings> {
  /** The keys of a device's entry in the configuration. */
  readonly schema: GenericSchema<unknown, Typed>;
  /** Completes an entry that has passed the schema, with the files that it names. Returns nothing after a fault. */
  load?(typed: Typed, context: LoadContext): Promise<Settings | undefined>;
  points(settings: Settings): readonly PointSpec[];
  /** Whether a device finds more points in itself as it runs, so that a name cannot be checked beforehand. */
  findsPoints?(settings: Settings): boolean;
  /** How often a point is read, if that is regular. */
  pollMs?(settings: Settings, point: string): number | undefined;
  /** For the forecasts. It is needed only if a device sends other than a message for each period of `pollMs`. */
  expectedMessages?(settings: Settings, context: ExpectationContext): ExpectedMessages[];
  isWriteOnly?(settings: Settings, point: string): boolean;
  /** The value whose write puts `raw` into the device, for a driver that scales. Throws a Refusal if there is none. */
  fromRaw?(settings: Settings, point: string, raw: PointValue): PointValue;
  /**
   * Where in its device a point is read, and how, as something that JSON can carry. Readings are comparable for as long
   * as this stays the same, whatever the point is called. Without it, the point's name stands in.
   */
  placeOf?(settings: Settings, point: string): unknown;
  /** For a point that only passes another's value on, what changes with where that is read, and how it is scaled. */
  placeOfSource?(settings: Settings, point: string): unknown;
  /** Needed only where a point's type does not tell, as for a scaled integer. */
  quantisation?(settings: Settings, point: string): Quantisation | undefined;
  /**
   * The point that tells one meter from its replacement. It comes before the counters in each poll. A counter's own
   * `Point.serialNumber` takes its place.
   */
  serialNumberPoint?(settings: Settings): string | undefined;
  /** What to do to make a read-only point writable, if anything can be done. */
  readonly readOnlyAdvice?: string;
  /** The subtopics of a device's events. */
  subtopics?(settings: Settings): readonly string[];
  /**
   * Fits the saved state to all the devices that the driver now has, which may be none. It is called at the start and
   * after each change, before the new devices are opened.
   */
  adoptState?(devices: readonly DeviceConfig<Settings>[], state: DriverState): void;
  /** What `adoptState` would take out of use. It gets the driver's saved states, by key. */
  stateWarnings?(devices: readonly DeviceConfig<Settings>[], saved: ReadonlyMap<string, unknown>): OpenProblem[];
  /** For devices that read others: checks what they name, and completes their settings and their fingerprints. */
  resolve?(devices: readonly DeviceConfig<Settings>[], neighbours: Neighbours): void;
  /** By point. Needed only if they do not all stand under the entry's `points`. */
  pointRules?(settings: Settings): Record<string, PointRules>;
  /** Needed only if the entry's `topic`, `qos` or `retain` has a meaning of its own. */
  delivery?(settings: Settings): Delivery;
  /** Where the device is reached, if that is an interface or a bound socket, and not the entry's `port` or `host`. */
  address?(settings: Settings): LinkAddress | undefined;
  /** What is spoken on the device's link. Devices can share a link only if this is the same. */
  protocol(settings: Settings): string;
  /** Says why the driver cannot use a port with these settings, and how to mend them, if that is so. */
  portFault?(serial: SerialSettings): Advice | undefined;
  /** Whether a device can join others on their link, and leave again, without disturbing them. */
  readonly sharesLinks?: boolean;
  /** Whether its points are set by events, so that no next poll makes up for a reading that a crash has cost. */
  hasEventReadings?(settings: Settings): boolean;
  /** Whether a device's points are the parts of one position, which is reported whole. */
  isPosition?(settings: Settings): boolean;
  /** Whether its devices call `offerTime`. */
  readonly offersTime?: boolean;
  /** How often a device saves a state of its own accord, for the forecast of writes. */
  savesEveryMs?(settings: Settings): number | undefined;
  /** Whether its readings wait for a state to be synced, as those of a total do. */
  savesBeforeReporting?(settings: Settings): boolean;
  /** Whether it publishes nothing but polls. The store's thread may end only while that holds for every device. */
  readonly hasOnlyPolls?: boolean;
  /** Whether a second device on its link can only be a mistake. */
  readonly isExclusive?: boolean;
  /** What `sluice check` prints about all the devices of this driver, a line each. */
  review?(devices: readonly DeviceConfig<Settings>[]): string[];
  /** Doubts about devices of this driver that do not stop them from running. */
  warnings?(devices: readonly DeviceConfig<Settings>[]): [device: string, message: string][];
  /** Help with setting a device up, such as a scan, by name. The console offers them before the device exists. */
  readonly tools?: Readonly<Record<string, Tool>>;
  /** Called once, and again whenever the session's `run` has thrown. */
  open(settings: Settings, context: DeviceContext): DeviceSession;
}

/** How a device holds a number: as a whole one, which is multiplied by `scale`, and to which `offset` is then added. */
export interface Quantisation {
  scale: number;
  offset: number;
  /** How many values the whole number has. */
  wrapAt: number;
}

/** All the devices of a configuration that is being checked. */
export interface Neighbours {
  /** By name. One whose own entry has a fault is there without a value. */
  readonly devices: ReadonlyMap<string, DeviceConfig | undefined>;
  contextOf(device: string): Pick<LoadContext, "report">;
  /** Another section of the file, unchecked. */
  typedSection(key: string): Record<string, unknown>;
}

/** All the devices of the running gateway, for one that reads others. */
export interface OtherDevices {
  onAcquired(listener: (device: string, points: readonly Point[]) => void): Disposable;
  /** A point as its last finished poll left it, or why its device does not run. Nothing while a reading is awaited. */
  settled(device: string, point: string): Pick<Point, "value" | "reason" | "timeMs"> | undefined;
  /** Nothing while it is being restarted. */
  named(device: string): OtherDevice | undefined;
}

/** What one device may do with another. */
export interface OtherDevice {
  readonly config: DeviceConfig;
  readonly points: ReadonlyMap<string, Point>;
  readonly isOffline: boolean;
  /** Whether it is answering, so that the points which it finds in itself are known. */
  readonly isAnswering: boolean;
  /** Says that it lacks this point, and which may be meant. Nothing if it has the point, or may yet find it. */
  lackOf(point: string): string | undefined;
  /** Resolves once the values are confirmed and have been read back. `actor` is for the audit trail. */
  writeTogether(values: ReadonlyMap<string, PointValue>, actor: string): Promise<void>;
}

/** From the least to the most severe. */
export const SEVERITIES = ["info", "warning", "critical"] as const;

export interface AlarmStatus {
  device: string;
  name: string;
  active: boolean;
  acknowledged: boolean;
  /** The epoch time of its last change. */
  since: number | null;
  /** True if that is by a clock that could not be trusted. */
  clockUnset?: boolean;
  severity: typeof SEVERITIES[number];
  text: string;
  /** Why it cannot be judged now, and so keeps its state. */
  reason?: string;
}

export interface AlarmChange extends Pick<AlarmStatus, "device" | "name" | "clockUnset" | "severity" | "text"> {
  time: number;
  change: "raised" | "cleared" | "acknowledged";
}

/**
 * Lends the link of a device that is only a draft. That is the running gateway's own, if it has one to the same place.
 */
export type WithDraft<Settings> = <Result>(
  changes: object,
  work: (settings: Settings, link: Link) => Promise<Result>,
) => Promise<Result>;

/** Checks its own input, and resolves to something that JSON can carry. */
export type Tool = (input: unknown, withDraft: WithDraft<unknown>) => Promise<unknown>;

/** What a loop adds to the longest that its next step should take, when it calls `expectProgressWithin`. */
export const PROGRESS_MARGIN_MS = 30_000;

export interface DeviceContext {
  readonly name: string;
  /** Whether the device is only being tried out. Nothing may then be sent that changes it, or anything behind it. */
  readonly isReadOnly: boolean;
  /**
   * The link to the device's address. It is not yet started, unless another device shares it. Reading this throws if
   * the device has no address.
   */
  readonly link: Link;
  readonly hasLink: boolean;
  readonly points: ReadonlyMap<string, Point>;
  /** For points that are found only in the device itself, and that it may cease to have. */
  changePoints(added: readonly Point[], removed?: readonly Point[]): void;
  /** Takes what the device now says of these of its points. A unit that changes is listed as a problem. */
  describePoints(details: Iterable<readonly [name: string, PointDetails]>): void;
  /** Those of the device's `intervals`, whose points are best read at their boundaries. */
  readonly intervals: { points: readonly string[]; grid: Grid } | undefined;
  /** The same points by their indexes, for what is done for every value of every poll. */
  readonly table: Pick<PointTable, "points" | "hasBadPoint" | "setGood">;
  /** Stores, as one message, those points (by default all) that pass the report filter. They were acquired at `timeMs`. */
  publishPoints(timeMs: number, points?: readonly Point[], commit?: CommitTime): void;
  /** Has these points sent with their next reading, whatever the report filter and the budget would say. */
  reportNext(points: readonly Point[]): void;
  /** Tells the rest of the gateway that points (by default all) have changed, where that is worth no message. */
  showPoints(points?: readonly Point[]): void;
  readonly others: OtherDevices;
  /**
   * Stores one message that the report filter has no say in. Resolves once it is safe, or rejects with a Refusal. Unless
   * it has a priority, it has that of the device's counts. Unless it has the key `position`, it gets the attached one.
   */
  publish(event: DeviceEvent): Promise<void>;
  /** The same for a message in someone else's format, which keeps its topic and its bytes. */
  publishRaw(message: Pick<Message, "topic" | "payload" | "qos">, states?: DeviceEvent["states"]): Promise<void>;
  /** What this driver has saved. Its devices share the keys. */
  readonly state: DriverState;
  /** One object for all of this driver's devices that ask with the same key. */
  shared<Shared>(key: string, create: () => Shared): Shared;
  readonly position: GatewayPosition;
  /** Offers the true time of a moment on the monotonic clock. It is used while no other clock can be trusted. */
  offerTime(epochMs: number, atMs: number): void;
  setState(state: "online" | "degraded" | "offline", reason?: string): void;
  /** Promises to call this again within the given time. A broken promise fails the health check. */
  expectProgressWithin(limitMs: number): void;
}

/** Something too large for a command. Both directions are streamed. */
export interface DeviceFile {
  download?(): Promise<{ sizeBytes: number; body: ReadableStream<Uint8Array> }>;
  /** Resolves to something that JSON can carry. */
  upload?(body: ReadableStream<Uint8Array>, sizeBytes: number, isConfirmed: boolean): Promise<unknown>;
}

/** The code of the Refusal for a write that has gone to every device, and that none confirms. */
export const BROADCAST_SENT = "BROADCAST_SENT";

/** The code of the Refusal for a write that the device has taken, while a higher priority holds the point. */
export const WRITE_OVERRULED = "WRITE_OVERRULED";

/** For a protocol whose answer to a write says only whether the device has taken it. It throws any other error. */
export function acceptOverruled(error: unknown): void {
  if (codeOf(error) !== WRITE_OVERRULED) throw error;
}

export interface DeviceSession {
  /** The device's loop. It returns only once `signal` has aborted. */
  run(signal: AbortSignal): Promise<void>;
  /** Asks the device for these points now, and gives copies of them. The live points stay, and nothing is published. */
  read?(points: ReadonlySet<string>): Promise<Point[]>;
  /** Gets only writable points. Resolves once the device has confirmed, or rejects with a Refusal. */
  write(point: string, value: PointValue): Promise<void>;
  /** The same for several points, in one request where the protocol allows. It then reads them back. */
  writeTogether?(values: ReadonlyMap<string, PointValue>): Promise<void>;
  /** Sets the total that a point shows. Resolves once that is saved, or rejects with a Refusal. */
  preset?(point: string, value: number): Promise<void>;
  /**
   * Is called before the points go into a message. It saves what they have been computed from, and returns whether that
   * is still on its way to the disk. The message then waits for it, so that a crash takes back nothing that was sent.
   */
  saveAhead?(): boolean;
  /** Gets what arrives on the device's control topic, unless it is stale. What it throws is logged and counted. */
  receive?(subtopic: string, payload: Payload): unknown;
  /** By name. A command checks its own input, and resolves to something that JSON can carry. */
  readonly commands: Readonly<Record<string, (input: unknown) => Promise<unknown>>>;
  readonly files?: Readonly<Record<string, DeviceFile>>;
  counters(): Record<string, number>;
  /** Active or not. A session that has alarms also has the command `acknowledge`, which takes a `name`. */
  alarms?(): AlarmStatus[];
  /** The recent ones, in any order of the alarms. */
  alarmChanges?(): AlarmChange[];
  /** For a driver whose frames are not those in its link's trace. Oldest first, as something that JSON can carry. */
  trace?(): unknown[];
}

/** Drivers by name, each loaded only when a device uses it. */
export type DriverRegistry = Readonly<Record<string, () => Promise<Driver>>>;

/** A device's checked entry in the configuration. */
export interface DeviceConfig<Settings = unknown> {
  name: string;
  driverName: string;
  driver: Driver;
  settings: Settings;
  /** Absent for a device that needs no link. */
  address?: LinkAddress;
  report?: ReportSettings;
  intervals?: IntervalSettings;
  /** The site's, unless that is UTC. */
  timeZone?: string;
  /** That of its readings. Its counts, stops and windows go ahead of them. */
  priority?: number;
  attachPosition?: boolean;
  delivery?: Delivery;
  /** A disabled device is checked and listed, but its port or host is left alone. */
  isDisabled?: boolean;
  pointRules?: Record<string, PointRules>;
  /** Of all that the device runs by: its entry, its port and its files. */
  fingerprint: string;
}

const layoutsBySpecs = new WeakMap<object, { rules: DeviceConfig["pointRules"]; layout: readonly PointSpec[] }>();

/**
 * A device's points as users get them. Devices whose driver gives the same array and the same rules share the result.
 */
export function pointsOf({ driver, settings, pointRules: rules }: DeviceConfig): readonly PointSpec[] {
  const specs = driver.points(settings);
  const known = layoutsBySpecs.get(specs);
  if (known !== undefined && known.rules === rules) return known.layout;
  const layout = specs.map((spec) => withRules(spec, rules?.[spec.name]));
  layoutsBySpecs.set(specs, { rules, layout });
  return layout;
}

/** Where a point is read, and how, as something that JSON can carry. No name is part of it that need not be. */
export function placeOfPoint({ name, driverName, driver, settings, address }: DeviceConfig, point: string): unknown {
  const link = address === undefined ? name : placeOfLink(address);
  return [driverName, link, driver.placeOf?.(settings, point) ?? point];
}

/** By device, for every one of them. */
export function warningsAbout(devices: readonly DeviceConfig[]): Map<string, string[]> {
  const warnings = new Map(devices.map(({ name }) => [name, [] as string[]]));
  for (
    const [driver, itsDevices] of Map.groupBy(devices.filter(({ isDisabled }) => !isDisabled), ({ driver }) => driver)
  ) {
    for (const [name, message] of driver.warnings?.(itsDevices) ?? []) warnings.get(name)!.push(message);
  }
  return warnings;
}
