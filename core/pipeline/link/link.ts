import { Backoff } from "../../base/backoff.ts";
import { Condition, type Severities } from "../../base/condition.ts";
import { messageOf } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { type LinkAddress, linkLabel } from "./address.ts";
import type { PortStatus, Signals } from "./port_status.ts";
import { RingBuffer } from "./ring_buffer.ts";
import { SerialError } from "./serial_error.ts";

/** How a transport reports to its link. It reports nothing once it has been closed. */
export interface TransportEvents {
  /** Where reads must be put. */
  landing: Uint8Array;
  opened(): void;
  received(count: number): void;
  lost(reason: string, cause?: unknown): void;
}

/** One attempt at an open port or socket. Opening and writing report failure by throwing or through `lost`. */
export interface Transport {
  /** For a frame, which must be taken whole and at once. */
  write(bytes: Uint8Array<ArrayBuffer>): void;
  /** For a stream: waits for room, and resolves once the system has all the bytes. The caller bounds what waits. */
  send?(bytes: Uint8Array<ArrayBuffer>): Promise<void>;
  /** While paused, input waits in the system, whose flow control then holds the sender back. */
  setPaused?(isPaused: boolean): void;
  /** Until this monotonic time, what arrives may be the tail of something that began before the opening. */
  readonly midStreamUntilMs?: number;
  /** For the silences of a fast line, which a timer would overshoot. It may end early, and cannot be cancelled. */
  sleepFinely?(delayMs: number): Promise<unknown>;
  /** Waits, for a bounded time, until what was written has left. Returns nothing if there is nothing to wait for. */
  finishSending?(): Promise<void> | undefined;
  status?(): PortStatus;
  signals?(): Signals;
  close(): void;
}

/** Calls no event before it has returned. */
export type OpenTransport = (events: TransportEvents) => Transport;

/** The protocol that owns a link. */
export interface LinkListener {
  connecting(): void;
  up(): void;
  down(reason: string): void;
  /** `count` new bytes are in the link's ring buffer. */
  received(count: number): void;
}

type LinkState = "connecting" | "up" | "down";

const LINK_SEVERITIES: Severities<LinkState> = { connecting: "pending", up: "ok", down: "error" };
// Looking for an absent port costs next to nothing, so its return need not wait for the backoff.
const ABSENT_PORT_RETRY_MS = 250;

/** A byte stream to a port or host that reopens itself for ever. */
export class Link {
  readonly condition: Condition<LinkState>;
  /** How often it has been opened. */
  connections = 0;
  /** What was thrown at the last failure, if anything. */
  failure: unknown;
  readonly #open: OpenTransport;
  readonly #backoff = new Backoff(250, 5000);
  #listener: LinkListener | undefined;
  #transport: Transport | undefined;
  #retryTimer: ReturnType<typeof setTimeout> | undefined;
  #hasWorked = false;
  #isReleased = false;
  #isOpen = false;
  #pauses = 0;
  #loggedWarnings: readonly string[] = [];

  constructor(
    readonly address: LinkAddress,
    open: OpenTransport,
    log: Log,
    readonly ring: RingBuffer = new RingBuffer(),
  ) {
    this.#open = open;
    this.condition = new Condition<LinkState>(linkLabel(address), LINK_SEVERITIES, "connecting", log);
  }

  /** The present attempt, once it has succeeded. */
  get transport(): Transport | undefined {
    return this.#isOpen ? this.#transport : undefined;
  }

  /** Opens the link on behalf of its one owner. */
  start(listener: LinkListener): void {
    if (this.#listener) throw new Error(`Cannot start ${linkLabel(this.address)}: it already has an owner`);
    this.#listener = listener;
    this.#connect();
  }

  /** Failure reaches the listener as `down`, possibly before this returns. */
  write(bytes: Uint8Array<ArrayBuffer>): void {
    try {
      this.#transport?.write(bytes);
    } catch (error) {
      this.fail(messageOf(error));
    }
  }

  /** Stops reading, on this connection and later ones, until every pause has been disposed of. */
  pause(): Disposable {
    if (this.#pauses++ === 0) this.#transport?.setPaused?.(true);
    const pause = new DisposableStack();
    pause.defer(() => {
      if (--this.#pauses === 0) this.#transport?.setPaused?.(false);
    });
    return pause;
  }

  get isPaused(): boolean {
    return this.#pauses > 0;
  }

  /** The owner has had a valid answer, so the next loss is worth an immediate reconnection. */
  markWorking(): void {
    this.#hasWorked = true;
    this.#backoff.reset();
  }

  /** Replaces the connection at once. The link counts as down only if that fails. */
  reconnect(): void {
    this.#disconnect();
    this.#hasWorked = false;
    this.#retryTimer = setTimeout(() => this.#connect(), 0);
    this.#listener?.connecting();
  }

  /** Closes a working connection until `resume`, so that another client can have the device. */
  release(): void {
    if (this.#transport === undefined) return;
    this.#disconnect();
    this.#hasWorked = false;
    this.#isReleased = true;
    this.#listener?.connecting();
  }

  resume(): void {
    if (this.#isReleased) this.reconnect();
  }

  /** Gives the connection up, and tries again later. */
  fail(reason: string, cause?: unknown): void {
    this.failure = cause;
    // Many devices close idle connections. That must not cost a poll.
    if (this.#hasWorked) return this.reconnect();
    this.#disconnect();
    const isAbsent = cause instanceof SerialError && cause.kind === "notFound";
    this.#retryTimer = setTimeout(() => this.#connect(), isAbsent ? ABSENT_PORT_RETRY_MS : this.#backoff.nextDelayMs());
    this.condition.set("down", reason);
    this.#listener?.down(`${linkLabel(this.address)}: ${reason}`);
  }

  /** Stops once what has been written has left. That is at once, unless a serial line is still sending. */
  async close(): Promise<void> {
    const finishing = this.transport?.finishSending?.();
    if (finishing !== undefined) await finishing;
    this.stop();
  }

  /** Stops at once, and discards what is unsent. */
  stop(): void {
    this.#disconnect();
    this.#listener?.down("the gateway is stopping");
  }

  #connect(): void {
    try {
      this.#transport = this.#open({
        landing: this.ring.landing,
        opened: () => {
          this.#isOpen = true;
          this.connections++;
          this.condition.set("up");
          this.#logNewWarnings();
          this.#listener?.up();
        },
        received: (count) => {
          this.ring.commit(count);
          this.#listener?.received(count);
        },
        lost: (reason, cause) => this.fail(reason, cause),
      });
      if (this.isPaused) this.#transport.setPaused?.(true);
    } catch (error) {
      this.fail(messageOf(error), error);
    }
  }

  #logNewWarnings(): void {
    const warnings = this.#transport?.status?.().warnings ?? [];
    for (const warning of warnings) {
      if (!this.#loggedWarnings.includes(warning)) this.condition.log("warn", this.condition.subject, warning);
    }
    this.#loggedWarnings = warnings;
  }

  #disconnect(): void {
    clearTimeout(this.#retryTimer);
    this.#isReleased = this.#isOpen = false;
    this.#transport?.close();
    this.#transport = undefined;
    this.ring.clear();
  }
}
