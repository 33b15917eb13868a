// A device's windows in the store. A window leaves the saved state in the transaction that stores its message.

import type { Metric } from "../points/metrics.ts";
import type { EventPayload } from "../points/payload.ts";
import { type SavedSummary, type Statistic, Summary, WINDOW_PARTIAL } from "../points/summary.ts";
import type { PublishOptions } from "../publish/publisher.ts";
import { type ClockSpan, ERASED_STATE } from "../store/message.ts";
import type { Store } from "../store/store.ts";

/** A window that is in no message yet. It is stored as JSON, so its keys are a format. Its times are of `clock`. */
export interface SavedWindow {
  clock: ClockSpan;
  endMs: number;
  everyMs: number;
  statistics: readonly Statistic[];
  firstMs: number;
  lastMs: number;
  /** When its device was stopped, if that was in order. */
  stoppedMs?: number;
  isPartial: boolean;
  summaries: SavedSummary[];
  /** For each summary, a number that stands for where its point is read, and how. */
  places: number[];
}

const FORMAT = 1;
const KEY_PREFIX = "window/";

/** Takes the summaries' metrics, and so empties them. */
export function metricsOf(summaries: readonly Summary[], isPartial: boolean): Metric[] {
  const hasGap = summaries.some(({ count, reason }) => count > 0 && reason !== null);
  const metrics = summaries.flatMap((summary) => summary.take());
  return metrics.length > 0 && (isPartial || hasGap) ? [...metrics, WINDOW_PARTIAL] : metrics;
}

/** The devices that have windows in the store. */
export function devicesWithSavedWindows(store: Store): string[] {
  return Array.from(store.statesUnder(KEY_PREFIX).keys(), (key) => key.slice(KEY_PREFIX.length));
}

export class WindowRecord {
  readonly #key: string;
  /** Nothing is saved before what is there has been read. */
  #isLoaded = false;

  /** `beforeSaving` saves the totals that the samples may be of. */
  constructor(
    device: string,
    readonly store: Store,
    readonly publish: (payload: EventPayload, options: PublishOptions) => void,
    readonly beforeSaving: () => void = () => {},
  ) {
    this.#key = KEY_PREFIX + device;
  }

  /** Gives nothing after the first time, or while the store cannot be opened. */
  load(): SavedWindow[] {
    if (this.#isLoaded || !this.store.isOpen) return [];
    this.#isLoaded = true;
    const saved = JSON.parse(this.store.latestState(this.#key) ?? "{}");
    return saved.format === FORMAT ? saved.windows : [];
  }

  /** Returns whether they will be saved. */
  save(windows: readonly SavedWindow[]): boolean {
    const json = this.#jsonOf(windows);
    if (json === undefined) return false;
    if (json !== (this.store.latestState(this.#key) ?? ERASED_STATE)) {
      this.store.saveState([this.#key, json], "grouped");
    }
    return true;
  }

  /** `unsent` are the windows that remain. */
  send(
    { clock, endMs, everyMs }: Pick<SavedWindow, "clock" | "endMs" | "everyMs">,
    metrics: readonly Metric[],
    unsent: readonly SavedWindow[],
  ): void {
    if (metrics.length === 0) return void this.save(unsent);
    const isSaved = this.#isLoaded && this.store.latestState(this.#key) !== undefined;
    const states = isSaved ? [[this.#key, this.#jsonOf(unsent) ?? ERASED_STATE] as const] : undefined;
    this.publish({ sentOn: endMs, metrics }, { clock, windowMs: everyMs, states, isRecord: true });
  }

  sendSaved(window: SavedWindow, unsent: readonly SavedWindow[]): void {
    const summaries = window.summaries.map((saved) => {
      const summary = new Summary(saved[0], window.statistics);
      summary.takeEarlier(saved);
      return summary;
    });
    this.send(window, metricsOf(summaries, true), unsent);
  }

  /** For windows that no device will go on with. */
  sendAll(windows: readonly SavedWindow[]): void {
    windows.forEach((window, index) => this.sendSaved(window, windows.slice(index + 1)));
  }

  /** Nothing if they cannot be saved. The queue comes first in a small store. */
  #jsonOf(windows: readonly SavedWindow[]): string | undefined {
    if (!this.#isLoaded) return undefined;
    if (windows.length === 0) return ERASED_STATE;
    this.beforeSaving();
    const json = JSON.stringify({ format: FORMAT, windows });
    const roomBytes = this.store.stateRoomBytes + (this.store.state(this.#key)?.length ?? 0);
    return json.length <= roomBytes ? json : undefined;
  }
}
