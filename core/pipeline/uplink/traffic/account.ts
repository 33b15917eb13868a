import type { CommitTime } from "../../store/queue/commit_delay.ts";
import type { Bytes } from "./allowance.ts";
import { Budget, type BudgetStatus, type Demand } from "./budget.ts";
import { bothWays, type TrafficMeter } from "./traffic_meter.ts";

export interface TrafficStatus {
  /** With an allowance for TCP and TLS. */
  traffic: { today: Bytes; month: Bytes; sinceStart: Bytes };
  budget: BudgetStatus | null;
}

const SAVE_EVERY_MS = 10_000;
// With a budget, this share of it is the most that a power cut can take from the count, and a second's traffic.
const [MAX_UNSYNCED_SHARE, MIN_SYNC_INTERVAL_MS] = [0.001, 1000];

/** The meter and the budget, and when they are saved. Without a budget they join commits that are made anyway. */
export class TrafficAccount {
  budget: Budget | undefined;
  #saved = { bytes: 0, atMs: -Infinity };
  #syncedBytes = 0;

  constructor(readonly meter: TrafficMeter, readonly demand: Demand) {}

  setBudget(mbPerMonth: number | undefined): void {
    const bytesPerMonth = mbPerMonth && Math.round(mbPerMonth * 1e6);
    if (bytesPerMonth === this.budget?.bytesPerMonth) return;
    this.budget = bytesPerMonth === undefined ? undefined : new Budget(bytesPerMonth, this.meter, this.demand);
  }

  status(): TrafficStatus {
    const { meter } = this;
    const traffic = { today: meter.present("days"), month: meter.present("months"), sinceStart: { ...meter.total } };
    return { traffic, budget: this.budget?.status() ?? null };
  }

  saveIfDue(): void {
    const [bytes, ageMs] = [bothWays(this.meter.total), performance.now() - this.#saved.atMs];
    const isAtRisk = bytes - this.#syncedBytes >= MAX_UNSYNCED_SHARE * (this.budget?.bytesPerMonth ?? Infinity);
    if (isAtRisk && ageMs >= MIN_SYNC_INTERVAL_MS) this.save("grouped");
    else if (ageMs >= SAVE_EVERY_MS) this.save("later");
  }

  save(when: CommitTime): void {
    const bytes = bothWays(this.meter.total);
    if (bytes === (when === "later" ? this.#saved.bytes : this.#syncedBytes)) return;
    this.#saved = { bytes, atMs: performance.now() };
    if (when !== "later") this.#syncedBytes = bytes;
    this.meter.save(when);
    this.budget?.save(when);
  }
}
