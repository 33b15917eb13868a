// Devices whose points an app provides.

import * as v from "valibot";
import { attempt } from "../../core/base/attempt.ts";
import { epochNowMs } from "../../core/base/clock.ts";
import { Refusal } from "../../core/base/errors.ts";
import { memoized } from "../../core/base/memo.ts";
import { quote, suggest } from "../../core/base/text.ts";
import { choice, deadband, flag, name, text } from "../../core/input/fields.ts";
import { isRecord, mapAt } from "../../core/input/source.ts";
import { section } from "../../core/input/structure.ts";
import type { Device } from "../../core/pipeline/devices/device.ts";
import { commonDeviceEntries, pointMap } from "../../core/pipeline/devices/device_entry.ts";
import type { DeviceContext, Driver } from "../../core/pipeline/devices/driver.ts";
import type { Point, PointSpec } from "../../core/pipeline/points/point.ts";
import { RULE_ENTRIES } from "../../core/pipeline/points/rules.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";

const MAX_TEXT_CHARACTERS = 65_536;
const MAX_REASON_CHARACTERS = 1000;
const WANTED = { float64: "a number", int64: "a whole number of 64 bits", bool: "true or false", string: "text" };

const { port: _port, host: _host, ...common } = commonDeviceEntries(0);
const schema = section({
  ...common,
  app: name(),
  points: pointMap(section({
    type: v.optional(
      choice(["float64", "int64", "bool", "string"], { number: "float64", boolean: "bool", text: "string" }),
      "float64",
    ),
    unit: v.optional(text("a unit", 64)),
    deadband: v.optional(deadband()),
    writable: v.optional(flag(), false),
    ...RULE_ENTRIES,
  })),
});
type Settings = v.InferOutput<typeof schema>;

/** Of the devices that are running, by their points. */
const contexts = new WeakMap<object, DeviceContext>();

/** Rejects if the app has refused the value. */
export type WriteListener = (point: string, value: PointValue) => Promise<void>;

/** By the publisher of their gateway, and then by device. They outlive a device's restart, as its app does. */
const writeListenersOf = memoized((_publisher: object) => new Map<string, WriteListener>());
/** How often its app has set each point. */
const timesSet = new WeakMap<Point, number>();

export const appDriver: Driver<Settings> = {
  schema,
  points: ({ points }) =>
    Object.entries(points).map(([name, { type, unit, deadband, writable }]) => ({
      name,
      type,
      unit,
      deadband,
      writable,
    })),
  readOnlyAdvice: 'Give it "writable: true", and have its app call onWrite.',
  resolve(devices, { contextOf, typedSection }): void {
    const apps = Object.keys(mapAt(typedSection("apps"), "run"));
    for (const { name, settings: { app } } of devices.filter(({ settings }) => !apps.includes(settings.app))) {
      contextOf(name).report(["app"], `apps.run has no app ${quote(app)}`, suggest(app, apps));
    }
  },
  protocol: () => "none",
  hasEventReadings: () => true,
  open: ({ app }, context) => ({
    async run(signal): Promise<void> {
      contexts.set(context.points, context);
      await new Promise((resolve) => signal.addEventListener("abort", resolve));
      contexts.delete(context.points);
    },
    write: (point, value) => write(context, app, context.points.get(point)!, value),
    commands: {},
    counters: () => ({}),
  }),
};

/** The name of the app that provides a device's points, if one does. */
function providerOf({ driver, settings }: Device["config"]): string | undefined {
  return driver === appDriver ? (settings as Settings).app : undefined;
}

function requireProvider(device: Device, app: string): void {
  if (providerOf(device.config) === app) return;
  throw new Refusal("readOnly", `${device.name} is not this app's. Give it "driver: app" and "app: ${app}".`);
}

/** Has the writes to one of an app's devices go to the app. */
export function listenToWrites(publisher: object, device: Device, app: string, listener: WriteListener): Disposable {
  requireProvider(device, app);
  const listeners = writeListenersOf(publisher);
  if (listeners.has(device.name)) throw new Refusal("conflict", `${device.name} has a listener for writes already.`);
  listeners.set(device.name, listener);
  return { [Symbol.dispose]: () => listeners.delete(device.name) };
}

