// The plant workload as the barest loop that the runtime allows: the floor for a gateway that is written for Deno.
// Usage: bare_loop.js BROKER_PORT DEVICE_PORT... It stores nothing, checks nothing and has no timeouts.

import { connect, type Socket } from "node:net";

const [POINTS, POLL_MS, FIRST_REGISTER_BYTE] = [50, 100, 9];
const ascii = (text: string): Uint8Array => Uint8Array.from(text, (character) => character.charCodeAt(0));
const CONNECT = ascii("\x10\x10\0\x04MQTT\x04\x02\0\0\0\x04bare");
const KEYS = Array.from({ length: POINTS }, (_, index) => ascii(`${index === 0 ? "{" : ","}"point${index}":`));
const [SENT_ON, METRICS, END] = ['{"sentOn":', ',"metrics":', "}}"].map(ascii);

const packets = new Uint8Array(256 * 1024);
let [length, packetId] = [0, 0];

function put(at: number, bytes: Uint8Array): number {
  for (let index = 0; index < bytes.length; index++) packets[at + index] = bytes[index];
  return at + bytes.length;
}

function putDigits(at: number, value: number, count: number): number {
  for (let index = at + count; index > at; value = value / 10 | 0) packets[--index] = 48 + value % 10;
  return at + count;
}

/** The packet's length always takes two bytes, since it lies between 128 and 16,383. */
function addPublish(topic: Uint8Array, reply: Uint8Array): void {
  let at = put(length + 5, topic);
  packetId = packetId % 60_000 + 1;
  packets[at++] = packetId >> 8;
  packets[at++] = packetId;
  const nowMs = Date.now();
  at = put(putDigits(putDigits(put(at, SENT_ON), nowMs / 1e6 | 0, 7), nowMs % 1e6 | 0, 6), METRICS);
  for (let index = 0; index < POINTS; index++) {
    const value = reply[FIRST_REGISTER_BYTE + 2 * index] << 8 | reply[FIRST_REGISTER_BYTE + 2 * index + 1];
    const digits = value < 10 ? 1 : value < 100 ? 2 : value < 1000 ? 3 : value < 10_000 ? 4 : 5;
    at = putDigits(put(at, KEYS[index]), value, digits);
  }
  at = put(at, END);
  const rest = at - length - 3;
  packets[length] = 0x32;
  packets[length + 1] = rest | 0x80;
  packets[length + 2] = rest >> 7;
  packets[length + 3] = 0;
  packets[length + 4] = topic.length;
  length = at;
}

function open(port: number, buffer: Uint8Array, received: () => void): Promise<Socket> {
  const onread = { buffer, callback: (): boolean => (received(), true) };
  return new Promise((resolve) => {
    const socket = connect({ host: "127.0.0.1", port, noDelay: true, onread }, () => resolve(socket));
  });
}

const [brokerPort, ...devicePorts] = Deno.args.map(Number);
const broker = await open(brokerPort, new Uint8Array(4096), () => {});
broker.write(CONNECT);

function flush(): void {
  broker.write(packets.slice(0, length));
  length = 0;
}

const devices = await Promise.all(devicePorts.map((port, index) => {
  const [topic, reply] = [ascii(`acme/gw1/device${index}/data`), new Uint8Array(256)];
  return open(port, reply, () => {
    if (length === 0) queueMicrotask(flush);
    addPublish(topic, reply);
  });
}));
const request = Uint8Array.of(0, 0, 0, 0, 0, 6, 1, 3, 0, 0, 0, POINTS);
let dueMs = performance.now();
(function poll(): void {
  request[1]++;
  for (const device of devices) device.write(request.slice());
  setTimeout(poll, (dueMs += POLL_MS) - performance.now());
})();
