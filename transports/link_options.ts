// Reads where a command's --port or --host leads. The options are checked as the same keys are in a configuration.

import * as v from "valibot";
import { readArgument, UsageError } from "../core/input/command.ts";
import { endpoint, type Field } from "../core/input/fields.ts";
import { hostAddress, type LinkAddress } from "../core/pipeline/link/address.ts";
import { isCommUri } from "../core/pipeline/link/comm_uri.ts";
import { portEntry } from "../core/pipeline/link/port_entry.ts";
import type { SerialSettings } from "../core/pipeline/link/serial_settings.ts";

export interface GivenOptions {
  options: Partial<Record<string, string>>;
  flags?: ReadonlySet<string>;
}

/** What is usual for a protocol. */
export interface LinkDefaults {
  tcpPort: number;
  baud: number;
  parity?: string;
  /** Needed only if not every port will do. */
  portEntry?: Field<SerialSettings>;
}

export const SERIAL_OPTIONS = ["baud", "parity", "data-bits", "stop-bits"];
const OPTIONS_BY_KEY = { path: "--port", dataBits: "--data-bits", stopBits: "--stop-bits" };

export function readLinkAddress(given: GivenOptions, defaults: LinkDefaults): LinkAddress {
  const { options, options: { port, host }, flags } = given;
  if ((port === undefined) === (host === undefined)) throw new UsageError("Give either --port PATH or --host ADDRESS.");
  const misplaced = (port === undefined ? [...SERIAL_OPTIONS, "echo"] : ["udp"])
    .find((name) => options[name] !== undefined || flags?.has(name));
  if (misplaced !== undefined) throw new UsageError(`--${misplaced} does not go with ${port ? "--port" : "--host"}.`);
  if (port === undefined) {
    const hostField = endpoint(`192.168.1.20:${defaults.tcpPort}`, defaults.tcpPort);
    return hostAddress(readArgument("--host", hostField, host), flags?.has("udp") ? "udp" : "tcp");
  }
  const serial = readSerialSettings(given, defaults);
  return { kind: "port", name: serial.path, serial };
}

export function readSerialSettings({ options, flags }: GivenOptions, defaults: LinkDefaults): SerialSettings {
  const usual = isCommUri(options.port) ? undefined : defaults;
  const keys = {
    path: options.port,
    baud: options.baud ?? usual?.baud,
    parity: options.parity ?? usual?.parity,
    dataBits: options["data-bits"],
    stopBits: options["stop-bits"],
    echo: flags?.has("echo") || undefined,
  };
  return readOptionKeys(defaults.portEntry ?? portEntry, keys, OPTIONS_BY_KEY);
}

/** Reads options as keys of the configuration. `optionsByKey` is needed for those that are not called like their key. */
export function readOptionKeys<Value>(schema: Field<Value>, keys: object, optionsByKey: Record<string, string>): Value {
  const { success, output, issues } = v.safeParse(schema, keys);
  if (success) return output;
  const key = `${issues[0].path?.[0].key ?? "path"}`;
  // The fixes are worded for YAML.
  const message = issues[0].message.replace(/"(\w+): ?(\w*)"/g, (_, key, value) => `--${key} ${value}`.trim());
  throw new UsageError(`${optionsByKey[key] ?? `--${key}`}: ${message}`);
}
