// The keys that all devices have. A driver's schema spreads these into its own.

import * as v from "valibot";
import type { Endpoint } from "../link/address.ts";
import { ERROR_SUFFIX } from "../points/point.ts";
import { endpoint, type Field, text } from "./fields.ts";
import { namedMap, type RuleContext } from "./structure.ts";

const MAX_POINTS = 5000;

export interface DeviceLinkKeys {
  port?: string;
  host?: Endpoint;
}

interface CommonDeviceEntries {
  driver: Field<unknown>;
  port: v.OptionalSchema<Field<string>, undefined>;
  host: v.OptionalSchema<Field<Endpoint>, undefined>;
}

export function commonDeviceEntries(defaultTcpPort: number): CommonDeviceEntries {
  return {
    // Checked before the driver was chosen, and of no use to it.
    driver: v.pipe(v.unknown(), v.transform(() => undefined)),
    port: v.optional(text("the name of an entry under ports", 4096)),
    host: v.optional(endpoint(`192.168.1.20:${defaultTcpPort}`, defaultTcpPort)),
  };
}

export function requirePortOrHost({ has, report }: Pick<RuleContext<DeviceLinkKeys>, "has" | "report">): void {
  if (has("port") && has("host")) {
    report("port", "a device has a port or a host, not both", 'remove one. A TCP port goes in host, as "address:port"');
  } else if (!has("port") && !has("host")) {
    report(undefined, "it says nowhere how the device is reached", 'add "port:" with a name from ports, or "host:"');
  }
}

export function pointMap<Value>(point: Field<Value>): Field<Record<string, Value>> {
  return namedMap(point, {
    noun: "point",
    minEntries: 1,
    maxEntries: MAX_POINTS,
    checkNames(names, report): void {
      const all = new Set(names);
      for (const name of names.filter((name) => all.has(name + ERROR_SUFFIX))) {
        report(name + ERROR_SUFFIX, `this metric gives the reason when ${name} is bad`, "rename one of the two");
      }
    },
  });
}
