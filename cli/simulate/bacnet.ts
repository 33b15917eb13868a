import { resolve } from "node:path";
import * as v from "valibot";
import { alignColumns } from "../../core/base/align_columns.ts";
import { formatEndpoint } from "../../core/base/endpoint.ts";
import { UserError } from "../../core/base/errors.ts";
import { escapeControls } from "../../core/base/text.ts";
import { formatAdvice } from "../../core/input/advice.ts";
import { type Command, parseArguments, readArgument, stopSignal, UsageError } from "../../core/input/command.ts";
import { integer } from "../../core/input/fields.ts";
import { ConfigError, type Problem } from "../../core/input/problem.ts";
import { loadObjectList } from "../../drivers/bacnet/object_list.ts";
import { BACNET_PORT, MAX_APDU_BYTES } from "../../drivers/bacnet/protocol/datagram.ts";
import { formatObject, objectOf, typeNamed, typeOfObject } from "../../drivers/bacnet/protocol/objects.ts";
import {
  emptyPriorities,
  SimulatedDevice,
  type SimulatedObject,
} from "../../drivers/bacnet/protocol/simulated_device.ts";
import { PLACE_ENTRIES } from "../../drivers/bacnet/schema.ts";
import { answersTo, serveDatagrams } from "../../drivers/bacnet/simulator.ts";

export const simulateBacnet: Command = async (args) => {
  const { options, flags, operands: [file] } = parseArguments(args, {
    options: ["listen", "device-id", "network", "address", "max-apdu"],
    flags: ["basic"],
    extraOperands: 1,
  });
  const listen = readArgument("--listen", PLACE_ENTRIES.listen, options.listen ?? `127.0.0.1:${BACNET_PORT}`)!;
  const deviceId = readArgument("--device-id", PLACE_ENTRIES.deviceId, options["device-id"] ?? "1234");
  const network = readArgument("--network", PLACE_ENTRIES.network, options.network);
  const mac = readArgument("--address", PLACE_ENTRIES.address, options.address);
  if (!network !== !mac) throw new UsageError("--network and --address go together.");
  const maxApduBytes = readArgument("--max-apdu", v.optional(integer(50, MAX_APDU_BYTES)), options["max-apdu"]);
  const objects = file === undefined ? airHandler() : await objectsIn(file, deviceId);
  const traits = { maxApduBytes, readsMultiple: !flags.has("basic"), sendsSegments: !flags.has("basic") };
  const placed = {
    device: new SimulatedDevice(deviceId, objects, traits),
    remote: network ? { network, mac: mac! } : undefined,
  };
  const stopAsked = stopSignal();
  await using server = await serveDatagrams(listen, (bytes) => answersTo(bytes, [placed]));
  const rows = Array.from(
    objects,
    ([object, { name, value }]) => [escapeControls(name), formatObject(object), `${value}`],
  );
  console.log(
    [`Simulating device ${deviceId} on ${formatEndpoint(server.endpoint)}`, ...alignColumns(rows)].join("\n"),
  );
  await stopAsked;
};

function airHandler(): Map<number, SimulatedObject> {
  const objects: [string, number, SimulatedObject][] = [
    ["analog-input", 1, { name: "supply", value: 18.5, unit: "°C" }],
    ["analog-input", 2, { name: "extract", value: 22.1, unit: "°C" }],
    ["analog-value", 2, { name: "setpoint", value: 21, unit: "°C", priorities: emptyPriorities() }],
    ["binary-input", 1, { name: "filter", value: 0, states: ["Clean", "Dirty"] }],
    ["binary-output", 1, { name: "fan", value: 1, states: ["Off", "On"], priorities: emptyPriorities() }],
    ["multi-state-value", 1, {
      name: "mode",
      value: 2,
      states: ["Off", "Auto", "Boost"],
      priorities: emptyPriorities(),
    }],
    ["accumulator", 1, { name: "energy", value: 123_456, unit: "kWh", scaleExponent: -1 }],
  ];
  return new Map(objects.map(([type, instance, object]) => [objectOf(typeNamed(type)!.code, instance), object]));
}

async function objectsIn(path: string, deviceId: number): Promise<Map<number, SimulatedObject>> {
  const problems: Problem[] = [];
  const { points } = await loadObjectList({ path, settings: {}, deviceId }, {
    resolvePath: resolve,
    report(_keys, cause, fix): never {
      throw new UserError(escapeControls(formatAdvice({ cause, fix })));
    },
    reportInFile: (problem) => problems.push(problem),
  });
  if (problems.length > 0) throw new ConfigError(path, problems);
  return new Map(
    Object.entries(points).map(([name, { object, unit, writable, map }], index) => {
      const { kind } = typeOfObject(object)!;
      const value = kind === "binary" || kind === "multiState" ? 1 : index + 1;
      const states = kind === "multiState" && map ? [...map.values()] : undefined;
      return [object, { name, value, unit, states, priorities: writable ? emptyPriorities() : undefined }];
    }),
  );
}
