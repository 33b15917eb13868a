import { epochNowMs } from "../../core/base/clock.ts";
import { memoized } from "../../core/base/memo.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import { ExceptionCode, isException, type ModbusFailure, scopeOf } from "./protocol/failure.ts";
import { type FieldPoint, fieldPoint, type PointLayout } from "./protocol/field_point.ts";
import { type Block, planBlocks, splitBlock } from "./protocol/plan.ts";
import { Unreadable } from "./protocol/register_codec.ts";
import { readRequest } from "./protocol/request.ts";
import type { Transaction } from "./protocol/transaction.ts";
import type { Unit } from "./unit.ts";

/** Gets each point's outcome as soon as its block has been read. */
export interface ReadListener<Member> {
  requesting?(): void;
  read(member: Member, value: PointValue | Unreadable, timeMs: number): void;
  failed(member: Member, failure: ModbusFailure, timeMs: number): void;
  /** A block that the device refused has been replaced by smaller ones. */
  split?(): void;
}

/** As the kit's PollEnding, with what `read` would resolve to. */
export interface ReadEnding {
  answered(silence: ModbusFailure | undefined): void;
  crashed(error: unknown): void;
}

interface BlockRead<Member extends FieldPoint> extends Block<Member> {
  transaction: Transaction;
  /** The factors that its points need and that it does not reach. */
  farFactors: PointLayout[];
  /** It failed, and cannot be made any smaller. */
  failsUnsplit: boolean;
  /** In how many polls in a row it got no answer from a unit that did answer something else. */
  timesIgnored: number;
}

type Factors = ReadonlyMap<PointLayout, PointValue | Unreadable>;

/** Devices refuse a read that is too long, or that touches a register which they lack, with any of these. */
const REFUSALS = [ExceptionCode.illegalAddress, ExceptionCode.illegalValue, ExceptionCode.deviceFailure];
/** Noise seldom hits the same read this often. */
const TIMES_IGNORED_BEFORE_SPLIT = 3;
/** One silent block may be an address that the device ignores. After this many it has gone, and the rest are spared. */
const MAX_UNANSWERED_IN_A_ROW = 2;
/** By their limits. Devices that share their points share these too. */
const plansOf = memoized((_members: readonly FieldPoint[]) => new Map<string, Block<FieldPoint>[]>());
const FACTOR_CHANGED = new Unreadable("it changed while the value was being read");

/** Reads a set of points in as few requests as their device accepts, and remembers which it does not. */
export class BlockReader<Member extends FieldPoint> {
  #blocks: BlockRead<Member>[];
  #silentPolls = 0;
  /** How far the read that `start` has begun has got. */
  readonly #started = { index: 0, retries: 0, ending: undefined as ReadEnding | undefined };

  constructor(readonly unit: Unit, readonly members: readonly Member[], readonly listener: ReadListener<Member>) {
    this.#blocks = this.#plan(members);
  }

  /** Tells the listener of every point, unless the first request got no answer. In that case it returns why. */
  read(retries: number): Promise<ModbusFailure | undefined> {
    const probe = this.#nextProbe();
    return probe === undefined ? this.#readBlocks(retries, false) : this.#readAfterProbe(probe, retries);
  }

  /** The same as `read`. While the device is well it makes no promise, and decodes each reply where that has landed. */
  start(retries: number, ending: ReadEnding): void {
    if (
      this.#silentPolls > 0 || this.unit.settings.broadcast || this.#blocks.length === 0 || !this.#blocks.every(isPlain)
    ) {
      return void this.read(retries).then(ending.answered, ending.crashed);
    }
    const started = this.#started;
    started.index = 0;
    started.retries = retries;
    started.ending = ending;
    this.#submitBlock();
  }

  #submitBlock(): void {
    const { transaction } = this.#blocks[this.#started.index];
    transaction.done = this.#takeBlock;
    transaction.request.isDecodedAtOnce = true;
    this.unit.bus.submit(transaction, this.#started.retries);
  }