/** The point takes the value once the app has, unless the app has meanwhile said itself what it holds. */
async function write(context: DeviceContext, app: string, point: Point, given: PointValue): Promise<void> {
  const { spec } = point;
  const isLongInteger = spec.type === "int64" && typeof given === "string" && /^-?\d{1,19}$/.test(given);
  const value = attempt(() => readingOf(spec, isLongInteger ? BigInt(given) : given));
  if (value === undefined || typeof value === "object") {
    throw new Refusal(
      "invalid",
      `The value must be ${WANTED[(spec.names?.rawType ?? spec.type) as keyof typeof WANTED]}.`,
    );
  }
  const listener = writeListenersOf(context.state.publisher).get(context.name);
  if (listener === undefined) {
    throw new Refusal("unavailable", `Nothing was written: the app ${app} is not running, or has not called onWrite.`);
  }
  const setsBefore = timesSet.get(point);
  await listener(spec.name, value);
  if (timesSet.get(point) === setsBefore && contexts.has(context.points)) take(context, [[point, value]]);
}

/** Takes the values as one poll. Throws a Refusal, and sets none of them, if any is not valid. */
export function provide(device: Device, app: string, values: unknown): void {
  requireProvider(device, app);
  if (!isRecord(values)) throw new Refusal("invalid", "The values must be an object, by point.");
  const readings = Object.entries(values).map(([name, value]) => {
    const point = device.point(name);
    return [point, readingOf(point.spec, value)] as const;
  });
  // Apps are started before devices are.
  device.start();
  const context = contexts.get(device.points);
  if (context === undefined) throw new Refusal("unavailable", `${device.name} is disabled, or is being restarted.`);
  for (const [point] of readings) timesSet.set(point, (timesSet.get(point) ?? 0) + 1);
  take(context, readings);
}

function take(context: DeviceContext, readings: readonly (readonly [Point, ReturnType<typeof readingOf>])[]): void {
  const nowMs = epochNowMs();
  for (const [point, reading] of readings) {
    if (typeof reading === "object") point.setBad(reading.reason, nowMs);
    else point.setGood(reading, nowMs);
  }
  context.setState("online");
  context.publishPoints(nowMs, readings.map(([point]) => point));
}

/** So that the last values of an app that has ended are not served as good. */
export function withdraw(device: Device, app: string): void {
  const context = contexts.get(device.points);
  if (context === undefined || providerOf(device.config) !== app || device.isOffline) return;
  const reason = `the app ${app} is not running`;
  for (const point of device.points.values()) point.setBad(reason, epochNowMs());
  context.setState("offline", reason);
  context.publishPoints(epochNowMs());
}

function readingOf({ name, type, names }: PointSpec, value: unknown): PointValue | { reason: string } {
  if (value === null) return { reason: "the app has no value for it" };
  if (isRecord(value) && typeof value.reason === "string") {
    return { reason: value.reason.slice(0, MAX_REASON_CHARACTERS).toWellFormed() || "the app gives no reason" };
  }
  const wanted = (names?.rawType ?? type) as keyof typeof WANTED;
  if (wanted === "float64" && typeof value === "number") {
    return Number.isFinite(value) ? value : { reason: "not a finite number" };
  }
  if (wanted === "int64" && Number.isSafeInteger(value)) return BigInt(value as number);
  if (wanted === "int64" && typeof value === "bigint" && BigInt.asIntN(64, value) === value) return value;
  if (wanted === "bool" && typeof value === "boolean") return value;
  if (wanted === "string" && typeof value === "string") {
    if (value.length <= MAX_TEXT_CHARACTERS) return value.toWellFormed();
    throw new Refusal("tooLarge", `The point ${quote(name)} takes at most ${MAX_TEXT_CHARACTERS} characters.`);
  }
  throw new Refusal("invalid", `The point ${quote(name)} takes ${WANTED[wanted]}, null or { reason }.`);
}
