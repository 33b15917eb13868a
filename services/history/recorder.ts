import { codeOf, DAMAGED_FILE, messageOf, Refusal } from "../../core/base/errors.ts";
import { RemoteWorker, workerUrl } from "../../core/base/remote_calls.ts";
import { waitAtMost } from "../../core/base/timing.ts";
import type { Gateway } from "../../core/gateway/gateway.ts";
import type { HistoryPage, HistoryQuery, RunningHistory } from "../../core/gateway/history_control.ts";
import { INTERVAL_SUFFIXES, type IntervalRecord } from "../../core/pipeline/devices/intervals_entry.ts";
import type { Point } from "../../core/pipeline/points/point.ts";
import type { ClockSpan } from "../../core/pipeline/store/message.ts";
import { ChunkWriter, type HistoryChunk, MAX_RECORDED_POINTS, releaseChunk, type TimedMetric } from "./chunk.ts";
import type { HistoryCalls } from "./history_worker.ts";
import { intervalSamples } from "./intervals.ts";
import type { Upkeep } from "./keeper.ts";
import type { HistorySettings } from "./schema.ts";

// These bound the memory that a slow disk can take up.
const [MAX_CHUNK_BYTES, MAX_OPEN_SAVES, MAX_OPEN_READS] = [2 * 2 ** 20, 4, 16];
// The free space is looked at this often, however seldom readings are saved.
const MAX_UPKEEP_MS = 10_000;
const [STOP_MS, MAX_COPY_MS] = [3000, 3000];
const PART = "history";
// It is of no boot, so no other span corrects it.
const GRID_CLOCK: ClockSpan = { boot: "", fromMs: 0, offsetMs: 0, isTrusted: true };

/** The history's part on the event loop: it gathers readings, and hands all else to the worker. */
export class Recorder implements RunningHistory<HistorySettings> {
  readonly #chunk = new ChunkWriter();
  /** The records of intervals, which are saved at once, and whose times no step of the clock corrects. */
  readonly #records = new ChunkWriter();
  #savingRecords: Promise<void> | undefined;
  /** Whether the last record has not been saved in time. */
  #isLate = false;
  readonly #listening = new DisposableStack();
  #settings!: HistorySettings;
  #devices: Set<string> | undefined;
  #worker: RemoteWorker<HistoryCalls> | undefined;
  #clock: ClockSpan;
  #isClockNew = true;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #savedMs = performance.now();
  #upkeep: Upkeep = { isSaved: true, problems: [] };
  #readProblem: string | undefined;
  #isStopped = false;
  readonly #counts = { openSaves: 0, openReads: 0, lostSaves: 0 };

