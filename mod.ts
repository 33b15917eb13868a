/**
 * Sluice as a library. Every export here keeps working in later releases.
 *
 * @module
 */

export { VERSION } from "./core/version.ts";
export * from "./drivers/modbus/mod.ts";
