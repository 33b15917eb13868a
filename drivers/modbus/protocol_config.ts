// The three configurations of a ModbusProtocolDevice. They have the keys, checks and messages of a device's entry.

import * as v from "valibot";
import { type Advice, adviceOf, formatAdvice } from "../../core/input/advice.ts";
import { choice, decimal, endpoint, type Field, MAX_POINTS, text } from "../../core/input/fields.ts";
import { isRecord } from "../../core/input/source.ts";
import { section } from "../../core/input/structure.ts";
import { hostAddress, type LinkAddress } from "../../core/pipeline/link/address.ts";
import { KURA_PARITIES } from "../../core/pipeline/link/comm_uri.ts";
import { DEVICE_ONLY_KEYS, pointSchema, type TypedPoint } from "./point_schema.ts";
import { elementOf } from "./protocol/field_point.ts";
import { ModbusProtocolError } from "./protocol_error.ts";
import { BUS_ENTRIES, type BusKeys, checkBusKeys, checkUnitKeys, UNIT_ENTRIES, type UnitKeys } from "./schema.ts";
import { listPoints, type PointSettings, resolvePoints } from "./settings.ts";
import { timedPortEntry } from "./timed_port.ts";

/** Keys and values as in the configuration file. A number or a flag may be given as text. */
export type ModbusProperties = Readonly<Record<string, unknown>>;

/** Degrees, metres, and metres a second. */
export interface NmeaPosition {
  latitude: number;
  longitude: number;
  altitude: number;
  speed: number;
  track: number;
}

export type ConnectionSettings = BusKeys & { address: LinkAddress };
export type Protocol = UnitKeys & { unitName?: string; position?: NmeaPosition };

const MAX_DATA_ADDRESS = 2 ** 31 - 1;

const connectionSchema = section({
  serial: v.optional(timedPortEntry),
  host: v.optional(endpoint("192.168.1.20:502", 502)),
  ...BUS_ENTRIES,
}, (context) => {
  if (context.has("serial") === context.has("host")) {
    context.report(undefined, "it needs serial or host", "give one of them");
  }
  checkBusKeys(context, context.has("serial"));
});

const positionSchema = section({
  latitude: decimal(),
  longitude: decimal(),
  altitude: v.optional(decimal(), 0),
  speed: v.optional(decimal(), 0),
  track: v.optional(decimal(), 0),
}, ({ valid, report }) => {
  for (const [key, limit] of [["latitude", 90], ["longitude", 180]] as const) {
    if (Math.abs(valid[key] ?? 0) > limit) {
      report(key, "it is off the globe", `write degrees from -${limit} to ${limit}`);
    }
  }
});

const protocolSchema = section({
  unitName: v.optional(text("a name", 256)),
  position: v.optional(positionSchema),
  ...UNIT_ENTRIES,
}, checkUnitKeys);

function refuse(keys: readonly unknown[], advice: Advice): never {
  const message = formatAdvice(advice);
  throw new ModbusProtocolError("INVALID_CONFIGURATION", [keys.join("."), message].filter(Boolean).join(": "));
}

function parse<Value>(schema: Field<Value>, input: unknown, ...keys: string[]): Value {
  const { success, output, issues } = v.safeParse(schema, input);
  return success ? output : refuse([...keys, ...issues[0].path?.map(({ key }) => key) ?? []], adviceOf(issues[0]));
}

export function readConnection(properties: ModbusProperties): ConnectionSettings {
  const { serial, host, ...keys } = parse(
    connectionSchema,
    properties?.connectionType === undefined ? properties : fromKura(properties),
  );
  return {
    ...keys,
    address: serial ? { kind: "port", name: serial.path, serial } : hostAddress(host!, keys.transport),
  };
}

function fromKura(properties: ModbusProperties): ModbusProperties {
  // Kura's own example passes these three, and Kura ignores them.
  const { slaveAddr: _slaveAddr, mode: _mode, exclusive: _exclusive, ...known } = properties;
  const { connectionType, transmissionMode = "RTU", respTimeout: timeoutMs, ...more } = known;
  const { port, baudRate, bitsPerWord, stopBits, parity, ipAddress, ethport = 502, ...rest } = more;
  const type = parse(choice(["RS232", "TCP-RTU", "TCP/IP"]), connectionType, "connectionType");
  const mode = parse(choice(["rtu", "ascii"], { 0: "rtu", 1: "ascii" }), transmissionMode, "transmissionMode");
  if (type === "TCP/IP" && mode === "ascii") {
    throw new ModbusProtocolError(
      "METHOD_NOT_SUPPORTED",
      "Modbus TCP has no ASCII mode. To tunnel ASCII, use TCP-RTU.",
    );
  }
  const serial = {
    path: port,
    baud: baudRate,
    dataBits: bitsPerWord,
    stopBits,
    parity: KURA_PARITIES[parity as number] ?? parity,
  };
  const place = type === "RS232" ? { serial } : { host: `${ipAddress ?? ""}:${ethport}` };
  return { ...rest, ...place, timeoutMs, framing: type === "TCP/IP" ? "tcp" : mode };
}

export function readProtocol(properties: ModbusProperties): Protocol {
  return parse(protocolSchema, properties);
}

/** The map with these entries added, an array as one entry for each of its data addresses. */
export function extendDataMap(
  map: ReadonlyMap<number, TypedPoint>,
  entries: ModbusProperties,
  protocol: Protocol,
): Map<number, TypedPoint> {
  if (!isRecord(entries)) {
    refuse([], { cause: "the data map is not an object", fix: "give each point under its data address" });
  }
  const extended = new Map(map);
  const schema = pointSchema(protocol);
  for (const [key, entry] of Object.entries(entries)) {
    if (!/^\d+$/.test(key) || Number(key) > MAX_DATA_ADDRESS) {
      refuse([key], { cause: "this is not a data address", fix: `write a whole number from 0 to ${MAX_DATA_ADDRESS}` });
    }
    const typed = parse(schema, entry, key);
    const idle = DEVICE_ONLY_KEYS.find((name) => typed[name] !== undefined);
    if (idle !== undefined) refuse([key, idle], { cause: "it does nothing in a data map", fix: "remove it" });
    for (let index = 0; index < (typed.count ?? 1); index++) {
      extended.set(Number(key) + index, { ...elementOf(typed, index), count: undefined });
    }
    if (extended.size > MAX_POINTS) {
      refuse([key], { cause: `it makes more than ${MAX_POINTS} points`, fix: "map fewer" });
    }
  }
  return extended;
}

/** By data address. A factor is named by its data address too. */
export function resolveDataMap(
  map: ReadonlyMap<number, TypedPoint>,
  protocol: Protocol,
): Record<number, PointSettings> {
  return resolvePoints(
    listPoints(Object.fromEntries(map), (keys, cause, fix) => refuse(keys, { cause, fix })),
    protocol,
  );
}
