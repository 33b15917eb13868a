import { Backoff } from "../../base/backoff.ts";
import { Condition, type Severities } from "../../base/condition.ts";
import { type Endpoint, formatEndpoint } from "../../base/endpoint.ts";
import { messageOf } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { type LinkAddress, linkLabel } from "./address.ts";
import type { FrameTrace } from "./frame_trace.ts";
import { RingBuffer } from "./ring_buffer.ts";
import { SerialError } from "./serial_error.ts";
import type { OpenTransport, Transport } from "./transport.ts";

/** The protocol that owns a link. */
export interface LinkListener {
  connecting(): void;
  up(): void;
  /** `reason` is `cause` with the link's label before it. */
  down(reason: string, cause: string): void;
  /** `count` new bytes are in the link's ring buffer. On a bound socket they are one datagram, and have a sender. */
  received(count: number, sender?: Endpoint): void;
}

/** How its owner wants a link to be run. */
export interface LinkOptions {
  /** Gets all that is written and received. */
  trace?: FrameTrace;
  /** For a protocol whose reads or datagrams need more than the usual 1 KiB. */
  ring?: RingBuffer;
  /** Whether the link opens only when `open` is called, and stays closed after a loss. */
  isOnDemand?: boolean;
  openTimeoutMs?: number;
}

type LinkState = "connecting" | "up" | "down";

const LINK_SEVERITIES: Severities<LinkState> = { connecting: "pending", up: "ok", down: "error" };
// Looking for an absent port costs next to nothing, so its return need not wait for the backoff.
const ABSENT_PORT_RETRY_MS = 250;
const STOPPING = "the gateway is stopping";

/** A serial port, a connection, a bound socket or a network interface that reopens itself for ever. */
export class Link {
  readonly condition: Condition<LinkState>;
  /** How often it has been opened. */
  connections = 0;
  /** What was thrown at the last failure, if anything. */
  failure: unknown;
  readonly #open: OpenTransport;
  readonly #backoff = new Backoff(250, 5000);
  #listener: LinkListener | undefined;
  #options: LinkOptions = {};
  #transport: Transport | undefined;
  #retryTimer: ReturnType<typeof setTimeout> | undefined;
  #hasWorked = false;
  #isReleased = false;
  #isOpen = false;
  #isStopped = false;
  #pauses = 0;
  #overhear: ((bytes: Uint8Array) => void) | undefined;
  #loggedWarnings: readonly string[] = [];

  constructor(
    readonly address: LinkAddress,
    open: OpenTransport,
    log: Log,
    public ring: RingBuffer = new RingBuffer(),
  ) {
    this.#open = open;
    this.condition = new Condition<LinkState>(linkLabel(address), LINK_SEVERITIES, "connecting", log);
  }

  /** The present attempt, once it has succeeded. */
  get transport(): Transport | undefined {
    return this.#isOpen ? this.#transport : undefined;
  }

  get trace(): FrameTrace | undefined {
    return this.#options.trace;
  }

  /** Gives the link its one owner, and opens it unless it is on demand. Devices share that owner through `sharedOn`. */
  start(listener: LinkListener, options: LinkOptions = {}): void {
    if (this.#listener) throw new Error(`Cannot start ${linkLabel(this.address)}: it already has an owner`);
    this.#listener = listener;
    this.#options = options;
    this.ring = options.ring ?? this.ring;
    if (!options.isOnDemand) this.#connect();
  }

  /** Shows one other party all that is received. The bytes are valid only during the call. */
  overhear(listener: (bytes: Uint8Array) => void): Disposable {
    this.#overhear = listener;
    return { [Symbol.dispose]: () => this.#overhear = undefined };
  }

  /** Opens a link that is on demand and closed. The listener hears `up` or `down`. */
  open(): void {
    if (this.#isStopped) this.#reportDown(STOPPING);
    else if (this.#transport === undefined) this.#connect();
  }

  /** Writes a frame, to `peer` on a bound socket. A failure reaches the listener as `down`, possibly at once. */
  write(bytes: Uint8Array<ArrayBuffer>, peer?: Endpoint): void {
    if (this.#transport === undefined) return;
    this.trace?.record("sent", bytes, bytes.length, peer && formatEndpoint(peer));
    try {
      this.#transport.write(bytes, peer);
    } catch (error) {
      this.fail(messageOf(error));
    }
  }

  /** Writes to an open stream, and resolves once the system has all the bytes. The caller bounds what is waiting. */
  async send(bytes: Uint8Array<ArrayBuffer>): Promise<void> {
    const { transport } = this;
    if (transport?.send === undefined) throw new Error("it is not open");
    this.trace?.record("sent", bytes, bytes.length);
    await transport.send(bytes);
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

  /** Closes a working connection until `resume` or `open`, so that another client can have the device. */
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

  /** Gives the connection up, and tries again later unless the link is on demand. */
  fail(reason: string, cause?: unknown): void {
    this.failure = cause;
    if (this.#options.isOnDemand) {
      // Whether a connection that was open is missed shows only when it is next wanted.
      if (!this.#isOpen) this.condition.set("down", reason);
      this.#disconnect();
      return this.#reportDown(reason);
    }
    // Many devices close idle connections. That must not cost a poll.
    if (this.#hasWorked) return this.reconnect();
    this.#disconnect();
    const isAbsent = cause instanceof SerialError && cause.kind === "notFound";
    this.#retryTimer = setTimeout(() => this.#connect(), isAbsent ? ABSENT_PORT_RETRY_MS : this.#backoff.nextDelayMs());
    this.condition.set("down", reason);
    this.#reportDown(reason);
  }

  /** Stops once what has been written has left. That is at once, unless a serial line is still sending. */
  async close(): Promise<void> {
    const finishing = this.transport?.finishSending?.();
    if (finishing !== undefined) await finishing;
    this.stop();
  }

  /** Stops at once, and discards what is unsent. */
  stop(): void {
    this.#isStopped = true;
    this.failure = undefined;
    this.#disconnect();
    this.#listener?.down(STOPPING, STOPPING);
  }

  #reportDown(cause: string): void {
    this.#listener?.down(`${linkLabel(this.address)}: ${cause}`, cause);
  }

  #connect(): void {
    const { ring, trace } = this;
    ring.clear();
    try {
      this.#transport = this.#open({
        landing: ring.landing,
        openTimeoutMs: this.#options.openTimeoutMs,
        opened: () => {
          this.#isOpen = true;
          this.connections++;
          this.condition.set("up");
          this.#logNewWarnings();
          this.#listener?.up();
        },
        received: (count, sender) => {
          trace?.record("received", ring.landing, count, sender && formatEndpoint(sender));
          this.#overhear?.(ring.landing.subarray(0, count));
          ring.admit(count);
          try {
            this.#listener?.received(count, sender);
          } finally {
            ring.vacateLanding();
          }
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
    // The owner of a link that is on demand may still read what arrived before the loss.
    if (!this.#options.isOnDemand) this.ring.clear();
  }
}
