import type { Registries } from "../core/config/load.ts";
import type { DriverRegistry } from "../core/devices/driver.ts";
import type { ServiceRegistry } from "../core/services/service.ts";

const DRIVERS: DriverRegistry = {
  modbus: async () => (await import("./modbus/driver.ts")).modbusDriver,
  mvb: async () => (await import("./mvb/driver.ts")).mvbDriver,
};

const SERVICES: ServiceRegistry = {
  modbusServer: async () => (await import("./modbus_server/service.ts")).modbusServer,
  opcua: async () => (await import("./opcua/service.ts")).opcuaServer,
};

export const REGISTRIES: Registries = { drivers: DRIVERS, services: SERVICES };
