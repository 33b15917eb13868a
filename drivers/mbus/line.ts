import { Mutex } from "../../core/base/mutex.ts";
import { sleep } from "../../core/base/timing.ts";
import { linkLabel } from "../../core/pipeline/link/address.ts";
import { FrameTrace, type TraceFormat } from "../../core/pipeline/link/frame_trace.ts";
import type { Link } from "../../core/pipeline/link/link.ts";
import { characterTimeMs } from "../../core/pipeline/link/serial_settings.ts";
import { sharedOn } from "../../core/pipeline/link/shared.ts";
import { Exchange, type ExchangeOutcome, type ExchangeTiming } from "./protocol/exchange.ts";
import type { MbusFrame } from "./protocol/frames.ts";

export type LineOutcome = ExchangeOutcome | { kind: "linkDown"; reason: string; wasSent: boolean };

export const USUAL_LINE = { baud: 2400, dataBits: 8, parity: "even", stopBits: 1 } as const;
const TRACE_FORMAT: TraceFormat = { capacityBytes: 8192, maxFrameBytes: 1024, endsAt: "request" };
// Those who wait for their turn hear this often that the line is still moving.
const PROGRESS_EVERY_MS = 10_000;
const STOPPED: LineOutcome = { kind: "linkDown", reason: "the device is stopping", wasSent: false };

/** The master's end of a bus, given a clock and a timer. All the meters on a link share it, and take turns. */
export class MbusLine {
  /** Behind a converter the rate is not known, and is taken to be the usual one. */
  readonly characterMs: number;
  readonly #turns = new Mutex();
  readonly #waiting = new Set<() => void>();
  #progressToldMs = 0;
  #state: "connecting" | "up" | { downReason: string } = "connecting";
  /** What the present turn is waiting for. */
  #listener: { linkChanged(): void; received?(bytes: Uint8Array): void } | undefined;

  static on(link: Link): MbusLine {
    return sharedOn(link, MbusLine, () => new MbusLine(link));
  }

  private constructor(readonly link: Link) {
    const { address } = link;
    const isRateKnown = address.kind === "port" && !address.serial.keepsBaud;
    this.characterMs = characterTimeMs(isRateKnown ? address.serial : USUAL_LINE);
    link.start({
      connecting: () => this.#enter("connecting"),
      up: () => this.#enter("up"),
      down: (downReason) => this.#enter({ downReason }),
      received: (count) => {
        this.#listener?.received?.(link.ring.landing.subarray(0, count));
        link.ring.clear();
      },
    }, { trace: new FrameTrace(TRACE_FORMAT) });
  }

  /**
   * Gives `work` the line to itself, since a selection and the order of telegrams last over several requests. Resolves
   * to nothing as soon as the signal aborts. `onProgress` is called now and then until the turn has ended.
   */
  async turn<Result>(signal: AbortSignal, work: () => Promise<Result>, onProgress = () => {}): Promise<Result | void> {
    if (signal.aborted) return;
    const aborted = Promise.withResolvers<void>();
    const leave = (): void => aborted.resolve();
    signal.addEventListener("abort", leave);
    this.#waiting.add(onProgress);
    try {
      return await Promise.race([this.#turns.run(work), aborted.promise]);
    } finally {
      signal.removeEventListener("abort", leave);
      this.#waiting.delete(onProgress);
    }
  }

  /** Sends a request, within a turn, and waits for its answer. With no request it only waits. */
  async exchange(
    request: Uint8Array<ArrayBuffer> | undefined,
    isAnswer: (frame: MbusFrame) => boolean,
    timing: ExchangeTiming,
    signal: AbortSignal,
  ): Promise<LineOutcome> {
    this.#tellProgress();
    // A meter needs the line idle for a character between its own last byte and the next request.
    if (this.link.address.kind === "port") await sleep(this.characterMs, signal);
    while (this.#state === "connecting" && !signal.aborted) await this.#linkChange(signal);
    if (signal.aborted) return STOPPED;
    if (this.#state !== "up") return this.#loss(false);

    const { promise, resolve } = Promise.withResolvers<LineOutcome>();
    const exchange = new Exchange(isAnswer, timing, performance.now());
    let timer: ReturnType<typeof setTimeout> | undefined;
    const setTimer = (): void => {
      clearTimeout(timer);
      timer = setTimeout(
        () => resolve(exchange.outcomeAtDeadline),
        Math.max(0, exchange.deadlineMs - performance.now()),
      );
    };
    const stop = (): void => resolve(STOPPED);
    signal.addEventListener("abort", stop);
    this.#listener = {
      linkChanged: () => resolve(this.#loss(true)),
      received(bytes): void {
        const outcome = exchange.receive(bytes, performance.now());
        if (outcome === undefined) setTimer();
        else resolve(outcome);
      },
    };
    setTimer();
    if (request !== undefined) this.link.write(request);
    const outcome = await promise;
    clearTimeout(timer);
    signal.removeEventListener("abort", stop);
    this.#listener = undefined;
    if (outcome.kind === "answer") this.link.markWorking();
    return outcome;
  }

  #enter(state: "connecting" | "up" | { downReason: string }): void {
    this.#state = state;
    this.#listener?.linkChanged();
  }

  async #linkChange(signal: AbortSignal): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    const linkChanged = (): void => resolve();
    this.#listener = { linkChanged };
    signal.addEventListener("abort", linkChanged);
    await promise;
    signal.removeEventListener("abort", linkChanged);
  }

  #loss(wasSent: boolean): LineOutcome {
    const state = this.#state;
    const reason = typeof state === "object" ? state.downReason : `${linkLabel(this.link.address)}: it was interrupted`;
    return { kind: "linkDown", reason, wasSent };
  }

  #tellProgress(): void {
    if (performance.now() < this.#progressToldMs + PROGRESS_EVERY_MS) return;
    this.#progressToldMs = performance.now();
    for (const onProgress of this.#waiting) onProgress();
  }
}
