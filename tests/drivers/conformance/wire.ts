import { connect } from "node:net";
import { freePort } from "../../support/basics.ts";
import { tcpServer } from "../../support/servers.ts";

/** What lies between the gateway and a peer on a TCP port. It can fall silent, hang up and carry noise. */
export async function wireTo(peerPort) {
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
