export { type ModbusConnectStatus, type ModbusDataType, ModbusProtocolDevice } from "./protocol_device.ts";
export { type ModbusErrorCode, ModbusProtocolError } from "./protocol_error.ts";
