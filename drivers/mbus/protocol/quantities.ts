// What a VIF means (sections 8.4.3 and 8.4.4, with the codes that EN 13757-3 has added), and the unit that users get.

/** A number is raw x 10^exponent x times / per + offset. */
export interface Quantity {
  name: string;
  /** "flags" are unsigned and never scaled, an "identifier" is text, and a "secret" is never shown. */
  kind: "number" | "flags" | "identifier" | "date" | "secret";
  unit?: string;
  exponent: number;
  times: number;
  per: number;
  offset: number;
}

type Conversion = Partial<Pick<Quantity, "times" | "per" | "offset">>;
type Table = ReadonlyMap<number, Quantity>;
type Rows = [code: number, quantity: Quantity][];

const FROM_KILOJOULES = { per: 3600 };
const FROM_KILOJOULES_AN_HOUR = { times: 1000, per: 3600 };
const FROM_MEGACALORIES = { times: 1163, per: 1000 };
const FROM_CUBIC_FEET = { times: 28_316_846_592, per: 1e12 };
const FROM_US_GALLONS = { times: 3_785_411_784, per: 1e12 };
const FROM_US_GALLONS_A_MINUTE = { times: 60 * FROM_US_GALLONS.times, per: FROM_US_GALLONS.per };
const FROM_FAHRENHEIT_STEPS = { times: 5, per: 9 };
const FROM_FAHRENHEIT = { ...FROM_FAHRENHEIT_STEPS, offset: -160 / 9 };
/** The steps of a duration, in seconds: a second, a minute, an hour, a day, and the mean month and year. */
const STEPS_S = [1, 60, 3600, 86_400, 2_629_746, 31_556_952];

export function quantity(name: string, kind: Quantity["kind"] = "number", unit?: string): Quantity {
  return { name, kind, unit, exponent: 0, times: 1, per: 1, offset: 0 };
}

/** `step` counts from 0 for seconds. */
export function duration(name: string, step: number, unit: "s" | "h" = "s"): Quantity {
  return { ...quantity(name, "number", unit), times: STEPS_S[step], per: unit === "h" ? 3600 : 1 };
}

/** The codes from `first` to `last`, of which each is ten times the one before. */
function decades(first: number, last: number, name: string, unit: string, exponent: number, from?: Conversion): Rows {
  return Array.from({ length: last - first + 1 }, (_, index) => [
    first + index,
    { ...quantity(name, "number", unit || undefined), exponent: exponent + index, ...from },
  ]);
}

function durations(first: number, last: number, name: string, unit: "s" | "h" = "s", firstStep = 0): Rows {
  return Array.from(
    { length: last - first + 1 },
    (_, index) => [first + index, duration(name, firstStep + index, unit)],
  );
}

/** One name for each code from `first` on. */
function each(first: number, kind: Quantity["kind"], ...names: string[]): Rows {
  return names.map((name, index) => [first + index, quantity(name, kind)]);
}

export const PRIMARY_QUANTITIES: Table = new Map([
  ...decades(0x00, 0x07, "energy", "kWh", -6),
  ...decades(0x08, 0x0f, "energy", "kWh", -3, FROM_KILOJOULES),
  ...decades(0x10, 0x17, "volume", "m3", -6),
  ...decades(0x18, 0x1f, "mass", "kg", -3),
  ...durations(0x20, 0x23, "on_time", "h"),
  ...durations(0x24, 0x27, "operating_time", "h"),
  ...decades(0x28, 0x2f, "power", "W", -3),
  ...decades(0x30, 0x37, "power", "W", -3, FROM_KILOJOULES_AN_HOUR),
  ...decades(0x38, 0x3f, "volume_flow", "m3/h", -6),
  ...decades(0x40, 0x47, "volume_flow", "m3/h", -7, { times: 60 }),
  ...decades(0x48, 0x4f, "volume_flow", "m3/h", -9, { times: 3600 }),
  ...decades(0x50, 0x57, "mass_flow", "kg/h", -3),
  ...decades(0x58, 0x5b, "flow_temperature", "°C", -3),
  ...decades(0x5c, 0x5f, "return_temperature", "°C", -3),
  ...decades(0x60, 0x63, "temperature_difference", "K", -3),
  ...decades(0x64, 0x67, "external_temperature", "°C", -3),
  ...decades(0x68, 0x6b, "pressure", "bar", -3),
  ...each(0x6c, "date", "date", "date_time"),
  ...each(0x6e, "number", "heat_cost_units"),
  ...durations(0x70, 0x73, "averaging_duration"),
  ...durations(0x74, 0x77, "actuality_duration"),
  ...each(0x78, "identifier", "fabrication_number", "identification"),
  ...each(0x7a, "flags", "bus_address"),
]);

