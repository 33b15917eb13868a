// Doubts about Modbus devices that do not stop them from running.

import { memoized } from "../../core/base/memo.ts";
import { linkLabel } from "../../core/pipeline/link/address.ts";
import type { DeviceConfig } from "../../core/pipeline/devices/driver.ts";
import { loadWarnings } from "./review.ts";
import type { ModbusSettings } from "./settings.ts";

type Device = DeviceConfig<ModbusSettings>;

// A thousand devices can share one list, so their places are worked out once for all of them.
const placesIn = memoized((points: ModbusSettings["points"]) =>
  `${Object.values(points).map(({ table, address, bit, byte }) => [table, address, bit, byte].join()).sort()}`
);

export function warnings(devices: readonly Device[]): [device: string, message: string][] {
  return [
    ...devices.flatMap(({ name, settings }) => settings.warnings.map((message): [string, string] => [name, message])),
    ...copies(devices),
    ...loadWarnings(devices),
  ];
}

/** An entry that was copied for another device, and whose unit id was not changed. */
function copies(devices: readonly Device[]): [string, string][] {
  const units = Map.groupBy(devices, ({ address, settings }) => `${linkLabel(address!)} ${settings.unitId}`);
  const alike = [...units.values()].filter((same) => same.length > 1)
    .flatMap((same) => [...Map.groupBy(same, ({ settings }) => settings.discovery !== undefined).values()])
    .flatMap((same) => [...Map.groupBy(same, ({ settings }) => placesIn(settings.points)).values()]);
  return alike.flatMap(([first, ...others]) =>
    others.map(({ name, address, settings }): [string, string] => [
      name,
      `it reads the same addresses of unit ${settings.unitId} on ${
        linkLabel(address!)
      } as ${first.name} does. If it is another device, correct its unitId.`,
    ])
  );
}
