import { Refusal } from "../../core/base/errors.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import { BlockReader } from "./block_reader.ts";
import type { Bus } from "./bus.ts";
import { openBus } from "./connection.ts";
import { type IdentificationLevel, readIdentification } from "./identify.ts";
import type { TypedPoint } from "./point_schema.ts";
import type { ModbusFailure } from "./protocol/failure.ts";
import { type FieldPoint, fieldPoint, valueType } from "./protocol/field_point.ts";
import { Unreadable } from "./protocol/register_codec.ts";
import { maskWriteRequest, packWords, READ_DATA_OFFSET, readWriteRequest, wordsFrom } from "./protocol/request.ts";
import { type ModbusErrorCode, ModbusProtocolError } from "./protocol_error.ts";
import { completeKeys } from "./schema.ts";
import type { PointSettings } from "./settings.ts";
import { TransactionError, Unit } from "./unit.ts";
import * as inquiries from "./protocol/inquiries.ts";
import * as config from "./protocol_config.ts";

const DATA_TYPES = {
  bool: "boolean",
  int16: "short",
  uint16: "unsignedShort",
  int32: "int",
  uint32: "unsignedInt",
  int64: "long",
  uint64: "long",
  float32: "float",
  float64: "double",
  string: "object",
} as const;

/**
 * Names the type in which the value at a data address is read and written.
 *
 * ```ts
 * import type { ModbusDataType } from "sluice";
 *
 * const typesByAddress = new Map<number, ModbusDataType>();
 * ```
 */
export type ModbusDataType = typeof DATA_TYPES[keyof typeof DATA_TYPES] | "byte" | "char";
/**
 * Says whether a `ModbusProtocolDevice` has its connection.
 *
 * ```ts
 * import { type ModbusConnectStatus, ModbusProtocolDevice } from "sluice";
 *
 * const status: ModbusConnectStatus = new ModbusProtocolDevice().getConnectStatus();
 * ```
 */
export type ModbusConnectStatus = "NEVERCONNECTED" | "DISCONNECTED" | "CONNECTING" | "CONNECTED";

const FAILURE_CODES: Record<ModbusFailure["kind"], ModbusErrorCode> = {
  exception: "TRANSACTION_FAILURE",
  badReply: "TRANSACTION_FAILURE",
  outOfStep: "TRANSACTION_FAILURE",
  unconfirmed: "TRANSACTION_FAILURE",
  timeout: "RESPONSE_TIMEOUT",
  interrupted: "CONNECTION_FAILURE",
  notSent: "CONNECTION_FAILURE",
};

/**
 * A Modbus device whose points are reached by data addresses of the caller's choosing. Every failure is a
 * `ModbusProtocolError`.
 *
 * ```ts
 * import { ModbusProtocolDevice } from "sluice";
 *
 * const meter = new ModbusProtocolDevice();
 * meter.configureConnection({ host: "127.0.0.1:5020" });
 * meter.configureProtocol({ unitId: 1 });
 * meter.configureDataMap({ 100: { register: 30001, type: "float32" } });
 * await meter.connect();
 * console.log(await meter.readFloats(100, 1));
 * meter.disconnect();
 * ```
 */
export class ModbusProtocolDevice {
  #connection: config.ConnectionSettings | undefined;
  #protocol = config.readProtocol({});
  #dataMap = new Map<number, TypedPoint>();
  #points: Record<number, PointSettings> = {};
  #opening: Promise<Bus> | undefined;
  #unit: Unit | undefined;
  #hasConnected = false;

  configureConnection(properties: config.ModbusProperties): void {
    if (this.#opening) {
      throw new ModbusProtocolError("INVALID_CONFIGURATION", "Disconnect before changing the connection.");
    }
    this.#connection = config.readConnection(properties);
  }

  /** Replaces the last. While connected, it can turn to another unit on the same line. */
  configureProtocol(properties: config.ModbusProperties): void {
    const protocol = config.readProtocol(properties);
    this.#points = config.resolveDataMap(this.#dataMap, protocol);
    this.#protocol = protocol;
    this.#unit &&= new Unit(this.#unit.bus, this.#settings());
  }

