// What ThingsBoard's MQTT transport can take. The files named are those of thingsboard/thingsboard.

import type { OpenProblem } from "../../base/open_problems.ts";
import { qosLevelsOf, type UplinkConfig } from "../../pipeline/uplink/mqtt_entry.ts";

export const TELEMETRY_TOPIC = "v1/gateway/telemetry";
/** `transport.mqtt.netty.max_payload_size` in thingsboard.yml. The CONNACK does not announce it. */
export const MAX_PACKET_BYTES = 65_536;

export function thingsboardWarnings(config: UplinkConfig): OpenProblem[] {
  const { uplink, messaging: { deviceName, batch, topic, offlineReason }, devices } = config;
  const qosLevels = qosLevelsOf(config);
  const otherTopic = [topic, batch?.topic, ...devices.map(({ delivery }) => delivery?.topic)]
    .find((each) => each !== undefined && each !== TELEMETRY_TOPIC);
  return [
    // DefaultTransportApiService.findOrCreateDevice
    deviceName === undefined &&
    "knows a device by its name alone, so two gateways with a device of one name feed one device there, and a call " +
      'may go to either. Add deviceName: "{id} {device}", or "{device}" to keep names that are unique in the tenant.',
    // AbstractGatewaySessionHandler.onDeviceTelemetryJson
    batch?.gzip && "cannot read gzip, so batches go uncompressed. Remove batch.gzip.",
    // AbstractGatewaySessionHandler.getAggregatePubAckCallback, for this and the next two
    qosLevels.has(2) && 'has no QoS 2, so a message can arrive twice. Add "maxQos: 1".',
    qosLevels.has(0) && 'takes telemetry at QoS 0 for a malformed packet. Write "qos: 1".',
    uplink.version === 4 &&
    "confirms in MQTT 3.1.1 even the telemetry that it drops for a rate limit, which is then lost. Remove version.",
    // MqttTransportHandler.handleGatewayPublishMsg
    otherTopic !== undefined && `takes this encoding only on ${TELEMETRY_TOPIC}. Remove the topic ${otherTopic}.`,
    // DefaultTransportService.process
    offlineReason === "always" &&
    "takes each reason as a sign of life, so a dead device stays active there. Remove offlineReason.",
  ].flatMap((text) => text ? { part: "mqtt", message: `ThingsBoard ${text}` } : []);
}
