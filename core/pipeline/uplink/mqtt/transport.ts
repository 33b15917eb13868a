import { Buffer } from "node:buffer";
import { connect, isIP } from "node:net";
import type { Duplex } from "node:stream";
import { formatEndpoint } from "../../../base/endpoint.ts";
import { RelayedStream } from "../../../base/relayed_stream.ts";
import { explainSocketError } from "../../../base/socket_errors.ts";
import { connectToAny } from "../../../base/tcp_connect.ts";
import type { TlsSettings } from "./broker_chain.ts";
import type { Broker } from "./broker_url.ts";

export type { TlsSettings };

const READ_BYTES = 16 * 1024;

/**
 * Opens a stream to a broker, which may be written to at once. `opened` is called when the other end has proved to be
 * the broker. With layers above TCP, `reached` is called before that, as each TCP connection is made.
 */
export type Dial = (opened: () => void, reached?: () => void) => Duplex;

/** Opens the layers of one stream, and closes them all when the signal is aborted. */
type Open = (signal: AbortSignal, reached?: () => void) => Promise<Duplex>;

/** Loads TLS, WebSocket and the proxies only if this broker needs them. */
export async function dialerFor(broker: Broker, tls: TlsSettings, maxMessageBytes: number): Promise<Dial> {
  const { hostname, port, path, proxy, isSecure } = broker;
  if (isIP(hostname) && !isSecure && path === undefined && proxy === undefined) {
    return (opened) => plainSocket(hostname, port, opened);
  }
  const connectSocket: Open = proxy ? await throughProxy(broker) : (signal) => connectToAny(broker, signal);
  const openSocket: Open = async (signal, reached) => {
    const socket = await connectSocket(signal);
    reached?.();
    return socket;
  };
  let open = openSocket;
  if (isSecure) {
    const { openSecurely } = await import("./broker_chain.ts");
    open = (signal, reached) => openSecurely(() => openSocket(signal, reached), hostname, tls, signal);
  }
  if (path === undefined) return (opened, reached) => streamOf(open, reached, opened);

  const { createWebSocketStream, WebSocket } = await import("ws");
  return (opened, reached) => {
    const webSocket = new WebSocket(`ws://${formatEndpoint(broker)}${path}`, "mqtt", {
      createConnection: () => streamOf(open, reached),
      perMessageDeflate: false,
      maxPayload: maxMessageBytes,
    });
    return createWebSocketStream(webSocket.once("open", opened));
  };
}

/** Reads into one buffer, where the runtime would make a new one for every read. Its data is good until the next. */
function plainSocket(host: string, port: number, opened: () => void): Duplex {
  const buffer = Buffer.allocUnsafeSlow(READ_BYTES);
  const callback = (count: number): boolean => (socket.emit("data", buffer.subarray(0, count)), true);
  const socket = connect({ host, port, noDelay: true, onread: { buffer, callback } }, opened);
  return socket;
}

function streamOf(open: Open, reached?: () => void, opened?: () => void): Duplex {
  const closed = new AbortController();
  const stream = new RelayedStream().once("close", () => closed.abort());
  open(closed.signal, reached).then((target) => {
    stream.relayTo(target);
    if (!stream.destroyed) opened?.();
  }, (error) => stream.destroy(error));
  return stream;
}

async function throughProxy(broker: Broker): Promise<Open> {
  const proxy = broker.proxy!;
  const { openTunnel } = await import("./proxy_tunnel.ts");
  return async (signal) => {
    try {
      const socket = await connectToAny(proxy, signal);
      await openTunnel(socket, proxy, broker, signal);
      // TLS would take over the bare socket, and miss what has been read ahead.
      return new RelayedStream().relayTo(socket);
    } catch (error) {
      throw new Error(`the proxy ${formatEndpoint(proxy)}: ${explainSocketError(error as Error)}`);
    }
  };
}

export function explainTransportError(error: Error & { code?: string }): string {
  const text = `${error.code} ${error.message}`;
  if (/UNABLE_TO_VERIFY/.test(text)) {
    return "the broker's certificate, or its proof that it has the key, cannot be verified. Check its pair.";
  }
  if (/NO_?APPLICATION_?PROTOCOL/i.test(text)) return "the broker speaks none of the protocols in mqtt.tls.alpn.";
  if (/CERTIFICATE_?REQUIRED|BAD_?CERTIFICATE|UNKNOWN_?CA/i.test(text)) {
    return "the broker wants a client certificate that it trusts. Check mqtt.tls.cert and mqtt.tls.key.";
  }
  return explainSocketError(error);
}
