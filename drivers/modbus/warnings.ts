// Doubts about Modbus devices that do not stop them from running.

import { memoized } from "../../core/base/memo.ts";
import { linkLabel } from "../../core/pipeline/link/address.ts";
import type { DeviceConfig } from "../../core/pipeline/devices/driver.ts";
import { loadWarnings } from "./review.ts";
import type { ModbusSettings, PointSettings } from "./settings.ts";

type Device = DeviceConfig<ModbusSettings>;

// A thousand devices can share one list, so what follows from the points is worked out once for all of them.
const doubtsByTable = memoized((_points: ModbusSettings["points"]) => new Map<ModbusSettings["table"], string[]>());
const placesIn = memoized((points: ModbusSettings["points"]) =>
  `${Object.values(points).map(({ table, address, bit, byte }) => [table, address, bit, byte].join()).sort()}`
);

export function warnings(devices: readonly Device[]): [device: string, message: string][] {
  return [
    ...devices.flatMap(({ name, settings }) =>
      [...settings.warnings, ...addressDoubts(settings)].map((message): [string, string] => [name, message])
    ),
    ...copies(devices),
    ...loadWarnings(devices),
  ];
}

function addressDoubts({ points, addressing, table }: ModbusSettings): string[] {
  if (addressing !== undefined) return [];
  const known = doubtsByTable(points);
  if (!known.has(table)) known.set(table, findAddressDoubts(points, table));
  return known.get(table)!;
}

function findAddressDoubts(points: ModbusSettings["points"], table: ModbusSettings["table"]): string[] {
  const entries = Object.entries(points);
  const onWire = entries.find(([, point]) => looksLikeRegisterNumber(point));
  const elsewhere = table && entries.find(([, point]) => point.typedAddress !== undefined && point.table !== table);
  // Where some point does take its table from the device, the key is explained.
  const isTableUsed = entries.some(([, point]) => point.typedAddress === undefined && point.table === table);
  const doubts = [];
  if (onWire) {
    const [name, { address }] = onWire;
    doubts.push(
      `${name} is read at address ${address} on the wire. For a manual's register ${address}, write "register:".`,
    );
  }
  if (elsewhere && !isTableUsed) {
    const [name, point] = elsewhere;
    doubts.push(
      `${name} is read at ${point.table} address ${point.address}, as its register number ${point.typedAddress} says, although the device has "table: ${table}". ` +
        'If the maker puts that number on the wire, give it as "address:" or add "addressing: wire". If not, remove "table".',
    );
  }
  return doubts;
}

function looksLikeRegisterNumber({ table, address, typedAddress, isAddressSure }: PointSettings): boolean {
  const first = { coil: Infinity, discrete: 10001, input: 30001, holding: 40001 }[table];
  return typedAddress === undefined && !isAddressSure && address >= first && address < first + 9999;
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
