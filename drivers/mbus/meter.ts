// The requests that make one readout of a meter (sections 5.4, 5.5 and 7.1).

import type { Failure } from "../../core/pipeline/devices/kit/client.ts";
import type { LineOutcome, MbusLine } from "./line.ts";
import { isSelectedBy, type MeterAddress, secondaryToBytes } from "./protocol/addresses.ts";
import type { ExchangeTiming } from "./protocol/exchange.ts";
import {
  type AddressedFrame,
  ANY_ADDRESS,
  Control,
  ControlInformation,
  FRAME_COUNT_BIT,
  longFrame,
  MAX_FRAME_BYTES,
  type MbusFrame,
  SELECTED_ADDRESS,
  shortFrame,
} from "./protocol/frames.ts";
import { decodeMeterTelegram, identityIn, type MeterTelegram } from "./protocol/telegram.ts";

export interface MeterSettings {
  address: MeterAddress;
  /** Unless given, it follows from the baud rate. */
  timeoutMs?: number;
  resetSubcode?: number;
}

export interface ReadoutFailure extends Failure {
  kind: Exclude<LineOutcome["kind"], "answer"> | "noData";
}

/** The telegrams that came, and why there are no more, unless that is because they were all. */
export interface Readout {
  telegrams: MeterTelegram[];
  failure?: ReadoutFailure;
}

/** The standard allows a meter 330 bit times and 50 ms to answer. Real meters and converters take longer. */
export const USUAL_DELAY_MS = 1000;
const STANDARD_DELAY_CHARACTERS = 30;
// Meters with load profiles go on for hundreds of telegrams, and have their present values in the first few.
const MAX_TELEGRAMS = 32;
// A meter that has never acknowledged a reset may not know one, so at every so many readouts it is asked all the same.
const READOUTS_PER_UNACKNOWLEDGED = 4;
const GARBLED: ReadoutFailure = {
  kind: "garbled",
  scope: "device",
  reason: "the answer is garbled: more than one meter may have this address, or the line is noisy",
  wasSent: true,
};

/** Its methods must be called within a turn of the line. */
export class RemoteMeter {
  readonly counts = { requests: 0, timeouts: 0, garbled: 0, telegrams: 0 };
  /** It is not known until the meter has answered something. */
  #acknowledgesResets: boolean | undefined;
  #unacknowledgedReadouts = 0;
  #frameCountBit = FRAME_COUNT_BIT;
  #identity: string | undefined;
  /** Whether the meter with this identity has a last telegram. Some say after each that more follows, and begin again. */
  #ending: { identity: string; hasLast: boolean } | undefined;

  constructor(readonly line: MbusLine, readonly settings: MeterSettings, readonly signal: AbortSignal) {}

  /** Reads telegrams for as long as the meter has more, or until `hasEnough`. */
  async read(retries: number, hasEnough: (telegrams: MeterTelegram[]) => boolean = () => false): Promise<Readout> {
    const known = this.#identity;
    const readout = await this.#readOnce(retries, hasEnough);
    const identity = readout.telegrams[0]?.identity ?? known;
    if (known !== undefined && identity !== known) {
      // A new number is a meter that has been swapped, unless two share the address and take turns to be heard.
      const second = await this.#readOnce(retries, () => true);
      if (second.telegrams[0]?.identity !== identity) return { telegrams: [], failure: second.failure ?? GARBLED };
    }
    this.#identity = identity;
    return readout;
  }

