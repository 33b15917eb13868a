/**
 * Sluice as a library. Every export here keeps working in later releases.
 *
 * @module
 */

export * from "./drivers/pcn/mod.ts";
export { DataService, type DataServiceOptions } from "./core/data_service.ts";
export { Refusal } from "./core/base/errors.ts";
export { parseXml, XmlError } from "./core/input/xml/parse.ts";
export { evaluateXPath, XPathException, XPathResult } from "./core/input/xml/xpath_result.ts";
export { VERSION } from "./core/base/version.ts";
export * from "./drivers/modbus/mod.ts";
export * from "./transports/serial/mod.ts";
export type { App } from "./services/apps/api.ts";
export { readPositions } from "./drivers/nmea/positions.ts";
export type { Position } from "./core/pipeline/points/position.ts";
