// The last bytes of one message, which are decoded only when a reading is due. Times are monotonic.

import type { PointValue } from "../../../core/pipeline/points/value_types.ts";
import { isSelected } from "./bits.ts";
import { type CanFrame, CLASSIC_BYTES, copyFrame } from "./frame.ts";
import { addressesOf, sourceOf } from "./j1939.ts";
import { type CanMessage, type CanSignal, type MultiplexSelector, pageOf } from "./model.ts";
import { type NoValue, valueOf } from "./values.ts";

export interface WatchedSignal {
  readonly signal: CanSignal;
}

export type TakeOutcome<Watched> = (watched: Watched, outcome: PointValue | NoValue, atMs: number) => void;

/** The signals of a message that come in the same frames. Only a multiplexed message has several pages. */
interface Page<Watched> {
  readonly selector: MultiplexSelector | undefined;
  readonly members: readonly Watched[];
  /** What its points have been given last: nothing since the bus was lost, values, or the reason that none come. */
  state: "awaited" | "read" | "overdue";
}

/** The latest frame of one page from one sender. */
interface Slot extends CanFrame {
  atMs: number;
  isUnread: boolean;
  lastGapMs: number;
  /** The shorter of its last two gaps, since a single long one is an outage. It is 0 until there have been two. */
  periodMs: number;
}

interface Sender {
  readonly addresses: number;
  readonly firstMs: number;
  lastMs: number;
  /** By page. */
  readonly slots: (Slot | undefined)[];
}

const MISSED_PERIODS = 3;
// What comes more seldom than this has no period, but is an event.
const MAX_PERIOD_MS = 1_200_000;
// Few vehicles have more than three units that send one PGN.
const MAX_SENDERS = 8;
// After this long, the other units that send a message at the usual rates have been heard too.
const CHOICE_DELAY_MS = 1000;

export class MessageWatch<Watched extends WatchedSignal> {
  /** How many frames have come from J1939 units other than the one that is read. */
  otherSourceFrames = 0;
  readonly #pages: Page<Watched>[];
  readonly #senders = new Map<number, Sender>();
  /** The one whose values are the points'. It stays the same, so that two units are never mixed. */
  #chosen: Sender | undefined;