  constructor(settings: HistorySettings, readonly gateway: Gateway) {
    this.#clock = gateway.publisher.clock.span;
    this.#listening.use(gateway.events.on("acquired", ({ device, points }) => this.#record(device, points)));
    this.#listening.use(gateway.events.on("intervalStored", ({ record, waitFor }) => {
      if (this.#devices?.has(record.device) !== false) waitFor(this.#copyInTime(record));
    }));
    this.update(settings);
  }

  update(settings: HistorySettings): Promise<void> {
    this.#settings = settings;
    this.#devices = settings.devices && new Set(settings.devices);
    this.#tick();
    return Promise.resolve();
  }

  status(): object {
    const { isSaved, problems, diskBytes, keptMs, oldest } = this.#upkeep;
    const state = isSaved ? "recording" : "failed";
    return {
      state,
      severity: isSaved ? "ok" : "error",
      reason: isSaved ? null : problems[0],
      diskBytes,
      keptMs,
      oldest,
      lostSaves: this.#counts.lostSaves,
    };
  }

  async read(query: HistoryQuery): Promise<HistoryPage> {
    if (this.#counts.openReads === MAX_OPEN_READS) {
      throw new Refusal("unavailable", `${MAX_OPEN_READS} ranges are being read already. Try again shortly.`);
    }
    const { device, point } = query;
    this.#counts.openReads++;
    try {
      await this.#savingRecords;
      this.#followClock();
      const unsaved = this.#chunk.peek(device, point);
      const open = unsaved && { ...unsaved, isTrusted: this.#clock.isTrusted };
      const page = await this.#running().call("read", query, open, this.#whyUnknown(query));
      if (page.damagedBlocks > 0) this.#noteDamage(`some readings of ${device}.${point} are damaged, and are left out`);
      return page;
    } catch (error) {
      if (codeOf(error) === DAMAGED_FILE) this.#noteDamage("a part of its file is damaged");
      throw error;
    } finally {
      this.#counts.openReads--;
    }
  }

  async stop(): Promise<void> {
    clearTimeout(this.#timer);
    this.#listening[Symbol.dispose]();
    const saving = Promise.all([this.#savingRecords, this.#save(true)]);
    await waitAtMost(STOP_MS, saving.then(() => this.#worker?.call("close")).catch(() => {}));
    this.#isStopped = true;
    this.#worker?.close();
    this.gateway.problems.set(PART);
  }

  /** A point that is gone from the configuration may still have a history, so the worker has the last word. */
  #whyUnknown({ device, point }: HistoryQuery): string | undefined {
    try {
      const known = this.gateway.device(device);
      const suffixes = Object.values(INTERVAL_SUFFIXES);
      if (!known.config.intervals?.points.some((name) => suffixes.some((suffix) => point === name + suffix))) {
        known.point(point);
      }
    } catch (error) {
      return this.#chunk.peek(device, point) === undefined ? messageOf(error) : undefined;
    }
    return this.#devices?.has(device) === false ? `${device} is not recorded. Add it to history.devices.` : undefined;
  }

  #record(device: string, points: readonly Point[]): void {
    if (this.#devices?.has(device) === false) return;
    this.#followClock();
    this.#chunk.add(device, points);
    if (this.#chunk.bytes >= MAX_CHUNK_BYTES) this.#save(true);
  }

  /** A history that has stopped answering holds up one record only. */
  async #copyInTime(record: IntervalRecord): Promise<void> {
    let isDone = false;
    const copying = this.#copy(record).then(() => {
      [isDone, this.#isLate] = [true, false];
    });
    if (!this.#isLate) await waitAtMost(MAX_COPY_MS, copying);
    this.#isLate = !isDone;
  }

  async #copy(record: IntervalRecord): Promise<void> {
    const samples = intervalSamples(record);
    if (record.isRepeat && await this.#hasSample(record.device, samples[0])) return;
    this.#records.add(record.device, samples);
    await (this.#savingRecords ??= this.#saveRecords());
  }

  /** What cannot be looked up counts as there, since a record that is there twice would be billed twice. */
  #hasSample(device: string, { spec, timeMs }: TimedMetric): Promise<boolean> {
    const query: HistoryQuery = { device, point: spec.name, from: timeMs - 1, to: timeMs + 1, format: "json" };
    return this.#running().call("read", query, undefined, undefined)
      .then(({ text }) => JSON.parse(text).samples.length > 0, () => true);
  }

  async #saveRecords(): Promise<void> {
    // The records of one commit share a chunk.
    await Promise.resolve();
    // A record covers no time of its own, or it would count towards `keepHours` twice.
    for (let chunk; (chunk = this.#records.take(GRID_CLOCK));) await this.#saveChunk({ ...chunk, lengthMs: 0 });
    this.#savingRecords = undefined;
  }

  /** A chunk has the times of one clock, so that they can be corrected together. */
  #followClock(): void {
    const clock = this.gateway.publisher.clock.span;
    if (clock === this.#clock) return;
    this.#save(true);
    [this.#clock, this.#isClockNew] = [clock, true];
    this.#save(false);
  }

  #tick(): void {
    clearTimeout(this.#timer);
    const { saveEveryMs } = this.#settings;
    const tickMs = saveEveryMs / Math.ceil(saveEveryMs / MAX_UPKEEP_MS);
    this.#timer = setTimeout(() => this.#tick(), tickMs);
    this.#followClock();
    this.#save(performance.now() - this.#savedMs > saveEveryMs - tickMs / 2);
  }

  #save(takesChunk: boolean): Promise<void> {
    if (takesChunk) this.#savedMs = performance.now();
    return this.#saveChunk(takesChunk ? this.#chunk.take(this.#clock) : undefined);
  }

  async #saveChunk(chunk: HistoryChunk | undefined): Promise<void> {
    const betterClock = this.#isClockNew && this.#clock.isTrusted ? this.#clock : undefined;
    try {
      if (++this.#counts.openSaves > MAX_OPEN_SAVES) throw new Error("the disk is not keeping up");
      const upkeep = await this.#running().call("save", chunk, this.#settings, betterClock);
      if (upkeep.isSaved && betterClock === this.#clock) this.#isClockNew = false;
      // Only a chunk that is saved shows that a failed disk takes writes again.
      if (chunk !== undefined || this.#upkeep.isSaved || !upkeep.isSaved) this.#upkeep = upkeep;
    } catch (error) {
      this.#upkeep = { isSaved: false, problems: [`nothing is recorded: ${messageOf(error)}`] };
    }
    releaseChunk(chunk);
    this.#counts.openSaves--;
    if (chunk !== undefined && !this.#upkeep.isSaved) this.#counts.lostSaves++;
    this.#listProblems();
  }

  #noteDamage(what: string): void {
    this.#readProblem ??= `${what}. Check the disk.`;
    this.#listProblems();
  }

  #listProblems(): void {
    if (this.#isStopped) return;
    const crowding = this.#chunk.isCrowded &&
      `only ${MAX_RECORDED_POINTS} points are recorded. Name the devices that matter in history.devices.`;
    const others = [crowding, this.#readProblem].filter((problem) => typeof problem === "string");
    this.gateway.problems.set(PART, ...this.#upkeep.problems, ...others);
  }

  /** A worker that has failed is started again. */
  #running(): RemoteWorker<HistoryCalls> {
    if (this.#worker !== undefined) return this.#worker;
    const worker = this.#worker = new RemoteWorker<HistoryCalls>(workerUrl("history_worker", import.meta.url));
    worker.call("open", this.gateway.config.gateway.stateDir).catch(() => {});
    worker.ended.then(() => this.#isStopped || (this.#worker = undefined));
    return worker;
  }
}
