import { resolve } from "node:path";
import * as v from "valibot";
import { alignColumns } from "../../core/base/align_columns.ts";
import { formatEndpoint } from "../../core/base/endpoint.ts";
import { Refusal, UserError } from "../../core/base/errors.ts";
import { escapeControls, quote, suggest } from "../../core/base/text.ts";
import { loadConfig } from "../../core/gateway/config/load.ts";
import { formatAdvice } from "../../core/input/advice.ts";
import { type Command, parseArguments, readArgument, stopSignal, UsageError } from "../../core/input/command.ts";
import { endpoint, MAX_POINTS, path } from "../../core/input/fields.ts";
import { ConfigError, type Problem } from "../../core/input/problem.ts";
import { type Given, readValue, showPlace, showValue, unitListField } from "../../drivers/modbus/commands/options.ts";
import { type AnswerRequest, listenTcp, listenUdp } from "../../drivers/modbus/listeners.ts";
import { loadDevice } from "../../drivers/modbus/load.ts";
import { BUS_ENTRIES, modbusSchema, UNIT_ENTRIES } from "../../drivers/modbus/schema.ts";
import type { ModbusSettings } from "../../drivers/modbus/settings.ts";
import { SimulatedUnit } from "../../drivers/modbus/simulated_unit.ts";
import { REGISTRIES } from "../registries.ts";

const CSV_OPTIONS = ["order", "table", "addressing"] as const;

export const simulateModbus: Command = async (args) => {
  const { options, flags, operands } = parseArguments(args, {
    options: ["config", "device", "listen", "framing", "units", ...CSV_OPTIONS],
    flags: ["udp", "strict"],
    extraOperands: 1 + MAX_POINTS,
  });
  const listen = readArgument("--listen", v.optional(endpoint("127.0.0.1:5020", 502, 0)), options.listen);
  if (flags.has("udp") && listen === undefined) throw new UsageError("--udp needs --listen ADDRESS:PORT.");
  const framing = readArgument("--framing", BUS_ENTRIES.framing, options.framing) ?? (listen ? "tcp" : "rtu");
  const { points, unitId, discovery } =
    await (options.config === undefined ? fromCsv(operands.shift(), options) : fromConfig(options));
  if (discovery) throw new UserError("A SunSpec device has no fixed list of points to simulate.");
  const wide = Object.keys(points).find((name) => points[name].registerBytes === 4);
  if (wide !== undefined) {
    throw new UserError(`${quote(wide)} is in 32-bit registers, which the simulator does not have.`);
  }
  const unitIds = readArgument("--units", unitListField, options.units ?? `${unitId}`);
  const units = new Map(unitIds.map((id) => [id, new SimulatedUnit(points, flags.has("strict"))]));
  for (const assignment of operands) assign(assignment, points, [...units.values()]);

  const answer: AnswerRequest = (unitId, pdu) => {
    if (unitId !== 0 || framing === "tcp") return units.get(unitId)?.answer(pdu);
    for (const unit of units.values()) unit.answer(pdu);
  };
  const stopAsked = stopSignal();
  const server = listen
    ? await (flags.has("udp") ? listenUdp : listenTcp)(listen, framing, answer)
    : (await import("../../drivers/modbus/simulator.ts")).simulateRtuDevices(answer, framing);
  const place = "path" in server ? server.path : formatEndpoint(server.endpoint);
  const [first] = units.values();
  const rows = Object.entries(points).map((
    [name, point],
  ) => [escapeControls(name), showPlace(point), point.type, showValue(first.get(name))]);
  console.log(
    `Serving unit ${options.units ?? unitId} with ${framing} framing on ${place}\n${alignColumns(rows).join("\n")}`,
  );
  await stopAsked;
  await server.close();
};

async function fromCsv(file: string | undefined, options: Given["options"]): Promise<ModbusSettings> {
  if (options.device !== undefined) throw new UsageError("--device needs --config FILE.");
  const keys = CSV_OPTIONS.map((name) => [name, readArgument<unknown>(`--${name}`, UNIT_ENTRIES[name], options[name])]);
  const points = readArgument("POINTS.csv", path("a CSV file"), file);
  const typed = v.parse(modbusSchema, { ...Object.fromEntries(keys), driver: "modbus", port: "pty", profile: points });
  const problems: Problem[] = [];
  const settings = await loadDevice(typed, {
    resolvePath: resolve,
    report(_keys, cause, fix): never {
      throw new UserError(escapeControls(formatAdvice({ cause, fix })));
    },
    reportInFile: (problem) => problems.push(problem),
  });
  if (settings === undefined) throw new ConfigError(points, problems);
  return settings;
}

async function fromConfig(options: Given["options"]): Promise<ModbusSettings> {
  const misplaced = CSV_OPTIONS.find((name) => name in options);
  if (misplaced !== undefined) throw new UsageError(`--${misplaced} does not go with --config.`);
  const devices = (await loadConfig(options.config!, REGISTRIES)).devices.filter(({ driverName }) =>
    driverName === "modbus"
  );
  const wanted = options.device ?? (devices.length === 1 ? devices[0].name : "");
  const device = devices.find(({ name }) => name === wanted);
  if (device !== undefined) return device.settings as ModbusSettings;
  throw new UsageError(`--device must name a Modbus device: ${suggest(wanted, devices.map(({ name }) => name))}`);
}

function assign(assignment: string, points: ModbusSettings["points"], units: SimulatedUnit[]): void {
  const [, name, text] = /^([^=]*)=(.*)$/s.exec(assignment) ?? [];
  if (name === undefined) throw new UsageError(`Unexpected argument ${quote(assignment)}. Write POINT=VALUE.`);
  if (!Object.hasOwn(points, name)) {
    throw new UsageError(`There is no point ${quote(name)}: ${suggest(name, Object.keys(points))}`);
  }
  try {
    for (const unit of units) unit.set(name, readValue(name, points[name].type, text));
  } catch (error) {
    throw error instanceof Refusal ? new UsageError(`${name}: ${error.message}`) : error;
  }
}