  /** Points by data address. They are added, and replace any at the same addresses. A fault adds none. */
  configureDataMap(entries: config.ModbusProperties): void {
    const dataMap = config.extendDataMap(this.#dataMap, entries, this.#protocol);
    this.#points = config.resolveDataMap(dataMap, this.#protocol);
    this.#dataMap = dataMap;
  }

  /** From then on a lost connection is reopened, until `disconnect`. */
  async connect(): Promise<void> {
    if (!this.#connection) throw new ModbusProtocolError("INVALID_CONFIGURATION", "Call configureConnection first.");
    const { address } = this.#connection;
    const opening = this.#opening ??= openBus(address, this.#settings());
    const bus = await opening.catch((error) => {
      if (this.#opening === opening) this.#opening = undefined;
      throw new ModbusProtocolError(address.kind === "port" ? "NOT_AVAILABLE" : "INVALID_CONFIGURATION", error.message);
    });
    if (this.#opening !== opening) {
      bus.link.stop();
      throw new ModbusProtocolError("NOT_CONNECTED", "It was disconnected while it was connecting.");
    }
    this.#unit ??= new Unit(bus, this.#settings());
    this.#hasConnected = true;
  }

  disconnect(): void {
    this.#unit?.bus.link.stop();
    this.#unit = this.#opening = undefined;
  }

  getConnectStatus(): ModbusConnectStatus {
    if (this.#opening) return this.#unit?.bus.link.condition.state === "up" ? "CONNECTED" : "CONNECTING";
    return this.#hasConnected ? "DISCONNECTED" : "NEVERCONNECTED";
  }

  getProtocolName(): string {
    return "modbus";
  }

  getUnitAddress(): string {
    return `${this.#protocol.unitId}`;
  }

  /** The unit's name. */
  toString(): string {
    return this.#protocol.unitName ?? `unit ${this.#protocol.unitId}`;
  }

  /** The configured position, with its angles in degrees. */
  getNmeaPosition(): config.NmeaPosition | undefined {
    return this.#protocol.position && { ...this.#protocol.position };
  }

  /** The same with its angles in radians, as in OSGi. */
  getPosition(): config.NmeaPosition | undefined {
    const position = this.getNmeaPosition();
    for (const angle of ["latitude", "longitude", "track"] as const) if (position) position[angle] *= Math.PI / 180;
    return position;
  }

  isAddressMapped(dataAddress: number): boolean {
    return this.#dataMap.has(dataAddress);
  }

  getDataType(dataAddress: number): ModbusDataType {
    const point = this.#point(dataAddress);
    const type = DATA_TYPES[valueType(point)];
    return point.type === "char" ? "char" : point.byte !== undefined && type !== "double" ? "byte" : type;
  }

  /** The first of the consecutive data addresses that have this one's type. */
  getStartOfRange(dataAddress: number): number {
    return this.#edgeOfRange(dataAddress, -1);
  }

  getEndOfRange(dataAddress: number): number {
    return this.#edgeOfRange(dataAddress, 1);
  }

  readBooleans(dataAddress: number, count: number): Promise<boolean[]> {
    return this.#read(dataAddress, count, "boolean");
  }

  writeBooleans(dataAddress: number, data: ArrayLike<boolean>): Promise<void> {
    return this.#write(dataAddress, data, "boolean");
  }

  readBytes(dataAddress: number, count: number): Promise<number[]> {
    return this.#read(dataAddress, count, "byte");
  }

  writeBytes(dataAddress: number, data: ArrayLike<number>): Promise<void> {
    return this.#write(dataAddress, data, "byte");
  }

  readChars(dataAddress: number, count: number): Promise<string[]> {
    return this.#read(dataAddress, count, "char");
  }

  writeChars(dataAddress: number, data: ArrayLike<string>): Promise<void> {
    return this.#write(dataAddress, data, "char");
  }

  readShorts(dataAddress: number, count: number): Promise<number[]> {
    return this.#read(dataAddress, count, "short");
  }

  writeShorts(dataAddress: number, data: ArrayLike<number>): Promise<void> {
    return this.#write(dataAddress, data, "short");
  }

  readUnsignedShorts(dataAddress: number, count: number): Promise<number[]> {
    return this.#read(dataAddress, count, "unsignedShort");
  }

  writeUnsignedShorts(dataAddress: number, data: ArrayLike<number>): Promise<void> {
    return this.#write(dataAddress, data, "unsignedShort");
  }

  readInts(dataAddress: number, count: number): Promise<number[]> {
    return this.#read(dataAddress, count, "int");
  }

  writeInts(dataAddress: number, data: ArrayLike<number>): Promise<void> {
    return this.#write(dataAddress, data, "int");
  }

  readUnsignedInts(dataAddress: number, count: number): Promise<number[]> {
    return this.#read(dataAddress, count, "unsignedInt");
  }

  writeUnsignedInts(dataAddress: number, data: ArrayLike<number>): Promise<void> {
    return this.#write(dataAddress, data, "unsignedInt");
  }

  readLongs(dataAddress: number, count: number): Promise<bigint[]> {
    return this.#read(dataAddress, count, "long");
  }

  writeLongs(dataAddress: number, data: ArrayLike<bigint>): Promise<void> {
    return this.#write(dataAddress, data, "long");
  }

  readFloats(dataAddress: number, count: number): Promise<number[]> {
    return this.#read(dataAddress, count, "float");
  }

  writeFloats(dataAddress: number, data: ArrayLike<number>): Promise<void> {
    return this.#write(dataAddress, data, "float");
  }

  readDoubles(dataAddress: number, count: number): Promise<number[]> {
    return this.#read(dataAddress, count, "double");
  }

  writeDoubles(dataAddress: number, data: ArrayLike<number>): Promise<void> {
    return this.#write(dataAddress, data, "double");
  }

  /** The value at a data address of any type. */
  async readObject(dataAddress: number): Promise<PointValue> {
    return (await this.#read(dataAddress, 1))[0];
  }

  writeObject(dataAddress: number, data: PointValue): Promise<void> {
    return this.#write(dataAddress, [data]);
  }

  /** Function 7. */
  readExceptionStatus(): Promise<number> {
    return this.#use((unit, unitId) => unit.ask(inquiries.exceptionStatusInquiry(unitId)));
  }

  /** Function 8. Resolves to the words of the reply, or to none if the sub-function has no reply. */
  async diagnostics(subFunction: number, data?: readonly number[]): Promise<number[]> {
    return await this.#use((unit, unitId) =>
      unlessUnconfirmed(unit.ask(inquiries.diagnosticsInquiry(unitId, subFunction, data)))
    ) ?? [];
  }

  /** Function 11. */
  getCommEventCounter(): Promise<inquiries.EventCounter> {
    return this.#use((unit, unitId) => unit.ask(inquiries.eventCounterInquiry(unitId)));
  }

  /** Function 12. */
  getCommEventLog(): Promise<inquiries.EventLog> {
    return this.#use((unit, unitId) => unit.ask(inquiries.eventLogInquiry(unitId)));
  }

  /** Function 17. */
  reportServerId(): Promise<Uint8Array> {
    return this.#use((unit, unitId) => unit.ask(inquiries.serverIdInquiry(unitId)));
  }

  /** Function 22, at an address on the wire. */
  async maskWriteRegister(address: number, andMask: number, orMask: number): Promise<void> {
    await this.#use((unit, unitId) =>
      unlessUnconfirmed(unit.exchange(maskWriteRequest(unitId, address, andMask, orMask)))
    );
  }

  /** Function 23, at addresses on the wire. The device writes first. */
  readWriteRegisters(
    readAddress: number,
    count: number,
    writeAddress: number,
    data: readonly number[],
  ): Promise<number[]> {
    return this.#use(async (unit, unitId) => {
      const request = readWriteRequest(unitId, { address: readAddress, count }, {
        address: writeAddress,
        data: packWords(data),
      });
      return wordsFrom(await unit.exchange(request), READ_DATA_OFFSET);
    });
  }

  /** Function 43/14. */
  readDeviceIdentification(level: IdentificationLevel = "basic"): Promise<Record<string, string>> {
    return this.#use((unit) => readIdentification(unit, level));
  }

  #settings(): ReturnType<typeof completeKeys> {
    return completeKeys({ ...this.#connection!, ...this.#protocol }, this.#connection!.address.kind === "port");
  }

  #point(dataAddress: number): PointSettings {
    if (this.isAddressMapped(dataAddress)) return this.#points[dataAddress];
    throw new ModbusProtocolError("INVALID_DATA_ADDRESS", `Data address ${dataAddress} is not mapped.`);
  }

  #edgeOfRange(dataAddress: number, step: number): number {
    const type = this.getDataType(dataAddress);
    let edge = dataAddress;
    while (this.isAddressMapped(edge + step) && this.getDataType(edge + step) === type) edge += step;
    return edge;
  }

