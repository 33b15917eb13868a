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

export interface ModelChain {
  models: FoundModel[];
  /** Where the next header would be. */
  endAddress: number;
  /** What is there instead, to complete "the chain ends in ...". */
  ending: string;
  /** Set if the device has not said that the chain ends there. */
  failure?: ModbusFailure;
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

/** Throws a TransactionError if not even a first model can be asked for. */
export async function findModels(unit: Unit, table: Table, signal: AbortSignal): Promise<ModelChain> {
  const base = await findBase(unit, table, signal);
  if (base === undefined) {
    const reason = `unit ${unit.settings.unitId} has no SunSpec marker at ${table} ${BASES.join(", ")}. ` +
      "Switch SunSpec on in the device, and check the unitId.";
    throw new TransactionError({ kind: "badReply", reason });
  }
  const chain = await walkChain(unit, table, base + MARKER.length, signal);
  if (chain.models.length === 0 && chain.failure !== undefined) throw new TransactionError(chain.failure);
  return chain;
}

/** Follows the headers from the one at `address`. Many devices have no end model, so any failure ends the chain too. */
export async function walkChain(
  unit: Unit,
  table: Table,
  address: number,
  signal?: AbortSignal,
  retries?: number,
): Promise<ModelChain> {
  const models: FoundModel[] = [];
  const endIn = (ending: string, failure?: ModbusFailure): ModelChain => ({
    models,
    endAddress: address,
    ending,
    failure,
  });
  while (models.length < MAX_MODELS) {
    if (address > 0xfffe) return endIn("the last address");
    const answer = await readPair(unit, table, address, signal, retries);
    if (!Array.isArray(answer)) {
      return isRefusedAddress(answer) ? endIn("a refused read") : endIn(`a failed read (${answer.reason})`, answer);
    }
    const [id, length] = answer;
    if (id === END_ID) return endIn("the end model");
    if (id === 0) return endIn("zeros");
    if (address + HEADER_REGISTERS + length > 0x10000) return endIn("a length that cannot be");
    models.push({ id, address, length });
    address += HEADER_REGISTERS + length;
  }
  return endIn(`more than ${MAX_MODELS} models`);
}

function isRefusedAddress(failure: ModbusFailure): boolean {
  return isException(failure, ExceptionCode.illegalAddress) || isException(failure, ExceptionCode.illegalValue);
}

async function readPair(
  unit: Unit,
  table: Table,
  address: number,
  signal?: AbortSignal,
  retries?: number,
): Promise<number[] | ModbusFailure> {
  if (signal?.aborted) return { kind: "notSent", reason: "the device is being stopped" };
  const read = unit.prepare(readRequest(unit.settings.unitId, table, address, 2));
  return await unit.run(read, retries) ?? [...wordsFrom(read.request.reply, READ_DATA_OFFSET)];
}
