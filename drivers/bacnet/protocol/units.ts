// The symbols of BACnetEngineeringUnits (clause 21).

/** In the order of their codes, ten to a row. A dash is a code that has no symbol. */
const SYMBOLS = `
  m2 ft2 mA A Ω V kV MV VA kVA
  MVA var kvar Mvar ° - J kJ Wh kWh
  Btu thm ton·h J/kg Btu/lb 1/h 1/min Hz g/kg %RH
  mm m in ft W/ft2 W/m2 lm lx fc kg
  lb t kg/s kg/min kg/h lb/min lb/h W kW MW
  Btu/h hp TR Pa kPa bar psi cmH2O inH2O mmHg
  cmHg inHg °C K °F °C·d °F·d years months weeks
  d h min s m/s km/h ft/s ft/min mph ft3
  m3 gal(UK) l gal ft3/min m3/s gal(UK)/min l/s l/min gal/min
  ° °C/h °C/min °F/h °F/min - ppm ppb % %/s
  1/min 1/s psi/°F rad rpm - - - - -
  - - - - - in2 cm2 Btu/lb cm lb/s
  Δ°F K kΩ MΩ mV kJ/kg MJ J/K J/(kg·K) kHz
  MHz 1/h mW hPa mbar m3/h l/h kWh/m2 kWh/ft2 MJ/m2
  MJ/ft2 W/(m2·K) ft3/s %/ft %/m mΩ MWh kBtu MMBtu kJ/kg
  MJ/kg kJ/K MJ/K N g/s g/min t/h kBtu/h cs ms
  N·m mm/s mm/min m/min m/h m3/min m/s2 A/m A/m2 A·m2
  F H Ω·m S S/m T V/K V/m Wb cd
  cd/m2 K/h K/min J·s rad/s m2/N kg/m3 N·s N/m W/(m·K)
  µS ft3/h gal/h km µm g mg ml ml/s dB
  dBmV dBV mS varh kvarh Mvarh mmH2O ‰ g/g kg/kg
  g/kg mg/g mg/kg g/ml g/l mg/l µg/l g/m3 mg/m3 µg/m3
  ng/m3 g/cm3 Bq kBq MBq Gy mGy µGy Sv mSv
  µSv µSv/h dB(A) NTU pH g/m2 min/K Ω·m2/m A·s VAh
  kVAh MVAh varh kvarh Mvarh V2·h A2·h J/h ft3/d m3/d
  Wh/m3 J/m3 mol% Pa·s`.trim().split(/\s+/);

export const NO_UNITS = 95;

export function unitSymbol(code: number): string | undefined {
  return SYMBOLS[code] === "-" ? undefined : SYMBOLS[code];
}

export function unitCode(symbol: string | undefined): number {
  return symbol !== undefined && SYMBOLS.includes(symbol) ? SYMBOLS.indexOf(symbol) : NO_UNITS;
}