  #range(first: number, count: number, type: ModbusDataType | undefined): PointSettings[] {
    if (!Number.isInteger(count) || count < 1) {
      throw new ModbusProtocolError("INVALID_DATA_LENGTH", `The count must be a whole number from 1, not ${count}.`);
    }
    const points: PointSettings[] = [];
    for (let index = 0; index < count; index++) points.push(this.#point(first + index));
    const other = points.findIndex((_, index) => type !== undefined && this.getDataType(first + index) !== type);
    if (other < 0) return points;
    const message = `Data address ${first + other} has the type ${this.getDataType(first + other)}, not ${type}.`;
    throw new ModbusProtocolError("INVALID_DATA_TYPE", message);
  }

  async #read<Value extends PointValue>(first: number, count: number, type?: ModbusDataType): Promise<Value[]> {
    const members = this.#range(first, count, type).map((point, index) => ({ ...fieldPoint(point), index }));
    const values: Value[] = [];
    await this.#use(async (unit) => {
      const silence = await new BlockReader<FieldPoint & { index: number }>(unit, members, {
        read({ index }, value): void {
          if (!(value instanceof Unreadable)) values[index] = value as Value;
          else throw new ModbusProtocolError("NOT_AVAILABLE", `Data address ${first + index}: ${value.reason}`);
        },
        failed({ index }, failure): void {
          throw new TransactionError({ ...failure, reason: `Data address ${first + index}: ${failure.reason}` });
        },
      }).read(unit.settings.retries);
      if (silence !== undefined) throw new TransactionError(silence);
    });
    return values;
  }

  async #write(first: number, data: ArrayLike<PointValue>, type?: ModbusDataType): Promise<void> {
    const points = this.#range(first, data?.length, type);
    const fixed = points.findIndex(({ writable }) => !writable);
    if (fixed >= 0) {
      const message = `Data address ${first + fixed} is read-only. Give it "writable: true".`;
      throw new ModbusProtocolError("METHOD_NOT_SUPPORTED", message);
    }
    await this.#use(async (unit) => {
      const failure = await unit.write(points.map((point, index) => [point, data[index]]));
      if (failure !== undefined && failure.kind !== "unconfirmed") throw new TransactionError(failure);
    });
  }

  async #use<Result>(work: (unit: Unit, unitId: number) => Promise<Result>): Promise<Result> {
    if (this.getConnectStatus() !== "CONNECTED") {
      const reason = this.#unit?.bus.link.condition.report().reason ?? "call connect first";
      throw new ModbusProtocolError("NOT_CONNECTED", `It is not connected: ${reason}`);
    }
    try {
      return await work(this.#unit!, this.#protocol.unitId);
    } catch (error) {
      if (error instanceof Refusal) throw new ModbusProtocolError("INVALID_DATA_TYPE", error.message);
      if (error instanceof RangeError) throw new ModbusProtocolError("INVALID_DATA_LENGTH", error.message);
      if (!(error instanceof TransactionError)) throw error;
      const { failure } = error;
      throw new ModbusProtocolError(
        FAILURE_CODES[failure.kind],
        failure.reason,
        "code" in failure ? failure.code : undefined,
      );
    }
  }
}

function unlessUnconfirmed<Result>(work: Promise<Result>): Promise<Result | undefined> {
  return work.catch((error) => {
    if (error instanceof TransactionError && error.failure.kind === "unconfirmed") return undefined;
    throw error;
  });
}
