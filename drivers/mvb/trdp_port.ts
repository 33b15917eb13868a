import { type BindOptions, createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import { Backoff } from "../../core/base/backoff.ts";
import { type Endpoint, formatEndpoint } from "../../core/base/endpoint.ts";
import { explainSocketError } from "../../core/base/socket_errors.ts";
import { sleep } from "../../core/base/timing.ts";
import { Errno, libc, SystemError } from "../../ffi/libc.ts";
import { bindUdp } from "../../ffi/udp.ts";
import { handleOf } from "../../transports/net/udp_handle.ts";
import type { TrdpSettings } from "./settings.ts";

const MULTICAST_TTL = 64;
// The priority is the top three bits of the type of service.
const PRIORITY_SHIFT = 5;
const BIND_REASONS: Record<number, string> = {
  [Errno.EADDRINUSE]: 'the port is in use. Stop the other program, choose another port, or set "sharePort: true".',
  [Errno.EADDRNOTAVAIL]: "this gateway has no such address. Check its network settings.",
};
const JOIN_REASON =
  "the groups cannot be joined. Give the network's own address as trdp.interface, and 20 groups at most.";

export interface PortUser {
  readonly settings: TrdpSettings;
  receive(bytes: Uint8Array, sender: string): void;
}

/** The UDP socket of all the devices that listen at one address. It is reopened for as long as one of them runs. */
export class TrdpPort {
  fault: string | undefined;
  readonly #users = new Set<PortUser>();
  #socket: Socket | undefined;
  #opening = new AbortController();
  #closed: Promise<void> = Promise.resolve();

  get isOpen(): boolean {
    return this.#socket !== undefined;
  }

  /** Hands the user every datagram until the signal aborts. */
  async serve(user: PortUser, signal: AbortSignal): Promise<void> {
    if (signal.aborted) return;
    this.#users.add(user);
    this.#reopen();
    await once(signal, "abort");
    this.#users.delete(user);
    await this.#reopen();
  }

  send(bytes: Uint8Array, to: Endpoint, done: (error: Error | null) => void): void {
    this.#socket?.send(bytes, to.port, to.hostname, done);
  }

  /** Gives the socket the groups and options of those who use it now. Resolves once the old one is closed. */
  #reopen(): Promise<void> {
    const closed = this.#closed;
    this.#opening.abort();
    const { signal } = this.#opening = new AbortController();
    this.#closed = closed.then(() => this.#keepOpen(signal));
    return closed;
  }

  async #keepOpen(signal: AbortSignal): Promise<void> {
    const backoff = new Backoff(250, 5000);
    while (!signal.aborted && this.#users.size > 0) {
      const all = [...this.#users].map(({ settings }) => settings);
      // No larger receive buffer is asked for: the runtime would allocate one of that size for every datagram.
      const socket = createSocket("udp4").on("error", () => {}).on("message", (bytes, { address }) => {
        for (const user of this.#users) user.receive(bytes, address);
      });
      try {
        open(socket, all);
        [this.#socket, this.fault] = [socket, undefined];
        backoff.reset();
        throw (await once(socket, "error", { signal }))[0];
      } catch (error) {
        const reason = (error instanceof SystemError && BIND_REASONS[error.errno]) ||
          explainSocketError(error as Error);
        if (!signal.aborted) this.fault = `TRDP on ${formatEndpoint(all[0].listen)}: ${reason}`;
      }
      this.#socket = undefined;
      await new Promise<void>((resolve) => socket.close(resolve));
      await sleep(backoff.nextDelayMs(), signal);
    }
  }
}

// The runtime's bind({ fd }) does not recognise a UDP socket, but bind takes a handle that has opened one.
function adopt(socket: Socket, fd: number): void {
  const handle = handleOf(createSocket("udp4"));
  if (handle.open(fd) !== 0) {
    libc.close(fd);
    throw new Error("the runtime cannot take the socket");
  }
  socket.bind(handle as BindOptions);
}

function open(socket: Socket, all: TrdpSettings[]): void {
  const [{ listen }] = all;
  const typeOfService = Math.max(...all.map(({ priority }) => priority)) << PRIORITY_SHIFT;
  const reusesPort = all.some(({ sharePort }) => sharePort);
  adopt(socket, bindUdp(listen.hostname, listen.port, { typeOfService, reusesPort }));
  const memberships = new Map(
    all.flatMap(({ groups, interface: own }) => groups.map((group) => [`${group} ${own}`, { group, own }] as const)),
  );
  try {
    for (const { group, own } of memberships.values()) socket.addMembership(group, own);
  } catch (cause) {
    throw new Error(JOIN_REASON, { cause });
  }
  const ownAddress = all.find((settings) => settings.interface !== undefined)?.interface;
  if (ownAddress !== undefined) socket.setMulticastInterface(ownAddress);
  socket.setMulticastTTL(MULTICAST_TTL);
}
