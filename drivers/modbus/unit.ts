import type { Failure } from "../../core/pipeline/devices/kit/client.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import type { Bus } from "./bus.ts";
import { ExceptionCode, isException, type ModbusFailure, scopeOf } from "./protocol/failure.ts";
import { fieldPoint, type PointLayout, withFactor } from "./protocol/field_point.ts";
import type { Inquiry } from "./protocol/inquiries.ts";
import type { PlanLimits } from "./protocol/plan.ts";
import { Unreadable } from "./protocol/register_codec.ts";
import {
  isBitTable,
  maskWriteRequest,
  READ_DATA_OFFSET,
  readRequest,
  type Request,
  withoutReply,
  wordsFrom,
} from "./protocol/request.ts";
import { AttemptCounts, Transaction } from "./protocol/transaction.ts";
import {
  applyMask,
  type Change,
  changeFor,
  isOneBlock,
  mergeChanges,
  requestFor,
  WHOLE_REGISTER,
} from "./protocol/write_plan.ts";

export interface UnitSettings extends PlanLimits {
  unitId: number;
  /** Writes go to every device, and nothing can be read. */
  broadcast: boolean;
  timeoutMs: number;
  retries: number;
  gapMs: number;
  writeFunctions: "single" | "multiple" | "multipleCoils" | "multipleRegisters";
  /** Whether to try function 22 for a part of a register. */
  maskWrite: boolean;
}

type Values = readonly (readonly [PointLayout, PointValue])[];

export class TransactionError extends Error {
  override name = "TransactionError";
  constructor(readonly failure: ModbusFailure) {
    super(failure.reason);
  }
}

/** One device on a bus. The polling driver, the library class and the commands all reach devices through this. */
export class Unit {
  readonly #attempts = new AttemptCounts();
  readonly #counts = { reads: 0, writes: 0, timeouts: 0, badReplies: 0, exceptions: 0 };
  #triesMaskWrite: boolean;

  constructor(readonly bus: Bus, readonly settings: UnitSettings) {
    this.#triesMaskWrite = settings.maskWrite;
  }

  counters(): Record<string, number> {
    const { answers, lastResponseMs, maxResponseMs, totalResponseMs, ...attempts } = this.#attempts;
    const rounded = (timeMs: number): number => Math.round(timeMs * 100) / 100;
    return {
      ...this.#counts,
      ...attempts,
      lastResponseMs: rounded(lastResponseMs),
      meanResponseMs: rounded(totalResponseMs / Math.max(1, answers)),
      maxResponseMs: rounded(maxResponseMs),
    };
  }

  prepare(request: Request): Transaction {
    const { broadcast, timeoutMs, gapMs } = this.settings;
    return new Transaction(broadcast ? withoutReply(request) : request, timeoutMs, gapMs, this.#attempts);
  }

  async run(transaction: Transaction, retries: number = this.settings.retries): Promise<ModbusFailure | undefined> {
    if (this.settings.broadcast && !transaction.request.isWrite) {
      return { kind: "notSent", reason: "unit 0 is the broadcast address, which cannot be read" };
    }
    return this.count(transaction, await this.bus.run(transaction, retries));
  }

  /** Resolves to the reply's PDU, or throws a TransactionError. */
  async exchange(request: Request): Promise<Uint8Array> {
    const transaction = this.prepare(request);
    const failure = await this.run(transaction);
    if (failure !== undefined) throw new TransactionError(failure);
    return transaction.request.reply;
  }

  async ask<Result>({ request, decode }: Inquiry<Result>): Promise<Result> {
    return decode(await this.exchange(request));
  }

  /**
   * Throws a Refusal, before anything is written, if a value does not fit. Otherwise it stops at the first request that
   * fails. Resolves to that failure, or to "unconfirmed" for a broadcast, or to nothing.
   */
  async write(values: Values): Promise<ModbusFailure | undefined> {
    const changes = await this.#changesFor(values);
    return Array.isArray(changes) ? await this.#apply(changes) : changes;
  }

  /** The same for values that belong together, which go out in one request if they lie side by side. */
  async writeTogether(values: Values): Promise<ModbusFailure | undefined> {
    const placeOf = ([{ writeAddress, address }]: Values[number]): number => writeAddress ?? address;
    const changes = await this.#changesFor(values.toSorted((a, b) => placeOf(a) - placeOf(b)));
    if (!Array.isArray(changes)) return changes;
    const needsBlock = changes.length > 1 && isOneBlock(changes, this.settings) && !this.settings.broadcast &&
      values.every(([layout]) => layout.writeAddress === undefined);
    return await (needsBlock ? this.#readModifyWrite(changes) : this.#apply(changes));
  }

  async #changesFor(values: Values): Promise<Change[] | ModbusFailure> {
    const changes: Change[] = [];
    for (const [layout, value] of values) {
      const scaled = layout.factor === undefined ? layout : await this.#withPresentFactor(layout);
      if (scaled instanceof Unreadable) return { kind: "notSent", reason: scaled.reason };
      const { writeAddress: address, table } = scaled;
      changes.push(
        changeFor(
          address === undefined ? scaled : { ...scaled, address, table: isBitTable(table) ? "coil" : "holding" },
          value,
        ),
      );
    }
    return mergeChanges(changes, this.settings);
  }

  async #apply(changes: readonly Change[]): Promise<ModbusFailure | undefined> {
    let failure: ModbusFailure | undefined;
    for (const change of changes) {
      failure = await (change.mask === WHOLE_REGISTER ? this.run(this.#prepareWrite(change)) : this.#writeBits(change));
      if (failure !== undefined && failure.kind !== "unconfirmed") break;
    }
    return failure;
  }

  #prepareWrite(change: Change): Transaction {
    const { unitId, writeFunctions } = this.settings;
    const multiples = ["multiple", change.table === "coil" ? "multipleCoils" : "multipleRegisters"];
    return this.prepare(requestFor(unitId, change, !multiples.includes(writeFunctions)));
  }

  async #withPresentFactor(layout: PointLayout): Promise<PointLayout | Unreadable> {
    const { table, address, count, registerBytes, decode } = fieldPoint(layout.factor!.layout);
    const read = this.prepare(readRequest(this.settings.unitId, table, address, count, registerBytes));
    const failure = await this.run(read);
    return withFactor(layout, failure ? new Unreadable(failure.reason) : decode(read.request.reply, address));
  }

