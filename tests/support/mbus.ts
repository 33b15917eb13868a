import { secondaryToBytes } from "../../drivers/mbus/protocol/addresses.ts";
import { SimulatedMeter } from "../../drivers/mbus/protocol/simulated_bus.ts";
import { simulateConverter } from "../../drivers/mbus/simulator.ts";
import { bytes } from "./basics.ts";

/** A telegram's data from its CI field on, for a heat meter of the maker KAM. `records` is hex. */
export const telegramOf = (records: string, { number = "12345678", status = 0, signature = [0, 0] } = {}) =>
  Uint8Array.of(0x72, ...secondaryToBytes(`${number}2D2C0104`), 0, status, ...signature, ...bytes(records));

/** `recordsOf` gives the records of each of its telegrams. */
export const meterOf = (address: number, recordsOf: () => string[], header = {}) =>
  new SimulatedMeter(address, () => recordsOf().map((records) => telegramOf(records, header)));

export async function testConverter(meters, options = {}, port = 0) {
  const bus = await simulateConverter({ meters, ...options }, { hostname: "127.0.0.1", port });
  return { ...bus, host: bus.place, port: Number(bus.place.split(":")[1]) };
}
