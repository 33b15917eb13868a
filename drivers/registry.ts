import type { DriverRegistry } from "../core/pipeline/devices/driver.ts";

/** By the value of a device's `driver`. Each must pass the conformance test. */
export const DRIVERS: DriverRegistry = {
  app: async () => (await import("./app/driver.ts")).appDriver,
  bacnet: async () => (await import("./bacnet/driver.ts")).bacnetDriver,
  can: async () => (await import("./can/driver.ts")).canDriver,
  computed: async () => (await import("./computed/driver.ts")).computedDriver,
  lines: async () => (await import("./lines/driver.ts")).linesDriver,
  mbus: async () => (await import("./mbus/driver.ts")).mbusDriver,
  nmea: async () => (await import("./nmea/driver.ts")).nmeaDriver,
  modbus: async () => (await import("./modbus/driver.ts")).modbusDriver,
  mvb: async () => (await import("./mvb/driver.ts")).mvbDriver,
  pcn: async () => (await import("./pcn/driver.ts")).pcnDriver,
};
