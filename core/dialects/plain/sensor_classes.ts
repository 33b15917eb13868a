// The device class and the state class that Home Assistant gets for a number. Its homeassistant/components/sensor/const.py
// says which units and which state classes go with each device class.

import type { DeviceClass, PointKind } from "../../pipeline/points/point.ts";

export interface SensorFacts {
  unit?: string;
  kind?: PointKind;
  deviceClass?: DeviceClass;
}

export interface SensorClasses {
  unit_of_measurement?: string;
  device_class?: string;
  state_class: string;
}

const ENERGY_UNITS = ["Wh", "kWh", "MWh", "GWh", "MJ", "GJ", "Mcal", "Gcal"];
/** Home Assistant refuses an entity whose class it does not know, and its older releases have none for these. */
const OTHER_ENERGY_UNITS = /^[kM]?(varh|VAh)$/i;

/** The units that say what a level is. K is left out, since it is mostly a difference, which must not be converted. */
const UNITS_BY_LEVEL_CLASS: Record<string, readonly string[]> = {
  voltage: ["V", "mV", "kV"],
  current: ["A", "mA"],
  power: ["W", "kW", "MW"],
  apparent_power: ["VA"],
  reactive_power: ["var", "kvar"],
  energy_storage: ENERGY_UNITS,
  frequency: ["Hz", "kHz"],
  temperature: ["°C", "°F"],
  pressure: ["Pa", "hPa", "kPa", "bar", "mbar", "psi"],
};

/** For each class that a point can be given, its units, and whether it must add up or must not. */
const GIVEN_CLASSES: Record<DeviceClass, { units: readonly (string | undefined)[]; addsUp?: boolean }> = {
  water: { units: ["m³", "L", "gal", "ft³", "CCF"], addsUp: true },
  gas: { units: ["m³", "L", "ft³", "CCF"], addsUp: true },
  volume: { units: ["m³", "L", "mL", "gal", "ft³"] },
  volume_flow_rate: { units: ["m³/h", "L/h", "L/min", "L/s", "gal/min"], addsUp: false },
  weight: { units: ["kg", "g", "lb"] },
  distance: { units: ["km", "m", "cm", "mm", "mi"] },
  speed: { units: ["km/h", "m/s", "mph", "kn"], addsUp: false },
  duration: { units: ["d", "h", "min", "s", "ms"] },
  battery: { units: ["%"], addsUp: false },
  humidity: { units: ["%"], addsUp: false },
  moisture: { units: ["%"], addsUp: false },
  power_factor: { units: ["%", undefined], addsUp: false },
  temperature: { units: ["°C", "°F", "K"], addsUp: false },
  irradiance: { units: ["W/m²"], addsUp: false },
  carbon_dioxide: { units: ["ppm"], addsUp: false },
  reactive_energy: { units: ["varh", "kvarh"], addsUp: true },
};

const STATE_CLASSES: Record<PointKind, string> = { counter: "total_increasing", total: "total", level: "measurement" };

/**
 * An energy of no known kind is a total. As a counter, each fall of it would be taken for a new meter, and the whole of
 * its reading booked as used.
 */
export function sensorClassesOf(facts: SensorFacts): SensorClasses {
  const deviceClass = deviceClassFault(facts) === undefined ? facts.deviceClass : undefined;
  const unit = deviceClass === undefined ? facts.unit : spelt(facts.unit);
  const isEnergy = ENERGY_UNITS.includes(unit!);
  const addsUp = deviceClass ? GIVEN_CLASSES[deviceClass].addsUp : isEnergy || OTHER_ENERGY_UNITS.test(unit ?? "");
  const kind = facts.kind ?? (addsUp ? "total" : "level");
  const ofUnit = kind === "level"
    ? Object.keys(UNITS_BY_LEVEL_CLASS).find((name) => UNITS_BY_LEVEL_CLASS[name].includes(unit!))
    : isEnergy
    ? "energy"
    : undefined;
  const given = deviceClass === "volume" && kind === "level" ? "volume_storage" : deviceClass;
  return { unit_of_measurement: unit, device_class: given ?? ofUnit, state_class: STATE_CLASSES[kind] };
}

/** Why Home Assistant would not take a point's `deviceClass`, and the fix. It is then left out. */
export function deviceClassFault({ unit, kind, deviceClass }: SensorFacts): string | undefined {
  if (deviceClass === undefined) return undefined;
  const { units, addsUp } = GIVEN_CLASSES[deviceClass];
  if (!units.includes(spelt(unit))) {
    return `takes ${deviceClass} only in ${units.filter(Boolean).join(", ")}. Give the point one of those as its unit.`;
  }
  return kind !== undefined && addsUp === (kind === "level")
    ? `does not take ${deviceClass} as a ${kind}. Change the point's kind or its deviceClass.`
    : undefined;
}

/** A unit as Home Assistant writes it. */
function spelt(unit: string | undefined): string | undefined {
  return unit?.replace(/^(m|ft)\^?3\b/, "$1³").replace(/m\^?2$/, "m²").replace(/^(m?)l\b/, "$1L");
}
