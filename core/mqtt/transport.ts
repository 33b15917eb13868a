import { connect, isIP, type Socket } from "node:net";
import type { Duplex } from "node:stream";
import { formatEndpoint } from "../link/address.ts";
import type { Broker } from "./broker_url.ts";

/** PEM text. */
export interface TlsSettings {
  /** Replaces the public roots. */
  ca?: string;
  cert?: string;
  key?: string;
  /** The name that the broker's certificate must have, if not the one in the URL. */
  serverName?: string;
}

/** The stream may be written to at once. `opened` is called when the other end has proved to be the broker. */
export type Dial = (opened: () => void) => Duplex;

/** Loads TLS and WebSocket only if this broker needs them. */
export async function dialerFor(broker: Broker, tls: TlsSettings, maxMessageBytes: number): Promise<Dial> {
  const { hostname: host, port, path } = broker;
  let openSocket = (opened?: () => void): Socket => connect({ host, port, noDelay: true }, opened);
  if (broker.isSecure) {
    const { checkServerIdentity, connect: connectSecurely } = await import("node:tls");
    const { serverName = host, ...keys } = tls;
    openSocket = (opened) =>
      connectSecurely({
        ...keys,
        host,
        port,
        servername: isIP(serverName) ? undefined : serverName,
        rejectUnauthorized: true,
        checkServerIdentity: (_, certificate) => checkServerIdentity(serverName, certificate),
      }, opened).setNoDelay(true);
  }
  if (path === undefined) return openSocket;

  const { createWebSocketStream, WebSocket } = await import("ws");
  return (opened) => {
    const webSocket = new WebSocket(`ws://${formatEndpoint(broker)}${path}`, "mqtt", {
      createConnection: () => openSocket(),
      perMessageDeflate: false,
      maxPayload: maxMessageBytes,
    });
    return createWebSocketStream(webSocket.once("open", opened));
  };
}
