// Keeps the uplink within `mqtt.budget`.
//
// What is left of the month's bytes comes in as credit, evenly over what is left of the month, and all traffic is paid
// from it. When the credit runs low, raw readings are thinned at their devices, the more the lower it gets. When it has
// run out, the sender holds back all that is less urgent than counts and windows.

import { epochNowMs } from "../../../base/clock.ts";
import type { CommitTime } from "../../store/queue/commit_delay.ts";
import { bothWays, type TrafficMeter } from "./traffic_meter.ts";

export type BudgetAction = "none" | "thinning" | "holding";

export interface BudgetStatus {
  bytesPerMonth: number;
  usedBytes: number;
  action: BudgetAction;
  /** The least time between two raw readings of a point. */
  minIntervalMs: number;
}

/** How much the uplink has to send, and has sent. */
export interface Demand {
  /** The messages in the store's queue. */
  queued(): number;
  /** How many messages have been delivered so far. */
  confirmed(): number;
  /** How many devices send raw readings. */
  rawSources(): number;
}

/** It is stored as JSON, so its keys are a format. */
interface Credit {
  format: 1;
  /** The budget that it belongs to, and the date of its month. */
  bytesPerMonth: number;
  month?: string;
  /** It is negative when urgent messages have taken more than there was. */
  bytes: number;
  /** The epoch time up to which it has come in. */
  untilMs?: number;
  /** What a message has cost lately, with its share of all other traffic. */
  messageBytes: number;
}

const STATE_KEY = "traffic/credit";
const [HOUR_MS, DAY_MS, MONTH_MS] = [3_600_000, 86_400_000, 30 * 86_400_000];
// The rest is for the urgent messages of the month's last hours, and for counts of bytes that a power cut has cost.
const SPENDABLE_SHARE = 0.98;
// This is enough for a connection with TLS, and a first reading of each device.
const MIN_FIRST_CREDIT_BYTES = 32_000;
// What idle days have left is spent no faster than this many times the even rate.
const MAX_RATE_FACTOR = 2;
// With no credit, readings come at this fraction of the even rate, and wait in the store.
const MAX_THINNING_FACTOR = 16;
const FIRST_MESSAGE_BYTES = 500;
const MAX_RETRY_DELAY_MS = 300_000;
const REVIEW_MS = 1000;
// A problem that came and went with every reading would flood the log.
const LISTED_FOR_MS = 30_000;

export class Budget {
  #credit: Credit;
  #isLoaded = false;
  /** The meter's total as of which the credit stands, and the monotonic time of that. */
  #paid: { bytes: number; atMs: number };
  #costed: { bytes: number; confirmed: number };
  /** Whether what cannot be held back has run up a debt that is not yet paid off. */
  #isOverdrawn = false;
  readonly #actedMs = { thinning: -Infinity, holding: -Infinity };

  constructor(readonly bytesPerMonth: number, readonly meter: TrafficMeter, readonly demand: Demand) {
    this.#credit = { format: 1, bytesPerMonth, bytes: this.#firstCreditBytes, messageBytes: FIRST_MESSAGE_BYTES };
    this.#paid = { bytes: bothWays(meter.total), atMs: performance.now() - REVIEW_MS };
    this.#costed = { bytes: this.#paid.bytes, confirmed: demand.confirmed() };
  }

  /** Whether only urgent messages may be sent. `unsentBytes` have been written, and are not yet counted. */
  isHolding(unsentBytes = 0): boolean {
    const isHolding = this.#creditBytes <= unsentBytes;
    if (isHolding) this.#actedMs.holding = performance.now();
    return isHolding;
  }

  /** The least time between two raw readings of a point, which is 0 while there is credit enough. */
  get minIntervalMs(): number {
    const { demand } = this;
    const freeBytes = this.#creditBytes - demand.queued() * this.#credit.messageBytes;
    const lowBytes = this.#firstCreditBytes / 2;
    if (freeBytes >= lowBytes) return 0;
    this.#actedMs.thinning = performance.now();
    const evenMs = Math.max(1, demand.rawSources()) * this.#credit.messageBytes / this.#evenBytesPerMs;
    return Math.min(DAY_MS, evenMs * Math.min(MAX_THINNING_FACTOR, lowBytes / Math.max(0, freeBytes) - 1));
  }

