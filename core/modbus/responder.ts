// The server's side of functions 1-6, 15 and 16.

import { ExceptionCode } from "./failure.ts";
import {
  bitAt,
  EXCEPTION_FLAG,
  FunctionCode,
  isBitTable,
  MAX_WRITE_BITS,
  MAX_WRITE_REGISTERS,
  maxReadCount,
  packBits,
  READ_FUNCTIONS,
  type Table,
  TABLES,
} from "./request.ts";

/** A device's memory, one element for each bit or register. Addresses past the end are illegal. */
export type DataTables = Record<Table, Uint16Array>;

const WRITE_DATA_OFFSET = 6;

export function createTables(size: number): DataTables {
  return Object.fromEntries(TABLES.map((table) => [table, new Uint16Array(size)])) as DataTables;
}

/** Carries out a request's PDU, and returns the reply's. */
export function respond(tables: DataTables, pdu: Uint8Array): Uint8Array {
  const reply = carryOut(tables, pdu);
  return typeof reply === "number" ? Uint8Array.of(pdu[0] | EXCEPTION_FLAG, reply) : reply;
}

/** Returns the reply, or an exception code. */
function carryOut(tables: DataTables, pdu: Uint8Array): Uint8Array | number {
  const wordAt = (offset: number): number => (pdu[offset] << 8) | pdu[offset + 1];
  const [code, address, operand] = [pdu[0], wordAt(1), wordAt(3)];
  const store = (table: Table, isValid: boolean, count: number, valueAt: (index: number) => number) => {
    if (!isValid || count < 1) return ExceptionCode.illegalValue;
    if (address + count > tables[table].length) return ExceptionCode.illegalAddress;
    for (let index = 0; index < count; index++) tables[table][address + index] = valueAt(index);
    return pdu.slice(0, 5);
  };
  const carries = (dataBytes: number): boolean => pdu[5] === dataBytes && pdu.length === WRITE_DATA_OFFSET + dataBytes;

  switch (code) {
    case FunctionCode.writeCoil:
      return store("coil", pdu.length === 5 && (operand === 0 || operand === 0xff00), 1, () => Number(operand !== 0));
    case FunctionCode.writeRegister:
      return store("holding", pdu.length === 5, 1, () => operand);
    case FunctionCode.writeCoils: {
      const isValid = operand <= MAX_WRITE_BITS && carries(Math.ceil(operand / 8));
      return store("coil", isValid, operand, (index) => Number(bitAt(pdu, WRITE_DATA_OFFSET, index)));
    }
    case FunctionCode.writeRegisters: {
      const isValid = operand <= MAX_WRITE_REGISTERS && carries(operand * 2);
      return store("holding", isValid, operand, (index) => wordAt(WRITE_DATA_OFFSET + index * 2));
    }
  }

  const table = TABLES.find((candidate) => READ_FUNCTIONS[candidate] === code);
  if (table === undefined) return ExceptionCode.illegalFunction;
  if (pdu.length !== 5 || operand < 1 || operand > maxReadCount(table)) return ExceptionCode.illegalValue;
  if (address + operand > tables[table].length) return ExceptionCode.illegalAddress;
  const items = tables[table].subarray(address, address + operand);
  const data = isBitTable(table) ? packBits(items) : [...items].flatMap((item) => [item >> 8, item & 0xff]);
  return Uint8Array.of(code, data.length, ...data);
}
