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

/** The unit that a J1939 message is read from, by `addressesOf`. */
export interface SourceChoice {
  /** The one that has been chosen before. */
  readonly addresses: number | undefined;
  changed(addresses: number | undefined, former: number | undefined): void;
}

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

  constructor(
    readonly message: CanMessage,
    watched: readonly Watched[],
    readonly timeoutMs: number,
    readonly choice?: SourceChoice,
  ) {
    this.#pages = Array.from(
      Map.groupBy(watched, ({ signal }) => pageOf(signal)).values(),
      (members) => ({ selector: members[0].signal.selector, members, state: "awaited" }),
    );
    if (choice?.addresses !== undefined) this.#chosen = this.#senderOf(choice.addresses, -Infinity);
  }

  /** Has the unit chosen afresh, among those that are heard from now on. */
  forgetSenders(): void {
    this.choice?.changed(undefined, this.#chosen?.addresses);
    this.#senders.clear();
    this.#chosen = undefined;
  }

  take(frame: CanFrame, nowMs: number): void {
    const sender = this.#senderOf(this.message.j1939 ? addressesOf(frame.id) : 0, nowMs);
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

  /** It is a fault if what came regularly has stopped, or comes only from other units. Many messages come only once. */
  get fault(): string | undefined {
    const stopped = this.#pages.findIndex(({ state }, index) =>
      state === "overdue" && (this.#slotOf(index)?.periodMs || this.#standIn)
    );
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
    const [current, standIn] = [this.#current, this.#standIn];
    const from = j1939 && current ? ` from source ${sourceOf(current.addresses)}` : "";
    const advice = standIn
      ? `. Source ${sourceOf(standIn.addresses)} sends it: give "address", or run the command rechoose`
      : "";
    if (this.#slotOf(page) === undefined) return `${subject}${from} has not been received${advice}`;
    return `stale: ${subject}${from} has stopped${advice}`;
  }

  /** Another unit that has gone on sending after the chosen one. */
  get #standIn(): Sender | undefined {
    return this.#byPreference().find((other) =>
      other.lastMs > this.#chosen?.lastMs! + this.timeoutMs / 2 && this.#hasValue(other)
    );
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

  #senderOf(addresses: number, nowMs: number): Sender | undefined {
    let sender = this.#senders.get(addresses);
    if (sender !== undefined || this.#senders.size === MAX_SENDERS) return sender;
    this.#senders.set(addresses, sender = { addresses, firstMs: nowMs, lastMs: nowMs, slots: [] });
    if (!this.message.j1939) this.#chosen = sender;
    return sender;
  }

  /** The declared identifier first, then its source, and then the lower addresses, of which an engine has the lowest. */
  #byPreference(): Sender[] {
    const { id } = this.message;
    const rank = ({ addresses }: Sender): number =>
      addresses === addressesOf(id) ? -2 : sourceOf(addresses) === sourceOf(id) ? -1 : addresses;
    return [...this.#senders.values()].sort((a, b) => rank(a) - rank(b));
  }

  /** The sender to read now. None is settled on while all say "not available". Only the declared one can replace it. */
  #choose(nowMs: number): Sender | undefined {
    const { id, j1939 } = this.message;
    if (this.#chosen !== undefined) {
      const declared = j1939 === "anySource" ? this.#senders.get(addressesOf(id)) : undefined;
      return declared && declared !== this.#chosen && this.#hasValue(declared)
        ? this.#settleOn(declared)
        : this.#chosen;
    }
    const senders = this.#byPreference();
    const best = senders.find((sender) => this.#hasValue(sender));
    if (best === undefined) return senders[0];
    const hasWaited = nowMs - best.firstMs >= Math.min(CHOICE_DELAY_MS, this.timeoutMs / 2);
    return hasWaited || best.addresses === addressesOf(id) ? this.#settleOn(best) : undefined;
  }

  #settleOn(sender: Sender): Sender {
    this.choice?.changed(sender.addresses, this.#chosen?.addresses);
    return this.#chosen = sender;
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
