// The text mode of Victron Energy's VE.Direct: battery monitors, solar chargers, inverters and chargers.

import { quote } from "../../../core/base/text.ts";
import type { PointSpec } from "../../../core/pipeline/points/point.ts";
import type { PointValue } from "../../../core/pipeline/points/value_types.ts";
import { parseValue, Unparsable } from "../pattern.ts";
import { type LinesProfile, SERIAL_NUMBER_POINT, type TelegramValues } from "./profile.ts";
import { VeDirectReader } from "./vedirect_reader.ts";

interface Field {
  spec: PointSpec;
  read(text: string): PointValue | Unparsable | null;
}

/** The instrument sends a whole number, which has `decimals` digits after the point in this unit. */
function quantity(name: string, unit: string | undefined, decimals: number, kind: PointSpec["kind"] = "level"): Field {
  return {
    spec: { name, type: "float64", unit, kind, writable: false },
    read: (text) =>
      /^-?\d{1,15}$/.test(text) ? Number(`${text}e-${decimals}`) : new Unparsable(`${quote(text)} is not a number`),
  };
}

function plain(name: string, type: PointSpec["type"]): Field {
  return { spec: { name, type, writable: false }, read: (text) => parseValue(text, type, ".") };
}

const count = (name: string): Field => quantity(name, undefined, 0, "counter");
const timeToGo = quantity("time_to_go", "min", 0);

/** By label. */
const FIELDS = new Map(Object.entries<Field>({
  "SER#": plain(SERIAL_NUMBER_POINT, "string"),
  PID: plain("product_id", "string"),
  FW: plain("firmware", "string"),
  FWE: plain("firmware", "string"),
  V: quantity("voltage", "V", 3),
  V2: quantity("voltage_2", "V", 3),
  V3: quantity("voltage_3", "V", 3),
  VS: quantity("auxiliary_voltage", "V", 3),
  VM: quantity("midpoint_voltage", "V", 3),
  DM: quantity("midpoint_deviation", "%", 1),
  I: quantity("current", "A", 3),
  I2: quantity("current_2", "A", 3),
  I3: quantity("current_3", "A", 3),
  P: quantity("power", "W", 0),
  T: quantity("temperature", "°C", 0),
  CE: quantity("consumed_charge", "Ah", 3),
  SOC: quantity("state_of_charge", "%", 1),
  // While the battery is not being discharged, the time is -1.
  TTG: { ...timeToGo, read: (text) => text === "-1" ? null : timeToGo.read(text) },
  VPV: quantity("panel_voltage", "V", 3),
  PPV: quantity("panel_power", "W", 0),
  IL: quantity("load_current", "A", 3),
  LOAD: plain("load", "bool"),
  Alarm: plain("alarm", "bool"),
  Relay: plain("relay", "bool"),
  AR: plain("alarm_reason", "uint32"),
  OR: plain("off_reason", "uint32"),
  WARN: plain("warning_reason", "uint32"),
  ERR: plain("error_code", "uint32"),
  CS: plain("state", "uint32"),
  MPPT: plain("tracker_mode", "uint32"),
  MODE: plain("mode", "uint32"),
  MON: plain("monitor_mode", "int32"),
  AC_OUT_V: quantity("ac_voltage", "V", 2),
  AC_OUT_I: quantity("ac_current", "A", 1),
  AC_OUT_S: quantity("ac_apparent_power", "VA", 0),
  DC_IN_V: quantity("input_voltage", "V", 2),
  DC_IN_I: quantity("input_current", "A", 1),
  DC_IN_P: quantity("input_power", "W", 0),
  H1: quantity("deepest_discharge", "Ah", 3),
  H2: quantity("last_discharge", "Ah", 3),
  H3: quantity("average_discharge", "Ah", 3),
  H4: count("charge_cycles"),
  H5: count("full_discharges"),
  H6: quantity("total_charge_drawn", "Ah", 3, "total"),
  H7: quantity("lowest_voltage", "V", 3),
  H8: quantity("highest_voltage", "V", 3),
  H9: quantity("time_since_full", "s", 0),
  H10: count("synchronisations"),
  H11: count("low_voltage_alarms"),
  H12: count("high_voltage_alarms"),
  H13: count("low_auxiliary_voltage_alarms"),
  H14: count("high_auxiliary_voltage_alarms"),
  H15: quantity("lowest_auxiliary_voltage", "V", 3),
  H16: quantity("highest_auxiliary_voltage", "V", 3),
  H17: quantity("energy_discharged", "kWh", 2, "counter"),
  H18: quantity("energy_charged", "kWh", 2, "counter"),
  H19: quantity("yield_total", "kWh", 2, "counter"),
  H20: quantity("yield_today", "kWh", 2, "counter"),
  H21: quantity("peak_power_today", "W", 0),
  H22: quantity("yield_yesterday", "kWh", 2),
  H23: quantity("peak_power_yesterday", "W", 0),
  HSDS: plain("day_number", "uint32"),
}));
const SOLAR_CHARGER_LABELS = "SER# PID FW V I VPV PPV CS MPPT OR ERR LOAD IL H19 H20 H21 H22 H23 HSDS".split(" ");

export const VE_DIRECT: LinesProfile = {
  specs: [...new Map(FIELDS.values().map(({ spec }) => [spec.name, spec])).values()],
  usualPoints: SOLAR_CHARGER_LABELS.map((label) => FIELDS.get(label)!.spec.name),
  periodMs: 2000,
  // A battery monitor sends its history in a block of its own, and a few blocks of one kind may be lost in a row.
  telegramsPerCycle: 8,
  bauds: [19_200],
  wiringAdvice: "VE.Direct has 19200 baud, and a device falls silent while another program sends it commands.",
  createReader: (take) => new VeDirectReader(take, valuesOf),
};

function valuesOf(texts: ReadonlyMap<string, string>): TelegramValues {
  const values: TelegramValues = new Map();
  for (const [label, { spec, read }] of FIELDS) {
    const text = texts.get(label);
    if (text !== undefined) values.set(spec.name, text === "---" ? null : read(text));
  }
  return values;
}
