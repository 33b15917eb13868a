export type ModbusErrorCode =
  | "INVALID_CONFIGURATION"
  | "INVALID_DATA_ADDRESS"
  | "INVALID_DATA_TYPE"
  | "INVALID_DATA_LENGTH"
  | "METHOD_NOT_SUPPORTED"
  | "NOT_AVAILABLE"
  | "NOT_CONNECTED"
  | "CONNECTION_FAILURE"
  | "TRANSACTION_FAILURE"
  | "RESPONSE_TIMEOUT";

/** Every failure of a `ModbusProtocolDevice`. */
export class ModbusProtocolError extends Error {
  override name = "ModbusProtocolError";

  /** `exceptionCode` is there when the device answered with an exception. */
  constructor(readonly code: ModbusErrorCode, message: string, readonly exceptionCode?: number) {
    super(message);
  }
}
