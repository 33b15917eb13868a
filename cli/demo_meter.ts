import { registerCodec, type RegisterType } from "../drivers/modbus/protocol/register_codec.ts";
import { createTables, respond } from "../drivers/modbus/protocol/responder.ts";
import { simulateRtuDevices } from "../drivers/modbus/simulator.ts";
import type { PtyDevice } from "../transports/serial/pty_device.ts";

/** The meter's entry under `devices`. */
export const METER_CONFIG = `
  meter:
    driver: modbus
    port: rs485
    unitId: 1
    everyMs: 1000
    points:
      voltage: { table: holding, address: 0, type: float32, unit: V }
      limit: { table: holding, address: 2, type: int16, scale: 0.1, unit: A, writable: true }
      current: { table: holding, address: 3, scale: 0.01, unit: A }
      energy: { table: holding, address: 4, type: uint32, scale: 0.001, unit: kWh }
      relay: { table: coil, address: 0, writable: true }
`;

/** An energy meter on a pty. Its load wanders, stays under `limit`, and stops while `relay` is off. */
export function simulateMeter(): PtyDevice {
  const tables = createTables(8);
  const set = (address: number, type: RegisterType, value: number): void => {
    const view = new DataView(registerCodec({ type, order: "ABCD" }).encode(value).buffer);
    for (let index = 0; index < view.byteLength / 2; index++) {
      tables.holding[address + index] = view.getUint16(index * 2);
    }
  };
  set(2, "int16", 160);
  tables.coil[0] = 1;
  let energyWh = 1_284_500;
  let lastSeconds = performance.now() / 1000;

  return simulateRtuDevices((unitId, pdu) => {
    if (unitId !== 1) return undefined;
    const seconds = performance.now() / 1000;
    const volts = 230 + 1.5 * Math.sin(seconds / 3);
    const limitAmps = Math.max(0, new Int16Array(tables.holding.buffer)[2] / 10);
    const amps = tables.coil[0] ? Math.min(12 + 2 * Math.sin(seconds / 5), limitAmps) : 0;
    energyWh += volts * amps * (seconds - lastSeconds) / 3600;
    lastSeconds = seconds;
    set(0, "float32", Math.round(volts * 10) / 10);
    set(3, "uint16", Math.round(amps * 100));
    set(4, "uint32", Math.floor(energyWh));
    return respond(tables, pdu);
  });
}
