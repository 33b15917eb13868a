import { resolve } from "node:path";
import * as v from "valibot";
import { messageOf } from "../../core/base/errors.ts";
import { quote } from "../../core/base/text.ts";
import { flag, integer, path } from "../../core/input/fields.ts";
import type { LoadContext } from "../../core/input/load_context.ts";
import { namedMap, section } from "../../core/input/structure.ts";
import type { DeviceConfig } from "../../core/pipeline/devices/driver.ts";
import type { SerialSettings } from "../../core/pipeline/link/serial_settings.ts";
import { realPath } from "../../transports/serial/discovery.ts";
import { isInside } from "./directory.ts";
import { type DeclaredSettings, readDeclarations } from "./settings.ts";

export const DEFAULT_APPS_FOLDER = "apps";
const MAX_APPS = 16;
// Kura's own levels in the control topics.
const RESERVED_NAMES = ["MQTT", "ASSET-V1", "CONF-V1"];

const appEntry = section({
  module: v.optional(path("a file in the apps directory")),
  enabled: v.optional(flag(), true),
  settings: v.optional(v.unknown()),
  maxMemoryMb: v.optional(integer(16, 4096), 128),
  hangTimeoutMs: v.optional(integer(500, 3_600_000), 10_000),
});

export const appsSchema = section({
  directory: v.optional(path("a directory"), DEFAULT_APPS_FOLDER),
  run: v.optional(namedMap(appEntry, { noun: "app", maxEntries: MAX_APPS }), {}),
});

export type TypedApps = v.InferOutput<typeof appsSchema>;

export interface AppConfig extends v.InferOutput<typeof appEntry> {
  name: string;
  module: string;
  /** Both absolute. */
  directory: string;
  file: string;
}

export interface AppsSettings {
  apps: AppConfig[];
  ports: Readonly<Record<string, SerialSettings>>;
}

export function loadApps(typed: TypedApps, context: LoadContext, devices: readonly DeviceConfig[]): AppConfig[] {
  const directory = realPath(context.resolvePath(typed.directory)) ?? context.resolvePath(typed.directory);
  return Object.entries(typed.run).flatMap(([name, entry]) => {
    const { module = `${name}.ts`, enabled } = entry;
    const file = resolve(directory, module);
    const refuse = (cause: string, fix: string): never[] => {
      context.report(["run", name], cause, fix);
      return [];
    };
    if (RESERVED_NAMES.includes(name) || devices.some((device) => device.name === name)) {
      return refuse("its topics are taken, by a device of this name or by Kura's own", "rename the app");
    }
    if (!/\.m?[jt]s$/.test(module)) return refuse(`${quote(module)} is not a module`, "name a .ts or .js file");
    if (enabled && !isInside(directory, file)) {
      return refuse(
        `${directory} has no file ${quote(module)}`,
        "copy it there. A link or a path that leads outside does not load",
      );
    }
    return { ...entry, name, module, directory, file };
  });
}

export function declaredSettings(exported: unknown, { ports }: Pick<AppsSettings, "ports">): DeclaredSettings {
  try {
    return readDeclarations(exported, Object.keys(ports));
  } catch (error) {
    throw new Error(`the settings that it exports are not valid: ${messageOf(error)}`);
  }
}
