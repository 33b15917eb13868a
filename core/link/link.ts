import { Backoff } from "../backoff.ts";
import { Condition } from "../condition.ts";
import { messageOf } from "../errors.ts";
import type { Log } from "../log.ts";
import { RingBuffer } from "../ring_buffer.ts";
import { type LinkAddress, linkLabel } from "./address.ts";

/** How a transport reports to its link. It reports nothing once it has been closed. */
export interface TransportEvents {
  /** Where reads must be put. */
  landing: Uint8Array;
  opened(): void;
  received(count: number): void;
  lost(reason: string): void;
}

/** One attempt at an open port or socket. Opening and writing report failure by throwing or through `lost`. */
export interface Transport {
  write(bytes: Uint8Array<ArrayBuffer>): void;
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

/** A byte stream to a port or host that reopens itself for ever. */
export class Link {
  readonly ring: RingBuffer = new RingBuffer();
  readonly condition: Condition<"connecting" | "up" | "down">;
  /** How often it has been opened. */
  connections = 0;
  readonly #open: OpenTransport;
  readonly #backoff = new Backoff(250, 5000);
  #listener: LinkListener | undefined;
  #transport: Transport | undefined;
  #retryTimer: ReturnType<typeof setTimeout> | undefined;
  #hasWorked = false;
  #isReleased = false;

  constructor(readonly address: LinkAddress, open: OpenTransport, log: Log) {
    this.#open = open;
    this.condition = new Condition(linkLabel(address), "connecting", log);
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
  fail(reason: string): void {
    // Many devices close idle connections. That must not cost a poll.
    if (this.#hasWorked) return this.reconnect();
    this.#disconnect();
    this.#retryTimer = setTimeout(() => this.#connect(), this.#backoff.nextDelayMs());
    this.condition.set("down", reason);
    this.#listener?.down(`${linkLabel(this.address)}: ${reason}`);
  }

  stop(): void {
    this.#disconnect();
    this.#listener?.down("the gateway is stopping");
  }

  #connect(): void {
    try {
      this.#transport = this.#open({
        landing: this.ring.landing,
        opened: () => {
          this.connections++;
          this.condition.set("up");
          this.#listener?.up();
        },
        received: (count) => {
          this.ring.commit(count);
          this.#listener?.received(count);
        },
        lost: (reason) => this.fail(reason),
      });
    } catch (error) {
      this.fail(messageOf(error));
    }
  }

  #disconnect(): void {
    clearTimeout(this.#retryTimer);
    this.#isReleased = false;
    this.#transport?.close();
    this.#transport = undefined;
    this.ring.clear();
  }
}
