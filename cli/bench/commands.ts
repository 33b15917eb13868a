// From arguments to measurements. All arguments are checked before anything is measured.

import * as v from "valibot";
import { issueMessage } from "../../core/input/advice.ts";
import { type Command, parseArguments, readArgument, UsageError } from "../../core/input/command.ts";
import { decimal, integer } from "../../core/input/fields.ts";
import {
  type Given,
  LINK_DEFAULTS,
  LINK_OPTIONS,
  readPoints,
  readTarget,
} from "../../drivers/modbus/commands/options.ts";
import { maxReadCount } from "../../drivers/modbus/protocol/request.ts";
import { readSerialSettings, SERIAL_OPTIONS } from "../../transports/link_options.ts";
import { type Measurement, report } from "./report.ts";
import { MAX_READS, type ReadLimits } from "./timed_reads.ts";

const MIN_SECONDS = 0.1;
const MAX_SECONDS = 3600;
const MAX_DEVICES = 200;

const secondsField = v.pipe(
  decimal(),
  v.check(
    (seconds) => seconds >= MIN_SECONDS && seconds <= MAX_SECONDS,
    issueMessage({ cause: "it is out of range", fix: `write a number from ${MIN_SECONDS} to ${MAX_SECONDS}` }),
  ),
);

export const all: Command = (args) => {
  const given = parseArguments(args, { options: ["seconds", "devices", "dir"], flags: ["json"] });
  return run(given, { roundTrip: roundTripOf(given), disk: diskOf(given), plant: plantOf(given) });
};

export const roundTrip: Command = (args) => {
  const given = parseArguments(args, { options: ["seconds", "reads", "port"], flags: ["json"] });
  return run(given, { roundTrip: roundTripOf(given) });
};

export const disk: Command = (args) => {
  const given = parseArguments(args, { options: ["seconds", "dir"], flags: ["json"] });
  return run(given, { disk: diskOf(given) });
};

export const plant: Command = (args) => {
  const given = parseArguments(args, { options: ["seconds", "devices", "dir"], flags: ["json"] });
  return run(given, { plant: plantOf(given) });
};

export const loopback: Command = (args) => {
  const given = parseArguments(args, { options: ["port", ...SERIAL_OPTIONS, "seconds"], flags: ["paced", "json"] });
  if (given.options.port === undefined) throw new UsageError('--port PATH is missing. "sluice ports" lists them.');
  const serial = readSerialSettings(given, LINK_DEFAULTS);
  if (serial.flowControl?.some((kind) => kind.startsWith("xonXoff"))) {
    throw new UsageError("--port: XON/XOFF would take some of the random bytes for its own. Leave it out.");
  }
  const settings = { serial, seconds: readSeconds(given, 10), isPaced: given.flags.has("paced") };
  return run(given, { loopback: async (signal) => (await import("./loopback.ts")).measureLoopback(settings, signal) });
};

export const modbus: Command = (args) => {
  const given = parseArguments(args, {
    options: [...LINK_OPTIONS, "unit", "seconds", "reads"],
    flags: ["udp", "echo", "paced", "json"],
    extraOperands: 2,
  });
  const target = readTarget(given);
  const isPaced = given.flags.has("paced");
  if (isPaced && target.address.kind === "host") throw new UsageError("--paced does not go with --host.");
  if (target.settings.broadcast) throw new UsageError("--unit: 0 is the broadcast address, which no device answers.");
  const [place = "holding:0", countText = "10"] = given.operands;
  const [{ table, address }] = readPoints(given, place, 1);
  const count = readArgument("COUNT", integer(1, Math.min(maxReadCount(table), 0x10000 - address)), countText);
  const settings = { target, span: { table, address, count }, limits: readLimits(given, 10), isPaced };
  return run(given, { modbus: async (signal) => (await import("./modbus_device.ts")).measureDevice(settings, signal) });
};

function run({ flags }: Given, measurements: Record<string, Measurement>): Promise<void> {
  return report(measurements, flags.has("json"));
}

function roundTripOf(given: Given): Measurement {
  const limits = readLimits(given, 3);
  return async (signal) =>
    (await import("./round_trip.ts")).measureRoundTrip(limits, given.options.dir, signal, given.options.port);
}

function diskOf(given: Given): Measurement {
  const seconds = readSeconds(given, 3);
  return async (signal) => (await import("./disk.ts")).measureDisk(seconds, given.options.dir, signal);
}

function plantOf(given: Given): Measurement {
  const devices = readArgument("--devices", integer(1, MAX_DEVICES), given.options.devices ?? "20");
  const settings = { devices, seconds: readSeconds(given, 10), parentDirectory: given.options.dir };
  return async (signal) => (await import("./plant.ts")).measurePlant(settings, signal);
}

function readSeconds({ options }: Given, usualSeconds: number): number {
  return readArgument("--seconds", secondsField, options.seconds ?? `${usualSeconds}`);
}

function readLimits(given: Given, usualSeconds: number): ReadLimits {
  const { reads } = given.options;
  return {
    seconds: readSeconds(given, reads === undefined ? usualSeconds : MAX_SECONDS),
    reads: readArgument("--reads", integer(1, MAX_READS), reads ?? `${MAX_READS}`),
  };
}