  readonly #takeBlock = (failure: ModbusFailure | undefined): void => {
    const { index, retries, ending } = this.#started;
    const block = this.#blocks[index];
    const { request } = block.transaction;
    const reply = request.landed ?? request.reply;
    request.isDecodedAtOnce = false;
    request.landed = undefined;
    this.unit.count(block.transaction, failure);
    if (failure !== undefined) {
      return void this.#readBlocks(retries, false, index, failure).then(ending!.answered, ending!.crashed);
    }
    try {
      block.timesIgnored = 0;
      this.#report(block, undefined, undefined, reply);
      if (++this.#started.index < this.#blocks.length) {
        this.listener.requesting?.();
        return this.#submitBlock();
      }
    } catch (error) {
      return ending!.crashed(error);
    }
    ending!.answered(undefined);
  };

  async #readAfterProbe({ transaction }: BlockRead<Member>, retries: number): Promise<ModbusFailure | undefined> {
    this.listener.requesting?.();
    const failure = await this.unit.run(transaction, retries);
    return isUnanswered(failure) ? this.#recordSilence(failure) : await this.#readBlocks(retries, true);
  }

  /**
   * Reads each block, splits one that is at fault and reads its parts, and reports the outcomes. With `firstFailure`,
   * it goes on from a block that has just failed so.
   */
  async #readBlocks(
    retries: number,
    hasProbeAnswered: boolean,
    firstIndex = 0,
    firstFailure?: ModbusFailure,
  ): Promise<ModbusFailure | undefined> {
    const blocks = this.#blocks;
    let hasAnswered = hasProbeAnswered || firstIndex > 0;
    let unansweredInARow = 0;
    let hasMended = false;
    let hasFailed = false;
    let failure: ModbusFailure | undefined;
    for (let index = firstIndex; index < blocks.length; index++) {
      const block = blocks[index];
      if (unansweredInARow === MAX_UNANSWERED_IN_A_ROW) {
        this.#report(block, notAsked(failure!));
        continue;
      }
      let factors = block.farFactors.length > 0 ? await this.#readFactors(block, retries) : undefined;
      this.listener.requesting?.();
      failure = firstFailure ?? await this.unit.run(block.transaction, retries);
      firstFailure = undefined;
      if (!hasAnswered && isUnanswered(failure)) {
        // Otherwise one ignored address in the first block would make the whole unit look dead.
        if (scopeOf(failure) === "unit") blocks.push(blocks.shift()!);
        return this.#recordSilence(failure);
      }
      hasAnswered = true;
      unansweredInARow = isUnanswered(failure) ? unansweredInARow + 1 : 0;
      if (failure === undefined) {
        hasMended ||= block.failsUnsplit;
        block.timesIgnored = 0;
        if (factors !== undefined) factors = unchanged(factors, await this.#readFactors(block, retries));
      } else if (this.#splitIfAtFault(index, failure, hasProbeAnswered)) {
        unansweredInARow = 0;
        index--;
        continue;
      }
      hasFailed ||= failure !== undefined;
      this.#report(block, failure, factors);
    }
    this.#silentPolls = 0;
    // A device that refused everything while it started up must not be read point by point for ever.
    if (hasMended) this.#blocks = this.#plan(this.members);
    else if (hasFailed) this.#putIgnoredLast();
    return undefined;
  }

  #recordSilence(failure: ModbusFailure): ModbusFailure {
    this.#silentPolls = scopeOf(failure) === "unit" ? this.#silentPolls + 1 : 0;
    return failure;
  }

  /** A unit that seems dead may only be ignoring an address in each read, so every other poll asks for one point. */
  #nextProbe(): BlockRead<Member> | undefined {
    const turn = this.#silentPolls / 2 - 1;
    if (turn < 0 || !Number.isInteger(turn) || this.#blocks.length === this.members.length) return undefined;
    return this.#plan([this.members[turn % this.members.length]])[0];
  }

  /** Returns whether the block at `index` has been replaced by smaller ones. */
  #splitIfAtFault(index: number, failure: ModbusFailure, hasProbeAnswered: boolean): boolean {
    const block = this.#blocks[index];
    const isIgnored = scopeOf(failure) === "unit";
    block.timesIgnored = !isIgnored ? 0 : hasProbeAnswered ? TIMES_IGNORED_BEFORE_SPLIT : block.timesIgnored + 1;
    if (block.timesIgnored < TIMES_IGNORED_BEFORE_SPLIT && !REFUSALS.some((code) => isException(failure, code))) {
      return false;
    }
    const parts = splitBlock(block, this.unit.settings);
    block.failsUnsplit = parts === undefined;
    if (parts === undefined) return false;
    this.listener.split?.();
    this.#blocks.splice(index, 1, ...this.#prepare(parts, block.timesIgnored));
    return true;
  }

  /** So that they cannot keep the others from being asked, and take turns among themselves. */
  #putIgnoredLast(): void {
    this.#blocks.sort((a, b) => a.timesIgnored - b.timesIgnored);
  }

  async #readFactors({ farFactors }: BlockRead<Member>, retries: number): Promise<Factors> {
    const values = new Map<PointLayout, PointValue | Unreadable>();
    const members = farFactors.map((layout) => ({ ...fieldPoint(layout), layout }));
    const silence = await new BlockReader(this.unit, members, {
      requesting: this.listener.requesting,
      read: ({ layout }, value) => values.set(layout, value),
      failed: ({ layout }, { reason }) => values.set(layout, new Unreadable(reason)),
    }).read(retries);
    return silence ? new Map(farFactors.map((layout) => [layout, new Unreadable(silence.reason)])) : values;
  }

  #plan(members: readonly Member[]): BlockRead<Member>[] {
    const { settings, settings: { maxGap, maxRegisters, maxBits } } = this.unit;
    const [plans, key] = [plansOf(members) as Map<string, Block<Member>[]>, `${maxGap} ${maxRegisters} ${maxBits}`];
    if (!plans.has(key)) plans.set(key, planBlocks(members, settings));
    return this.#prepare(plans.get(key)!, 0);
  }

  #prepare(blocks: Block<Member>[], timesIgnored: number): BlockRead<Member>[] {
    return blocks.map((block) => {
      const { table, address, count, registerBytes, members } = block;
      const transaction = this.unit.prepare(
        readRequest(this.unit.settings.unitId, table, address, count, registerBytes),
      );
      const farFactors = [...new Set(members.flatMap(({ farFactor }) => farFactor ?? []))];
      return { ...block, transaction, farFactors, failsUnsplit: false, timesIgnored };
    });
  }

  #report(
    { members, address, transaction }: BlockRead<Member>,
    failure: ModbusFailure | undefined,
    factors?: Factors,
    reply: Uint8Array = transaction.request.reply,
  ): void {
    const timeMs = epochNowMs();
    for (const member of members) {
      if (failure === undefined) {
        const value = member.decode(reply, address, factors?.get(member.farFactor!));
        this.listener.read(member, value, timeMs);
      } else {
        this.listener.failed(member, failure, timeMs);
      }
    }
  }
}

function isPlain({ farFactors, failsUnsplit }: BlockRead<FieldPoint>): boolean {
  return farFactors.length === 0 && !failsUnsplit;
}

function isUnanswered(failure: ModbusFailure | undefined): failure is ModbusFailure {
  return failure !== undefined && scopeOf(failure) !== "request";
}

function notAsked(last: ModbusFailure): ModbusFailure {
  if (last.kind === "notSent") return last;
  return { kind: "notSent", reason: `not asked, because the two reads before it failed: ${last.reason}` };
}

/** A factor that is read apart from its value counts only if it was the same before and after. */
function unchanged(before: Factors, after: Factors): Factors {
  return new Map([...before].map(([layout, first]) => {
    const second = after.get(layout)!;
    return [
      layout,
      first instanceof Unreadable ? first : second instanceof Unreadable || second === first ? second : FACTOR_CHANGED,
    ];
  }));
}