  /** With no credit, attempts to connect that fail after a handshake of this size may take half of the even rate. */
  retryDelayMs(handshakeBytes: number): number {
    return this.isHolding() ? Math.min(MAX_RETRY_DELAY_MS, 2 * handshakeBytes / this.#evenBytesPerMs) : 0;
  }

  status(): BudgetStatus {
    const minIntervalMs = Math.round(this.minIntervalMs);
    const isHolding = this.isHolding();
    const sinceMs = performance.now() - LISTED_FOR_MS;
    const recent = (["holding", "thinning"] as const).find((action) => this.#actedMs[action] > sinceMs);
    return {
      bytesPerMonth: this.bytesPerMonth,
      usedBytes: bothWays(this.meter.present("months")),
      action: isHolding ? "holding" : recent ?? "none",
      minIntervalMs,
    };
  }

  /** What is being done and why, if anything is. Its figures are in the status, so that the text stays the same. */
  get problem(): string | undefined {
    const { action, usedBytes } = this.status();
    if (action === "none") return undefined;
    const budget = `the budget of ${this.bytesPerMonth / 1e6} MB a month`;
    const doing = action === "thinning"
      ? "raw readings are being thinned"
      : "raw readings are being thinned and held back";
    const urgent = "Counts, windows, alarms and devices of priority 5 or sooner still go";
    const why = usedBytes >= SPENDABLE_SHARE * this.bytesPerMonth
      ? `since ${budget} is spent. ${urgent}, beyond it`
      : this.#isOverdrawn
      ? `but ${budget} will be overrun at this rate. ${urgent}, and they and the connection take more than it allows`
      : `to stay within ${budget}. ${urgent}`;
    return `${doing}, ${why}. Raise mqtt.budget.mbPerMonth, or send less: "sluice check" says what takes the most.`;
  }

  save(when: CommitTime): void {
    this.#review();
    if (this.#isLoaded) this.meter.record.saveState([STATE_KEY, JSON.stringify(this.#credit)], when);
  }

  get #evenBytesPerMs(): number {
    return SPENDABLE_SHARE * this.bytesPerMonth / MONTH_MS;
  }

  get #firstCreditBytes(): number {
    return Math.max(MIN_FIRST_CREDIT_BYTES, HOUR_MS * this.#evenBytesPerMs);
  }

  get #creditBytes(): number {
    if (performance.now() - this.#paid.atMs >= REVIEW_MS) this.#review();
    return this.#credit.bytes - (bothWays(this.meter.total) - this.#paid.bytes);
  }

  /** Pays for the traffic since the last review, and takes in the credit for that time. */
  #review(): void {
    const { meter } = this;
    if (!this.#isLoaded && meter.record.isOpen) this.#load();
    const [credit, paid] = [this.#credit, { bytes: bothWays(meter.total), atMs: performance.now() }];
    const elapsedMs = paid.atMs - this.#paid.atMs;
    credit.bytes -= paid.bytes - this.#paid.bytes;
    this.#paid = paid;
    this.#reviewCost();
    if (meter.isClockTrusted()) this.#takeInByCalendar();
    else {
      credit.bytes += elapsedMs * this.#evenBytesPerMs;
      if (credit.untilMs !== undefined) credit.untilMs += elapsedMs;
    }
    const dayBytes = Math.max(this.#firstCreditBytes, DAY_MS * this.#evenBytesPerMs);
    credit.bytes = Math.min(credit.bytes, dayBytes + this.demand.queued() * credit.messageBytes);
    this.#isOverdrawn = credit.bytes < (this.#isOverdrawn ? 0 : -this.#firstCreditBytes / 2);
  }

  /** The calendar also tells for how long the gateway was off. */
  #takeInByCalendar(): void {
    const [credit, now, { monthDate }] = [this.#credit, new Date(epochNowMs()), this.meter];
    if (credit.month !== monthDate) credit.bytes = Math.max(credit.bytes, this.#firstCreditBytes);
    const elapsedMs = Math.max(0, now.getTime() - (credit.untilMs ?? Infinity));
    const leftMs = Date.UTC(now.getUTCFullYear(), now.getUTCMonth() + 1) - now.getTime();
    const leftBytes = SPENDABLE_SHARE * this.bytesPerMonth - bothWays(this.meter.present("months"));
    const bytesPerMs = Math.max(0, leftBytes - credit.bytes) / (leftMs + elapsedMs);
    credit.bytes += elapsedMs * Math.min(bytesPerMs, MAX_RATE_FACTOR * this.#evenBytesPerMs);
    credit.bytes = Math.min(credit.bytes, leftBytes);
    [credit.month, credit.untilMs] = [monthDate, now.getTime()];
  }

  #reviewCost(): void {
    const costed = { bytes: this.#paid.bytes, confirmed: this.demand.confirmed() };
    const messages = costed.confirmed - this.#costed.confirmed;
    if (messages === 0) return;
    // Hours of attempts to connect say nothing about the next message.
    const bytes = Math.min((costed.bytes - this.#costed.bytes) / messages, 10 * this.#credit.messageBytes);
    this.#credit.messageBytes += (bytes - this.#credit.messageBytes) * messages / (messages + 20);
    this.#costed = costed;
  }

  #load(): void {
    this.#isLoaded = true;
    const saved: Credit | null = JSON.parse(this.meter.record.latestState(STATE_KEY) ?? "null");
    if (saved?.format === 1 && saved.bytesPerMonth === this.bytesPerMonth) this.#credit = saved;
  }
}
