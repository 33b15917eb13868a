export const TABLES = ["coil", "discrete", "input", "holding"] as const;
export type Table = typeof TABLES[number];

export const FunctionCode = {
  readCoils: 1,
  readDiscreteInputs: 2,
  readHoldingRegisters: 3,
  readInputRegisters: 4,
  writeCoil: 5,
  writeRegister: 6,
  readExceptionStatus: 7,
  diagnostics: 8,
  getEventCounter: 11,
  getEventLog: 12,
  writeCoils: 15,
  writeRegisters: 16,
  reportServerId: 17,
  maskWriteRegister: 22,
  readWriteRegisters: 23,
  encapsulated: 43,
} as const;

export const READ_FUNCTIONS: Record<Table, number> = {
  coil: FunctionCode.readCoils,
  discrete: FunctionCode.readDiscreteInputs,
  holding: FunctionCode.readHoldingRegisters,
  input: FunctionCode.readInputRegisters,
};

// What fits in the 253 bytes of a PDU, as the specification rounds it.
export const MAX_READ_BITS = 2000;
export const MAX_READ_REGISTERS = 125;
export const MAX_WRITE_BITS = 1968;
export const MAX_WRITE_REGISTERS = 123;
export const MAX_WRITE_REGISTERS_WITH_READ = 121;
export const MAX_PDU_BYTES = 253;
export const EXCEPTION_FLAG = 0x80;
/** A read's reply is the function code, a byte count and then the data. */
export const READ_DATA_OFFSET = 2;

/** A request with all that is known of its reply in advance. A poll builds it once and sends it many times. */
export interface Request {
  readonly unitId: number;
  readonly pdu: Uint8Array;
  readonly isWrite: boolean;
  /** How a good reply's PDU starts. */
  readonly replyPrefix: Uint8Array;
  /** Receives the reply's PDU, and is exactly as long. Empty if no reply will come. */
  reply: Uint8Array;
  /** Whether the reply is read before its transaction's `done` returns. It may then be left in `landed`, and not copied. */
  isDecodedAtOnce?: boolean;
  /** The bytes from the start of the reply's PDU on, if `reply` has not been filled. The next read overwrites them. */
  landed?: Uint8Array;
  /** For a reply of varying length, which replaces `reply`: the least that it can be, given how it starts. */
  readonly measureReply?: (start: Uint8Array) => number;
}

export function isBitTable(table: Table): boolean {
  return table === "coil" || table === "discrete";
}

export function maxReadCount(table: Table): number {
  return isBitTable(table) ? MAX_READ_BITS : MAX_READ_REGISTERS;
}

export function readRequest(unitId: number, table: Table, address: number, count: number, registerBytes = 2): Request {
  checkRange(address, count, maxReadCount(table));
  const dataBytes = isBitTable(table) ? Math.ceil(count / 8) : count * registerBytes;
  return {
    unitId,
    pdu: Uint8Array.of(READ_FUNCTIONS[table], ...word(address), ...word(count)),
    isWrite: false,
    replyPrefix: Uint8Array.of(READ_FUNCTIONS[table], dataBytes),
    reply: new Uint8Array(READ_DATA_OFFSET + dataBytes),
  };
}

export function writeCoilRequest(unitId: number, address: number, value: boolean): Request {
  checkRange(address, 1, 1);
  return writeRequest(unitId, [FunctionCode.writeCoil, ...word(address), value ? 0xff : 0, 0]);
}

export function writeRegisterRequest(unitId: number, address: number, data: Uint8Array, registerBytes = 2): Request {
  checkRange(address, data.length / registerBytes, 1);
  return writeRequest(unitId, [FunctionCode.writeRegister, ...word(address), ...data], 3 + registerBytes);
}

export function writeCoilsRequest(unitId: number, address: number, values: readonly boolean[]): Request {
  checkRange(address, values.length, MAX_WRITE_BITS);
  const data = packBits(values);
  return writeRequest(unitId, [
    FunctionCode.writeCoils,
    ...word(address),
    ...word(values.length),
    data.length,
    ...data,
  ]);
}

export function writeRegistersRequest(unitId: number, address: number, data: Uint8Array, registerBytes = 2): Request {
  const count = data.length / registerBytes;
  checkRange(address, count, MAX_WRITE_REGISTERS);
  return writeRequest(unitId, [FunctionCode.writeRegisters, ...word(address), ...word(count), data.length, ...data]);
}

/** The device keeps the bits of `andMask`, and takes the others from `orMask`. */
export function maskWriteRequest(unitId: number, address: number, andMask: number, orMask: number): Request {
  checkRange(address, 1, 1);
  return writeRequest(unitId, [FunctionCode.maskWriteRegister, ...word(address), ...word(andMask), ...word(orMask)], 7);
}

/** The device writes first, and then reads. */
export function readWriteRequest(
  unitId: number,
  read: { address: number; count: number },
  write: { address: number; data: Uint8Array },
): Request {
  const { pdu, reply } = readRequest(unitId, "holding", read.address, read.count);
  const { address, data } = write;
  checkRange(address, data.length / 2, MAX_WRITE_REGISTERS_WITH_READ);
  const code = FunctionCode.readWriteRegisters;
  return {
    unitId,
    pdu: Uint8Array.of(code, ...pdu.subarray(1), ...word(address), ...word(data.length / 2), data.length, ...data),
    isWrite: true,
    replyPrefix: Uint8Array.of(code, read.count * 2),
    reply,
  };
}

/** For a broadcast, which is sent once and which no device answers. */
export function withoutReply(request: Request): Request {
  return { ...request, reply: new Uint8Array() };
}

/** Whether the reply says more than that the request was carried out. */
export function fetchesData({ reply, replyPrefix }: Request): boolean {
  return reply.length > replyPrefix.length;
}

export function packWords(words: Iterable<number>): Uint8Array {
  return Uint8Array.from([...words].flatMap(word));
}

export function wordAt(bytes: Uint8Array, offset: number): number {
  return (bytes[offset] << 8) | bytes[offset + 1];
}

export function wordsFrom(bytes: Uint8Array, offset: number): number[] {
  return Array.from({ length: (bytes.length - offset) >> 1 }, (_, index) => wordAt(bytes, offset + index * 2));
}

export function packBits(values: ArrayLike<boolean | number>): Uint8Array {
  const data = new Uint8Array(Math.ceil(values.length / 8));
  for (let index = 0; index < values.length; index++) if (values[index]) data[index >> 3] |= 1 << (index & 7);
  return data;
}

export function bitAt(pdu: Uint8Array, dataOffset: number, index: number): boolean {
  return (pdu[dataOffset + (index >> 3)] & (1 << (index & 7))) !== 0;
}

// A write is answered with its own first bytes.
function writeRequest(unitId: number, bytes: number[], replyBytes = 5): Request {
  const pdu = Uint8Array.from(bytes);
  return { unitId, pdu, isWrite: true, replyPrefix: pdu.slice(0, replyBytes), reply: new Uint8Array(replyBytes) };
}

function word(value: number): [number, number] {
  if ((value & 0xffff) !== value) {
    throw new RangeError(`Cannot send ${value}: it must be a whole number from 0 to 65535`);
  }
  return [value >> 8, value & 0xff];
}

function checkRange(address: number, count: number, maxCount: number): void {
  if (!Number.isInteger(count) || count < 1 || count > maxCount || address < 0 || address + count > 0x10000) {
    throw new RangeError(
      `Cannot request ${count} items at address ${address}: 1 to ${maxCount} fit, at addresses 0 to 65535`,
    );
  }
}