  /** Resolves to why no meter has acknowledged its address, if none has. */
  call(retries: number): Promise<ReadoutFailure | undefined> {
    const { address } = this.settings;
    return this.#command(
      typeof address === "number"
        ? shortFrame(Control.SND_NKE, address)
        : longFrame(Control.SND_UD, SELECTED_ADDRESS, [ControlInformation.selection, ...secondaryToBytes(address)]),
      retries,
    );
  }

  /** Asks for the next telegram. A request is repeated with the same frame count bit, and so gets the same telegram. */
  async nextTelegram(retries: number): Promise<MeterTelegram | ReadoutFailure> {
    const request = shortFrame(Control.REQ_UD2 | this.#frameCountBit, this.#linkAddress);
    // A converter may hold a telegram back until it has all of it.
    const timing = this.#timing(request.length + MAX_FRAME_BYTES);
    const answer = await this.#ask(request, (frame) => this.#isOwnTelegram(frame), timing, retries);
    if ("reason" in answer) return answer;
    this.#frameCountBit ^= FRAME_COUNT_BIT;
    this.counts.telegrams++;
    const telegram = decodeMeterTelegram((answer.frame as AddressedFrame).data);
    return typeof telegram === "string" ? noData(telegram) : telegram;
  }

  get #linkAddress(): number {
    return typeof this.settings.address === "number" ? this.settings.address : SELECTED_ADDRESS;
  }

  async #readOnce(retries: number, hasEnough: (telegrams: MeterTelegram[]) => boolean): Promise<Readout> {
    const telegrams: MeterTelegram[] = [];
    const failure = await this.#reset(retries);
    if (failure === undefined) {
      [this.#acknowledgesResets, this.#frameCountBit] = [true, FRAME_COUNT_BIT];
    } else if (!this.#isWorthAskingAfter(failure)) return { telegrams, failure };
    for (;;) {
      const next = await this.nextTelegram(this.#acknowledgesResets === undefined ? 0 : retries);
      if ("reason" in next) return { telegrams: this.#withoutRepeats(telegrams), failure: next };
      this.#acknowledgesResets ??= false;
      const { identity, hasMore } = next;
      if (telegrams.length > 0 && identity !== telegrams[0].identity) return { telegrams: [], failure: GARBLED };
      if (this.#ending?.identity !== identity) this.#ending = undefined;
      const isOver = telegrams.push(next) === MAX_TELEGRAMS || !hasMore;
      if (isOver) this.#ending = { identity, hasLast: !hasMore };
      const kept = this.#withoutRepeats(telegrams);
      const hasBegunAgain = kept.length < telegrams.length && this.#ending !== undefined;
      if (isOver || hasBegunAgain || hasEnough(kept)) return { telegrams: kept };
    }
  }

  /** A telegram with the layout of an earlier one is that one again, unless the meter is known to come to an end. */
  #withoutRepeats(telegrams: MeterTelegram[]): MeterTelegram[] {
    if (this.#ending?.hasLast) return telegrams;
    const layouts = telegrams.map(layoutOf);
    const firstRepeat = layouts.findIndex((layout, at) => layouts.indexOf(layout) < at);
    return firstRepeat < 0 ? telegrams : telegrams.slice(0, firstRepeat);
  }

  /** Has the meter begin with its first telegram. */
  async #reset(retries: number): Promise<ReadoutFailure | undefined> {
    const { address, resetSubcode } = this.settings;
    let failure = await this.call(retries);
    if (failure === undefined && typeof address === "string") {
      // A reset reaches a meter only while it is selected, and ends the selection. Not every meter acknowledges it.
      await this.#command(shortFrame(Control.SND_NKE, SELECTED_ADDRESS), 0);
      failure = await this.call(retries);
    }
    if (failure !== undefined || resetSubcode === undefined) return failure;
    const data = [ControlInformation.applicationReset, resetSubcode];
    return await this.#command(longFrame(Control.SND_UD, this.#linkAddress, data), retries);
  }

  #isWorthAskingAfter({ kind }: ReadoutFailure): boolean {
    if (kind !== "silence" || typeof this.settings.address === "string" || this.#acknowledgesResets) return false;
    return this.#acknowledgesResets === false || this.#unacknowledgedReadouts++ % READOUTS_PER_UNACKNOWLEDGED === 0;
  }

  async #command(request: Uint8Array<ArrayBuffer>, retries: number): Promise<ReadoutFailure | undefined> {
    const answer = await this.#ask(
      request,
      (frame) => frame === "acknowledgement",
      this.#timing(request.length),
      retries,
    );
    return "reason" in answer ? answer : undefined;
  }

  async #ask(
    request: Uint8Array<ArrayBuffer>,
    isAnswer: (frame: MbusFrame) => boolean,
    timing: ExchangeTiming,
    retries: number,
  ): Promise<{ frame: MbusFrame } | ReadoutFailure> {
    const { line, signal, counts } = this;
    for (let attempt = 0, hasTimedOut = false;; attempt++) {
      counts.requests++;
      const outcome = await line.exchange(request, isAnswer, timing, signal);
      if (outcome.kind === "linkDown") return { ...outcome, scope: "link" };
      if (outcome.kind === "answer") {
        // This may be the late answer to the first request. That to the second must not pass for the next telegram.
        if (hasTimedOut) await line.exchange(undefined, isAnswer, timing, signal);
        return outcome;
      }
      hasTimedOut ||= outcome.kind === "silence";
      counts[outcome.kind === "silence" ? "timeouts" : "garbled"]++;
      if (attempt < retries) continue;
      return outcome.kind === "garbled"
        ? GARBLED
        : { ...GARBLED, kind: "silence", reason: "the meter does not answer" };
    }
  }

  #timing(characters: number): ExchangeTiming {
    const { timeoutMs } = this.settings;
    const wireMs = (characters + STANDARD_DELAY_CHARACTERS) * this.line.characterMs;
    return { answerMs: timeoutMs ?? USUAL_DELAY_MS + wireMs, gapMs: timeoutMs ?? USUAL_DELAY_MS };
  }

  #isOwnTelegram(frame: MbusFrame): boolean {
    if (frame === "acknowledgement" || frame.data.length === 0) return false;
    const { address } = this.settings;
    if (typeof address === "number") return address === frame.address || address === ANY_ADDRESS;
    const identity = identityIn(frame.data);
    return identity === undefined || isSelectedBy(address, identity);
  }
}

function noData(reason: string): ReadoutFailure {
  return { kind: "noData", scope: "point", reason, wasSent: true };
}

/** What a telegram's records mean, without their values. */
function layoutOf({ records }: MeterTelegram): string {
  return JSON.stringify(records.map(({ data: _, ...layout }) => layout));
}
