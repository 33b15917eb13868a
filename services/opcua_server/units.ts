// The UNECE codes of units (OPC UA part 8, 5.6.3), by the ways in which point lists spell them.

import { EUInformation, makeEUInformation, standardUnits } from "node-opcua-data-access";

/** Those that the library lacks, and other spellings of its own. Letter case matters: mW is not MW. */
const MORE_UNITS: [code: string, name: string, ...spellings: string[]][] = [
  ["2Z", "millivolt", "mV"],
  ["KVT", "kilovolt", "kV"],
  ["B84", "microampere", "µA", "uA"],
  ["4K", "milliampere", "mA"],
  ["B22", "kiloampere", "kA"],
  ["AMH", "ampere hour", "Ah"],
  ["E09", "milliampere hour", "mAh"],
  ["C31", "milliwatt", "mW"],
  ["WHR", "watt hour", "Wh"],
  ["KWH", "kilowatt hour", "kWh", "KWh", "KWH", "kwh"],
  ["MWH", "megawatt hour", "MWh"],
  ["GWH", "gigawatt hour", "GWh"],
  ["D46", "volt-ampere", "VA"],
  ["KVA", "kilovolt-ampere", "kVA", "KVA"],
  ["MVA", "megavolt-ampere", "MVA"],
  ["C79", "kilovolt-ampere hour", "kVAh"],
  ["D44", "var", "var", "VAr", "VAR", "Var"],
  ["KVR", "kilovar", "kvar", "kVAr", "kVAR", "kVar"],
  ["MAR", "megavar", "Mvar", "MVAr", "MVAR"],
  ["K3", "kilovar hour", "kvarh", "kVArh", "kVARh", "kVarh"],
  ["MAH", "megavar hour", "Mvarh", "MVArh", "MVARh"],
  ["OHM", "ohm", "Ω", "Ohm", "ohm"],
  ["B49", "kiloohm", "kΩ", "kOhm"],
  ["B75", "megaohm", "MΩ", "MOhm"],
  ["KJO", "kilojoule", "kJ"],
  ["3B", "megajoule", "MJ"],
  ["GV", "gigajoule", "GJ"],
  ["HUR", "hour", "h"],
  ["DAY", "day", "d"],
  ["MLT", "millilitre", "ml", "mL"],
  ["LTR", "litre", "l", "L"],
  ["G51", "litre per second", "l/s", "L/s"],
  ["L2", "litre per minute", "l/min", "L/min"],
  ["E32", "litre per hour", "l/h", "L/h"],
  ["MQS", "cubic metre per second", "m³/s"],
  ["MTK", "square metre", "m²"],
  ["KMT", "kilometre", "km"],
  ["TNE", "tonne", "t"],
  ["E93", "kilogram per hour", "kg/h"],
  ["KMQ", "kilogram per cubic metre", "kg/m³"],
  ["M1", "milligram per litre", "mg/l", "mg/L"],
  ["GQ", "microgram per cubic metre", "µg/m³", "ug/m³"],
  ["PS", "pound-force per square inch", "psi"],
  ["NU", "newton metre", "Nm", "N·m"],
  ["B47", "kilonewton", "kN"],
  ["RPM", "revolutions per minute", "rpm", "RPM", "1/min"],
  ["KNT", "knot", "kn"],
  ["CEL", "degree Celsius", "degC"],
  ["FAH", "degree Fahrenheit", "degF"],
  ["DD", "degree", "deg"],
  ["D54", "watt per square metre", "W/m²"],
  ["LUX", "lux", "lx", "lux"],
  ["2N", "decibel", "dB"],
  ["G42", "microsiemens per centimetre", "µS/cm", "uS/cm"],
];

/** Makes m³ and m3 one, and the several characters that look like a degree sign, a mu or an omega. */
function keyOf(spelling: string): string {
  return spelling.replace(/[º˚]/g, "°").normalize("NFKC").replace(/[ ^]/g, "");
}

const UNITS = new Map([
  ...Object.values(standardUnits).map((unit) => [keyOf(unit.displayName.text ?? ""), unit] as const),
  ...MORE_UNITS.flatMap(([code, name, ...spellings]) =>
    spellings.map((spelling) => [keyOf(spelling), makeEUInformation(code, spelling, name)] as const)
  ),
]);

/** It is shown as it was typed. A unit with no code here has the id -1, which OPC UA keeps for that. */
export function unitOf(text: string): EUInformation {
  const { unitId = -1, description = { text } } = UNITS.get(keyOf(text)) ?? {};
  return new EUInformation({ unitId, displayName: { text }, description });
}
