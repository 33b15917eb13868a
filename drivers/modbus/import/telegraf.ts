// The [[inputs.modbus]] sections of Telegraf's configuration, in each of its three styles.

import { parse, TomlError } from "smol-toml";
import { CsvError } from "../../../core/input/csv.ts";
import { mapAt } from "../../../core/input/source.ts";
import { chooseDevice, type ForeignRow, type ForeignSource, recordsIn, tableOf } from "./foreign.ts";

type Section = Record<string, unknown>;

const TABLES = { coils: "coil", discrete_inputs: "discrete", holding_registers: "holding", input_registers: "input" };
const ORDERS: Record<string, string> = {
  MSW: "ABCD",
  "MSW-BE": "ABCD",
  "MSW-LE": "BADC",
  "LSW-BE": "CDAB",
  LSW: "DCBA",
  "LSW-LE": "DCBA",
};

/** Throws a CsvError. */
export function readTelegraf(text: string, deviceName: string | undefined): ForeignSource {
  const devices = recordsIn(mapAt(parseToml(text), "inputs").modbus);
  if (devices.length === 0) throw new CsvError(1, "it has no [[inputs.modbus]]", "give the file that has");
  const device = chooseDevice(devices, deviceName);
  const notes: string[] = [];
  const styles: Record<string, () => ForeignRow[]> = {
    register: () => registerStyle(device, notes),
    request: () => groupStyle(device.request),
    metric: () => groupStyle(device.metric),
  };
  const style = `${device.configuration_type ?? "register"}`;
  if (!Object.hasOwn(styles, style)) {
    throw new CsvError(1, "its configuration_type is not known", "write register, request or metric");
  }
  if (mapAt(device, "workarounds").string_register_location) notes.push("string_register_location is left out");
  return { table: tableOf(styles[style](), text), notes, deviceKeysFor: () => deviceKeys(device) };
}

function deviceKeys(device: Section): Record<string, string | number | undefined> {
  const { pause_between_requests, pause_after_connect, close_connection_after_read } = mapAt(device, "workarounds");
  const millisecondsIn = (duration: unknown): number | undefined => {
    const [, number, unit] = /^([\d.]+)(ms|s)$/.exec(`${duration}`) ?? [];
    return Math.round(Number(number) * (unit === "s" ? 1000 : 1)) || undefined;
  };
  return {
    framing: /^(rtu(?=overtcp)|ascii)/i.exec(`${device.transmission_mode}`)?.[0].toLowerCase(),
    gapMs: millisecondsIn(pause_between_requests),
    connectDelayMs: millisecondsIn(pause_after_connect),
    keepConnected: close_connection_after_read === true ? "false" : undefined,
  };
}

function parseToml(text: string): unknown {
  try {
    // Telegraf fills in the environment before it parses.
    return parse(text.replace(/=[ \t]*(\$\{\w+[^}\n]{0,100}\}|\$\w+)(?=[ \t]*(#|\r?$))/gm, '= "$1"'));
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    throw new CsvError(error.line, error.message.split("\n")[0], "give a file that Telegraf accepts");
  }
}

function registerStyle(device: Section, notes: string[]): ForeignRow[] {
  return Object.entries(TABLES).flatMap(([key, table]) =>
    recordsIn(device[key]).flatMap((field): ForeignRow[] => {
      const addresses = [field.address].flat();
      if (addresses.some((address, index) => index > 0 && address !== Number(addresses[0]) + index)) {
        notes.push(`${field.name} is left out, since its addresses do not follow each other`);
        return [];
      }
      const word = `${field.data_type}`;
      const type = /^U?FIXED$/.test(word)
        ? word.replace("FIXED", `INT${16 * addresses.length}`)
        // It was an unsigned integer in older releases.
        : word.replace(/^FLOAT32$/, "FLOAT32 (uint32 or float32)").replace("-IEEE", "");
      const general = { ...field, address: addresses[0], type, length: addresses.length };
      return [rowOf(general, table, field.byte_order, device.slave_id)];
    })
  );
}

function groupStyle(groups: unknown): ForeignRow[] {
  return recordsIn(groups).flatMap((group) =>
    recordsIn(group.fields).filter(({ omit }) => omit !== true).map((field) =>
      rowOf(field, field.register ?? group.register ?? "holding", group.byte_order, group.slave_id)
    )
  );
}

function rowOf(field: Section, table: unknown, order: unknown, unitId: unknown): ForeignRow {
  const place = { name: field.name, wireAddress: field.address, table, unitId };
  if (table === "coil" || table === "discrete") return place;
  const [, byteType, half] = /^(U?INT8)([LH])$/.exec(`${field.type}`) ?? [];
  const isNumber = field.type !== "BIT" && field.type !== "STRING";
  return {
    ...place,
    type: byteType ?? field.type,
    order: ORDERS[`${order}`] ?? order ?? "ABCD",
    byte: half && (half === "L" ? "low" : "high"),
    bit: field.type === "BIT" ? field.bit ?? 0 : undefined,
    registers: field.type === "STRING" ? field.length : undefined,
    multiplier: isNumber ? field.scale : undefined,
  };
}
