import { secondaryToBytes } from "../../drivers/mbus/protocol/addresses.ts";
import { frameAt } from "../../drivers/mbus/protocol/frames.ts";
import { answerOfBus, SimulatedMeter } from "../../drivers/mbus/protocol/simulated_bus.ts";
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

/** A converter on the simulation's network. Returns its address. */
export const attachBus = (network, meters) =>
  network.attach(({ send }) => (request) => {
    const answer = answerOfBus(meters, frameAt(request).frame);
    if (answer.length > 0) send(answer);
  });

/** The hex of a record's data. */
export const int32 = (value: number) => new Uint8Array(Int32Array.of(value).buffer).toHex();
export const bcd8 = (value: number) => Uint8Array.fromHex(`${value % 1e8}`.padStart(8, "0")).reverse().toHex();
