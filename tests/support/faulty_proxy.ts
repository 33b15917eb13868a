import { connect } from "node:net";
import { tcpServer } from "./servers.ts";

/** Each fault hits the connections that are open at that moment. The whole round trip is added on the way back. */
export async function faultyProxy(brokerPort, roundTripMs = 0) {
  const timers = new Set();
  const later = (work) => {
    if (roundTripMs === 0) return work();
    const timer = setTimeout(() => timers.delete(timer) && work(), roundTripMs);
    timers.add(timer);
  };
  const links = new Set();
  const carried = { bytes: 0 };
  const server = await tcpServer((near) => {
    const far = connect({ host: "127.0.0.1", port: brokerPort, noDelay: true }).on("error", () => {});
    const link = { near, far, up: true, down: true };
    links.add(link);
    for (const socket of [near, far]) socket.on("data", ({ length }) => carried.bytes += length);
    near.on("data", (chunk) => link.up && far.write(chunk)).on(
      "close",
      () => links.delete(link) && link.up && far.destroy(),
    );
    far.on("data", (chunk) => link.down && later(() => near.write(chunk)))
      .on("close", () => link.down && later(() => near.destroy()));
  });
  const faults = {
    cut: ({ near, far }) => [near, far].forEach((socket) => socket.destroy()),
    stall: ({ near, far }) => [near, far].forEach((socket) => socket.pause() && setTimeout(() => socket.resume(), 300)),
    blackHole: (link) => link.up = link.down = false,
    // The broker gets the messages, and the gateway never learns of it.
    lostReplies: (link) => link.down = false,
  };
  const close = () => {
    roundTripMs = 0;
    for (const timer of timers) clearTimeout(timer);
    return server.close();
  };
  const hit = (fault) => [...links].map(faults[fault]).length;
  return { ...server, carried, hit, close, [Symbol.asyncDispose]: close };
}
