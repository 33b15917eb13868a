// A city bus with three doors that drives from stop to stop, as the values of the FMS profile.

const [DRIVE_S, STOP_S] = [20, 10];
const TOP_KMH = 45;
const LITRES_PER_KM = 0.4;
const VIN = new TextEncoder().encode("SLUICE0SIMULATED1*");

/** By point. Those that it leaves out are "not available". */
export function routeValues(elapsedS: number): Record<string, number | Uint8Array> {
  const [legs, intoLegS] = [Math.floor(elapsedS / (DRIVE_S + STOP_S)), elapsedS % (DRIVE_S + STOP_S)];
  const phase = Math.PI * Math.min(intoLegS / DRIVE_S, 1);
  const kmh = TOP_KMH * Math.sin(phase);
  const km = TOP_KMH / 3600 * DRIVE_S / Math.PI * (2 * legs + 1 - Math.cos(phase));
  const isOpen = Number(intoLegS > DRIVE_S + 1 && intoLegS < DRIVE_S + STOP_S - 1);
  return {
    engine_speed: 600 + 20 * kmh,
    vehicle_speed: kmh,
    tachograph_speed: kmh,
    brake: Number(intoLegS > DRIVE_S / 2),
    parking_brake: 0,
    total_distance: 182_340 + km,
    fuel_used: 71_200 + LITRES_PER_KM * km,
    fuel_used_fine: 71_200 + LITRES_PER_KM * km,
    fuel_rate: 2 + LITRES_PER_KM * kmh,
    // The tank is filled again every 500 km.
    fuel_level: 80 - km % 500 / 10,
    engine_hours: 9120 + elapsedS / 3600,
    coolant_temperature: 84,
    outside_temperature: 12.5,
    doors: isOpen ? 0 : 2,
    doors_enabled: Number(intoLegS > DRIVE_S),
    door_1_open: isOpen,
    door_2_open: isOpen,
    door_3_open: isOpen,
    vin: VIN,
  };
}
