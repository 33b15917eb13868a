// The one owner of a link to a CAN bus, which all the devices on it share.

import { type LinkAddress, linkLabel } from "../../../core/pipeline/link/address.ts";
import type { Link } from "../../../core/pipeline/link/link.ts";
import { RingBuffer } from "../../../core/pipeline/link/ring_buffer.ts";
import { sharedOn } from "../../../core/pipeline/link/shared.ts";
import { ADAPTER_REMEDIES, BusHealth, interfaceRemedies } from "../protocol/bus_health.ts";
import { emptyFrame, type FrameSink } from "../protocol/frame.ts";
import { CLOSE_COMMAND, openingCommands, SlcanDecoder, STATUS_COMMAND } from "../protocol/slcan.ts";
import { readSocketFrames } from "../protocol/socketcan.ts";
import type { InterfaceTransport } from "./interface.ts";
import type { FrameSource, TakeFrame } from "./source.ts";

/** How an slcan adapter is opened. An interface is set up by the system. */
export interface AdapterSettings {
  bitrate?: number;
  listenOnly: boolean;
}

// One read takes up to 227 frames from an interface.
const RING_BYTES = 32 * 1024;
const STATUS_EVERY_MS = 1000;
// An adapter that has lost its power is closed, and looks like a silent bus.
const REOPEN_EVERY_MS = 5000;

export function interfaceAddress(name: string): LinkAddress {
  const loadTransport = async () => (await import("./interface.ts")).openInterface.bind(undefined, name);
  return { kind: "interface", name, loadTransport };
}

export class CanBus implements FrameSource {
  readonly health: BusHealth;
  #listeners: TakeFrame[] = [];
  /** It is absent on an interface. */
  readonly #adapter: SlcanDecoder | undefined;
  readonly #frame = emptyFrame();
  readonly #sink: FrameSink = {
    frame: (frame) => {
      this.health.frame(this.#receivedMs);
      for (const take of this.#listeners) take(frame, this.#receivedMs);
    },
    trouble: (kind) => this.health.trouble(kind, this.#receivedMs),
  };
  #isStarted = false;
  #receivedMs = 0;
  #openedMs = 0;
  #askedMs = 0;

  /** The first caller's settings hold. */
  static on(link: Link, settings: AdapterSettings): CanBus {
    return sharedOn(link, CanBus, () => new CanBus(link, settings));
  }

  private constructor(readonly link: Link, readonly settings: AdapterSettings) {
    const { kind, name } = link.address;
    this.health = new BusHealth(kind === "interface" ? interfaceRemedies(name) : ADAPTER_REMEDIES);
    if (kind !== "interface") this.#adapter = new SlcanDecoder(this.#sink);
  }

  get outage(): string | undefined {
    const { state, reason } = this.link.condition.report();
    return state === "down" ? `${linkLabel(this.link.address)}: ${reason}` : this.health.outage;
  }

  async follow(signal: AbortSignal, take: TakeFrame): Promise<void> {
    if (signal.aborted) return;
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    const listener: TakeFrame = (frame, nowMs) => {
      try {
        take(frame, nowMs);
      } catch (error) {
        reject(error);
      }
    };
    // This cannot wait for the promise, since the link is closed in the same turn.
    signal.addEventListener("abort", () => {
      this.#listeners = this.#listeners.filter((other) => other !== listener);
      if (this.#listeners.length === 0) this.#command(CLOSE_COMMAND);
      resolve();
    });
    this.#listeners = [...this.#listeners, listener];
    if (!this.#isStarted) this.#start();
    else if (this.#listeners.length === 1) this.#open();
    await promise;
  }

  check(nowMs: number, isSilent: boolean): void {
    const { link, health } = this;
    if (link.transport === undefined) return;
    const isReopeningDue = isSilent && nowMs - this.#openedMs >= REOPEN_EVERY_MS &&
      (health.outage !== undefined || nowMs - health.lastFrameMs >= REOPEN_EVERY_MS);
    if (this.#adapter === undefined) {
      const dropped = (link.transport as InterfaceTransport).takeDropped();
      if (dropped > 0) health.trouble("dropped", nowMs, dropped);
      // Opening an interface shows whether it is still bus-off.
      if (isReopeningDue && health.outage !== undefined) link.reconnect();
    } else if (isReopeningDue) {
      this.#open();
    } else if (nowMs - this.#askedMs >= STATUS_EVERY_MS) {
      this.#askedMs = nowMs;
      this.#command(STATUS_COMMAND);
    }
  }

  #start(): void {
    const { link } = this;
    this.#isStarted = true;
    link.start({
      connecting: () => {},
      down: () => {},
      up: () => this.#open(),
      received: (count) => {
        this.#receivedMs = performance.now();
        // A server that says one thing and hangs up has not worked, and must not be redialled in a tight loop.
        if (this.#receivedMs - this.#openedMs > STATUS_EVERY_MS) link.markWorking();
        link.ring.clear();
        if (this.#adapter !== undefined) this.#adapter.push(link.ring.landing, count);
        else readSocketFrames(link.ring.landing, count, this.#frame, this.#sink);
      },
    }, { ring: new RingBuffer(RING_BYTES) });
  }

  #open(): void {
    this.#openedMs = this.#askedMs = performance.now();
    this.health.opened();
    this.#adapter?.opening();
    this.#command(openingCommands(this.settings.bitrate!, this.settings.listenOnly));
  }

  #command(text: string): void {
    if (this.#adapter !== undefined && this.link.transport !== undefined) {
      this.link.write(new TextEncoder().encode(text));
    }
  }
}
