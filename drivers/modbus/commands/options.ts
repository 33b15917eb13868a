// Arguments that the Modbus commands share. They are checked as the same keys are in a configuration.

import * as v from "valibot";
import { escapeControls, quote } from "../../../core/base/text.ts";
import { readArgument, UsageError } from "../../../core/input/command.ts";
import { decimal, endpoint, type Field, flag, numberList } from "../../../core/input/fields.ts";
import { section } from "../../../core/input/structure.ts";
import { hostAddress, type LinkAddress } from "../../../core/pipeline/link/address.ts";
import type { SerialSettings } from "../../../core/pipeline/link/serial_settings.ts";
import { isCommUri } from "../../../core/pipeline/link/comm_uri.ts";
import type { PointValue } from "../../../core/pipeline/points/value_types.ts";
import type { BusSettings } from "../bus.ts";
import { pointSchema } from "../point_schema.ts";
import { elementOf } from "../protocol/field_point.ts";
import { isNumberType, type RegisterType, Unreadable } from "../protocol/register_codec.ts";
import { BUS_ENTRIES, completeKeys, UNIT_ENTRIES } from "../schema.ts";
import type { PointSettings } from "../settings.ts";
import { timedPortEntry } from "../timed_port.ts";
import type { UnitSettings } from "../unit.ts";

export interface Given {
  options: Partial<Record<string, string>>;
  flags: ReadonlySet<string>;
}

export interface CommandTarget {
  address: LinkAddress;
  settings: BusSettings & UnitSettings;
}

export const SERIAL_OPTIONS = ["baud", "parity", "data-bits", "stop-bits"];
export const LINK_OPTIONS = ["port", "host", ...SERIAL_OPTIONS, "framing", "timeout", "connect-delay"];
export const LINK_FLAGS = ["udp", "echo", "frames"];
export const VALUE_OPTIONS = [
  "type",
  "order",
  "scale",
  "offset",
  "bit",
  "bits",
  "byte",
  "registers",
  "encoding",
  "layout",
];

const OPTIONS_BY_KEY: Record<string, string> = {
  path: "--port",
  dataBits: "--data-bits",
  stopBits: "--stop-bits",
  unitId: "--unit",
  timeoutMs: "--timeout",
  connectDelayMs: "--connect-delay",
  table: "ADDRESS",
  address: "ADDRESS",
  register: "ADDRESS",
  writable: "ADDRESS",
  count: "COUNT",
};

function readKeys<Value>(schema: Field<Value>, keys: object): Value {
  const { success, output, issues } = v.safeParse(schema, keys);
  if (success) return output;
  const key = `${issues[0].path?.[0].key ?? "path"}`;
  // The fixes are worded for YAML.
  const message = issues[0].message.replace(/"(\w+): ?(\w*)"/g, (_, key, value) => `--${key} ${value}`.trim());
  throw new UsageError(`${OPTIONS_BY_KEY[key] ?? `--${key}`}: ${message}`);
}

export function readTarget(given: Given): CommandTarget {
  const { options, flags } = given;
  const address = readLinkAddress(given);
  const keys = readKeys(section({ ...BUS_ENTRIES, ...UNIT_ENTRIES }), {
    framing: options.framing,
    timeoutMs: options.timeout,
    connectDelayMs: options["connect-delay"],
    unitId: options.unit,
    retries: 0,
    writeFunctions: flags.has("multiple") ? "multiple" : "single",
    maskWrite: !flags.has("no-mask-write"),
  });
  return { address, settings: completeKeys(keys, address.kind === "port") };
}

function readLinkAddress({ options, flags }: Given): LinkAddress {
  const { port: path, host } = options;
  if ((path === undefined) === (host === undefined)) throw new UsageError("Give either --port PATH or --host ADDRESS.");
  const misplaced = (path ? ["udp"] : [...SERIAL_OPTIONS, "echo"]).find((name) => name in options || flags.has(name));
  if (misplaced !== undefined) throw new UsageError(`--${misplaced} does not go with ${path ? "--port" : "--host"}.`);
  if (path === undefined) {
    return hostAddress(
      readArgument("--host", endpoint("192.168.1.20:502", 502), host),
      flags.has("udp") ? "udp" : "tcp",
    );
  }
  const serial = readSerialSettings({ options, flags });
  return { kind: "port", name: serial.path, serial };
}

export function readSerialSettings({ options, flags }: Given): SerialSettings {
  const { port: path, baud = isCommUri(path) ? undefined : 9600, parity } = options;
  const keys = {
    path,
    baud,
    parity,
    dataBits: options["data-bits"],
    stopBits: options["stop-bits"],
    echo: flags.has("echo") || undefined,
  };
  return readKeys(timedPortEntry, keys);
}

/** `count` values of the type that the options give, from the address on. */
export function readPoints(
  { options }: Given,
  address: string,
  count: string | number,
  writable = false,
): PointSettings[] {
  const [, table, number] = /^([a-z]+):(.*)$/i.exec(address) ?? [];
  if (table === undefined && !/^([0134]\d{4,5}|[134][x:]\d+)$/i.test(address)) {
    throw new UsageError(
      `ADDRESS: ${quote(address)} names no table. Write it like holding:0, or as a register number like 40001.`,
    );
  }
  const place = table === undefined ? { register: address } : { table, address: number };
  const layout = Object.fromEntries(VALUE_OPTIONS.map((name) => [name, options[name]]));
  const typed = readKeys(pointSchema(), { ...place, ...layout, count, writable });
  return Array.from(
    { length: typed.count! },
    (_, index) => ({ ...elementOf(typed, index), order: typed.order ?? "ABCD" }),
  );
}

export function readValue(name: string, type: RegisterType, text: string): PointValue {
  if (type === "bool") return readArgument(name, flag(), text);
  if (!isNumberType(type)) return text;
  const isLarge = /^(-?\d{16,20}|0x[\da-f]{14,16})$/i.test(text);
  return isLarge ? BigInt(text) : readArgument(name, decimal(), text);
}

export const unitListField: Field<number[]> = numberList("unit ids", 255);

export function showValue(value: PointValue | Unreadable): string {
  if (value instanceof Unreadable) return `bad: ${value.reason}`;
  return typeof value === "string" ? escapeControls(JSON.stringify(value)) : `${value}`;
}

/** Both notations, since manuals use either. */
export function showPlace(
  { table, address, bit, byte }: Pick<PointSettings, "table" | "address" | "bit" | "byte">,
): string {
  const register = { coil: 0, discrete: 1, input: 3, holding: 4 }[table] +
    `${address + 1}`.padStart(address < 9999 ? 4 : 5, "0");
  return `${table}:${address} (${register})${bit === undefined ? "" : ` bit ${bit}`}${
    byte === undefined || byte === "whole" ? "" : ` ${byte} byte`
  }`;
}
