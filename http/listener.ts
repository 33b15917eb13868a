// HTTP through node:http, because Deno.serve can neither close a stalled connection nor ask for a client's certificate.

import { getRequestListener } from "@hono/node-server";
import { once } from "node:events";
import { createServer as createHttpServer, type IncomingMessage, type ServerResponse } from "node:http";
import { type AddressInfo, createServer, type Socket } from "node:net";
import type { Duplex } from "node:stream";
import type { Endpoint } from "../core/base/endpoint.ts";
import { messageOf } from "../core/base/errors.ts";
import type { Log } from "../core/base/log.ts";
import { waitAtMost } from "../core/base/timing.ts";
import type { Caller } from "./auth.ts";
import { Connections, type HttpConnection } from "./connections.ts";
import { problem } from "./problem.ts";

export const STOP_GRACE_MS = 1500;

export type Handler = (request: Request, caller: Caller) => Response | Promise<Response>;

export interface Listener {
  port: number;
  /** Takes no more requests, and gives those under way a moment to be answered. */
  shutdown(): Promise<void>;
}

/** May answer a request in the API's place. */
export type Guard = (outgoing: ServerResponse) => Promise<Response | undefined>;

export interface Layer {
  maxConnections: number;
  /** Hands the stream that carries HTTP to `serve`, once there is one. */
  open(socket: Socket, serve: (stream: Duplex, guard?: Guard) => void): void;
}

export const PLAIN: Layer = { maxConnections: 1024, open: (socket, serve) => serve(socket) };

export async function listen({ hostname, port }: Endpoint, layer: Layer, handle: Handler, log: Log): Promise<Listener> {
  const peers = new WeakMap<Duplex, { connection: HttpConnection; address: string; guard?: Guard }>();
  const connections = new Connections(
    layer.maxConnections,
    () => log("warn", "http", `${layer.maxConnections} connections are open, so the least used one is closed`),
  );

  async function answer(request: Request, incoming: IncomingMessage, outgoing: ServerResponse): Promise<Response> {
    const { connection, address, guard } = peers.get(incoming.socket)!;
    const caller: Caller = { address };
    connection.beginRequest();
    const sent = new Promise((resolve) => outgoing.once("close", resolve));
    try {
      return await guard?.(outgoing) ?? await handle(request, caller);
    } catch (error) {
      return problem(503, messageOf(error));
    } finally {
      if (!server.listening) outgoing.setHeader("connection", "close");
      // A stranger that never reads its answer must not count as busy.
      if (caller.hasToken) sent.then(() => connection.endRequest(true));
      else connection.endRequest(false);
    }
  }

  const http = createHttpServer(
    { keepAliveTimeout: 0 },
    getRequestListener(
      (request, { incoming, outgoing }) => answer(request, incoming as IncomingMessage, outgoing as ServerResponse),
      {
        overrideGlobalObjects: false,
        hostname: "localhost",
        errorHandler: () => problem(400, "The method or the path is not valid."),
      },
    ),
  );
  const server = createServer({ noDelay: true, allowHalfOpen: true }, (socket) => {
    const [connection, address] = [connections.admit(socket), socket.remoteAddress ?? ""];
    layer.open(socket, (stream, guard) => {
      peers.set(stream, { connection, address, guard });
      http.emit("connection", stream);
    });
  });
  // The runtime ends a connection after each answer unless the HTTP server itself seems to be listening.
  Object.defineProperty(http, "listening", { get: () => server.listening });
  // A client such as netcat ends its side once it has sent the request, and still waits for the answer.
  Object.assign(http, { httpAllowHalfOpen: true });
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
