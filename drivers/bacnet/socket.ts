import type { Endpoint } from "../../core/base/endpoint.ts";
import { sleep } from "../../core/base/timing.ts";
import { FrameTrace, type TraceFormat } from "../../core/pipeline/link/frame_trace.ts";
import type { Link } from "../../core/pipeline/link/link.ts";
import { RingBuffer } from "../../core/pipeline/link/ring_buffer.ts";
import { sharedOn } from "../../core/pipeline/link/shared.ts";
import {
  ALL_NETWORKS,
  BACNET_PORT,
  decodeDatagram,
  encodeDatagram,
  MAX_DATAGRAM_BYTES,
  type Station,
} from "./protocol/datagram.ts";
import type { Denial } from "./protocol/denial.ts";
import { announcedDeviceId, whoIs } from "./protocol/services.ts";
import { type ConfirmedCall, Transactions, Unanswered } from "./protocol/transactions.ts";

const TRACE_FORMAT: TraceFormat = { capacityBytes: 32 * 1024, maxFrameBytes: 1536, endsAt: "piece" };
// A read lands in half as much as the ring has.
const RING_BYTES = 2 * MAX_DATAGRAM_BYTES;
// If this process was held up past a deadline, the answer may be waiting unread until the runtime next sleeps.
const LAST_LOOK_MS = 5;

/** The transactions of all the devices that share a bound socket, given a clock and one timer. */
export class BacnetSocket {
  readonly #transactions: Transactions;
  readonly #announcementListeners = new Set<(deviceId: number, station: Station) => void>();
  /** Is there until the first attempt to bind has ended, and likewise after a loss. */
  #binding: PromiseWithResolvers<void> | undefined = Promise.withResolvers();
  #downReason: string | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #timerDueMs = Infinity;

  static on(link: Link): BacnetSocket {
    return sharedOn(link, BacnetSocket, () => new BacnetSocket(link));
  }

  private constructor(readonly link: Link) {
    this.#transactions = new Transactions((datagram, peer) => link.write(datagram, peer));
    const settle = (downReason?: string): void => {
      this.#downReason = downReason;
      this.#binding?.resolve();
      this.#binding = undefined;
    };
    link.start({
      connecting: () => this.#binding ??= Promise.withResolvers(),
      up: settle,
      down: (reason) => {
        settle(reason);
        this.cancel(reason);
      },
      received: (count, sender) => {
        this.#take(link.ring.landing.subarray(0, count), sender!);
        link.ring.clear();
      },
    }, { trace: new FrameTrace(TRACE_FORMAT), ring: new RingBuffer(RING_BYTES) });
  }

  get strayAnswers(): number {
    return this.#transactions.strayAnswers;
  }

  /** Resolves once the socket is bound, or to why it is not. */
  async fault(): Promise<Unanswered | undefined> {
    await this.#binding?.promise;
    return this.#downReason === undefined ? undefined : new Unanswered(this.#downReason, false, "link");
  }

  ask<Result>(call: ConfirmedCall<Result>): Promise<Result | Denial | Unanswered> {
    if (this.link.transport === undefined) return this.fault().then((fault) => fault ?? this.ask(call));
    return new Promise((done) => {
      this.#transactions.submit(call, done, performance.now());
      this.#advanceTimer();
    });
  }

  /** Ends the requests of one owner, or all. */
  cancel(reason: string, owner?: object): void {
    this.#transactions.cancel(reason, performance.now(), owner);
    this.#setTimer();
  }

  /**
   * Asks for one device or for all, and tells the listener of each that announces itself until the time is up or the
   * signal aborts. Without `host`, it is a broadcast on every network interface, which routers pass on.
   */
  async whoIs(
    { deviceId, host, waitMs }: { deviceId?: number; host?: Endpoint; waitMs: number },
    listener: (deviceId: number, station: Station) => void,
    signal: AbortSignal,
  ): Promise<void> {
    const { link } = this;
    this.#announcementListeners.add(listener);
    if (host !== undefined) link.write(encodeDatagram(whoIs(deviceId)), host);
    else {
      const datagram = encodeDatagram(whoIs(deviceId), { destination: ALL_NETWORKS, isBroadcast: true });
      // All the devices of a BACnet/IP network have one port, to which they also broadcast their answers.
      const port = link.address.kind === "socket" && link.address.endpoint.port || BACNET_PORT;
      link.transport?.allowBroadcasts?.();
      for (const hostname of broadcastAddresses()) link.write(datagram, { hostname, port });
    }
    await sleep(waitMs, signal);
    this.#announcementListeners.delete(listener);
  }

  #take(bytes: Uint8Array, sender: Endpoint): void {
    const datagram = decodeDatagram(bytes);
    if (datagram === undefined) return;
    const deviceId = datagram.isNetworkMessage ? undefined : announcedDeviceId(datagram.payload);
    const endpoint = datagram.origin ?? sender;
    if (deviceId !== undefined) {
      for (const listener of this.#announcementListeners) listener(deviceId, { endpoint, remote: datagram.source });
      return;
    }
    this.#transactions.handleDatagram(datagram, endpoint, performance.now());
    // The answer may have let a request with a shorter timeout begin.
    this.#advanceTimer();
  }

  #advanceTimer(): void {
    if (this.#transactions.deadlineMs < this.#timerDueMs) this.#setTimer();
  }

  #setTimer(): void {
    clearTimeout(this.#timer);
    const dueMs = this.#timerDueMs = this.#transactions.deadlineMs;
    if (dueMs === Infinity) return;
    const proceed = (): void => {
      this.#transactions.handleTime(Math.max(dueMs, performance.now() - LAST_LOOK_MS));
      this.#setTimer();
    };
    const lookOnceMore = (): unknown => this.#timer = setTimeout(proceed, LAST_LOOK_MS);
    this.#timer = setTimeout(lookOnceMore, Math.max(0, dueMs - performance.now()));
  }
}

/** One for each IPv4 network that the machine is on. Loopback, and a link to one peer such as a modem's, have none. */
function broadcastAddresses(): Set<string> {
  const shared = Deno.networkInterfaces().filter(({ family, address, cidr }) =>
    family === "IPv4" && !address.startsWith("127.") && Number(cidr.split("/")[1]) < 30
  );
  return new Set(shared.map(({ address, netmask }) => {
    const mask = netmask.split(".").map(Number);
    return address.split(".").map((byte, index) => Number(byte) | 255 - mask[index]).join(".");
  }));
}
