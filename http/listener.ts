// Listens for HTTP clients. The code that speaks HTTP is loaded at the first connection, which many gateways never get.

import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { Endpoint } from "../core/base/endpoint.ts";
import { messageOf } from "../core/base/errors.ts";
import { watchedImport } from "../core/base/load_faults.ts";
import type { Log } from "../core/base/log.ts";
import { waitAtMost } from "../core/base/timing.ts";
import { Connections } from "./connections.ts";
import type { Guard, Handler, ServeStream } from "./exchanges.ts";

export const STOP_GRACE_MS = 1500;

export interface Listener {
  port: number;
  /** Takes no more requests, and gives those under way a moment to be answered. */
  shutdown(): Promise<void>;
}

export interface Layer {
  maxConnections: number;
  /** Hands the stream that carries HTTP to `serve`, once there is one. */
  open(socket: Socket, serve: (stream: Duplex, guard?: Guard) => void): void;
}

export const PLAIN: Layer = { maxConnections: 1024, open: (socket, serve) => serve(socket) };

export async function listen({ hostname, port }: Endpoint, layer: Layer, handle: Handler, log: Log): Promise<Listener> {
  const connections = new Connections(
    layer.maxConnections,
    () => log("warn", "http", `${layer.maxConnections} connections are open, so the least used one is closed`),
  );
  let loading: Promise<ServeStream> | undefined;
  const server = createServer({ noDelay: true, allowHalfOpen: true }, (socket) => {
    const [connection, address] = [connections.admit(socket), socket.remoteAddress ?? ""];
    loading ??= watchedImport(import("./exchanges.ts")).then(({ httpOver }) =>
      httpOver(handle, () => server.listening)
    );
    loading.then((serve) => {
      if (!socket.destroyed) layer.open(socket, (stream, guard) => serve(stream, { connection, address, guard }));
    }, (error) => {
      log("error", "http", `cannot load the API: ${messageOf(error)}`);
      socket.destroy();
    });
  });
  await once(server.listen(port, hostname), "listening");
  server.on("error", (error) => log("warn", "http", messageOf(error)));
  return {
    port: (server.address() as AddressInfo).port,
    async shutdown(): Promise<void> {
      const closed = new Promise((resolve) => server.close(resolve));
      for (const { isIdle, socket } of connections) if (isIdle) socket.destroySoon();
      await waitAtMost(STOP_GRACE_MS, closed);
      // The request that has moved the API to another address is answered only after this.
      for (const { isIdle, socket } of connections) if (isIdle) socket.destroy();
    },
  };
}
