// The bytes that the uplink has sent and received, by day and by month of UTC. They outlive the process.

import { epochNowMs } from "../../../base/clock.ts";
import type { StateEntry } from "../../store/message.ts";
import type { CommitTime } from "../../store/queue/commit_delay.ts";
import { acknowledgementBytes, type Bytes, framedBytes, type Layers } from "./allowance.ts";

/** What the meter needs of the store. */
export interface TrafficRecord {
  readonly isOpen: boolean;
  latestState(key: string): string | undefined;
  saveState(state: StateEntry, when: CommitTime): Promise<void>;
}

/** By their dates, such as "2027-01-31" and "2027-01", oldest first. */
export interface TrafficHistory {
  days: Record<string, Bytes>;
  months: Record<string, Bytes>;
}

/** It is stored as JSON, so its keys are a format. */
interface SavedTraffic extends TrafficHistory {
  format: 1;
  undated?: Bytes;
}

// The present day and month are saved often, so they have a small state of their own.
const [PRESENT_KEY, PAST_KEY] = ["traffic", "traffic/past"];
const KEPT = { days: 62, months: 24 };
const DATE_LENGTHS = { days: 10, months: 7 };
const KINDS = ["days", "months"] as const;
const noBytes = (): Bytes => ({ sentBytes: 0, receivedBytes: 0 });

export function bothWays({ sentBytes, receivedBytes }: Bytes): number {
  return sentBytes + receivedBytes;
}

export class TrafficMeter {
  /** Since the start of this process. */
  readonly total: Bytes = noBytes();
  /** What has been counted and is in no day yet. It stays here for as long as the clock cannot be trusted. */
  #undated = noBytes();
  /** The last of each is the present one. */
  readonly #periods = { days: new Map<string, Bytes>(), months: new Map<string, Bytes>() };
  #isLoaded = false;
  #hasUnsavedPast = false;

  constructor(readonly record: TrafficRecord, readonly isClockTrusted: () => boolean) {}

  /** The date of the present month, if the clock has ever been trusted. */
  get monthDate(): string | undefined {
    this.#book();
    return [...this.#periods.months.keys()].at(-1);
  }

  /** While the clock cannot be trusted, the last known day and month go on. */
  present(kind: typeof KINDS[number]): Bytes {
    this.#book();
    const bytes = { ...[...this.#periods[kind].values()].at(-1) ?? noBytes() };
    return addTo(bytes, this.#undated);
  }

  history(): TrafficHistory {
    this.#book();
    const [days, months] = KINDS.map((kind) => structuredClone(Object.fromEntries(this.#periods[kind])));
    return { days, months };
  }

  count(sentBytes: number, receivedBytes: number): void {
    const bytes = { sentBytes, receivedBytes };
    addTo(this.total, bytes);
    addTo(this.#undated, bytes);
  }

  /** Counts one write of MQTT packets. `isAnswered` says that the broker replies to it. */
  wrote(mqttBytes: number, isAnswered: boolean, layers: Layers): void {
    this.count(framedBytes(mqttBytes, layers), acknowledgementBytes(mqttBytes, isAnswered));
  }

  read(mqttBytes: number, layers: Layers): void {
    this.count(acknowledgementBytes(mqttBytes, false), framedBytes(mqttBytes, layers));
  }

  save(when: CommitTime): void {
    this.#book();
    if (!this.#isLoaded) return;
    const sliced = (start: number, end?: number): SavedTraffic => {
      const [days, months] = KINDS.map((kind) => Object.fromEntries([...this.#periods[kind]].slice(start, end)));
      return { format: 1, days, months };
    };
    if (this.#hasUnsavedPast) this.record.saveState([PAST_KEY, JSON.stringify(sliced(0, -1))], when);
    this.#hasUnsavedPast = false;
    this.record.saveState([PRESENT_KEY, JSON.stringify({ ...sliced(-1), undated: this.#undated })], when);
  }

  /** Moves what is undated into the present day and month, if those are known. */
  #book(): void {
    if (!this.#isLoaded && this.record.isOpen) this.#load();
    if (!this.#isLoaded || !this.isClockTrusted()) return;
    const now = new Date(epochNowMs()).toISOString();
    for (const kind of KINDS) {
      const [periods, date] = [this.#periods[kind], now.slice(0, DATE_LENGTHS[kind])];
      const bytes = addTo(periods.get(date) ?? noBytes(), this.#undated);
      this.#hasUnsavedPast ||= periods.size > 0 && [...periods.keys()].at(-1) !== date;
      // A clock that was wrong may come back to a date that has been left.
      periods.delete(date);
      periods.set(date, bytes);
      if (periods.size > KEPT[kind]) periods.delete(periods.keys().next().value!);
    }
    this.#undated = noBytes();
  }

  #load(): void {
    this.#isLoaded = true;
    for (const key of [PAST_KEY, PRESENT_KEY]) {
      const saved: SavedTraffic | null = JSON.parse(this.record.latestState(key) ?? "null");
      if (saved?.format !== 1) continue;
      for (const kind of KINDS) for (const entry of Object.entries(saved[kind])) this.#periods[kind].set(...entry);
      addTo(this.#undated, saved.undated ?? noBytes());
    }
  }
}

function addTo(sum: Bytes, { sentBytes, receivedBytes }: Bytes): Bytes {
  sum.sentBytes += sentBytes;
  sum.receivedBytes += receivedBytes;
  return sum;
}
