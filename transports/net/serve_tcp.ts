// A TCP server for a simulated device.

import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { type Endpoint, formatEndpoint } from "../../core/base/endpoint.ts";
import { CannotListen, messageOf } from "../../core/base/errors.ts";

const MAX_CLIENTS = 32;

/**
 * `accept` gets each client with a signal that aborts once it has gone, and returns what takes its bytes. Disposing of
 * the server hangs up on all. Its `place` is its address and port.
 */
export async function serveTcp(
  endpoint: Endpoint,
  accept: (socket: Socket, closed: AbortSignal) => (chunk: Uint8Array) => void,
): Promise<AsyncDisposable & { place: string }> {
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: true }, (socket) => {
    const closing = new AbortController();
    sockets.add(socket);
    socket.on("data", accept(socket, closing.signal)).on("error", () => {}).on("close", () => {
      sockets.delete(socket);
      closing.abort();
    });
  });
  server.maxConnections = MAX_CLIENTS;
  await once(server.listen(endpoint.port, endpoint.hostname), "listening").catch((error) => {
    throw new CannotListen(
      `Cannot listen on ${formatEndpoint(endpoint)}: ${messageOf(error)}. Choose another address.`,
    );
  });
  return {
    place: formatEndpoint({ ...endpoint, port: (server.address() as AddressInfo).port }),
    [Symbol.asyncDispose](): Promise<void> {
      for (const socket of sockets) socket.destroy();
      return new Promise((resolve) => server.close(() => resolve()));
    },
  };
}