  constructor(readonly message: CanMessage, watched: readonly Watched[], readonly timeoutMs: number) {
    this.#pages = Array.from(
      Map.groupBy(watched, ({ signal }) => pageOf(signal)).values(),
      (members) => ({ selector: members[0].signal.selector, members, state: "awaited" }),
    );
  }

  take(frame: CanFrame, nowMs: number): void {
    const sender = this.#senderOf(frame.id, nowMs);
    if (this.#chosen !== undefined && sender !== this.#chosen) this.otherSourceFrames++;
    if (sender === undefined) return;
    sender.lastMs = nowMs;
    for (let index = 0; index < this.#pages.length; index++) {
      if (isSelected(this.#pages[index].selector, frame)) sender.slots[index] = kept(frame, sender.slots[index], nowMs);
    }
  }

  /** Gives the outcome of each signal that has come since the last call, and returns whether any has. */
  readNew(nowMs: number, take: TakeOutcome<Watched>): boolean {
    let hasNew = false;
    this.#choose(nowMs)?.slots.forEach((slot, index) => {
      if (!slot?.isUnread) return;
      const page = this.#pages[index];
      [slot.isUnread, page.state] = [false, "read"];
      for (const member of page.members) take(member, this.#valueIn(slot, member), slot.atMs);
      hasNew = true;
    });
    return hasNew;
  }

  /** Whether some signals have begun to come, or have stopped. The bus has been heard since `sinceMs`. */
  hasBegunOrStopped(nowMs: number, sinceMs: number): boolean {
    const slots = this.#choose(nowMs)?.slots;
    return this.#pages.some(({ state }, index) =>
      (state !== "read" && slots?.[index]?.isUnread) || (state !== "overdue" && nowMs > this.#dueMs(index, sinceMs))
    );
  }

  /** Gives, once, the reason for each signal that has stopped or has never come. Returns whether there is any. */
  readOverdue(nowMs: number, sinceMs: number, take: TakeOutcome<Watched>): boolean {
    let hasOverdue = false;
    this.#pages.forEach((page, index) => {
      if (page.state === "overdue" || nowMs <= this.#dueMs(index, sinceMs)) return;
      page.state = "overdue";
      const reason = this.#overdueReason(index);
      for (const member of page.members) take(member, { reason }, nowMs);
      hasOverdue = true;
    });
    return hasOverdue;
  }

  /** Has nothing read that came before the bus was lost, and the reasons given again once it is back. */
  forgetFrames(): void {
    for (const page of this.#pages) page.state = "awaited";
    for (const { slots } of this.#senders.values()) slots.forEach((slot) => slot!.isUnread = false);
  }

  /** It is a fault if what came regularly has stopped. Many messages come only once, or not on this bus. */
  get fault(): string | undefined {
    const stopped = this.#pages.findIndex(({ state }, index) => state === "overdue" && this.#slotOf(index)?.periodMs);
    return stopped < 0 ? undefined : this.#overdueReason(stopped);
  }

  /** Until when it is no sign of a silent bus that the message has not come again. */
  get expectedByMs(): number {
    const slots = this.#current?.slots ?? [];
    return slots.reduce((ms, slot) => Math.max(ms, slot!.atMs + 1.25 * this.#periodOf(slot)), -Infinity);
  }

  #overdueReason(page: number): string {
    const { name, j1939 } = this.message;
    const subject = this.#pages[page].selector ? `a multiplexed page of ${name}` : name;
    if (this.#slotOf(page) === undefined) return `${subject} has not been received`;
    return `stale: ${subject}${j1939 ? ` from source ${sourceOf(this.#current!.addresses)}` : ""} has stopped`;
  }

  get #current(): Sender | undefined {
    return this.#chosen ?? this.#byPreference()[0];
  }

  #slotOf(page: number): Slot | undefined {
    return this.#current?.slots[page];
  }

  #periodOf(slot: Slot | undefined): number {
    return Math.max(this.message.cycleMs ?? 0, slot?.periodMs ?? 0);
  }

  #dueMs(page: number, sinceMs: number): number {
    const slot = this.#slotOf(page);
    return Math.max(slot?.atMs ?? sinceMs, sinceMs) + Math.max(this.timeoutMs, MISSED_PERIODS * this.#periodOf(slot));
  }

  #senderOf(id: number, nowMs: number): Sender | undefined {
    const addresses = this.message.j1939 ? addressesOf(id) : 0;
    let sender = this.#senders.get(addresses);
    if (sender !== undefined || this.#senders.size === MAX_SENDERS) return sender;
    this.#senders.set(addresses, sender = { addresses, firstMs: nowMs, lastMs: nowMs, slots: [] });
    if (!this.message.j1939) this.#chosen = sender;
    return sender;
  }

  /** The declared source first, and then the lower addresses, of which an engine has the lowest. */
  #byPreference(): Sender[] {
    const rank = ({ addresses }: Sender): number => sourceOf(addresses) === sourceOf(this.message.id) ? -1 : addresses;
    return [...this.#senders.values()].sort((a, b) => rank(a) - rank(b));
  }

  /** The sender to read now. None is settled on while all say "not available". */
  #choose(nowMs: number): Sender | undefined {
    if (this.#chosen !== undefined) return this.#chosen = this.#successorOf(this.#chosen, nowMs) ?? this.#chosen;
    const senders = this.#byPreference();
    const best = senders.find((sender) => this.#hasValue(sender));
    if (best === undefined) return senders[0];
    const isDeclared = sourceOf(best.addresses) === sourceOf(this.message.id);
    return this.#chosen = isDeclared || nowMs - best.firstMs >= Math.min(CHOICE_DELAY_MS, this.timeoutMs / 2)
      ? best
      : undefined;
  }

  /** A source that began only after the chosen one had ended is the same unit, with a new address. */
  #successorOf(chosen: Sender, nowMs: number): Sender | undefined {
    if (this.#senders.size === 1 || this.#pages.some((_, page) => nowMs <= this.#dueMs(page, chosen.firstMs))) return;
    return this.#byPreference().find((other) => other.firstMs > chosen.lastMs && this.#hasValue(other));
  }

  #hasValue({ slots }: Sender): boolean {
    return slots.some((slot, page) =>
      this.#pages[page].members.some((member) => typeof this.#valueIn(slot!, member) !== "object")
    );
  }

  #valueIn(slot: Slot, { signal }: Watched): PointValue | NoValue {
    return valueOf(signal, this.message.j1939 !== undefined, slot);
  }
}

/** Copies a frame into a slot, which is made if there is none. */
function kept(frame: CanFrame, known: Slot | undefined, nowMs: number): Slot {
  const slot = known ??
    { id: 0, length: 0, data: new Uint8Array(CLASSIC_BYTES), atMs: nowMs, isUnread: true, lastGapMs: 0, periodMs: 0 };
  copyFrame(frame, slot);
  const gapMs = nowMs - slot.atMs;
  // Frames that were read together have one time, which says nothing of their period.
  if (gapMs > 0 && gapMs <= MAX_PERIOD_MS) {
    slot.periodMs = Math.min(gapMs, slot.lastGapMs);
    slot.lastGapMs = gapMs;
  }
  slot.atMs = nowMs;
  slot.isUnread = true;
  return slot;
}
