import * as v from "valibot";
import { checkedOnce } from "../../core/input/checked_once.ts";
import { choice, type Field, flag, integer, path } from "../../core/input/fields.ts";
import { isRecord } from "../../core/input/source.ts";
import { type RuleContext, section } from "../../core/input/structure.ts";
import { commonDeviceEntries, DAY_MS, pointMap, requirePortOrHost } from "../../core/pipeline/devices/device_entry.ts";
import type { BusSettings } from "./bus.ts";
import { LIST_ENTRIES, type RegisterListSettings } from "./lists/settings.ts";
import { ADDRESSINGS, orderField, type PointDefaults, registerBytesField, tableField } from "./point_keys.ts";
import { pointSchema, type TypedPoint } from "./point_schema.ts";
import { FRAMING_NAMES, type FramingName } from "./protocol/framing.ts";
import type { Order } from "./protocol/register_codec.ts";
import { MAX_READ_BITS, MAX_READ_REGISTERS } from "./protocol/request.ts";
import { REPLY_CHECK_NAMES, REPLY_CHECKS } from "./protocol/tolerances.ts";
import type { UnitSettings } from "./unit.ts";

export interface TypedDevice
  extends BusSettings, UnitSettings, Omit<RegisterListSettings, "unitId" | "isImport" | "typedElsewhere"> {
  everyMs: number;
  order: Order;
  profile?: string;
  /** Text is the path of a list. */
  points?: Record<string, TypedPoint | Amendment> | string;
}

/** An entry under `points` that gives no place, and so changes some keys of the profile's point. */
export interface Amendment {
  changes: Record<string, unknown>;
}

/** The keys of a link, which the library's connection shares. */
export const BUS_ENTRIES = {
  transport: v.optional(choice(["tcp", "udp"])),
  framing: v.optional(choice(FRAMING_NAMES, { mbap: "tcp" })),
  connectDelayMs: v.optional(integer(0, 60_000)),
  keepConnected: v.optional(flag()),
  checkTransactionId: v.optional(flag()),
  checkUnitId: v.optional(flag()),
  checkLength: v.optional(flag()),
  checkCrcOrder: v.optional(flag()),
  timeoutMs: v.optional(integer(1, 60_000), 1000),
};

/** The keys of one device on it, which the library's protocol shares. */
export const UNIT_ENTRIES = {
  unitId: v.optional(integer(0, 255), 1),
  broadcast: v.optional(flag()),
  retries: v.optional(integer(0, 10), 1),
  gapMs: v.optional(integer(0, 10_000), 0),
  maxGap: v.optional(integer(0, MAX_READ_BITS), 0),
  maxRegisters: v.optional(integer(1, MAX_READ_REGISTERS), MAX_READ_REGISTERS),
  maxBits: v.optional(integer(1, MAX_READ_BITS), MAX_READ_BITS),
  writeFunctions: v.optional(choice(["single", "multiple", "multipleCoils", "multipleRegisters"]), "single"),
  maskWrite: v.optional(flag(), true),
  order: v.optional(orderField, "ABCD"),
  table: v.optional(tableField),
  addressing: v.optional(choice(ADDRESSINGS)),
  registerBytes: v.optional(registerBytesField),
};

type Keys<Entries extends v.ObjectEntries> = v.InferOutput<v.ObjectSchema<Entries, undefined>>;
export type BusKeys = Keys<typeof BUS_ENTRIES>;
export type UnitKeys = Keys<typeof UNIT_ENTRIES>;

/** Fills in the defaults that depend on other keys. */
export function completeKeys<Given extends BusKeys & UnitKeys>(
  keys: Given,
  isSerial: boolean,
): Given & BusSettings & UnitSettings {
  const framing = keys.framing ?? defaultFraming(isSerial);
  return { ...keys, framing, broadcast: keys.broadcast ?? (keys.unitId === 0 && framing !== "tcp") };
}

function defaultFraming(isSerial: boolean): FramingName {
  return isSerial ? "rtu" : "tcp";
}

export function checkBusKeys({ valid, has, report }: RuleContext<BusKeys>, isSerial: boolean): void {
  for (const key of ["transport", "keepConnected"] as const) {
    if (has(key) && isSerial) report(key, "it is for a host, and not for a serial port", "remove it");
  }
  for (const key of REPLY_CHECK_NAMES) {
    const framings: readonly FramingName[] = REPLY_CHECKS[key];
    if (has(key) && !framings.includes(valid.framing ?? defaultFraming(isSerial))) {
      report(key, `it is only for ${framings.join(" or ")} framing`, "remove it");
    }
  }
}

export function checkUnitKeys({ valid, report }: RuleContext<UnitKeys>): void {
  if (valid.broadcast && valid.unitId) report("broadcast", "a broadcast goes to unit 0", 'add "unitId: 0"');
}

const schemasByDefaults = new Map<string, Field<TypedDevice>>();

// How a point's address reads depends on some of its device's keys.
export const modbusSchema: Field<TypedDevice> = v.lazy((entry) => {
  const peek = <Value>(key: string, schema: Field<Value>): Value | undefined =>
    v.parse(v.fallback(v.optional(schema), undefined), isRecord(entry) ? entry[key] : undefined);
  const defaults = {
    table: peek("table", tableField),
    addressing: peek("addressing", UNIT_ENTRIES.addressing),
    registerBytes: peek("registerBytes", registerBytesField),
  };
  const hasProfile = isRecord(entry) && entry.profile !== undefined;
  const key = JSON.stringify([defaults, hasProfile]);
  if (!schemasByDefaults.has(key)) schemasByDefaults.set(key, deviceSchema(defaults, hasProfile));
  return schemasByDefaults.get(key)!;
});

function deviceSchema(defaults: PointDefaults, hasProfile: boolean): Field<TypedDevice> {
  const whole = pointSchema(defaults);
  const amendment = v.pipe(v.unknown(), v.transform((changes) => ({ changes }) as Amendment));
  const isAmendment = (keys: unknown): boolean =>
    hasProfile && isRecord(keys) && !("address" in keys || "register" in keys);
  const listed = checkedOnce(pointMap<TypedPoint | Amendment>(v.lazy((keys) => isAmendment(keys) ? amendment : whole)));
  const file = path("a point list");
  return v.pipe(
    section({
      ...commonDeviceEntries(502),
      ...BUS_ENTRIES,
      ...UNIT_ENTRIES,
      everyMs: v.optional(integer(1, DAY_MS), 1000),
      profile: v.optional(file),
      ...LIST_ENTRIES,
      points: v.optional(v.lazy((points) => typeof points === "string" ? file : listed)),
    }, (context) => {
      const { valid, has, report } = context;
      requirePortOrHost(context);
      checkBusKeys(context, has("port"));
      checkUnitKeys(context);
      if (!has("points") && !has("profile")) {
        report(
          "points",
          "it is missing",
          'add "points:" with each point indented below it, or with the path of a CSV file, or a "profile:"',
        );
      }
      for (const key of Object.keys(LIST_ENTRIES) as (keyof typeof LIST_ENTRIES)[]) {
        if (has(key) && !has("profile") && typeof valid.points === "object") {
          report(key, "the points do not come from a file", "remove it");
        }
      }
    }),
    v.transform((keys) => completeKeys(keys, keys.port !== undefined)),
  );
}
