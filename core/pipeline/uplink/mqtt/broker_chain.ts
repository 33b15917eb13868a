// TLS to a broker. The runtime only encrypts. The broker's chain is validated here, by the rules that the API's clients
// meet.

import { Buffer } from "node:buffer";
import { once } from "node:events";
import { isIP } from "node:net";
import type { Duplex } from "node:stream";
import { checkServerIdentity, connect, getCACertificates, type TLSSocket } from "node:tls";
import { attempt } from "../../../base/attempt.ts";
import { epochNowMs } from "../../../base/clock.ts";
import { quote } from "../../../base/text.ts";
import { HandshakeTap } from "../../../pki/handshake_tap.ts";
import { readBlocks } from "../../../pki/pem.ts";
import { sentCertificates } from "../../../pki/sent_certificates.ts";
import { validate } from "../../../pki/validation.ts";
import { Certificate } from "../../../pki/x509.ts";

/** Certificates and the key are PEM text. */
export interface TlsSettings {
  /** The trusted certificates, which replace the public roots. */
  ca?: string;
  cert?: string;
  key?: string;
  /** The name that the broker's certificate must have, if not the one in the URL. */
  serverName?: string;
  /** The protocols to offer in the handshake (RFC 7301). */
  alpn?: string[];
}

const OLD_CERTIFICATE = "the broker's certificate is of version 1, which Sluice can verify only over TLS 1.2. " +
  "Allow that on the broker, or issue it a certificate with a subjectAltName.";

/** Resolves once the other end has proved to be the broker. Until then, nothing but the handshake is sent. */
export async function openSecurely(
  openSocket: () => Promise<Duplex>,
  hostname: string,
  { ca, cert, key, serverName = hostname, alpn }: TlsSettings,
  signal: AbortSignal,
): Promise<Duplex> {
  async function shakeHands(socket: Duplex, maxVersion?: "TLSv1.2"): Promise<[TLSSocket, Certificate]> {
    const servername = isIP(serverName) ? undefined : serverName;
    const options = { ca, cert, key, servername, maxVersion, ALPNProtocols: alpn, rejectUnauthorized: false };
    // An error may come before the caller listens, and is then reported as the end of the stream.
    const secure = connect({ ...options, socket }).on("error", () => {});
    signal.addEventListener("abort", () => secure.destroy(), { once: true });
    await once(secure, "secureConnect", { signal });
    return [secure, verifiedCertificate(secure, serverName, ca)];
  }

  const [first, { version }] = await shakeHands(await openSocket());
  if (version === 3) return first;
  first.destroy();
  const tap = new HandshakeTap().relayTo(await openSocket());
  const [second, { publicKey }] = await shakeHands(tap, "TLSv1.2").catch((error) => {
    throw /PROTOCOL.?VERSION/i.test(`${error.code} ${error.message}`) ? new Error(OLD_CERTIFICATE) : error;
  });
  if (second.getProtocol() !== "TLSv1.2") throw new Error(OLD_CERTIFICATE);
  if (tap.proves("server", publicKey)) return second;
  throw new Error("the other end does not have the key of the broker's certificate. It may be an impostor.");
}

function verifiedCertificate(socket: TLSSocket, serverName: string, trustedPem: string | undefined): Certificate {
  const [own, ...others] = sentCertificates(socket).map((der) => attempt(() => new Certificate(der)));
  if (own === undefined) throw new Error("the broker's certificate cannot be read. Issue it anew.");
  const sent = [own, ...others.filter((it) => it !== undefined)];
  const trust = { trusted: anchorsFor(sent, trustedPem), issuers: [], banned: [], lists: [] };
  const { fault } = validate(sent, trust, { purpose: "server", requireCrls: false, nowMs: epochNowMs() });
  if (fault !== undefined) {
    const summary = fault.code.endsWith("TimeInvalid") ? "not valid at this time" : "not accepted";
    const isStranger = ["Untrusted", "ChainIncomplete"].includes(fault.code) || fault.isForged;
    const stranger = `not signed by a trusted authority. Give its authority, ${
      quote(own.issuer.text)
    }, in mqtt.tls.ca.`;
    throw new Error(`the broker's certificate is ${isStranger ? stranger : `${summary}: ${fault.reason}`}`);
  }
  if (checkServerIdentity(serverName, socket.getPeerCertificate()) === undefined) return own;
  throw new Error("the broker's certificate is for another name. Put that name in the URL, or in mqtt.tls.serverName.");
}

/** Of the hundreds of public roots, only those are parsed that have the name of an issuer in them. */
function anchorsFor(sent: Certificate[], trustedPem: string | undefined): Certificate[] {
  const isNamed = (der: Buffer): boolean => sent.some(({ issuer }) => der.includes(Buffer.from(issuer.der)));
  return readBlocks(Buffer.from(trustedPem ?? getCACertificates("default").join("\n")))
    .filter(({ der }) => trustedPem !== undefined || isNamed(der))
    .flatMap(({ der }) => attempt(() => new Certificate(der)) ?? []);
}
