import type { DeviceContext, DeviceSession } from "../../core/devices/driver.ts";
import { Refusal } from "../../core/errors.ts";
import { ExceptionCode, type Failure, scopeOf } from "../../core/modbus/failure.ts";
import { Transaction } from "../../core/modbus/master.ts";
import { type Block, planBlocks } from "../../core/modbus/plan.ts";
import { Unreadable } from "../../core/modbus/register_codec.ts";
import { readRequest } from "../../core/modbus/request.ts";
import { UnitHealth } from "../../core/modbus/unit_health.ts";
import type { PointValue } from "../../core/points/point.ts";
import { Schedule, sleep } from "../../core/timing.ts";
import { Bus } from "./bus.ts";
import { type FieldPoint, fieldPoint } from "./field_point.ts";
import type { ModbusSettings } from "./schema.ts";

interface BlockRead extends Block<FieldPoint> {
  transaction: Transaction;
}

const PROGRESS_MARGIN_MS = 30_000;

/** Polls one unit, and writes to it. */
export class ModbusSession implements DeviceSession {
  readonly commands: DeviceSession["commands"] = { poll: () => this.#pollNow() };
  readonly #settings: ModbusSettings;
  readonly #context: DeviceContext;
  readonly #bus: Bus;
  readonly #health: UnitHealth;
  readonly #schedule: Schedule;
  readonly #fieldPoints = new Map<string, FieldPoint>();
  readonly #blocks: BlockRead[];
  readonly #counts = { polls: 0, reads: 0, writes: 0, timeouts: 0, badReplies: 0, exceptions: 0 };
  #signal: AbortSignal | undefined;
  #polling: Promise<void> | undefined;
  #firstBlock = 0;
  #silence: Failure | undefined;

  constructor(settings: ModbusSettings, context: DeviceContext) {
    this.#settings = settings;
    this.#context = context;
    for (const [name, point] of context.points) {
      this.#fieldPoints.set(name, fieldPoint(point, settings.points[name], settings));
    }
    this.#blocks = planBlocks([...this.#fieldPoints.values()]).map((block) => {
      const request = readRequest(settings.unitId, block.table, block.address, block.count);
      return { ...block, transaction: new Transaction(request, settings.timeoutMs) };
    });
    this.#bus = Bus.on(context.link, settings.framing);
    this.#health = new UnitHealth(this.#bus.units, settings.timeoutMs);
    this.#schedule = new Schedule(settings.everyMs, performance.now());
  }

  async run(signal: AbortSignal): Promise<void> {
    this.#signal = signal;
    try {
      while (!signal.aborted) {
        await this.#poll();
        this.#context.expectProgressWithin(this.#settings.everyMs + PROGRESS_MARGIN_MS);
        await sleep(this.#schedule.nextDelayMs(performance.now()), signal);
      }
    } finally {
      this.#health.leave();
    }
  }

  async write(pointName: string, value: PointValue): Promise<void> {
    const request = this.#fieldPoints.get(pointName)!.writeRequest(value);
    const failure = await this.#bus.run(new Transaction(request, this.#settings.timeoutMs), 0);
    this.#count("writes", failure);
    if (failure === undefined) return;
    if (failure.kind === "notSent") throw new Refusal("unavailable", `Nothing was written: ${failure.reason}`);
    // "Acknowledge" means accepted but not yet done.
    if (failure.kind === "exception" && scopeOf(failure) === "request" && failure.code !== ExceptionCode.acknowledge) {
      throw new Refusal("deviceRefused", `The device refused the write: ${failure.reason}`);
    }
    throw new Refusal("outcomeUnknown", `The write was sent but not confirmed, so read the point: ${failure.reason}`);
  }

  counters(): Record<string, number> {
    return { ...this.#counts, overruns: this.#schedule.overruns, discardedBytes: this.#bus.discardedBytes };
  }

  async #pollNow(): Promise<{ badPoints: number }> {
    // A poll that is under way may have read some points before the caller asked.
    await this.#polling;
    this.#health.clear();
    await this.#poll();
    return { badPoints: [...this.#context.points.values()].filter((point) => point.reason !== null).length };
  }

  #poll(): Promise<void> {
    return this.#polling ??= this.#readAndPublish().finally(() => this.#polling = undefined);
  }

  async #readAndPublish(): Promise<void> {
    const failure = this.#health.isResting(performance.now()) ? this.#silence : await this.#readBlocks();
    // Stopping interrupts the poll, and that says nothing about the device.
    if (this.#signal?.aborted) return;
    const timeMs = Date.now();
    if (failure !== undefined) {
      for (const point of this.#context.points.values()) point.setBad(failure.reason, timeMs);
      this.#context.setState("offline", failure.reason);
    } else {
      const bad = this.#context.points.values().find((point) => point.reason !== null);
      if (bad === undefined) this.#context.setState("online");
      else this.#context.setState("degraded", `${bad.spec.name}: ${bad.reason}`);
    }
    this.#counts.polls++;
    this.#context.publishPoints(timeMs);
  }

  /** Sets every point, unless the unit did not answer at all. In that case it returns why. */
  async #readBlocks(): Promise<Failure | undefined> {
    const retries = this.#health.isDead ? 0 : this.#settings.retries;
    let unansweredInARow = 0;
    let failure: Failure | undefined;
    for (let turn = 0; turn < this.#blocks.length; turn++) {
      const block = this.#blocks[(this.#firstBlock + turn) % this.#blocks.length];
      // One silent block may be an address that the device ignores. After two it has gone, and the rest are spared.
      if (unansweredInARow < 2) {
        this.#context.expectProgressWithin(this.#longestReadMs());
        failure = await this.#bus.run(block.transaction, retries);
        this.#count("reads", failure);
        unansweredInARow = failure === undefined || scopeOf(failure) === "request" ? 0 : unansweredInARow + 1;
      }
      if (turn === 0 && unansweredInARow > 0) return this.#recordNoAnswer(failure!);
      this.#health.clear();
      applyReply(block, failure, Date.now());
    }
    return undefined;
  }

  #recordNoAnswer(failure: Failure): Failure {
    if (scopeOf(failure) === "link") {
      this.#health.clear();
    } else {
      this.#health.recordSilence(performance.now());
      // Otherwise one ignored address in the first block would make the whole unit look dead.
      this.#firstBlock = (this.#firstBlock + 1) % this.#blocks.length;
    }
    return this.#silence = failure;
  }

  // Each attempt may be sent twice, and wait each time for every other unit on the line to time out.
  #longestReadMs(): number {
    let roundMs = 0;
    for (const unit of this.#bus.units) roundMs += 4 * unit.timeoutMs;
    return roundMs * (1 + this.#settings.retries) + PROGRESS_MARGIN_MS;
  }

  #count(request: "reads" | "writes", failure: Failure | undefined): void {
    if (failure?.kind !== "notSent") this.#counts[request]++;
    if (failure?.kind === "timeout") this.#counts.timeouts++;
    else if (failure?.kind === "exception") this.#counts.exceptions++;
    else if (failure?.kind === "badReply" || failure?.kind === "outOfStep") this.#counts.badReplies++;
  }
}

function applyReply({ members, address, transaction }: BlockRead, failure: Failure | undefined, timeMs: number): void {
  for (const member of members) {
    if (failure !== undefined) {
      member.point.setBad(failure.reason, timeMs);
      continue;
    }
    const value = member.decode(transaction.request.reply, member.address - address);
    if (value instanceof Unreadable) member.point.setBad(value.reason, timeMs);
    else member.point.setGood(value, timeMs);
  }
}
