import { FrameTrace, type TraceFormat } from "../../core/pipeline/link/frame_trace.ts";
import type { Link } from "../../core/pipeline/link/link.ts";
import { sharedOn } from "../../core/pipeline/link/shared.ts";
import type { ModbusFailure } from "./protocol/failure.ts";
import type { FramingName } from "./protocol/framing.ts";
import { createFraming, wireTraits } from "./protocol/framings.ts";
import { Master, type Wire } from "./protocol/master.ts";
import type { ReplyChecks } from "./protocol/tolerances.ts";
import type { Transaction } from "./protocol/transaction.ts";

/** What all devices on a link must agree on. */
export interface BusSettings extends ReplyChecks {
  framing: FramingName;
  connectDelayMs?: number;
  keepConnected?: boolean;
}

const MIN_LAST_LOOK_MS = 2;
const MAX_LAST_LOOK_MS = 50;
/** Long enough for the next request of the same poll. */
const RELEASE_AFTER_MS = 10;
/** The silence at 19200 baud and above. */
const MAX_FINE_SLEEP_MS = 2.1;
const TRACE_FORMAT: TraceFormat = { capacityBytes: 8192, maxFrameBytes: 1024, endsAt: "request" };

/** A link's master, given a clock and a timer. All devices on the link share it. */
export class Bus {
  /** Sees bytes as they pass. */
  onTraffic: ((isSent: boolean, bytes: Uint8Array) => void) | undefined;
  readonly #master: Master;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #timerDueMs = Infinity;
  #timersSet = 0;
  #releaseTimer: ReturnType<typeof setTimeout> | undefined;

  static on(link: Link, settings: BusSettings): Bus {
    return sharedOn(link, Bus, () => new Bus(link, settings));
  }

  private constructor(readonly link: Link, readonly settings: BusSettings) {
    const { address, ring } = link;
    const { framing, connectDelayMs } = settings;
    const wire: Wire = {
      ring,
      write: (frame) => {
        this.onTraffic?.(true, frame);
        link.write(frame);
      },
      markWorking: () => link.markWorking(),
      reconnect: () => link.reconnect(),
      fail: (reason) => link.fail(reason),
    };
    const traits = { ...wireTraits(address, framing), connectDelayMs };
    const master = this.#master = new Master(createFraming(framing, settings), wire, traits);
    const hasFramePerDatagram = framing === "tcp" && address.kind === "host" && address.transport === "udp";
    link.start({
      connecting: () => {
        master.handleLinkConnecting(performance.now());
        this.#setTimer();
      },
      up: () => {
        master.handleLinkUp(performance.now());
        this.#setTimer();
        this.#releaseIfIdle();
      },
      down: (reason) => {
        master.handleLinkDown(reason, performance.now());
        this.#setTimer();
        clearTimeout(this.#releaseTimer);
      },
      received: (count) => {
        this.onTraffic?.(false, ring.landing.subarray(0, count));
        master.handleBytes(performance.now());
        if (hasFramePerDatagram) ring.clear();
        this.#advanceTimer();
        this.#releaseIfIdle();
      },
    }, { trace: new FrameTrace(TRACE_FORMAT) });
  }

  get discardedBytes(): number {
    return this.#master.framing.discardedBytes;
  }

  /** Resolves to the failure, or to nothing once the request's `reply` is filled. */
  run(transaction: Transaction, retries: number): Promise<ModbusFailure | undefined> {
    return new Promise((resolve) => {
      transaction.done = resolve;
      this.submit(transaction, retries);
    });
  }

  /** For a caller that must act within the transaction's `done`, before anything else is sent. */
  submit(transaction: Transaction, retries: number): void {
    this.link.resume();
    this.#master.submit(transaction, retries, performance.now());
    this.#advanceTimer();
  }

  #releaseIfIdle(): void {
    if (this.settings.keepConnected !== false || !this.#master.isIdle) return;
    clearTimeout(this.#releaseTimer);
    this.#releaseTimer = setTimeout(() => this.#master.isIdle && this.link.release(), RELEASE_AFTER_MS);
  }

  // A timer that is early does no harm, so it is not moved for every request. That would cost more than parsing.
  #advanceTimer(): void {
    if (this.#master.deadlineMs < this.#timerDueMs) this.#setTimer();
  }

  #setTimer(): void {
    clearTimeout(this.#timer);
    const dueMs = this.#timerDueMs = this.#master.deadlineMs;
    const thisTimer = ++this.#timersSet;
    if (dueMs === Infinity) return;
    const delayMs = Math.max(0, dueMs - performance.now());
    const { transport } = this.link;
    if (transport?.sleepFinely && delayMs < MAX_FINE_SLEEP_MS && !this.#master.isAwaitingReply) {
      transport.sleepFinely(delayMs).then(() => thisTimer === this.#timersSet && this.#handleTimer());
    } else {
      this.#timer = setTimeout(() => this.#handleTimer(), Math.ceil(delayMs));
    }
  }

  #handleTimer(): void {
    const firedMs = performance.now();
    const proceed = (): void => {
      if (this.#master.deadlineMs <= firedMs) this.#master.handleTime(performance.now());
      this.#setTimer();
      this.#releaseIfIdle();
    };
    const lateMs = firedMs - this.#master.deadlineMs;
    if (lateMs < 0 || !this.#master.isAwaitingReply) return proceed();
    // If this process was held up, the reply may be waiting unread. Only a real sleep makes the runtime look, and on a
    // busy machine a short one is over before it begins.
    this.#timer = setTimeout(proceed, Math.min(MIN_LAST_LOOK_MS + lateMs, MAX_LAST_LOOK_MS));
  }
}
