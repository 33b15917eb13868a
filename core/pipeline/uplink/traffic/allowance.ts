// What TCP, TLS and WebSocket add to the bytes of MQTT. A provider bills them, and a socket does not show them.

import type { Broker } from "../mqtt/broker_url.ts";

export interface Bytes {
  sentBytes: number;
  receivedBytes: number;
}

type Exchange = readonly [sentBytes: number, receivedBytes: number];

export type Layers = Pick<Broker, "isSecure" | "path">;

// IPv4 and TCP with timestamps, in a segment of the size that cellular links carry.
const [HEADER_BYTES, SEGMENT_BYTES] = [52, 1380];
const [TLS_HEADER_BYTES, TLS_RECORD_BYTES] = [22, 16_384];
const WEB_SOCKET_HEADER_BYTES = 6;

/** The first segment of an attempt to connect, and its answer. */
export const DIAL_BYTES: Exchange = [60, 40];

/**
 * What else a connection costs, apart from MQTT: a name's lookup, TCP's opening and closing, and the handshakes above it.
 * The broker is taken to send a chain of two certificates.
 */
export function handshakeBytes({ isSecure, path }: Layers): Exchange {
  const [tls, webSocket] = [Number(isSecure), Number(path !== undefined)];
  return [220 + 1400 * tls + 300 * webSocket, 220 + 4000 * tls + 250 * webSocket];
}

/** The size on the link of one write of MQTT packets, in either direction. */
export function framedBytes(mqttBytes: number, { isSecure, path }: Layers): number {
  const framed = mqttBytes + (path === undefined ? 0 : WEB_SOCKET_HEADER_BYTES);
  const bytes = framed + (isSecure ? TLS_HEADER_BYTES * Math.ceil(framed / TLS_RECORD_BYTES) : 0);
  return bytes + HEADER_BYTES * Math.ceil(bytes / SEGMENT_BYTES);
}

/** The size of TCP's acknowledgements of one write. Every second segment gets one, and a reply carries the last. */
export function acknowledgementBytes(mqttBytes: number, isAnswered: boolean): number {
  return HEADER_BYTES * (Math.ceil(mqttBytes / SEGMENT_BYTES / 2) - Number(isAnswered));
}
