import { characterTimeMs, type LinkAddress } from "../../core/link/address.ts";
import type { Link } from "../../core/link/link.ts";
import type { Failure } from "../../core/modbus/failure.ts";
import { Master, type Transaction, type WireTiming } from "../../core/modbus/master.ts";
import { MbapFraming } from "../../core/modbus/mbap.ts";
import { interFrameSilenceMs, RtuFraming } from "../../core/modbus/rtu.ts";
import type { UnitHealth } from "../../core/modbus/unit_health.ts";

export const FRAMINGS = { rtu: RtuFraming, tcp: MbapFraming };
export type FramingName = keyof typeof FRAMINGS;

const MIN_LAST_LOOK_MS = 2;
const MAX_LAST_LOOK_MS = 50;
const busesByLink = new WeakMap<Link, Bus>();

/** A link's master, given a clock and a timer. All devices on the link share it. */
export class Bus {
  readonly units: Set<UnitHealth> = new Set();
  readonly #master: Master;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #timerDueMs = Infinity;

  static on(link: Link, framing: FramingName): Bus {
    let bus = busesByLink.get(link);
    if (bus === undefined) busesByLink.set(link, bus = new Bus(link, framing));
    return bus;
  }

  private constructor(link: Link, framing: FramingName) {
    const master = this.#master = new Master(new FRAMINGS[framing](), link, wireTiming(link.address));
    link.start({
      connecting: () => {
        master.handleLinkConnecting(performance.now());
        this.#setTimer();
      },
      up: () => {
        master.handleLinkUp(performance.now());
        this.#setTimer();
      },
      down: (reason) => {
        master.handleLinkDown(reason, performance.now());
        this.#setTimer();
      },
      received: () => {
        master.handleBytes(performance.now());
        this.#advanceTimer();
      },
    });
  }

  get discardedBytes(): number {
    return this.#master.framing.discardedBytes;
  }

  /** Resolves to the failure, or to nothing once the request's `reply` is filled. */
  run(transaction: Transaction, retries: number): Promise<Failure | undefined> {
    return new Promise((resolve) => {
      transaction.done = resolve;
      this.#master.submit(transaction, retries, performance.now());
      this.#advanceTimer();
    });
  }

  // A timer that is early does no harm, so it is not moved for every request. That would cost more than parsing.
  #advanceTimer(): void {
    if (this.#master.deadlineMs < this.#timerDueMs) this.#setTimer();
  }

  #setTimer(): void {
    clearTimeout(this.#timer);
    const dueMs = this.#timerDueMs = this.#master.deadlineMs;
    if (dueMs === Infinity) return;
    this.#timer = setTimeout(() => this.#handleTimer(), Math.max(0, Math.ceil(dueMs - performance.now())));
  }

  #handleTimer(): void {
    const firedMs = performance.now();
    const proceed = (): void => {
      if (this.#master.deadlineMs <= firedMs) this.#master.handleTime(performance.now());
      this.#setTimer();
    };
    const lateMs = firedMs - this.#master.deadlineMs;
    if (lateMs < 0 || !this.#master.isAwaitingReply) return proceed();
    // If this process was held up, the reply may be waiting unread. Only a real sleep makes the runtime look, and on a
    // busy machine a short one is over before it begins.
    this.#timer = setTimeout(proceed, Math.min(MIN_LAST_LOOK_MS + lateMs, MAX_LAST_LOOK_MS));
  }
}

function wireTiming(address: LinkAddress): WireTiming {
  if (address.kind === "host") return { characterMs: 0, silenceMs: 0 };
  const { serial } = address;
  const characterMs = characterTimeMs(serial);
  return { characterMs, silenceMs: serial.interFrameSilence ? interFrameSilenceMs(serial.baud, characterMs) : 0 };
}
