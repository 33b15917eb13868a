// The public parameters of the FMS interface of trucks and buses.

import { j1939Id } from "./j1939.ts";
import type { CanMessage, CanSignal } from "./model.ts";

const DOORS = 10;
const MAX_VIN_BYTES = 200;

function number(name: string, startBit: number, lengthBits: number, factor = 1, unit?: string, offset = 0): CanSignal {
  return { name, startBit, lengthBits, isBigEndian: false, encoding: "unsigned", factor, offset, unit };
}

function counter(name: string, startBit: number, factor: number, unit: string): CanSignal {
  return { ...number(name, startBit, 32, factor, unit), isCounter: true };
}

function flag(name: string, startBit: number): CanSignal {
  return { ...number(name, startBit, 2), encoding: "bool" };
}

function state(name: string, startBit: number, lengthBits: number, names: string[]): CanSignal {
  return { ...number(name, startBit, lengthBits), names: new Map(names.entries()) };
}

function gear(name: string, startBit: number): CanSignal {
  return { ...number(name, startBit, 8, 1, undefined, -125), names: new Map([[251, "park"]]) };
}

function message(name: string, pgn: number, cycleMs: number, ...signals: CanSignal[]): CanMessage {
  return { name, id: j1939Id(pgn, 0), lengthBytes: 8, cycleMs, j1939: "undeclared", signals };
}

const doors = Array.from({ length: DOORS }, (_, index) => [
  flag(`door_${index + 1}_locked`, 6 * index),
  flag(`door_${index + 1}_open`, 6 * index + 2),
  flag(`door_${index + 1}_enabled`, 6 * index + 4),
]).flat();

export const FMS_MESSAGES: readonly CanMessage[] = [
  message(
    "EEC1",
    61444,
    20,
    number("engine_speed", 24, 16, 0.125, "rpm"),
    number("engine_torque", 16, 8, 1, "%", -125),
  ),
  message("EEC2", 61443, 50, number("accelerator", 8, 8, 0.4, "%"), number("engine_load", 16, 8, 1, "%")),
  message("ETC2", 61445, 100, gear("selected_gear", 0), gear("current_gear", 24)),
  message(
    "CCVS",
    65265,
    100,
    number("vehicle_speed", 8, 16, 1 / 256, "km/h"),
    flag("parking_brake", 2),
    flag("brake", 28),
    flag("clutch", 30),
  ),
  message(
    "TCO1",
    65132,
    50,
    number("tachograph_speed", 48, 16, 1 / 256, "km/h"),
    state("driver_state", 0, 3, ["rest", "available", "work", "drive"]),
    flag("driver_card", 12),
  ),
  message("DD", 65276, 1000, number("fuel_level", 8, 8, 0.4, "%")),
  message("AT1T1I", 65110, 1000, number("adblue_level", 0, 8, 0.4, "%")),
  message("LFC", 65257, 1000, counter("fuel_used", 32, 0.5, "l")),
  message("HRLFC", 64777, 1000, counter("fuel_used_fine", 32, 0.001, "l")),
  message("LFE", 65266, 100, number("fuel_rate", 0, 16, 0.05, "l/h")),
  message("VDHR", 65217, 1000, counter("total_distance", 0, 0.005, "km")),
  message("SERV", 65216, 1000, number("service_distance", 8, 16, 5, "km", -160_635)),
  message("HOURS", 65253, 1000, counter("engine_hours", 0, 0.05, "h")),
  message("ET1", 65262, 1000, number("coolant_temperature", 0, 8, 1, "°C", -40)),
  message("AMB", 65269, 1000, number("outside_temperature", 24, 16, 1 / 32, "°C", -273)),
  message("AIR1", 65198, 1000, number("brake_air_1", 16, 8, 8, "kPa"), number("brake_air_2", 24, 8, 8, "kPa")),
  message("AS", 65237, 1000, flag("alternator_charging", 16)),
  message("VEP4", 64746, 1000, number("battery_level", 0, 16, 0.0025, "%")),
  message(
    "DC1",
    65102,
    100,
    state("doors", 0, 4, ["open", "closing", "closed"]),
    flag("ramp_out", 4),
    flag("doors_enabled", 6),
  ),
  message("DC2", 64933, 100, ...doors),
  message("VI", 65260, 10_000, { ...number("vin", 0, 8 * MAX_VIN_BYTES), encoding: "text" }),
];
