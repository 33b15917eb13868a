// The Modbus section of Home Assistant's configuration, or a file that it includes.

import { parseDocument } from "yaml";
import { messageOf } from "../../../core/base/errors.ts";
import { quote } from "../../../core/base/text.ts";
import { CsvError } from "../../../core/input/csv.ts";
import { firstFew } from "../../../core/input/lists/questions.ts";
import { isRecord } from "../../../core/input/source.ts";
import { fitsInMemory } from "../../../core/input/yaml/yaml_syntax.ts";
import { chooseDevice, type ForeignRow, type ForeignSource, recordsIn, tableOf } from "./foreign.ts";

type Entity = Record<string, unknown>;

const ORDERS: Record<string, string> = { none: "ABCD", word: "CDAB", byte: "BADC", word_byte: "DCBA" };
const TABLES: Record<string, string> = { coils: "coil", holdings: "holding" };
const KINDS: Record<string, string> = { total_increasing: "counter", total: "total", measurement: "level" };
const PLATFORMS: Record<string, (entity: Entity) => ForeignRow[]> = {
  sensors: (entity) => [sensor(entity)],
  binary_sensors: (entity) => [binarySensor(entity)],
  switches: (entity) => [toggle(entity)],
  lights: (entity) => [toggle(entity)],
  fans: (entity) => [toggle(entity)],
  climates: climate,
  covers: cover,
};
/** Keys whose effect a point list does not have. */
const LOST_KEYS = /^(min_value|max_value|zero_suppress|\w+_mode_register|hvac_\w+_(register|coil)|\w+_address)$/;
/** Real files have a few aliases for each entity. */
const MAX_ALIASES = 50_000;

/** Throws a CsvError. */
export function readHomeAssistant(text: string, hubName: string | undefined): ForeignSource {
  const root = parse(text);
  const section = recordsIn(isRecord(root) && "modbus" in root ? root.modbus : root);
  const hubs = section.some((entry) => "address" in entry)
    ? [{ sensors: section }]
    : section.filter((hub) => Object.keys(PLATFORMS).some((platform) => platform in hub));
  if (hubs.length === 0) {
    throw new CsvError(
      1,
      "it has no Modbus entities",
      'give the file with "modbus:" and its sensors, or the one that it includes',
    );
  }
  const hub: Entity = chooseDevice(hubs, hubName);
  const notes: string[] = [];
  const losers = new Map<string, string[]>();
  const rows = Object.entries(PLATFORMS).flatMap(([platform, rowsOf]) => {
    if (typeof hub[platform] === "string") {
      notes.push(`its ${platform} are in ${quote(hub[platform])}: import that file too`);
    }
    return recordsIn(hub[platform]).flatMap((entity) => {
      for (const key of Object.keys(entity).filter((key) => LOST_KEYS.test(key) && key !== "device_address")) {
        losers.set(key, [...losers.get(key) ?? [], `${entity.name}`]);
      }
      const unitId = unitIdOf(entity);
      const everyMs = Number(entity.scan_interval) * 1000 || undefined;
      return rowsOf(entity).map((row) => ({ name: entity.name, unitId, everyMs, ...row }));
    });
  });
  for (const [key, names] of losers) notes.push(`${key} is left out, of ${firstFew(names)}`);
  return { table: tableOf(rows, text), notes, deviceKeysFor: (unitId) => deviceKeys(hub, unitId) };
}

function unitIdOf({ slave, device_address }: Entity): unknown {
  return slave ?? device_address ?? 1;
}

function deviceKeys(hub: Entity, unitId: number | undefined): Record<string, string | number | undefined> {
  const entities = Object.keys(PLATFORMS).flatMap((platform) => recordsIn(hub[platform]))
    .filter((entity) => unitId === undefined || Number(unitIdOf(entity)) === unitId);
  const writesCoils = entities.some(({ write_type }) => write_type === "coils");
  const writesRegisters = entities.some(({ write_type, write_registers, target_temp_write_registers }) =>
    write_type === "holdings" ||
    [write_registers, target_temp_write_registers].some((flag) => /^(true|yes|on|1)$/i.test(`${flag}`))
  );
  return {
    writeFunctions: writesCoils
      ? writesRegisters ? "multiple" : "multipleCoils"
      : writesRegisters
      ? "multipleRegisters"
      : undefined,
    framing: hub.type === "rtuovertcp" ? "rtu" : hub.method === "ascii" ? "ascii" : undefined,
    transport: hub.type === "udp" ? "udp" : undefined,
    gapMs: Number(hub.message_wait_milliseconds) || undefined,
    connectDelayMs: Number(hub.delay) * 1000 || undefined,
  };
}