  async #writeBits(change: Change): Promise<ModbusFailure | undefined> {
    const { address, items: [bits], mask } = change;
    if (this.#triesMaskWrite || this.settings.broadcast) {
      const request = maskWriteRequest(this.settings.unitId, address, mask ^ WHOLE_REGISTER, bits & mask);
      const failure = await this.run(this.prepare(request));
      if (!isException(failure, ExceptionCode.illegalFunction)) return failure;
      this.#triesMaskWrite = false;
    }
    return this.#readModifyWrite([change]);
  }

  // In one turn of the bus, so that two writes to the same register cannot undo each other.
  #readModifyWrite(changes: readonly Change[]): Promise<ModbusFailure | undefined> {
    const [{ address }] = changes;
    const count = changes.reduce((sum, { items }) => sum + items.length, 0);
    return new Promise((resolve) => {
      const read = this.prepare(readRequest(this.settings.unitId, "holding", address, count));
      read.rank = "write";
      read.done = (failure) => {
        this.count(read, failure);
        if (failure) return resolve({ kind: "notSent", reason: `the register could not be read: ${failure.reason}` });
        const present = wordsFrom(read.request.reply, READ_DATA_OFFSET);
        const items = changes.flatMap(({ address: own, items, mask }) =>
          items.map((item, index) => applyMask(present[own - address + index], mask, item))
        );
        const write = this.#prepareWrite({ table: "holding", address, items, mask: WHOLE_REGISTER });
        write.rank = "next";
        resolve(this.run(write));
      };
      this.bus.submit(read, 0);
    });
  }

  /** Counts how a transaction has ended, and returns that. It is for one that has been submitted to the bus directly. */
  count({ request }: Transaction, failure: ModbusFailure | undefined): ModbusFailure | undefined {
    if (failure?.kind !== "notSent") this.#counts[request.isWrite ? "writes" : "reads"]++;
    if (failure?.kind === "timeout") this.#counts.timeouts++;
    else if (failure?.kind === "exception") this.#counts.exceptions++;
    else if (failure?.kind === "badReply" || failure?.kind === "outOfStep") this.#counts.badReplies++;
    return failure;
  }
}

/** A failure as the driver kit knows it. */
export function kitFailureOf(failure: ModbusFailure): Failure {
  // "Acknowledge" means accepted but not yet done, so it is no refusal.
  const scope = isException(failure, ExceptionCode.acknowledge) ? "unit" : scopeOf(failure);
  return {
    scope: ({ request: "point", unit: "device", link: "link" } as const)[scope],
    reason: failure.reason,
    wasSent: failure.kind !== "notSent",
    isBroadcast: failure.kind === "unconfirmed",
  };
}
