// Points with a `value`. What people write to one is saved, and holds for as long as the file has the same `value`.

import { Refusal } from "../../../core/base/errors.ts";
import type { OpenProblem } from "../../../core/base/open_problems.ts";
import type { DeviceConfig } from "../../../core/pipeline/devices/driver.ts";
import type { DriverState } from "../../../core/pipeline/devices/driver_state.ts";
import { rangeFault } from "../../../core/pipeline/points/point.ts";
import type { PointValue } from "../../../core/pipeline/points/value_types.ts";
import { type ComputedSettings, MAX_TEXT_CHARACTERS, type PointEntry } from "../schema.ts";
import { TYPE_WORDS, type Value, type ValueType } from "../term.ts";

/** It is stored as JSON, so its keys are a format. */
interface WrittenValue {
  written: Value;
  /** The file's `value` and `unit` when it was written. */
  configured: Value;
  unit?: string;
}

export interface SavedSetpoint extends WrittenValue {
  format: 1;
  /** What was last written under another `value` or `unit`, to which a rollback may return. */
  earlier?: WrittenValue;
  /** Whether a configuration has gone without it. It then comes back only under its own name, as in a rollback. */
  isFormer?: true;
}

type Devices = readonly DeviceConfig<ComputedSettings>[];

const MAX_FORMER_SETPOINTS = 1000;

export function setpointKey(device: string, name: string): string {
  return `${device}/setpoint/${name}`;
}

/** The value that a setpoint starts with. */
export function startValueOf(entry: PointEntry, saved: SavedSetpoint | undefined): Value {
  return [saved, saved?.earlier].find((each) => each && whyNotUsed(entry, each) === undefined)?.written ?? entry.value!;
}

/** The saved state after a write. */
export function withWritten(entry: PointEntry, saved: SavedSetpoint | undefined, written: Value): SavedSetpoint {
  const earlier = saved && !isWrittenUnder(entry, saved)
    ? { written: saved.written, configured: saved.configured, unit: saved.unit }
    : saved?.earlier;
  return { format: 1, written, configured: entry.value!, unit: entry.unit, earlier };
}

function isWrittenUnder(entry: PointEntry, { configured, unit }: WrittenValue): boolean {
  return entry.value === configured && entry.unit === unit;
}

/** Throws a Refusal unless what is given is of the kind of the setpoint's `value`. */
export function setpointValueOf(given: PointValue, configured: Value): Value {
  const isBit = typeof configured === "boolean" && (given === 0 || given === 1);
  const value = isBit ? given === 1 : typeof given === "bigint" ? Number(given) : given;
  if (typeof value !== typeof configured || (typeof value === "number" && !Number.isFinite(value))) {
    throw new Refusal("invalid", `The value must be ${TYPE_WORDS[typeof configured as ValueType]}.`);
  }
  if (typeof value !== "string" || value.length <= MAX_TEXT_CHARACTERS) return value;
  throw new Refusal("tooLarge", `A setpoint takes at most ${MAX_TEXT_CHARACTERS} characters.`);
}

/** Has the saved values follow their setpoints' renames. */
export function adoptSetpoints(devices: Devices, state: DriverState): void {
  const [wanted, saved] = [setpointsOf(devices), savedAmong(state.allSaved())];
  const renames = renamesOf(wanted, saved);
  for (const [from, to] of renames) {
    state.save(from, null);
    state.save(to, saved.get(from));
  }
  const former = [...saved].filter(([key]) => !wanted.has(key) && !renames.has(key));
  for (const [index, [key, setpoint]] of former.entries()) {
    if (index < former.length - MAX_FORMER_SETPOINTS) state.save(key, null);
    else if (!setpoint.isFormer) state.save(key, { ...setpoint, isFormer: true });
  }
  for (const [key, { isFormer, ...setpoint }] of saved) if (isFormer && wanted.has(key)) state.save(key, setpoint);
}

/** The written values that these devices would not go on with. */
export function warningsOfSetpoints(devices: Devices, states: ReadonlyMap<string, unknown>): OpenProblem[] {
  const [wanted, saved] = [setpointsOf(devices), savedAmong(states)];
  const renames = renamesOf(wanted, saved);
  return [...saved].flatMap(([key, setpoint]) => {
    const [entry, [device, , name]] = [wanted.get(renames.get(key) ?? key), key.split("/")];
    const cause = entry ? whyNotUsed(entry, setpoint) : setpoint.isFormer ? undefined : "no setpoint goes on with it";
    if (cause === undefined || setpoint.written === entry?.value) return [];
    const message =
      `the value ${setpoint.written} that was written to it is not used, since ${cause}. Write it again if it is wanted.`;
    return { part: `setpoint ${device}.${name}`, message };
  });
}

function whyNotUsed(entry: PointEntry, saved: WrittenValue): string | undefined {
  if (!isWrittenUnder(entry, saved)) return "the file has another value or unit now";
  if (!entry.writable) return "the point is no longer writable";
  const fault = rangeFault(
    { name: "", type: "float64", writable: true, min: entry.min, max: entry.max },
    saved.written,
  );
  return fault && `it is ${fault}`;
}

/** By each key that has gone, the new one that differs from it in one name, if nothing else is as like it. */
function renamesOf(
  wanted: ReadonlyMap<string, PointEntry>,
  saved: ReadonlyMap<string, SavedSetpoint>,
): Map<string, string> {
  const renames = new Map<string, string>();
  const gone = [...saved].filter(([key, { isFormer }]) => !wanted.has(key) && !isFormer);
  // The point's name is the surer sign, and then the device's.
  for (const level of [2, 0]) {
    for (const [from, { configured, unit }] of gone.filter(([key]) => !renames.has(key))) {
      const candidates = [...wanted].filter(([key, entry]) =>
        key.split("/")[level] === from.split("/")[level] && entry.value === configured && entry.unit === unit &&
        (saved.get(key)?.isFormer ?? !saved.has(key)) && ![...renames.values()].includes(key)
      );
      if (candidates.length === 1) renames.set(from, candidates[0][0]);
    }
  }
  return renames;
}

/** A disabled device keeps its setpoints. */
function setpointsOf(devices: Devices): Map<string, PointEntry> {
  return new Map(
    devices.flatMap(({ name: device, settings: { points } }) =>
      Object.entries(points).filter(([, { value }]) => value !== undefined)
        .map(([name, entry]) => [setpointKey(device, name), entry] as const)
    ),
  );
}

function savedAmong(states: ReadonlyMap<string, unknown>): Map<string, SavedSetpoint> {
  return new Map([...states].filter(([key]) => key.split("/")[1] === "setpoint") as [string, SavedSetpoint][]);
}