/** Every scalar is text, and that of a tag such as !secret is its name. */
function parse(text: string): unknown {
  if (!fitsInMemory(text)) {
    throw new CsvError(1, "this machine has too little memory for it", "keep only its Modbus section, or split that");
  }
  const fix = "give a file that Home Assistant accepts";
  let document;
  try {
    document = parseDocument(text, { schema: "failsafe", merge: true, uniqueKeys: false, logLevel: "error" });
    if (document.errors.length === 0) return document.toJS({ maxAliasCount: MAX_ALIASES });
  } catch (error) {
    throw new CsvError(1, `it is not YAML: ${messageOf(error)}`, fix);
  }
  const [{ linePos, message }] = document.errors;
  throw new CsvError(linePos?.[0].line ?? 1, `it is not YAML: ${message.replace(/ at line [^]*/, "")}`, fix);
}

function tableNamed(word: unknown): unknown {
  return TABLES[`${word}`] ?? word;
}

function countOf({ virtual_count, slave_count }: Entity): unknown {
  const more = virtual_count ?? slave_count ?? 0;
  return Number(more) === 0 ? undefined : Number(more) + 1 || more;
}

function sensor(entity: Entity): ForeignRow {
  const { data_type: word = "int16", structure, count, swap = "none", precision } = entity;
  // Older releases sized these by the count.
  const sized = /^(int|uint|float)$/.test(`${word}`)
    ? `${word}${16 * Number(count ?? (word === "float" ? 2 : 1))}`
    : word;
  const type = word === "custom" ? `${structure}`.replace(/^([<>!])1(?=\D$)/, "$1") : sized;
  const isText = word === "string" || /s$/.test(`${type}`);
  const order = ORDERS[/^true$/i.test(`${entity.reverse_order}`) ? "word" : `${swap}`] ?? swap;
  return {
    wireAddress: entity.address,
    table: tableNamed(entity.input_type ?? "holding"),
    // A little-endian structure reverses the bytes that the swap leaves.
    type: `${type}`.startsWith("<") && order !== "ABCD" ? `${type} after swap ${swap}` : type,
    order: `${type}`.startsWith("<") ? undefined : order,
    registers: word === "string" ? count : undefined,
    count: countOf(entity),
    unitName: entity.unit_of_measurement,
    kind: isText ? undefined : KINDS[`${entity.state_class}`],
    ...!isText && { multiplier: entity.scale, offset: entity.offset, roundTo: precision, noData: entity.nan_value },
  };
}

function binarySensor(entity: Entity): ForeignRow {
  const table = tableNamed(entity.input_type ?? "coil");
  const isRegister = table === "holding" || table === "input";
  const count = countOf(entity);
  // An array of bits would stay in one register, where Home Assistant takes one register for each.
  const bit = isRegister && count === undefined ? 0 : undefined;
  return { wireAddress: entity.address, table, type: "bool", bit, count };
}

/** Without `verify`, Home Assistant never reads it. */
function toggle(entity: Entity): ForeignRow {
  const table = tableNamed(entity.write_type ?? "holding");
  const { command_on: on = "1", command_off: off = "0" } = entity;
  const verify = isRecord(entity.verify) ? entity.verify : {};
  const readTable = tableNamed(verify.input_type ?? table);
  const isBit = (name: unknown): boolean => name === "coil" || name === "discrete_input";
  const readsAsWritten = isBit(readTable) === isBit(table) && Number(verify.state_on ?? on) === Number(on) &&
    Number(verify.state_off ?? off) === Number(off);
  const isRead = "verify" in entity && readsAsWritten;
  const readAddress = verify.address ?? entity.address;
  return {
    type: "bool",
    writable: true,
    ...!isBit(table) && { trueValue: on, falseValue: off },
    ...isRead
      ? {
        table: readTable,
        wireAddress: readAddress,
        writeAddress: readAddress === entity.address && readTable === table ? undefined : entity.address,
      }
      : { table, wireAddress: entity.address, readable: false },
  };
}

function climate(entity: Entity): ForeignRow[] {
  const { name, temperature_unit: unit = "C", scale, offset } = entity;
  const temperature = (kind: string): ForeignRow => ({
    ...sensor({
      ...entity,
      scale: entity[`${kind}_temp_scale`] ?? scale,
      offset: entity[`${kind}_temp_offset`] ?? offset,
    }),
    unitName: `°${`${unit}`.replace("°", "")}`,
  });
  const target = { name: `${name} target`, table: "holding", wireAddress: entity.target_temp_register, writable: true };
  return [temperature("current"), { ...temperature("target"), ...target }];
}

function cover(entity: Entity): ForeignRow[] {
  const command = { wireAddress: entity.address, table: tableNamed(entity.input_type ?? "holding"), writable: true };
  const status = { wireAddress: entity.status_register, table: entity.status_register_type ?? "holding" };
  return status.wireAddress === undefined ? [command] : [command, { name: `${entity.name} status`, ...status }];
}
