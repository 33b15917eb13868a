import type { PointDefaults } from "./point_keys.ts";
import type { PointSettings } from "./settings.ts";

/** Gives the warnings about addresses that may be in another notation than the one in which they are read. */
export function addressDoubts(points: Record<string, PointSettings>, { addressing, table }: PointDefaults): string[] {
  if (addressing !== undefined) return [];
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
