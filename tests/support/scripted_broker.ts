import mqttPacket from "mqtt-packet";
import { tcpServer } from "./servers.ts";

/**
 * A broker that agrees to everything, unless `override(packet, client)` returns true to say that it has dealt with a
 * packet. It records what it gets, and forwards nothing.
 */
export async function scriptedBroker(override = (_packet, _client) => false, port = 0) {
  const packets = [];
  const clients = [];
  const server = await tcpServer((socket) => {
    const options = { protocolVersion: 4 };
    const client = {
      send: (packet) => void socket.write(mqttPacket.generate(packet, options)),
      hangUp: () => socket.end(),
    };
    clients.push(client);
    const parser = mqttPacket.parser().on("packet", (packet) => {
      if (socket.writableEnded) return;
      const { cmd, messageId, qos, protocolVersion = options.protocolVersion } = packet;
      options.protocolVersion = protocolVersion;
      packets.push(packet);
      if (override(packet, client)) return;
      const answer = {
        connect: { cmd: "connack", returnCode: 0, reasonCode: 0, sessionPresent: false },
        subscribe: { cmd: "suback", granted: [0] },
        unsubscribe: { cmd: "unsuback", granted: [0] },
        publish: qos > 0 && { cmd: qos === 1 ? "puback" : "pubrec" },
        pubrel: { cmd: "pubcomp" },
        pingreq: { cmd: "pingresp" },
      }[cmd];
      if (answer) client.send({ ...answer, messageId });
    });
    socket.on("data", (chunk) => parser.parse(chunk));
  }, port);
  const of = (command) => packets.filter(({ cmd }) => cmd === command);
  return {
    ...server,
    url: `mqtt://127.0.0.1:${server.port}`,
    packets,
    clients,
    of,
    /** Of what was published outside the control topics. */
    payloads: () => of("publish").filter(({ topic }) => !topic.startsWith("$")).map(({ payload }) => `${payload}`),
  };
}