/** After the VIF FD. */
const MAIN_EXTENSION: Table = new Map([
  ...decades(0x00, 0x03, "credit", "", -3),
  ...decades(0x04, 0x07, "debit", "", -3),
  ...each(0x08, "flags", "access_number", "medium", "manufacturer"),
  ...each(0x0b, "identifier", "parameter_set", "model", "hardware_version", "firmware_version", "software_version"),
  ...each(0x10, "identifier", "customer_location", "customer"),
  ...each(0x12, "secret", "user_code", "operator_code", "system_operator_code", "developer_code", "password"),
  ...each(0x17, "flags", "error_flags", "error_mask"),
  ...each(0x19, "secret", "security_key"),
  ...each(0x1a, "flags", "digital_output", "digital_input", "baud_rate", "response_delay_bits", "retries"),
  ...each(0x20, "flags", "first_storage_number", "last_storage_number", "storage_block_size"),
  ...durations(0x24, 0x29, "storage_interval"),
  ...durations(0x2c, 0x2f, "time_since_readout"),
  ...each(0x30, "date", "tariff_start"),
  ...durations(0x31, 0x33, "tariff_duration", "s", 1),
  ...durations(0x34, 0x39, "tariff_period"),
  ...each(0x3a, "number", "dimensionless"),
  ...decades(0x40, 0x4f, "voltage", "V", -9),
  ...decades(0x50, 0x5f, "current", "A", -12),
  ...each(0x60, "flags", "reset_count", "cumulation_count", "control_signal", "day_of_week", "week_number"),
  ...each(0x65, "date", "day_change"),
  ...each(0x66, "flags", "parameter_activation", "supplier_information"),
  ...durations(0x68, 0x6b, "time_since_cumulation", "h", 2),
  ...durations(0x6c, 0x6f, "battery_operating_time", "h", 2),
  ...each(0x70, "date", "battery_change"),
  ...durations(0x74, 0x74, "battery_remaining_time", "h", 3),
]);

/** After the VIF FB. */
const ALTERNATE_EXTENSION: Table = new Map([
  ...decades(0x00, 0x01, "energy", "kWh", 2),
  ...decades(0x02, 0x03, "reactive_energy", "kvarh", 0),
  ...decades(0x04, 0x05, "apparent_energy", "kVAh", 0),
  ...decades(0x08, 0x09, "energy", "kWh", 5, FROM_KILOJOULES),
  ...decades(0x0c, 0x0f, "energy", "kWh", -1, FROM_MEGACALORIES),
  ...decades(0x10, 0x11, "volume", "m3", 2),
  ...decades(0x14, 0x17, "reactive_power", "var", 0),
  ...decades(0x18, 0x19, "mass", "kg", 5),
  ...decades(0x1a, 0x1b, "relative_humidity", "%", -1),
  ...decades(0x20, 0x20, "volume", "m3", 0, FROM_CUBIC_FEET),
  ...decades(0x21, 0x21, "volume", "m3", -1, FROM_CUBIC_FEET),
  ...decades(0x22, 0x23, "volume", "m3", -1, FROM_US_GALLONS),
  ...decades(0x24, 0x24, "volume_flow", "m3/h", -3, FROM_US_GALLONS_A_MINUTE),
  ...decades(0x25, 0x25, "volume_flow", "m3/h", 0, FROM_US_GALLONS_A_MINUTE),
  ...decades(0x26, 0x26, "volume_flow", "m3/h", 0, FROM_US_GALLONS),
  ...decades(0x28, 0x29, "power", "W", 5),
  ...decades(0x2c, 0x2f, "frequency", "Hz", -3),
  ...decades(0x30, 0x31, "power", "W", 5, FROM_KILOJOULES_AN_HOUR),
  ...decades(0x34, 0x37, "apparent_power", "VA", 0),
  ...decades(0x58, 0x5b, "flow_temperature", "°C", -3, FROM_FAHRENHEIT),
  ...decades(0x5c, 0x5f, "return_temperature", "°C", -3, FROM_FAHRENHEIT),
  ...decades(0x60, 0x63, "temperature_difference", "K", -3, FROM_FAHRENHEIT_STEPS),
  ...decades(0x64, 0x67, "external_temperature", "°C", -3, FROM_FAHRENHEIT),
  ...decades(0x70, 0x73, "temperature_limit", "°C", -3, FROM_FAHRENHEIT),
  ...decades(0x74, 0x77, "temperature_limit", "°C", -3),
  ...decades(0x78, 0x7f, "cumulative_max_power", "W", -3),
]);

/** By the VIF that says so. The first VIFE is then the code. */
export const EXTENSION_TABLES: ReadonlyMap<number, Table> = new Map([[0xfd, MAIN_EXTENSION], [
  0xfb,
  ALTERNATE_EXTENSION,
]]);

/** The units of the fixed data structure (section 8.3.2). */
export const FIXED_QUANTITIES: Table = new Map([
  ...decades(0x02, 0x0a, "energy", "kWh", -3),
  ...decades(0x0b, 0x13, "energy", "kWh", 0, FROM_KILOJOULES),
  ...decades(0x14, 0x1c, "power", "W", 0),
  ...decades(0x1d, 0x25, "power", "W", 0, FROM_KILOJOULES_AN_HOUR),
  ...decades(0x26, 0x2e, "volume", "m3", -6),
  ...decades(0x2f, 0x37, "volume_flow", "m3/h", -6),
  ...decades(0x38, 0x38, "temperature", "°C", -3),
  ...each(0x39, "number", "heat_cost_units"),
]);
