import type { DriverRegistry } from "../core/devices/driver.ts";

export const DRIVERS: DriverRegistry = {
  modbus: async () => (await import("./modbus/driver.ts")).modbusDriver,
};
