import * as v from "valibot";
import { attempt } from "../../core/base/attempt.ts";
import { readAtMost } from "../../core/base/bounded_read.ts";
import { messageOf, UserError } from "../../core/base/errors.ts";
import { counted, decodeText, quote } from "../../core/base/text.ts";
import { type Command, parseArguments, readArgument, stopSignal } from "../../core/input/command.ts";
import { endpoint, integer, numberList } from "../../core/input/fields.ts";
import { frameAt, LAST_PRIMARY_ADDRESS } from "../../drivers/mbus/protocol/frames.ts";
import { SimulatedMeter } from "../../drivers/mbus/protocol/simulated_bus.ts";
import { CONVERTER_PORT } from "../../drivers/mbus/schema.ts";
import { heatMeterTelegrams, simulateConverter, simulateOnPty } from "../../drivers/mbus/simulator.ts";

const MAX_FILES = 32;
const MAX_FILE_BYTES = 8192;
const FIRST_METER_NUMBER = 12_345_000;

export const simulateMbus: Command = async (args) => {
  const { options, flags, operands } = parseArguments(args, {
    options: ["listen", "addresses", "baud"],
    flags: ["echo"],
    extraOperands: MAX_FILES,
  });
  const listenField = v.optional(endpoint(`127.0.0.1:${CONVERTER_PORT}`, CONVERTER_PORT, 0));
  const listen = readArgument("--listen", listenField, options.listen);
  const addresses = readArgument(
    "--addresses",
    numberList("addresses", LAST_PRIMARY_ADDRESS),
    options.addresses ?? "1",
  );
  const baud = readArgument("--baud", v.optional(integer(300, 38_400)), options.baud);
  const recorded = await Promise.all(operands.map(readTelegramFile));
  const meters = addresses.map((address) =>
    new SimulatedMeter(
      address,
      () =>
        recorded.length > 0
          ? recorded
          : heatMeterTelegrams(`${FIRST_METER_NUMBER + address}`, performance.now() / 1000),
    )
  );
  const line = { meters, baud, echoes: flags.has("echo") };
  const stopAsked = stopSignal();
  await using bus = await (listen ? simulateConverter(line, listen) : simulateOnPty(line));
  console.log(`Simulating ${counted(meters.length, "meter")} at address ${options.addresses ?? 1} on ${bus.place}`);
  await stopAsked;
};

/** Resolves to the frame's data, from its CI field on. */
async function readTelegramFile(file: string): Promise<Uint8Array> {
  const content = await Deno.open(file).then(({ readable }) => readAtMost(readable, MAX_FILE_BYTES)).catch((error) => {
    throw new UserError(`Cannot read ${quote(file)}: ${messageOf(error)}`);
  });
  const bytes = content && attempt(() => Uint8Array.fromHex(decodeText(content).replace(/0x|[\s,]/gi, "")));
  const found = bytes && frameAt(bytes);
  if (typeof found === "object" && found.frame !== "acknowledgement" && found.length === bytes!.length) {
    if (found.frame.data.length > 0) return found.frame.data;
  }
  throw new UserError(`${quote(file)} is no telegram. Write one long frame in hex, from 68 to its checksum and 16.`);
}
