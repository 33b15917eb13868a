import type { Socket } from "node:net";
import type { Endpoint } from "../../core/base/endpoint.ts";
import { explainSocketError } from "../../core/base/socket_errors.ts";
import { connectToAny } from "../../core/base/tcp_connect.ts";
import { LinkTimeout, type Transport, type TransportEvents } from "../../core/pipeline/link/transport.ts";

const CONNECT_TIMEOUT_MS = 5000;
// A device that is only listened to could otherwise vanish unnoticed.
const KEEP_ALIVE_MS = 30_000;
const MAX_UNSENT_BYTES = 64 * 1024;

export function openTcp(endpoint: Endpoint, events: TransportEvents): Transport {
  let isOpen = true;
  let isPaused = false;
  const lose = (reason: string, cause?: Error): void => {
    if (isOpen) events.lost(reason, cause);
  };
  const callback = (count: number): boolean => {
    if (isOpen) events.received(count);
    return !isPaused;
  };
  const onread = { buffer: events.landing, callback };
  const closed = new AbortController();
  let socket: Socket | undefined;
  const connected = (): Socket => {
    if (socket === undefined) throw new Error("it is not connected yet");
    return socket;
  };
  const { openTimeoutMs = CONNECT_TIMEOUT_MS } = events;
  const connectTimer = setTimeout(() => {
    const timeout = new LinkTimeout(`no connection within ${openTimeoutMs} ms. Check the address and the cable.`);
    lose(timeout.message, timeout);
  }, openTimeoutMs);
  const onConnected = (opened: Socket): void => {
    clearTimeout(connectTimer);
    socket = opened
      .on("error", (error) => lose(explainSocketError(error)))
      .on("end", () => lose("the other end closed the connection"));
    if (isOpen) events.opened();
  };
  connectToAny(endpoint, closed.signal, { keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS, onread })
    .then(onConnected, (error) => lose(explainSocketError(error)));

  return {
    write(bytes: Uint8Array): void {
      if (connected().writableLength > MAX_UNSENT_BYTES) throw new Error("the other end has stopped reading");
      // The caller reuses its buffer, and a socket may hold on to what it cannot send yet.
      connected().write(bytes.slice());
    },
    send: (bytes) =>
      new Promise((resolve, reject) => connected().write(bytes, (error) => error ? reject(error) : resolve())),
    setPaused(pauses): void {
      isPaused = pauses;
      if (isPaused) socket?.pause();
      else socket?.resume();
    },
    close(): void {
      isOpen = false;
      clearTimeout(connectTimer);
      closed.abort();
    },
  };
}
