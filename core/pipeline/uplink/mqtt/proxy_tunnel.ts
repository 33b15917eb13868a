// Asks a proxy to pass a connection on. The proxy looks up the broker's name, which a closed network often cannot.

import { Buffer } from "node:buffer";
import { once } from "node:events";
import { isIPv4, isIPv6 } from "node:net";
import type { Duplex } from "node:stream";
import { type Endpoint, formatEndpoint } from "../../../base/endpoint.ts";
import type { Proxy } from "./broker_url.ts";

const MAX_HEADER_BYTES = 16 * 1024;
const WRONG_LOGIN = "it wants another user name or password. Write them in mqtt.proxy";
const SOCKS = 5;
const [NO_LOGIN, PASSWORD_LOGIN] = [0, 2];
const [IPV4, DOMAIN, IPV6] = [1, 3, 4];

/** What a SOCKS5 proxy means by each reply code (RFC 1928, section 6). */
const SOCKS_REFUSALS: Record<number, string> = {
  2: "its rules do not allow the broker. Ask its administrator",
  3: "it cannot reach the broker's network",
  4: "it cannot reach the broker",
  5: "the broker refused its connection",
};

type Read = (lengthBytes: number) => Promise<Buffer>;

/** Resolves once `socket` leads to the broker. No error repeats the proxy's own text. */
export async function openTunnel(socket: Duplex, proxy: Proxy, broker: Endpoint, signal: AbortSignal): Promise<void> {
  const read: Read = async (lengthBytes) => {
    const bytes: number[] = [];
    while (bytes.length < lengthBytes) {
      const byte: Buffer | null = socket.read(1);
      if (byte !== null) bytes.push(byte[0]);
      else if (socket.readableEnded || socket.destroyed) throw new Error("it closed the connection");
      else await nextBytes(socket, signal);
    }
    return Buffer.from(bytes);
  };
  await (proxy.protocol === "socks5" ? askSocks : askHttp)(socket, read, proxy, broker);
}

async function nextBytes(socket: Duplex, aborted: AbortSignal): Promise<void> {
  const waited = new AbortController();
  const signal = AbortSignal.any([aborted, waited.signal]);
  await Promise.race(["readable", "close"].map((event) => once(socket, event, { signal })))
    .finally(() => waited.abort());
}

/** Opens the tunnel with HTTP's CONNECT (RFC 9110, section 9.3.6). */
async function askHttp(socket: Duplex, read: Read, { username, password = "" }: Proxy, broker: Endpoint) {
  const lines = [`CONNECT ${formatEndpoint(broker)} HTTP/1.1`, `Host: ${formatEndpoint(broker)}`];
  if (username) lines.push(`Proxy-Authorization: Basic ${Buffer.from(`${username}:${password}`).toString("base64")}`);
  socket.write(`${lines.join("\r\n")}\r\n\r\n`);
  let header = (await read(5)).toString("latin1");
  if (header !== "HTTP/") throw new Error("it does not speak HTTP. Check the scheme and the port");
  while (!/\n\r?\n/.test(header.slice(-3))) {
    if (header.length > MAX_HEADER_BYTES) throw new Error(`its answer is longer than ${MAX_HEADER_BYTES} bytes`);
    header += (await read(1)).toString("latin1");
  }
  const status = Number(/^\S+ +(\d{3})/.exec(header)?.[1]);
  if (status >= 200 && status < 300) return;
  const fix = status >= 500 ? "Check the broker's address" : "Many allow only port 443, so ask its administrator";
  throw new Error(status === 407 ? WRONG_LOGIN : `it answered with status ${status}. ${fix}`);
}

/** Opens the tunnel with SOCKS5 (RFC 1928, and RFC 1929 for the login). */
async function askSocks(socket: Duplex, read: Read, { username, password = "" }: Proxy, broker: Endpoint) {
  const methods = username ? [NO_LOGIN, PASSWORD_LOGIN] : [NO_LOGIN];
  socket.write(Uint8Array.of(SOCKS, methods.length, ...methods));
  const [version, method] = await read(2);
  if (version !== SOCKS) throw new Error("it does not speak SOCKS5. Check the scheme and the port");
  if (!methods.includes(method)) throw new Error(WRONG_LOGIN);
  if (method === PASSWORD_LOGIN) {
    socket.write(Uint8Array.of(1, ...withLength(username!), ...withLength(password)));
    const [, status] = await read(2);
    if (status !== 0) throw new Error(WRONG_LOGIN);
  }
  const connectCommand = 1;
  socket.write(Uint8Array.of(SOCKS, connectCommand, 0, ...addressOf(broker.hostname), broker.port >> 8, broker.port));
  const [, reply, , addressType] = await read(4);
  if (reply !== 0) throw new Error(SOCKS_REFUSALS[reply] ?? `it refused with code ${reply}`);
  const addressBytes = addressType === DOMAIN ? (await read(1))[0] : addressType === IPV4 ? 4 : 16;
  await read(addressBytes + 2);
}

function addressOf(hostname: string): number[] {
  if (isIPv4(hostname)) return [IPV4, ...hostname.split(".").map(Number)];
  if (!isIPv6(hostname)) return [DOMAIN, ...withLength(hostname)];
  const [head, tail = ""] = new URL(`http://[${hostname}]`).hostname.slice(1, -1).split("::")
    .map((half) => half.split(":").map((group) => group.padStart(4, "0")).join(""));
  return [IPV6, ...Uint8Array.fromHex(head.padEnd(32 - tail.length, "0") + tail)];
}

function withLength(text: string): number[] {
  return [Buffer.byteLength(text), ...Buffer.from(text)];
}
