// Arguments that the Modbus commands share. They are checked as the same keys are in a configuration.

import { escapeControls, quote } from "../../../core/base/text.ts";
import { readArgument, UsageError } from "../../../core/input/command.ts";
import { decimal, type Field, flag, numberList } from "../../../core/input/fields.ts";
import { section } from "../../../core/input/structure.ts";
import type { LinkAddress } from "../../../core/pipeline/link/address.ts";
import type { PointValue } from "../../../core/pipeline/points/value_types.ts";
import {
  type LinkDefaults,
  readLinkAddress,
  readOptionKeys,
  SERIAL_OPTIONS,
} from "../../../transports/link_options.ts";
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

export const LINK_DEFAULTS: LinkDefaults = { tcpPort: 502, baud: 9600, portEntry: timedPortEntry };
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
  return readOptionKeys(schema, keys, OPTIONS_BY_KEY);
}

export function readTarget(given: Given): CommandTarget {
  const { options, flags } = given;
  const address = readLinkAddress(given, LINK_DEFAULTS);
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
