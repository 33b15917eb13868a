import type { Point } from "../points/point.ts";
import type { EventPayload } from "../points/payload.ts";
import type { PointTable } from "../points/point_table.ts";
import type { Position } from "../points/position.ts";
import { ReportFilter } from "../points/report_filter.ts";
import { SilenceFilter } from "../points/silence_filter.ts";
import { USUAL_STATISTICS } from "../points/summary.ts";
import type { Publisher, PublishOptions, PublishPoll } from "../publish/publisher.ts";
import { crc32 } from "../store/codec/checksum.ts";
import type { CommitTime } from "../store/queue/commit_delay.ts";
import { type DeviceConfig, placeOfPoint } from "./driver.ts";
import { WindowRecord } from "./saved_windows.ts";
import { Windows } from "./windows.ts";

export interface ReporterOwner {
  position(): Position | undefined;
  /** As `DeviceSession.saveAhead`. */
  saveAhead(): boolean;
  notStored(error: unknown): void;
}

/** Makes a device's readings into messages, as its `report` says. */
export class Reporter {
  readonly windows: Windows | undefined;
  readonly #filter: ReportFilter | undefined;
  readonly #silence: SilenceFilter;
  readonly #publishPoll: PublishPoll;
  #isClockTrusted = true;

  constructor(
    readonly config: DeviceConfig,
    readonly table: PointTable,
    readonly publisher: Publisher,
    readonly owner: ReporterOwner,
  ) {
    const { name, report, driver, settings } = config;
    this.#publishPoll = publisher.pollPublisher(name, driver.hasEventReadings?.(settings) !== true, owner.notStored);
    this.#filter = report && new ReportFilter(report);
    this.#silence = new SilenceFilter(table);
    if (report?.when !== "window") return;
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
    this.windows = new Windows(report.everyMs!, report.stats ?? USUAL_STATISTICS, publisher.clock, record, placeNumber);
  }

  /** Takes the points that were acquired at `sentOn`. */
  report(acquired: readonly Point[], sentOn: number, commit: CommitTime | undefined): void {
    const { report } = this.config;
    if (report?.when === "never") return;
    if (this.windows !== undefined) return this.windows.add(acquired, sentOn);
    if (this.#filter !== undefined) this.#followClock();
    const due = this.#filter?.select(acquired, performance.now()) ?? acquired;
    if (due.length === 0) return;
    const isThinned = this.publisher.shaper.settings.offlineReason === "once";
    const metrics = isThinned ? this.#silence.thin(due) : this.table.snapshot(due);
    if (metrics === undefined) return;
    this.#publishPoll({ sentOn, metrics, position: this.owner.position() }, commit, this.owner.saveAhead());
  }

  /** Has these points, or by default all, sent with their next reading, whether or not they have changed. */
  forget(points?: readonly Point[]): void {
    this.#filter?.forget(points);
    if (points === undefined) this.#silence.forget();
  }

  /** What has been sent with a doubtful time is sent again with a right one, which also takes its flag back. */
  #followClock(): void {
    const wasTrusted = this.#isClockTrusted;
    this.#isClockTrusted = this.publisher.clock.isTrusted;
    if (this.#isClockTrusted && !wasTrusted) this.#filter!.forget();
  }

  #publishWindow(payload: EventPayload, options: PublishOptions): void {
    payload.position = this.owner.position();
    options.followsStates = this.owner.saveAhead();
    this.publisher.publish(this.config.name, "data", payload, options).catch(this.owner.notStored);
  }
}
