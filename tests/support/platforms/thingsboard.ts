// ThingsBoard's MQTT transport for gateways. Each rule names the place in thingsboard/thingsboard 4.4 that it comes from:
// "Transport" is MqttTransportHandler.java, and "Gateway" is AbstractGatewaySessionHandler.java.

import { scriptedBroker } from "../scripted_broker.ts";

// thingsboard.yml, transport.mqtt.netty.max_payload_size. Netty holds a packet's remaining length to it.
const MAX_PAYLOAD_SIZE = 65_536;
const [MALFORMED_PACKET, NOT_AUTHORIZED, TOPIC_NAME_INVALID, PAYLOAD_FORMAT_INVALID] = [0x81, 0x87, 0x90, 0x99];

/** JsonConverter.buildNumericKeyValueProto, which goes by how the number is written. */
function storedNumber(source) {
  const [, fraction = "", exponent = "0"] = /^-?\d+(?:\.(\d+))?(?:e([+-]?\d+))?$/i.exec(source);
  const isPlainDecimal = fraction !== "" && !/e/i.test(source);
  if (Number.isInteger(Number(source)) && !isPlainDecimal) {
    const whole = /e/i.test(source) ? BigInt(Number(source)) : BigInt(source);
    return whole === BigInt.asIntN(64, whole) ? Number(source) : `${whole}`;
  }
  return fraction.length - Number(exponent) <= 16 ? Number(source) : source;
}

const parse = (payload) =>
  JSON.parse(`${payload}`, (_key, value, { source }) => typeof value === "number" ? storedNumber(source) : value);

/** One tenant. `tokens` are the access tokens of its gateways. */
export async function thingsboard(...tokens) {
  const devices = new Map();
  /** What it has refused, and why. */
  const faults = [];
  const replies = [];
  // DefaultTransportApiService.findOrCreateDevice knows a device by its tenant and its name alone.
  const deviceNamed = (name) =>
    devices.get(name) ??
      devices.set(name, { series: new Map(), attributes: {}, activities: 0, session: undefined }).get(name);
  // thingsboard.yml, max_concurrent_sessions_per_device, is 1. Gateway.process opens a session for any message.
  const connect = (name, client) => Object.assign(deviceNamed(name), { session: client });

  const handlers = {
    "v1/gateway/connect": ({ device }, client) => connect(device, client),
    "v1/gateway/disconnect"({ device }, client) {
      if (devices.get(device)?.session === client) devices.get(device).session = undefined;
    },
    "v1/gateway/attributes"(json, client) {
      for (const [name, values] of Object.entries(json)) Object.assign(connect(name, client).attributes, values);
    },
    "v1/gateway/rpc": (reply, client) => (connect(reply.device, client), replies.push(reply)),
    "v1/gateway/telemetry"(json, client) {
      for (const [name, entries] of Object.entries(json)) {
        const device = connect(name, client);
        // DefaultTransportService.process records activity for any telemetry, whatever its keys are.
        device.activities++;
        for (const entry of entries) {
          // JsonConverter.parseObject
          const { ts, values } = "ts" in entry && "values" in entry ? entry : { ts: Date.now(), values: entry };
          // A time series has one value for a key and a time.
          for (const [key, value] of Object.entries(values)) {
            device.series.set(key, (device.series.get(key) ?? new Map()).set(ts, value));
          }
        }
      }
    },
  };

  const broker = await scriptedBroker((packet, client) => {
    const { cmd, topic, messageId, qos } = packet;
    const refuse = (why, reasonCode) => {
      faults.push(why);
      if (client.version === 5) client.send({ cmd: "disconnect", reasonCode });
      return client.hangUp();
    };
    if (cmd === "connect") {
      client.version = packet.protocolVersion;
      const isKnown = tokens.includes(packet.username);
      // Transport.createMqttConnAckMsg has no properties, and "session present" is the opposite of the client's flag.
      const codes = { returnCode: isKnown ? 0 : 5, reasonCode: isKnown ? 0 : NOT_AUTHORIZED };
      return !client.send({ cmd: "connack", ...codes, sessionPresent: isKnown && !packet.clean });
    }
    // Transport.channelRead
    if (packet.length > MAX_PAYLOAD_SIZE) return refuse(`a packet of ${packet.length} bytes`, MALFORMED_PACKET);
    // Transport.processRegularSessionMsg ignores PUBREL, and Transport.ack answers with PUBACK at any QoS.
    if (cmd !== "publish") return cmd === "pubrel";
    const acknowledge = (reasonCode) => qos === 0 || !client.send({ cmd: "puback", messageId, reasonCode });
    // Transport.handleGatewayPublishMsg
    if (handlers[topic] === undefined) return faults.push(`the topic ${topic}`), acknowledge(TOPIC_NAME_INVALID);
    // Gateway.getAggregatePubAckCallback takes a message with no packet id for malformed.
    if (qos === 0 && topic.endsWith("telemetry")) faults.push("telemetry at QoS 0");
    try {
      handlers[topic](parse(packet.payload), client);
    } catch {
      // Gateway.onDeviceTelemetryJson inflates nothing, and Transport.sendResponseForAdaptorErrorOrCloseContext answers.
      if (client.version !== 5) return refuse("no JSON");
      return faults.push("no JSON"), acknowledge(PAYLOAD_FORMAT_INVALID);
    }
    return acknowledge(0);
  });

  return Object.assign(broker, {
    devices,
    faults,
    replies,
    /** A key's values, in the order of their arrival. */
    values: (device, key) => [...devices.get(device)?.series.get(key)?.values() ?? []],
    /** JsonConverter.toGatewayJson. A call goes to the gateway that has the device's session. */
    call(device, id, method, params) {
      const payload = JSON.stringify({ device, data: { id, method, params } });
      devices.get(device).session.send({ cmd: "publish", topic: "v1/gateway/rpc", payload });
    },
  });
}
