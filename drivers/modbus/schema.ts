import * as v from "valibot";
import { commonDeviceEntries, pointMap, requirePortOrHost } from "../../core/config/device_entry.ts";
import { choice, decimal, type Field, flag, integer, text } from "../../core/config/fields.ts";
import { section } from "../../core/config/structure.ts";
import {
  type Order,
  ORDERS,
  REGISTER_TYPES,
  registerCount,
  type RegisterType,
} from "../../core/modbus/register_codec.ts";
import { isBitTable, MAX_READ_REGISTERS, MAX_WRITE_REGISTERS, type Table, TABLES } from "../../core/modbus/request.ts";
import type { FramingName } from "./bus.ts";

export interface PointSettings {
  table: Table;
  address: number;
  type: RegisterType;
  order?: Order;
  registers?: number;
  scale?: number;
  offset?: number;
  unit?: string;
  writable: boolean;
}

export interface ModbusSettings {
  framing: FramingName;
  unitId: number;
  everyMs: number;
  timeoutMs: number;
  retries: number;
  order: Order;
  writeFunctions: "single" | "multiple";
  points: Record<string, PointSettings>;
}

const DAY_MS = 86_400_000;

const order = choice(ORDERS, {
  ab: "ABCD",
  ba: "BADC",
  abcdefgh: "ABCD",
  ghefcdab: "CDAB",
  badcfehg: "BADC",
  hgfedcba: "DCBA",
});

const point: Field<PointSettings> = v.pipe(
  section({
    table: choice(TABLES, { coils: "coil" }),
    address: integer(0, 65535),
    type: v.optional(choice(REGISTER_TYPES, { boolean: "bool" })),
    order: v.optional(order),
    registers: v.optional(integer(1, MAX_READ_REGISTERS)),
    scale: v.optional(decimal()),
    offset: v.optional(decimal()),
    unit: v.optional(text("a unit of measurement, such as kWh", 32)),
    writable: v.optional(flag(), false),
  }, ({ valid, has, report }) => {
    const { table, address, registers, scale, writable } = valid;
    if (scale === 0) report("scale", "a scale of 0 would erase every reading", "write the factor, such as 0.1");
    if (writable && (table === "input" || table === "discrete")) {
      report("writable", `Modbus cannot write to the ${table} table`, "remove it, or use the holding or coil table");
    }
    const type = has("type") ? valid.type : table && defaultType(table);
    if (type === undefined) return;
    if (table !== undefined && isBitTable(table) && type !== "bool") {
      return report("type", `the ${table} table holds only bits`, "remove it, or use the holding or input table");
    }
    for (const key of ["scale", "offset"] as const) {
      if (has(key) && (type === "bool" || type === "string")) report(key, `a ${type} is not a number`, "remove it");
    }
    if (type !== "string" && has("registers")) report("registers", "only a string takes a length", "remove it");
    if (type === "string" && !has("registers")) {
      report("registers", "a string needs a length", 'add "registers:" with half its number of bytes');
    }
    const count = registerCount({ type, registers });
    if (writable && count > MAX_WRITE_REGISTERS) {
      report("registers", `one write carries at most ${MAX_WRITE_REGISTERS} registers`, "shorten the string");
    }
    if (address !== undefined && address + count > 0x10000) {
      report("address", `its ${count} registers would run past address 65535`, "lower the address");
    }
  }),
  v.transform((settings) => ({ ...settings, type: settings.type ?? defaultType(settings.table) })),
);

function defaultType(table: Table): RegisterType {
  return isBitTable(table) ? "bool" : "uint16";
}

export const modbusSchema: Field<ModbusSettings> = v.pipe(
  section({
    ...commonDeviceEntries(502),
    framing: v.optional(choice(["rtu", "tcp"])),
    unitId: v.optional(integer(0, 255), 1),
    everyMs: v.optional(integer(1, DAY_MS), 1000),
    timeoutMs: v.optional(integer(1, 60_000), 1000),
    retries: v.optional(integer(0, 10), 1),
    order: v.optional(order, "ABCD"),
    writeFunctions: v.optional(choice(["single", "multiple"]), "single"),
    points: pointMap(point),
  }, (context) => {
    const { valid, has, report } = context;
    requirePortOrHost(context);
    if (valid.unitId === 0 && (valid.framing ?? (has("port") ? "rtu" : "tcp")) === "rtu") {
      report("unitId", "0 is the broadcast address, which no device answers", "write the device's own id, from 1");
    }
  }),
  v.transform((settings) => ({ ...settings, framing: settings.framing ?? (settings.port ? "rtu" : "tcp") })),
);
