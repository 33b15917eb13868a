/**
 * Sluice as a library. Every export here keeps working in later releases.
 *
 * @module
 */

export { DataService, type DataServiceOptions } from "./core/data_service.ts";
export { Refusal } from "./core/errors.ts";
export { VERSION } from "./core/version.ts";
export * from "./drivers/modbus/mod.ts";
export * from "./drivers/serial/mod.ts";
