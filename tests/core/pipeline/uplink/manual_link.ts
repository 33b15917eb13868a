// A stream to a broker whose every answer a test gives, at once and in virtual time.

import { Buffer } from "node:buffer";
import { EventEmitter } from "node:events";
import mqttPacket from "mqtt-packet";

/** `onPacket` is called a microtask after each packet that the client has written. */
export function manualLink(opened, onPacket = () => {}) {
  const stream = Object.assign(new EventEmitter(), { writableLength: 0 });
  const link = {
    stream,
    open: opened,
    version: 4,
    packets: [],
    writes: 0,
    isEnded: false,
    isDestroyed: false,
    send: (packet) => link.sendBytes(mqttPacket.generate(packet, { protocolVersion: link.version })),
    sendBytes: (bytes) => void stream.emit("data", Buffer.from(bytes)),
    accept: (rest = {}) => link.send({ cmd: "connack", returnCode: 0, reasonCode: 0, sessionPresent: false, ...rest }),
    hangUp: () => void stream.emit("end"),
    fail: (code) => void stream.emit("error", Object.assign(new Error(code), { code })),
    all: (name) => link.packets.filter(({ cmd }) => cmd === name),
  };
  const parser = mqttPacket.parser().on("packet", (packet) => {
    if (packet.cmd === "connect") link.version = packet.protocolVersion;
    link.packets.push(Object.assign(packet, { atMs: performance.now() }));
    queueMicrotask(() => onPacket(packet, link));
  });
  stream.write = (bytes) => (link.writes++, parser.parse(bytes), true);
  stream.end = () => void (link.isEnded = true);
  stream.destroy = () => void (link.isDestroyed = true);
  return link;
}
