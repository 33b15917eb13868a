import { createSocket } from "node:dgram";
import { lookup } from "node:dns/promises";
import type { Endpoint } from "../../core/base/endpoint.ts";
import { explainSocketError } from "../../core/base/socket_errors.ts";
import type { Transport, TransportEvents } from "../../core/pipeline/link/transport.ts";

/** Each datagram from the host is one `received`. Those from anywhere else, or too large to land, are dropped. */
export function openUdp({ hostname, port }: Endpoint, events: TransportEvents): Transport {
  let isOpen = true;
  let send: Transport["write"] | undefined;
  let closeSocket: (() => void) | undefined;
  const lose = (error: Error | null): void => {
    if (isOpen && error) events.lost(explainSocketError(error));
  };

  lookup(hostname, { order: "ipv4first" }).then(({ address, family }) => {
    if (!isOpen) return;
    const socket = createSocket(family === 6 ? "udp6" : "udp4").on("error", lose);
    closeSocket = () => socket.close();
    // The caller reuses its buffer.
    send = (bytes) => socket.send(bytes.slice(), lose);
    socket.on("message", (datagram) => {
      if (!isOpen || datagram.length > events.landing.length) return;
      events.landing.set(datagram);
      events.received(datagram.length);
    });
    socket.connect(port, address, (error?: Error) => error ? lose(error) : isOpen && events.opened());
  }).catch(lose);

  return {
    write: (bytes) => send?.(bytes),
    close(): void {
      isOpen = false;
      closeSocket?.();
    },
  };
}
