// Sockets that take Modbus requests, for the server and the simulator.

import { createSocket } from "node:dgram";
import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { setImmediate } from "node:timers";
import { type Endpoint, formatEndpoint } from "../../core/base/endpoint.ts";
import { CannotListen, messageOf } from "../../core/base/errors.ts";
import { RingBuffer } from "../../core/pipeline/link/ring_buffer.ts";
import type { FramingName } from "./protocol/framing.ts";
import { type IncomingRequest, takeRequest } from "./protocol/request_stream.ts";

/** Returns the reply's PDU, or nothing to stay silent. */
export type AnswerRequest = (unitId: number, pdu: Uint8Array) => Uint8Array | undefined;

export interface ModbusListener {
  endpoint: Endpoint;
  clients(): number;
  close(): Promise<void>;
}

export const MAX_CLIENTS = 32;

/** Each client's requests are answered one at a time, and it is not read from meanwhile. */
export async function listenTcp(
  endpoint: Endpoint,
  framing: FramingName,
  answer: (unitId: number, pdu: Uint8Array) => ReturnType<AnswerRequest> | Promise<ReturnType<AnswerRequest>>,
): Promise<ModbusListener> {
  // In the order in which they last asked.
  const clients = new Set<Socket>();
  const serve = async (socket: Socket): Promise<void> => {
    const ring = new RingBuffer();
    for await (const chunk of socket) {
      for (const request of requestsIn(chunk, ring, framing)) {
        if (!clients.delete(socket)) return;
        clients.add(socket);
        const reply = await answer(request.unitId, request.pdu);
        // Also keeps a client that never stops asking from holding the event loop.
        if (reply) await new Promise((resolve) => socket.write(request.frameReply(reply), () => setImmediate(resolve)));
      }
    }
  };
  const server = createServer({ noDelay: true, allowHalfOpen: true }, (socket) => {
    // A client that lost power never closes its end, so refusing newcomers would in time lock everyone out.
    if (clients.size >= MAX_CLIENTS) drop(clients.values().next().value!);
    clients.add(socket.on("error", () => {}));
    serve(socket).catch(() => {}).finally(() => drop(socket));
  });
  const drop = (socket: Socket): void => {
    clients.delete(socket);
    socket.destroy();
  };
  await once(server.listen(endpoint.port, endpoint.hostname), "listening").catch(cannotListen(endpoint));
  // Failing to accept one client is no reason to stop.
  server.on("error", () => {});
  return {
    endpoint: { ...endpoint, port: (server.address() as AddressInfo).port },
    clients: () => clients.size,
    close(): Promise<void> {
      clients.forEach(drop);
      return new Promise((resolve) => server.close(() => resolve()));
    },
  };
}

export async function listenUdp(
  endpoint: Endpoint,
  framing: FramingName,
  answer: AnswerRequest,
): Promise<ModbusListener> {
  const socket = createSocket(endpoint.hostname.includes(":") ? "udp6" : "udp4");
  socket.on("message", (datagram, { port, address }) => {
    try {
      for (const { unitId, pdu, frameReply } of requestsIn(datagram, new RingBuffer(), framing)) {
        const reply = answer(unitId, pdu);
        if (reply) socket.send(frameReply(reply), port, address);
      }
    } catch (error) {
      if (!(error instanceof OutOfStep)) throw error;
    }
  });
  await once(socket.bind(endpoint.port, endpoint.hostname), "listening").catch(cannotListen(endpoint));
  socket.on("error", () => {});
  return {
    endpoint: { ...endpoint, port: socket.address().port },
    clients: () => 0,
    close: () => new Promise((resolve) => socket.close(() => resolve())),
  };
}

class OutOfStep extends Error {}

function* requestsIn(chunk: Uint8Array, ring: RingBuffer, framing: FramingName): Generator<IncomingRequest> {
  for (let offset = 0; offset < chunk.length; offset += ring.landing.length) {
    const piece = chunk.subarray(offset, offset + ring.landing.length);
    ring.landing.set(piece);
    ring.commit(piece.length);
    for (let request; (request = takeRequest(ring, framing)) !== undefined;) {
      if (request === "outOfStep") throw new OutOfStep();
      yield request;
    }
  }
}

function cannotListen(endpoint: Endpoint): (error: { code?: string }) => never {
  return (error) => {
    const causes: Record<string, string> = {
      EADDRINUSE: "another program is listening there",
      EACCES: "ports below 1024 need privileges",
      EADDRNOTAVAIL: "this machine has no such address",
    };
    const cause = causes[error.code ?? ""] ?? messageOf(error);
    throw new CannotListen(
      `Cannot serve Modbus on ${formatEndpoint(endpoint)}: ${cause}. Listen on another address or port.`,
    );
  };
}
