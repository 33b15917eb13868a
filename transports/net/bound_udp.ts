import { createSocket } from "node:dgram";
import type { Endpoint } from "../../core/base/endpoint.ts";
import { explainSocketError } from "../../core/base/socket_errors.ts";
import type { Transport, TransportEvents } from "../../core/pipeline/link/transport.ts";

/**
 * One UDP socket for many peers. Each datagram is one `received`, with its sender. One too large to land is dropped.
 */
export function bindUdp({ hostname, port }: Endpoint, events: TransportEvents): Transport {
  let isOpen = true;
  const socket = createSocket(hostname.includes(":") ? "udp6" : "udp4")
    .on("error", (error) => isOpen && events.lost(explainSocketError(error)))
    .on("listening", () => isOpen && events.opened())
    .on("message", (datagram, sender) => {
      if (!isOpen || datagram.length > events.landing.length) return;
      events.landing.set(datagram);
      events.received(datagram.length, { hostname: sender.address, port: sender.port });
    });
  socket.bind(port, hostname);

  return {
    write(bytes, peer): void {
      // A peer that cannot be reached shows as one that does not answer, and must not cost the others their socket.
      const ignoreError = (): void => {};
      // The caller reuses its buffer.
      socket.send(bytes.slice(), peer!.port, peer!.hostname, ignoreError);
    },
    allowBroadcasts: () => socket.setBroadcast(true),
    close(): void {
      isOpen = false;
      socket.close();
    },
  };
}
