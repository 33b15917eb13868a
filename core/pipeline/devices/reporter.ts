import { epochNowMs } from "../../base/clock.ts";
import { Grid, lengthMsOf } from "../points/grid.ts";
import type { Metrics } from "../points/metrics.ts";
import { MovementFilter } from "../points/movement_filter.ts";
import { NOT_READ_YET, type Point } from "../points/point.ts";
import type { EventPayload } from "../points/payload.ts";
import type { PointTable } from "../points/point_table.ts";
import type { Position } from "../points/position.ts";
import { type PointFilter, ReportFilter, type ReportSettings } from "../points/report_filter.ts";
import { SilenceFilter } from "../points/silence_filter.ts";
import { USUAL_STATISTICS } from "../points/summary.ts";
import type { Publisher, PublishOptions, PublishPoll } from "../publish/publisher.ts";
import { crc32 } from "../store/codec/checksum.ts";
import { DEFAULT_PRIORITY, RECORD_PRIORITY } from "../store/message.ts";
import type { CommitTime } from "../store/queue/commit_delay.ts";
import { type DeviceConfig, placeOfPoint } from "./driver.ts";
import { WindowRecord } from "./saved_windows.ts";
import { Windows } from "./windows.ts";

export interface ReporterOwner {
  /** The position to attach to its messages. */
  position(): Position | undefined;
  /** The device's own latest fix, if it is a receiver. */
  ownFix(): Position | undefined;
  /** As `DeviceSession.saveAhead`. */
  saveAhead(): boolean;
  notStored(error: unknown): void;
}

const EVERY_POLL: ReportSettings = { when: "poll", deadband: 0, minIntervalMs: 0 };
// A point that is not read again within this time is restated from its last reading.
const RESTATE_AFTER_MS = 3000;
// A window that has ended longer ago was not sent at its end, and the vehicle may have moved since.
const MAX_PLACED_AGE_MS = 5000;

/** Makes a device's readings into messages, as its `report` says. */
export class Reporter {
  readonly windows: Windows | undefined;
  readonly #filter: PointFilter;
  readonly #silence: SilenceFilter;
  readonly #publishPoll: PublishPoll;
  readonly #isBudgeted: boolean;
  #isClockTrusted = true;
  /** The points whose last value at the consumer is an old one, while a next reading of them is awaited. */
  #outdated: { points: Set<Point>; timer: ReturnType<typeof setTimeout> } | undefined;

  constructor(
    readonly config: DeviceConfig,
    readonly table: PointTable,
    readonly publisher: Publisher,
    readonly owner: ReporterOwner,
  ) {
    const { name, report = EVERY_POLL, priority = DEFAULT_PRIORITY, driver, settings } = config;
    const isPeriodic = driver.hasEventReadings?.(settings) !== true;
    this.#publishPoll = publisher.pollPublisher(name, { isPeriodic, priority }, owner.notStored);
    this.#filter = driver.isPosition?.(settings) ? new MovementFilter(report, owner.ownFix) : new ReportFilter(report);
    this.#isBudgeted = priority > RECORD_PRIORITY;
    this.#silence = new SilenceFilter(table);
    if (report.when !== "window") return;
    const publish = (payload: EventPayload, options: PublishOptions): void => this.#publishWindow(payload, options);
    const record = new WindowRecord(name, publisher.store, publish, owner.saveAhead);
    const places = new Map<string, number>();
    const placeNumber = (point: string): number => {
      if (!places.has(point)) {
        const { type, unit } = table.byName.get(point)?.spec ?? {};
        places.set(point, crc32(new TextEncoder().encode(JSON.stringify([placeOfPoint(config, point), type, unit]))));
      }
      return places.get(point)!;
    };
    const grid = new Grid(lengthMsOf(report), config.timeZone);
    this.windows = new Windows(grid, report.stats ?? USUAL_STATISTICS, publisher.clock, record, placeNumber);
  }

  /** Takes the points that were acquired at `sentOn`. */
  report(acquired: readonly Point[], sentOn: number, commit: CommitTime | undefined): void {
    const { report } = this.config;
    if (report?.when === "never") return;
    if (this.windows !== undefined) return this.windows.add(acquired, sentOn);
    const budgetIntervalMs = this.#isBudgeted ? this.publisher.budgetIntervalMs() : 0;
    if (report !== undefined || budgetIntervalMs > 0) this.#followClock();
    const due = this.#filter.select(acquired, performance.now(), budgetIntervalMs);
    if (due.length === 0) return;
    if (this.#outdated !== undefined) { for (const point of due) this.#outdated.points.delete(point); }
    const metrics = this.#metricsOf(due);
    if (metrics === undefined) return;
    this.#publishPoll({ sentOn, metrics, position: this.owner.position() }, commit, this.owner.saveAhead());
  }

  /** Has these points, or by default all, sent with their next reading, whether or not they have changed. */
  forget(points?: readonly Point[]): void {
    this.#filter.forget(points);
    if (points === undefined) this.#silence.forget();
  }

  /** Has every point sent again: with its next reading if that comes soon, and otherwise as it was last read. */
  restate(): void {
    if (this.windows !== undefined || this.config.report?.when === "never") return;
    this.forget();
    clearTimeout(this.#outdated?.timer);
    const timer = setTimeout(() => this.#restateLastReadings(), RESTATE_AFTER_MS);
    this.#outdated = { points: new Set(this.table.points), timer };
  }

  stop(): void {
    this.windows?.stop();
    // What is restated now must not pass the backlog.
    this.publisher.endPolls(this.config.name);
    this.#restateLastReadings();
  }

  /** Gives nothing for a silent device that has said so already, if it is to say so only once. */
  #metricsOf(due: readonly Point[]): Metrics | undefined {
    const { settings: { offlineReason }, encoding } = this.publisher.shaper;
    if (offlineReason === "once") return this.#silence.thin(due);
    // A device that is only being tried out has no encoding.
    const isSaidOnce = offlineReason === undefined && encoding?.takesReasonsAsActivity;
    return isSaidOnce ? this.#silence.thinByPoint(due) : this.table.snapshot(due);
  }

  #restateLastReadings(): void {
    if (this.#outdated === undefined) return;
    const { points, timer } = this.#outdated;
    clearTimeout(timer);
    this.#outdated = undefined;
    const known = this.table.points.filter((point) => points.has(point) && point.reason !== NOT_READ_YET);
    for (const [sentOn, some] of [...Map.groupBy(known, ({ timeMs }) => timeMs)].sort(([a], [b]) => a - b)) {
      this.#publishPoll({ sentOn, metrics: this.table.snapshot(some) }, "grouped", this.owner.saveAhead());
    }
  }

  /** What has been sent with a doubtful time is sent again with a right one, which also takes its flag back. */
  #followClock(): void {
    const wasTrusted = this.#isClockTrusted;
    this.#isClockTrusted = this.publisher.clock.isTrusted;
    if (this.#isClockTrusted && !wasTrusted) this.#filter.forget();
  }

  #publishWindow(payload: EventPayload, options: PublishOptions): void {
    const { epochMs } = this.publisher.clock.correct(payload.sentOn!, options.clock);
    if (Math.abs(epochNowMs() - epochMs) <= MAX_PLACED_AGE_MS) payload.position = this.owner.position();
    options.priority = this.config.priority;
    options.followsStates = this.owner.saveAhead();
    this.publisher.publish(this.config.name, "data", payload, options).catch(this.owner.notStored);
  }
}
