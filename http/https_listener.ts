// TLS for the admin API, and the check of clients' certificates.

import { Buffer } from "node:buffer";
import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { createServer, type TLSSocket } from "node:tls";
import { attempt } from "../core/base/attempt.ts";
import type { Endpoint } from "../core/base/endpoint.ts";
import type { Log } from "../core/base/log.ts";
import { instanceSettings } from "../core/gateway/config/pki_instances.ts";
import type { HttpsSettings } from "../core/gateway/config/security_entries.ts";
import type { Gateway, RunningService } from "../core/gateway/gateway.ts";
import { HandshakeTap, offersTls12 } from "../core/pki/handshake_tap.ts";
import { type HasPki, LiveInstance } from "../core/pki/live_instance.ts";
import { RefusalLog } from "../core/pki/refusal_log.ts";
import { sentCertificates } from "../core/pki/sent_certificates.ts";
import { Certificate } from "../core/pki/x509.ts";
import type { Guard, Handler } from "./exchanges.ts";
import { type Layer, listen, type Listener } from "./listener.ts";
import { problem } from "./problem.ts";

const MAX_CONNECTIONS = 256;
const REVIEW_EVERY_MS = 2000;

/** Throws an UnusablePair. */
export async function listenSecurely(
  endpoint: Endpoint,
  { pki: request, requireClientCertificate }: HttpsSettings,
  gateway: Gateway,
  handle: Handler,
  log: Log,
): Promise<Listener> {
  const pki = await LiveInstance.open(instanceSettings(request, gateway.config), gateway.problems, log);
  const refusals = new RefusalLog((line) => log("warn", "http", line));

  // With a context of its own, a connection has the newest pair, and cannot resume a session that was refused.
  function shakeHands(stream: Duplex, maxVersion: "TLSv1.2" | undefined, done: (socket: TLSSocket) => void): void {
    const { own, keyPem } = pki.identity;
    const options = { cert: own.pem, key: keyPem, maxVersion, ALPNProtocols: ["http/1.1"] };
    // Whether to trust a client is for the store to say.
    createServer({ ...options, requestCert: requireClientCertificate, rejectUnauthorized: false }, done)
      .on("tlsClientError", () => stream.destroy())
      .emit("connection", stream);
  }

  function guardOf(socket: TLSSocket, tap: HandshakeTap): Guard {
    const sent = sentCertificates(socket);
    const fault = handshakeFault(sent, socket, tap);
    // Asked for each request, so that a connection which is kept open gains nothing.
    async function refuse(): Promise<Response | undefined> {
      if (fault !== undefined) {
        refusals.add(`refused a client that ${fault}`);
        return problem(403, `This API needs a client certificate that the gateway trusts. This client ${fault}`);
      }
      const verdict = await pki.call("admit", "clients", Buffer.concat(sent));
      if (verdict.fault === undefined) return undefined;
      refusals.addCertificate("client", verdict);
      return problem(403, 'The client certificate is not accepted. On the gateway, "sluice pki list" says why.');
    }
    const thumbprint = fault === undefined ? new Certificate(sent[0]).thumbprint : undefined;
    return (outgoing, caller) => {
      caller.certificate = thumbprint;
      // An event stream is one request that never ends.
      const review = async (): Promise<unknown> => await refuse() && socket.destroy();
      const timer = setInterval(() => review().catch(() => {}), REVIEW_EVERY_MS);
      outgoing.once("close", () => clearInterval(timer));
      return refuse();
    };
  }

  const open: Layer["open"] = (socket: Socket, serve) => {
    if (!requireClientCertificate) return shakeHands(socket, undefined, serve);
    socket.once("data", (hello: Buffer) => {
      socket.pause().unshift(hello);
      const tap = new HandshakeTap().relayTo(socket);
      shakeHands(tap, offersTls12(hello) ? "TLSv1.2" : undefined, (secure) => serve(secure, guardOf(secure, tap)));
    });
  };
  const listener = await listen(endpoint, { maxConnections: MAX_CONNECTIONS, open }, handle, log)
    .catch((error) => pki.close().then(() => Promise.reject(error)));
  const service: RunningService & HasPki = {
    pki,
    status: () => ({ requireClientCertificate, counters: { refusals: refusals.count }, ...pki.status() }),
    stop: () => listener.shutdown().then(() => pki.close()),
  };
  gateway.services.set("https", service);
  return { port: listener.port, shutdown: service.stop };
}

/** Completes "the client ...", unless the client has proved that it has the key of its certificate. */
function handshakeFault([der]: Uint8Array[], socket: TLSSocket, tap: HandshakeTap): string | undefined {
  if (der === undefined) return "sent no certificate.";
  const certificate = attempt(() => new Certificate(der));
  if (certificate === undefined) return "sent a certificate that cannot be read.";
  if (socket.getProtocol() === "TLSv1.2") {
    return tap.proves("client", certificate.publicKey) ? undefined : "does not have the key of its certificate.";
  }
  return certificate.version === 3 ? undefined : "has a certificate of version 1, which needs TLS 1.2. Allow that.";
}
