import type { Service } from "../core/gateway/service.ts";

/** By the key of their section in the configuration. */
export const SERVICES: Record<string, () => Promise<Service>> = {
  apps: async () => (await import("./apps/service.ts")).apps,
  history: async () => (await import("./history/service.ts")).history,
  modbusServer: async () => (await import("./modbus_server/service.ts")).modbusServer,
  opcua: async () => (await import("./opcua_server/service.ts")).opcuaServer,
};
