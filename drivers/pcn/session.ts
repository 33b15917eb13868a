import * as v from "valibot";
import { epochNowMs, isClockSet } from "../../core/base/clock.ts";
import { Refusal } from "../../core/base/errors.ts";
import { Mutex } from "../../core/base/mutex.ts";
import { sleep } from "../../core/base/timing.ts";
import { integer } from "../../core/input/fields.ts";
import { section } from "../../core/input/structure.ts";
import { validate } from "../../core/input/validate.ts";
import {
  type DeviceContext,
  type DeviceFile,
  type DeviceSession,
  PROGRESS_MARGIN_MS,
} from "../../core/pipeline/devices/driver.ts";
import { Schedule } from "../../core/pipeline/devices/kit/schedule.ts";
import type { Payload } from "../../core/pipeline/points/payload.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import { MAX_WAITING_COMMANDS, PcnClient, type TransferOptions, UPLOAD_VERDICT_MS } from "./client.ts";
import { Ledger } from "./ledger.ts";
import { OPERATIONS, type PcnOperation, UPLOAD_RISK, UPLOADS } from "./operations.ts";
import type { Counts } from "./protocol/protocol.ts";
import { areEqual, changeBetween } from "./protocol/step.ts";
import type { PcnSettings } from "./schema.ts";

// Longer than this between two readings, and the counter could have restarted unnoticed.
const GAP_MS = 5000;
const OFFLINE_RETRY_MS = 1000;
// A counter that is back sooner finishes its cycle in one count.
const GIVE_UP_MS = 5000;
const CLOCK_NOT_SET = "counts are waiting, because the operator needs their times and the gateway's clock is not set";
const occupancyInput = section({ value: v.optional(integer(0, 1_000_000), 0) });

/** Watches one counter, and lends its connection to commands in between. */
export class PcnSession implements DeviceSession {
  readonly commands: DeviceSession["commands"];
  readonly files: Record<string, DeviceFile>;
  readonly #client: PcnClient;
  readonly #ledger: Ledger;
  readonly #mutex = new Mutex(MAX_WAITING_COMMANDS);
  readonly #schedule: Schedule;
  readonly #counts = { polls: 0, transferredBytes: 0, transferBytes: 0 };
  /** The connection that has been set up, and the version that the counter gave on it. */
  #prepared = { connection: 0, version: "", hasClock: false };
  #observedMs: number | undefined;
  /** When polls began to fail. */
  #offlineSinceMs: number | undefined;
  #wasDoorOpen: boolean | undefined;
  #statusDueMs = 0;
  #periodDueMs = Infinity;
  #fault: string | undefined;

