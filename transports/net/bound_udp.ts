import { createSocket, type Socket } from "node:dgram";
import { isIPv4 } from "node:net";
import type { Endpoint } from "../../core/base/endpoint.ts";
import { memoized } from "../../core/base/memo.ts";
import { explainSocketError } from "../../core/base/socket_errors.ts";
import type { Transport, TransportEvents } from "../../core/pipeline/link/transport.ts";
import { close } from "../../ffi/descriptor.ts";
import { receiveDatagram, sendDatagram, sockaddrOf } from "../../ffi/udp.ts";
import { handleOf } from "./udp_handle.ts";

// A flood must leave the event loop its turn.
const MAX_DATAGRAMS_AT_ONCE = 64;

const sockaddrOfPeer = memoized(({ hostname, port }: Endpoint) =>
  isIPv4(hostname) ? sockaddrOf(hostname, port) : undefined
);

/**
 * One UDP socket for many peers. Each datagram is one `received`, with its sender. One too large to land is dropped.
 *
 * The runtime spends several promises and buffers on a datagram. So over IPv4 it only waits for the first of a burst,
 * and libc sends, and takes the rest.
 */
export function bindUdp({ hostname, port }: Endpoint, events: TransportEvents): Transport {
  const landing = events.landing as Uint8Array<ArrayBuffer>;
  let isOpen = true;
  /** A second descriptor of an IPv4 socket that is bound. */
  let fd: number | undefined;
  const socket: Socket = createSocket(hostname.includes(":") ? "udp6" : "udp4")
    .on("error", (error) => isOpen && events.lost(explainSocketError(error)))
    .on("listening", () => {
      if (!isOpen) return;
      // The runtime leaves the system's buffer as it is. It allocates twice this for each datagram, or else 64 KiB.
      socket.setRecvBufferSize(landing.length / 2 + 1);
      if (!hostname.includes(":")) fd = handleOf(socket).fdForIpc();
      events.opened();
    })
    .on("message", (datagram, sender) => {
      if (isOpen && datagram.length <= landing.length) {
        landing.set(datagram);
        events.received(datagram.length, { hostname: sender.address, port: sender.port });
      }
      for (let taken = 1; fd !== undefined && taken < MAX_DATAGRAMS_AT_ONCE; taken++) {
        const next = receiveDatagram(fd, landing);
        if (next === undefined) break;
        if (next.count <= landing.length) events.received(next.count, { hostname: next.hostname, port: next.port });
      }
    });
  socket.bind(port, hostname);

  return {
    // A peer that cannot be reached shows as one that does not answer, and must not cost the others their socket.
    write(bytes, peer): void {
      const sockaddr = sockaddrOfPeer(peer!);
      if (fd !== undefined && sockaddr !== undefined) return sendDatagram(fd, bytes, sockaddr);
      // The caller reuses its buffer.
      socket.send(bytes.slice(), peer!.port, peer!.hostname, () => {});
    },
    allowBroadcasts: () => socket.setBroadcast(true),
    close(): void {
      if (fd !== undefined) close(fd);
      [isOpen, fd] = [false, undefined];
      socket.close();
    },
  };
}
