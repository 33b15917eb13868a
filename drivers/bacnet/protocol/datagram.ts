// The two headers before an APDU: that of BACnet/IP (Annex J.2), and that of the network layer (clause 6.2).

import type { Endpoint } from "../../../core/base/endpoint.ts";

export const BACNET_PORT = 47808;
export const MAX_APDU_BYTES = 1476;
/** With both headers, and the longest addresses that they can have. */
export const MAX_DATAGRAM_BYTES = 2048;

/** A place behind a router. `mac` is in hex, and is empty for all the devices of the network. */
export interface RemoteAddress {
  network: number;
  mac: string;
}

/** Where a device is: at an IPv4 endpoint, or behind the router that is there. */
export interface Station {
  endpoint: Endpoint;
  remote?: RemoteAddress;
}

export const ALL_NETWORKS: RemoteAddress = { network: 0xffff, mac: "" };

export interface Datagram {
  /** The sender that a broadcast management device has forwarded this for. */
  origin?: Endpoint;
  source?: RemoteAddress;
  destination?: RemoteAddress;
  /** Whether `payload` is a message of the network layer, from its type on. Otherwise it is an APDU. */
  isNetworkMessage: boolean;
  payload: Uint8Array;
}

const [BACNET_IP, FORWARDED, UNICAST, BROADCAST] = [0x81, 0x04, 0x0a, 0x0b];
const VERSION = 1;
const [NETWORK_MESSAGE, HAS_DESTINATION, HAS_SOURCE, EXPECTS_REPLY] = [0x80, 0x20, 0x08, 0x04];
const MAX_HOPS = 255;
const CONFIRMED_REQUEST = 0;

interface DatagramOptions extends Pick<Datagram, "source" | "destination"> {
  isBroadcast?: boolean;
  /** The rest of the APDU. */
  parameters?: Uint8Array;
  /** A buffer to use, since making one costs more than all the rest. */
  into?: Uint8Array<ArrayBuffer>;
}

export function encodeDatagram(
  apdu: ArrayLike<number>,
  { destination, source, isBroadcast, parameters, into }: DatagramOptions = {},
): Uint8Array<ArrayBuffer> {
  const control = (destination ? HAS_DESTINATION : 0) | (source ? HAS_SOURCE : 0) |
    (apdu[0] >> 4 === CONFIRMED_REQUEST ? EXPECTS_REPLY : 0);
  const headers = [BACNET_IP, isBroadcast ? BROADCAST : UNICAST, 0, 0, VERSION, control];
  if (destination) pushAddress(headers, destination);
  if (source) pushAddress(headers, source);
  if (destination) headers.push(MAX_HOPS);
  const length = headers.length + apdu.length + (parameters?.length ?? 0);
  [headers[2], headers[3]] = [length >> 8, length & 0xff];
  const bytes = into?.subarray(0, length) ?? new Uint8Array(length);
  bytes.set(headers);
  bytes.set(apdu, headers.length);
  if (parameters) bytes.set(parameters, headers.length + apdu.length);
  return bytes;
}

/** Gives nothing for a datagram that is malformed, or that only manages broadcasts. */
export function decodeDatagram(bytes: Uint8Array): Datagram | undefined {
  const uint16At = (at: number): number => bytes[at] << 8 | bytes[at + 1];
  const isForwarded = bytes[1] === FORWARDED;
  if (bytes[0] !== BACNET_IP || uint16At(2) !== bytes.length) return undefined;
  if (!isForwarded && bytes[1] !== UNICAST && bytes[1] !== BROADCAST) return undefined;
  const origin = isForwarded ? { hostname: bytes.subarray(4, 8).join("."), port: uint16At(8) } : undefined;
  let at = isForwarded ? 10 : 4;
  if (bytes[at++] !== VERSION) return undefined;
  const control = bytes[at++];
  const takeAddress = (): RemoteAddress => {
    const start = at;
    at += 3 + bytes[start + 2];
    return { network: uint16At(start), mac: bytes.subarray(start + 3, at).toHex() };
  };
  const destination = control & HAS_DESTINATION ? takeAddress() : undefined;
  const source = control & HAS_SOURCE ? takeAddress() : undefined;
  if (destination) at++;
  if (!(at < bytes.length)) return undefined;
  return {
    origin,
    source,
    destination,
    isNetworkMessage: (control & NETWORK_MESSAGE) !== 0,
    payload: bytes.subarray(at),
  };
}

/** The same for all that are one device's address. */
export function stationKey({ hostname, port }: Endpoint, remote: RemoteAddress | undefined): string {
  return remote === undefined ? `${hostname}:${port}` : `${hostname}:${port} ${remote.network} ${remote.mac}`;
}

function pushAddress(bytes: number[], { network, mac }: RemoteAddress): void {
  bytes.push(network >> 8, network & 0xff, mac.length / 2);
  for (let at = 0; at < mac.length; at += 2) bytes.push(parseInt(mac.slice(at, at + 2), 16));
}
