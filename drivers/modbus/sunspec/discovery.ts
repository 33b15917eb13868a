// Finds a device's SunSpec map, which is a marker and then a chain of models, each with its id and its length.

import { ExceptionCode, isException, type ModbusFailure, scopeOf } from "../protocol/failure.ts";
import { READ_DATA_OFFSET, readRequest, type Table, wordsFrom } from "../protocol/request.ts";
import { TransactionError, type Unit } from "../unit.ts";

export interface FoundModel {
  id: number;
  /** Of its header. */
  address: number;
  /** In registers, after the header. */
  length: number;
}

export const BASES = [40_000, 0, 50_000];
/** "SunS" */
export const MARKER = [0x5375, 0x6e53];
export const HEADER_REGISTERS = 2;
export const END_ID = 0xffff;
/** A large hybrid inverter has about 30. */
const MAX_MODELS = 200;

/** Nothing if the device answers, but has no marker. Throws a TransactionError if it is silent at every base. */
export async function findBase(unit: Unit, table: Table, signal?: AbortSignal): Promise<number | undefined> {
  const silences: ModbusFailure[] = [];
  for (const base of BASES) {
    const answer = await readPair(unit, table, base, signal);
    if (Array.isArray(answer) && answer.join() === MARKER.join()) return base;
    if (!Array.isArray(answer) && scopeOf(answer) !== "request") silences.push(answer);
  }
  if (silences.length === BASES.length) throw new TransactionError(silences[0]);
  return undefined;
}

/** Throws a TransactionError. */
export async function findModels(unit: Unit, table: Table, signal: AbortSignal): Promise<FoundModel[]> {
  const base = await findBase(unit, table, signal);
  if (base === undefined) {
    const reason = `unit ${unit.settings.unitId} has no SunSpec marker at ${table} ${BASES.join(", ")}. ` +
      "Switch SunSpec on in the device, and check the unitId.";
    throw new TransactionError({ kind: "badReply", reason });
  }
  const models: FoundModel[] = [];
  for (let address = base + MARKER.length; models.length < MAX_MODELS;) {
    const answer = address > 0xfffe ? [END_ID] : await readPair(unit, table, address, signal);
    // Some devices have no end model: they refuse the read, or give zeros.
    if (!Array.isArray(answer) && !isRefusedAddress(answer)) throw new TransactionError(answer);
    const [id, length] = Array.isArray(answer) ? answer : [END_ID];
    if (id === END_ID || id === 0 || address + HEADER_REGISTERS + length > 0x10000) break;
    models.push({ id, address, length });
    address += HEADER_REGISTERS + length;
  }
  return models;
}

function isRefusedAddress(failure: ModbusFailure): boolean {
  return isException(failure, ExceptionCode.illegalAddress) || isException(failure, ExceptionCode.illegalValue);
}

async function readPair(
  unit: Unit,
  table: Table,
  address: number,
  signal?: AbortSignal,
): Promise<number[] | ModbusFailure> {
  if (signal?.aborted) return { kind: "notSent", reason: "the device is being stopped" };
  const read = unit.prepare(readRequest(unit.settings.unitId, table, address, 2));
  return await unit.run(read) ?? [...wordsFrom(read.request.reply, READ_DATA_OFFSET)];
}
