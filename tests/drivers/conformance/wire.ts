import { createSocket } from "node:dgram";
import { once } from "node:events";
import { connect } from "node:net";
import { freePort } from "../../support/basics.ts";
import { tcpServer } from "../../support/servers.ts";

/** What lies between the gateway and a peer. It can fall silent, hang up and carry noise. */
export const wireTo = ({ port, isUdp }) => isUdp ? udpWireTo(port) : tcpWireTo(port);

/** Hanging up loses the datagrams in both directions. */
async function udpWireTo(peerPort) {
  let [gatewayPort, isHungUp] = [undefined, false];
  const socket = createSocket("udp4").on("message", (datagram, { port }) => {
    if (isHungUp) return;
    if (port !== peerPort) {
      gatewayPort = port;
      socket.send(datagram, peerPort, "127.0.0.1");
    } else if (!(wire.isSilent ||= wire.fallsSilent())) socket.send(datagram, gatewayPort, "127.0.0.1");
  });
  await once(socket.bind(0, "127.0.0.1"), "listening");
  const wire = {
    host: `127.0.0.1:${socket.address().port}`,
    isSilent: false,
    fallsSilent: () => false,
    hangUp: () => isHungUp = true,
    restore: () => [isHungUp, wire.isSilent, wire.fallsSilent] = [false, false, () => false],
    sendNoise: (bytes) => socket.send(bytes, gatewayPort, "127.0.0.1"),
    [Symbol.asyncDispose]: () => new Promise((resolve) => socket.close(resolve)),
  };
  return wire;
}

async function tcpWireTo(peerPort) {
  const port = freePort();
  const gatewayEnds = new Set();
  const serve = (near) => {
    const far = connect({ host: "127.0.0.1", port: peerPort, noDelay: true }).on("error", () => {});
    gatewayEnds.add(near);
    near.on("data", (chunk) => far.write(chunk)).on("close", () => (gatewayEnds.delete(near), far.destroy()));
    far.on("data", (chunk) => (wire.isSilent ||= wire.fallsSilent()) || near.write(chunk)).on(
      "close",
      () => near.destroy(),
    );
  };
  let server = await tcpServer(serve, port);
  const wire = {
    host: `127.0.0.1:${port}`,
    /** While this is set, the peer still gets all that is sent, and nothing comes back. */
    isSilent: false,
    /** Is asked before each reply is passed on, so that the silence can begin with the reply to one request. */
    fallsSilent: () => false,
    /** Closes every connection, and refuses new ones until `restore`. */
    async hangUp() {
      await server.close();
      server = undefined;
    },
    async restore() {
      wire.isSilent = false;
      wire.fallsSilent = () => false;
      server ??= await tcpServer(serve, port);
    },
    sendNoise: (bytes) => gatewayEnds.forEach((socket) => socket.write(bytes)),
    [Symbol.asyncDispose]: async () => await server?.close(),
  };
  return wire;
}
