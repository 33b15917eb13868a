// Azure IoT Hub, for one device. Each rule names its section of "Communicate with an IoT hub using the MQTT protocol"
// (MicrosoftDocs/azure-docs, articles/iot-hub/iot-mqtt-connect-to-iot-hub.md).

import { scriptedBroker } from "../scripted_broker.ts";

// "Compare MQTT support in IoT Hub and Event Grid"
const MAX_MESSAGE_BYTES = 256 * 1024;
// "Send device-to-cloud messages" wants each name and value in RFC 2396's encoding. Its own examples leave "$" as it is.
const PROPERTY = /^([\w.!~*'()$-]|%[\dA-F]{2})+(=([\w.!~*'()-]|%[\dA-F]{2})*)?$/i;

export async function iotHub(hostname, deviceId) {
  const telemetryTopic = `devices/${deviceId}/messages/events/`;
  /** What has made it hang up. */
  const faults = [];
  /** As `{ properties, body }`. A route can look into `body` only if the message is marked as JSON. */
  const messages = [];
  const topicFault = (topic) => {
    // "Receive cloud-to-device messages": it has only the documented topics.
    if (!topic.startsWith(telemetryTopic)) return `the topic ${topic}`;
    const bag = topic.slice(telemetryTopic.length);
    return bag !== "" && !bag.split("&").every((each) => PROPERTY.test(each)) && `the property bag ${bag}`;
  };
  const faultsByCommand = {
    // "Use the MQTT protocol directly from a device"
    connect: ({ protocolVersion, clientId, username, will }) =>
      (protocolVersion !== 4 && "MQTT 5") || (clientId !== deviceId && `the client id ${clientId}`) ||
      (username !== `${hostname}/${deviceId}/?api-version=2021-04-12` && `the user name ${username}`) ||
      (will && topicFault(will.topic)),
    subscribe: ({ subscriptions: [{ topic }] }) =>
      topic !== `devices/${deviceId}/messages/devicebound/#` && !topic.startsWith("$iothub/") && `the filter ${topic}`,
    // "Send device-to-cloud messages"
    publish: ({ topic, qos, payload }) =>
      (qos === 2 && "QoS 2") || (payload.length > MAX_MESSAGE_BYTES && "over 256 KB") || topicFault(topic),
  };
  const broker = await scriptedBroker((packet, client) => {
    const fault = faultsByCommand[packet.cmd]?.(packet);
    // "Migrate a device application from AMQP to MQTT": an error ends the connection.
    if (fault) return faults.push(fault), client.hangUp();
    if (packet.cmd !== "publish") return false;
    const properties = Object.fromEntries(new URLSearchParams(packet.topic.slice(telemetryTopic.length)));
    const isJson = properties["$.ct"] === "application/json" && properties["$.ce"] === "utf-8";
    messages.push({ properties, body: isJson ? JSON.parse(packet.payload) : undefined });
  });
  return Object.assign(broker, { faults, messages });
}