  constructor(readonly settings: PcnSettings, readonly context: DeviceContext) {
    this.#client = new PcnClient({ ...settings, ...settings.host! }, context.link);
    this.#ledger = new Ledger(context, settings);
    this.#schedule = new Schedule(settings.everyMs);
    this.commands = {
      ...Object.fromEntries(
        Object.entries(OPERATIONS).map((
          [name, operation],
        ) => [name, (input: unknown) => this.#runCommand(operation, input)]),
      ),
      resetOccupancy: (input) => this.#resetOccupancy(input),
    };
    this.files = {
      rdsave: { download: () => this.#downloadLog() },
      ...Object.fromEntries(
        Object.entries(UPLOADS).map(([name, part]): [string, DeviceFile] => [name, {
          upload: async (body, sizeBytes, isConfirmed) => {
            if (!isConfirmed) throw new Refusal("invalid", `${UPLOAD_RISK}. To go ahead, add ?confirm=true.`);
            return await this.#afterReading(() => this.#client.upload(part, body, sizeBytes, this.#transferOptions()));
          },
        }]),
      ),
    };
  }

  async run(signal: AbortSignal): Promise<void> {
    signal.addEventListener("abort", () => this.#client.close());
    // The other devices of a new configuration are made in this tick, and one of them may have this one's old counter.
    await Promise.resolve();
    try {
      this.#ledger.load();
      const { periodMs = Infinity } = this.settings;
      this.#periodDueMs = performance.now() + Math.max(0, periodMs - this.#ledger.pendingForMs(epochNowMs()));
      await this.#keepPolling(signal);
    } finally {
      this.#client.close();
      await this.#mutex.runAnyway(() => this.#ledger.close(epochNowMs()));
    }
  }

  async #keepPolling(signal: AbortSignal): Promise<void> {
    const { everyMs, timeoutMs } = this.settings;
    for (let failures = 0; !signal.aborted;) {
      this.context.expectProgressWithin(everyMs + 20 * timeoutMs + PROGRESS_MARGIN_MS);
      try {
        await this.#mutex.run(() => this.#poll());
        failures = 0;
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        if (signal.aborted) return;
        this.#goOffline(error);
        await this.#mutex.runAnyway(() => this.#publishWhileOffline());
        if (++failures > 2) await sleep(OFFLINE_RETRY_MS, signal);
      }
      await this.#ledger.publishStopIfDue(performance.now());
      await this.#schedule.nextTurn(signal);
    }
  }

  write(): Promise<void> {
    return Promise.reject(new Refusal("readOnly", "A counter has no writable points."));
  }

  async receive(subtopic: string, { metrics: { value } }: Payload): Promise<void> {
    if (subtopic === "resetOccupancy") await this.#resetOccupancy({ value });
  }

  counters(): Record<string, number> {
    return { ...this.#counts, ...this.#ledger.counts, ...this.#client.counts, overruns: this.#schedule.overruns };
  }

  async #poll(): Promise<void> {
    const reading = await this.#read();
    const values: Record<string, PointValue | undefined> = reading;
    const nowMs = epochNowMs();
    const isDue = this.#isCountDue;
    // However short a cycle is, its count must say whether the sensors could see.
    if (isDue || reading.door_open !== this.#wasDoorOpen || performance.now() >= this.#statusDueMs) {
      const status = await this.#client.readStatus();
      this.#ledger.noteStatus(status);
      this.#fault = status.isHealthy ? undefined : status.description;
      Object.assign(values, { healthy: status.isHealthy, diagnosis: status.description });
    }
    this.#wasDoorOpen = reading.door_open;
    this.#offlineSinceMs = undefined;
    this.#ledger.isOffline = false;
    if (isDue && await this.#publishCount(nowMs) && this.#resetsAfterRead) await this.#readAndReset();
    values.occupancy = this.#ledger.occupancy;
    if (performance.now() >= this.#statusDueMs && values.healthy !== undefined) {
      values.input0 = await this.#client.isInputHigh(0);
      values.input1 = await this.#client.isInputHigh(1);
      this.#statusDueMs = performance.now() + this.settings.statusEveryMs;
    }

    const acquired = [...this.context.points.values()].filter(({ spec }) => values[spec.name] !== undefined);
    for (const point of acquired) point.setGood(values[point.spec.name]!, nowMs);
    this.#counts.polls++;
    const fault = this.#fault ?? (this.#ledger.isWaitingForClock ? CLOCK_NOT_SET : undefined);
    this.context.setState(fault === undefined ? "online" : "degraded", fault);
    this.context.publishPoints(nowMs, acquired);
  }

  get #resetsAfterRead(): boolean {
    return this.settings.resetAfterRead && !this.context.isReadOnly;
  }

  get #isCountDue(): boolean {
    return this.settings.periodMs === undefined ? this.#ledger.isCycleFinished : performance.now() >= this.#periodDueMs;
  }

  async #publishCount(nowMs: number, doubt?: string): Promise<boolean> {
    const { periodMs } = this.settings;
    const isStored = await this.#ledger.publishCount(nowMs, doubt);
    if (isStored && periodMs !== undefined) {
      this.#periodDueMs += periodMs * Math.ceil((performance.now() - this.#periodDueMs) / periodMs);
    }
    return isStored;
  }

  /** Publishes the pending count once the counter has been offline for `GIVE_UP_MS`, since it may never come back. */
  async #publishWhileOffline(): Promise<void> {
    if (!this.#ledger.hasPeople || performance.now() - this.#offlineSinceMs! < GIVE_UP_MS) return;
    if (this.settings.periodMs !== undefined && !this.#isCountDue) return;
    await this.#publishCount(epochNowMs(), "the counter stopped answering");
  }

  /** Sets the connection up if it is new, and brings the ledger up to date. */
  async #read(): Promise<{ door_open?: boolean; total_in: number; total_out: number }> {
    const isNew = !this.#client.isConnected || this.#client.counts.connections !== this.#prepared.connection;
    if (isNew) await this.#prepare();
    else if (!this.#prepared.hasClock) this.#prepared.hasClock = await this.#setClock();
    const reading = await this.#observe(false);
    if (isNew && this.#resetsAfterRead) await this.#reset();
    return reading;
  }

  async #prepare(): Promise<void> {
    this.#client.close(false);
    const connection = this.#client.counts.connections + 1;
    const hasClock = await this.#setClock();
    if (!this.context.isReadOnly) await this.#client.setDiagnostics(true);
    this.#prepared = { connection, hasClock, version: await this.#client.readVersion("imgserver") };
    this.#statusDueMs = 0;
  }

  async #setClock(): Promise<boolean> {
    const now = new Date(epochNowMs());
    if (!this.settings.setClock || this.context.isReadOnly || !isClockSet(now.getTime())) return false;
    await this.#client.setDateTime(now);
    return true;
  }

  async #observe(followsOwnReset: boolean): Promise<{ door_open?: boolean; total_in: number; total_out: number }> {
    const { periodMs, everyMs } = this.settings;
    const isDoorOpen = periodMs === undefined ? await this.#client.isDoorOpen() : undefined;
    const totals = await this.#readConfirmedTotals(followsOwnReset);
    const elapsedMs = this.#observedMs === undefined ? undefined : performance.now() - this.#observedMs;
    this.#observedMs = performance.now();
    await this.#ledger.observe({
      totals,
      isDoorOpen,
      nowMs: epochNowMs(),
      elapsedMs,
      followsGap: elapsedMs === undefined || elapsedMs > GAP_MS + everyMs,
      wasUnreachable: this.#offlineSinceMs !== undefined,
      followsOwnReset,
    });
    return { door_open: isDoorOpen, total_in: totals.in, total_out: totals.out };
  }

  /** Totals that have not simply risen are read again, since no single reading is believed. */
  async #readConfirmedTotals(followsOwnReset: boolean): Promise<Counts> {
    const [known, totals] = [this.#ledger.totals, await this.#readTotals()];
    if (known === undefined || followsOwnReset || changeBetween(known, totals, 0).kind === "rise") return totals;
    return await this.#readTotals();
  }

  // One stray byte shifts every later reply, and shifted totals look as good as any. A shifted string does not.
  async #readTotals(): Promise<Counts> {
    const totals = await this.#client.readCounters();
    const isKnown = this.#ledger.totals !== undefined && areEqual(totals, this.#ledger.totals);
    const isInStep = isKnown || await this.#client.readVersion("imgserver") === this.#prepared.version;
    if (isInStep && this.#client.counts.connections === this.#prepared.connection) return totals;
    if (!isInStep) this.#client.counts.strayBytes++;
    this.#client.close(false);
    throw new Refusal("outcomeUnknown", "gcounters: the replies were out of step, so the reading was discarded");
  }

  async #reset(): Promise<void> {
    await this.#client.resetCounters();
    await this.#observe(true);
  }

  async #readAndReset(): Promise<void> {
    await this.#observe(false);
    await this.#reset();
  }

  #goOffline({ message }: Refusal): void {
    const nowMs = epochNowMs();
    for (const point of this.context.points.values()) point.setBad(message, nowMs);
    this.#statusDueMs = 0;
    this.#offlineSinceMs ??= performance.now();
    this.#ledger.isOffline = true;
    this.context.setState("offline", message);
    this.context.publishPoints(nowMs);
  }

  /** For work that may clear the totals. A counter that gives none can still be rebooted or mended. */
  #afterReading<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.#mutex.run(async () => {
      await this.#read().catch((error) => {
        if (!(error instanceof Refusal) || error.kind === "unavailable") throw error;
      });
      return await work();
    });
  }

  async #runCommand(operation: PcnOperation, input: unknown): Promise<object> {
    const { value, risk, run } = operation;
    const schema = section({ ...value && { value: value.schema }, ...risk && { confirm: v.optional(v.unknown()) } });
    const body = validate(schema, input, "body") as { value?: unknown; confirm?: unknown };
    if (risk !== undefined && body.confirm !== true) {
      throw new Refusal("invalid", `${risk}. To go ahead, send {"confirm": true}.`);
    }
    const work = (): Promise<object | void> => run(this.#client, body.value);
    if (operation === OPERATIONS.reset) await this.#mutex.run(() => this.#read().then(() => this.#reset()));
    else return await (risk === undefined ? this.#mutex.run(work) : this.#afterReading(work)) ?? {};
    return {};
  }

  async #resetOccupancy(input: unknown): Promise<{ occupancy: number }> {
    const { value } = validate(occupancyInput, input, "body");
    await this.#ledger.setOccupancy(value);
    return { occupancy: value };
  }

  #downloadLog(): Promise<{ sizeBytes: number; body: ReadableStream<Uint8Array> }> {
    const { readable: body, writable } = new TransformStream<Uint8Array, Uint8Array>();
    return new Promise((resolve, reject) => {
      const options = this.#transferOptions((sizeBytes) => resolve({ sizeBytes, body }));
      this.#mutex.run(() => this.#client.downloadLog(writable, options)).catch(reject);
    });
  }

  #transferOptions(sizeKnown?: (sizeBytes: number) => void): TransferOptions {
    return {
      onProgress: (transferredBytes, transferBytes) => {
        Object.assign(this.#counts, { transferredBytes, transferBytes });
        this.context.expectProgressWithin(this.settings.everyMs + UPLOAD_VERDICT_MS + PROGRESS_MARGIN_MS);
        sizeKnown?.(transferBytes);
      },
    };
  }
}
