// Checks that the devices on one bus are different meters.

import type { DeviceConfig, Neighbours } from "../../core/pipeline/devices/driver.ts";
import { linkLabel } from "../../core/pipeline/link/address.ts";
import { isSelectedBy, type MeterAddress } from "./protocol/addresses.ts";
import { ANY_ADDRESS } from "./protocol/frames.ts";
import type { MbusSettings } from "./schema.ts";

export function checkAddresses(devices: readonly DeviceConfig<MbusSettings>[], neighbours: Neighbours): void {
  const enabled = devices.filter(({ isDisabled, address }) => !isDisabled && address !== undefined);
  for (const [label, bus] of Map.groupBy(enabled, ({ address }) => linkLabel(address!))) {
    for (const [at, { name, settings: { address, resetSubcode } }] of bus.entries()) {
      const { report } = neighbours.contextOf(name);
      const other = address === ANY_ADDRESS && bus.find(({ settings }) => settings.address !== ANY_ADDRESS);
      // One meter may be read twice, for telegrams that different subcodes choose.
      const twin = bus.slice(0, at).find(({ settings }) =>
        settings.resetSubcode === resetSubcode && overlap(settings.address, address)
      );
      if (other) {
        const cause = `every meter answers to ${ANY_ADDRESS}, and ${other.name} is on ${label} too`;
        report(["address"], cause, "give the meter's own address or its number");
      } else if (twin) {
        const fix = "correct it, or if two meters share it, give each its number as its address";
        report(["address"], `${twin.name} has this address on ${label} too`, fix);
      }
    }
  }
}

function overlap(first: MeterAddress, second: MeterAddress): boolean {
  if (typeof first === "number" || typeof second === "number") return first === second;
  return isSelectedBy(first, second) || isSelectedBy(second, first);
}
