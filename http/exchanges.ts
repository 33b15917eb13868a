// HTTP through node:http, because Deno.serve can neither close a stalled connection nor ask for a client's certificate.

import { getRequestListener } from "@hono/node-server";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { Duplex } from "node:stream";
import { messageOf } from "../core/base/errors.ts";
import type { Caller } from "./auth.ts";
import type { HttpConnection } from "./connections.ts";
import { problem } from "./problem.ts";

export type Handler = (request: Request, caller: Caller) => Response | Promise<Response>;

/** May answer a request in the API's place, or say more about its caller. */
export type Guard = (outgoing: ServerResponse, caller: Caller) => Promise<Response | undefined>;

interface Peer {
  connection: HttpConnection;
  address: string;
  guard?: Guard;
}

export type ServeStream = (stream: Duplex, peer: Peer) => void;

/** Makes the function that reads requests from a stream, and writes the answers of `handle` to it. */
export function httpOver(handle: Handler, isListening: () => boolean): ServeStream {
  const peers = new WeakMap<Duplex, Peer>();

  async function answer(request: Request, incoming: IncomingMessage, outgoing: ServerResponse): Promise<Response> {
    const { connection, address, guard } = peers.get(incoming.socket)!;
    const caller: Caller = { address };
    connection.beginRequest();
    const sent = new Promise((resolve) => outgoing.once("close", resolve));
    try {
      return await guard?.(outgoing, caller) ?? await handle(request, caller);
    } catch (error) {
      return problem(503, messageOf(error));
    } finally {
      if (!isListening()) outgoing.setHeader("connection", "close");
      // A stranger that never reads its answer must not count as busy.
      if (caller.access) sent.then(() => connection.endRequest(true));
      else connection.endRequest(false);
    }
  }

  const http = createServer(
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
  // The runtime ends a connection after each answer unless the HTTP server itself seems to be listening.
  Object.defineProperty(http, "listening", { get: isListening });
  // A client such as netcat ends its side once it has sent the request, and still waits for the answer.
  Object.assign(http, { httpAllowHalfOpen: true });
  return (stream, peer) => {
    peers.set(stream, peer);
    http.emit("connection", stream);
  };
}
