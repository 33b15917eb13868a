import { Buffer } from "node:buffer";
import { once } from "node:events";
import { createServer } from "node:net";
import { Aedes } from "aedes";

export async function tcpServer(serve, port = 0) {
  const sockets = new Set();
  const server = createServer((socket) => {
    sockets.add(socket);
    socket.setNoDelay(true).on("error", () => {}).on("close", () => sockets.delete(socket));
    serve(socket);
  }).listen(port, "127.0.0.1");
  await once(server, "listening");
  const cut = () => sockets.forEach((socket) => socket.destroy());
  const close = () => {
    cut();
    return new Promise((resolve) => server.close(resolve));
  };
  return { port: server.address().port, cut, close, [Symbol.asyncDispose]: close };
}

/** `answer(unitId, pdu, socket)` returns the reply's PDU, a promise of it, or nothing. */
export function modbusTcpServer(answer, port = 0) {
  return tcpServer((socket) =>
    socket.on("data", async (frame) => {
      const reply = await answer(frame[6], Uint8Array.from(frame.subarray(7)), socket);
      if (reply) socket.write(Uint8Array.of(frame[0], frame[1], 0, 0, 0, reply.length + 1, frame[6], ...reply));
    }), port);
}

/** An aedes broker that records what is published to it. */
export async function testBroker(options = {}, port = 0) {
  const aedes = await Aedes.createBroker({
    authorizePublish(_client, { topic, payload, qos, retain }, done) {
      if (topic.startsWith("$EDC/") || topic.startsWith("spBv1.0/")) {
        return done(null, broker.control.push({ topic, payload: new Uint8Array(payload), qos, retain }));
      }
      broker.messages.push({ topic, payload: payload.toString(), qos, retain });
      if (broker.confirms) done(null);
    },
    ...options,
  });
  const server = await tcpServer((socket) => aedes.handle(socket), port);
  const broker = {
    port: server.port,
    url: `mqtt://127.0.0.1:${server.port}`,
    messages: [],
    /** Those on Kura's control topics and Sparkplug's, with their payloads as bytes. */
    control: [],
    publish: (topic, payload, rest = {}) =>
      new Promise((resolve) => aedes.publish({ topic, payload: Buffer.from(payload), qos: 0, ...rest }, resolve)),
    confirms: true,
    cut: server.cut,
    payloads: () => broker.messages.map(({ payload }) => payload),
    async [Symbol.asyncDispose]() {
      await server.close();
      await new Promise((resolve) => aedes.close(resolve));
    },
  };
  return broker;
}
