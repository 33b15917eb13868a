// Writes that arrive over MQTT, in any dialect.

import { messageOf } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import { ACKNOWLEDGE, type Device } from "../pipeline/devices/device.ts";
import type { PointSpec } from "../pipeline/points/point.ts";
import type { PointValue } from "../pipeline/points/value_types.ts";
import type { Freshness } from "../pipeline/uplink/freshness.ts";

const MAX_PENDING_WRITES = 1000;

/** A point's name, and what gives its value or throws. */
export type Write = readonly [point: string, valueFor: (spec: PointSpec) => PointValue | null];

const ACKNOWLEDGE_SPEC: PointSpec = { name: ACKNOWLEDGE, type: "string", writable: true };

/** A device with alarms is written the name of one to acknowledge it, as if it had this point. */
export function acknowledgeSpecOf(device: Device | undefined): PointSpec | undefined {
  return device?.alarms().length && !device.points.has(ACKNOWLEDGE) ? ACKNOWLEDGE_SPEC : undefined;
}

export class RemoteWrites {
  #pending = 0;

  /** Writes in order, each only if the command is still fresh. Resolves to the failures, by point. */
  async run(device: Device, writes: readonly Write[], freshness: Freshness): Promise<Map<string, string>> {
    if (this.#pending + writes.length > MAX_PENDING_WRITES) {
      return new Map([[writes[0][0], "too many writes are waiting"]]);
    }
    this.#pending += writes.length;
    const failures = new Map<string, string>();
    for (const [name, valueFor] of writes) {
      try {
        if (freshness.objection !== undefined) throw new Error(freshness.objection);
        if (name === ACKNOWLEDGE && acknowledgeSpecOf(device)) {
          await device.acknowledge(`${valueFor(ACKNOWLEDGE_SPEC)}`.trim(), "mqtt");
        } else await device.write(name, valueFor(device.point(name).spec), "mqtt");
      } catch (error) {
        failures.set(name.slice(0, 64), messageOf(error));
      }
      this.#pending--;
    }
    return failures;
  }
}

/** Reads a value as people and home automation type it. */
export function valueInText({ type, isReleasable }: PointSpec, typed: string): PointValue | null {
  if (isReleasable && typed.trim().toLowerCase() === "null") return null;
  if (type === "string") return typed;
  const text = typed.trim();
  if (type === "bool") {
    if (/^(true|on|1|false|off|0)$/i.test(text)) return /^(true|on|1)$/i.test(text);
    throw new Error(`${quote(text)} is not a boolean. Write "true" or "false".`);
  }
  if (/^[+-]?\d{1,40}$/.test(text) && type.endsWith("int64")) return BigInt(text);
  if (/^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(text) && Number.isFinite(Number(text))) return Number(text);
  throw new Error(`${quote(text)} is not a number. Write one such as "1.5".`);
}
