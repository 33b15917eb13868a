// Settings that a cloud's broker cannot take. A broker is known by its host's name, and IoT Hub also by `mqtt.sas`.

import type { OpenProblem } from "../base/open_problems.ts";
import { DEFAULT_TOPIC_TEMPLATE, expandTokens, fillTemplate, IOT_HUB_TOPIC } from "../pipeline/publish/topic.ts";
import type { Broker } from "../pipeline/uplink/mqtt/broker_url.ts";
import { qosLevelsOf, type UplinkConfig } from "../pipeline/uplink/mqtt_entry.ts";

const IOT_HUB_HOST = /\.azure-devices\.(net|cn|us)$/i;
const AWS_HOST = /\.iot\.[\w-]+\.amazonaws\.com(\.cn)?$/i;
const [IOT_HUB_MAX_PACKET_BYTES, AWS_MAX_PACKET_BYTES] = [256 * 1024, 128 * 1024];
const IOT_HUB_MAX_KEEP_ALIVE_SECONDS = 1177;
const HTTPS_PORT = 443;
const NO_QOS_2 = 'has no QoS 2. Add "maxQos: 1".';

/** A warning's text after the name of its cloud, or anything false if it does not apply. */
type Finding = string | false | undefined;

export function cloudWarnings(config: UplinkConfig): OpenProblem[] {
  const { brokers, sas } = config.uplink;
  const isIotHub = sas !== undefined || brokers.some(({ hostname }) => IOT_HUB_HOST.test(hostname));
  const awsBroker = brokers.find(({ hostname }) => AWS_HOST.test(hostname));
  const named = (cloud: string, findings: Finding[]): OpenProblem[] =>
    findings.flatMap((text) => text ? { part: "mqtt", message: `${cloud} ${text}` } : []);
  return [
    ...isIotHub ? named("Azure IoT Hub", iotHubFindings(config)) : [],
    ...awsBroker ? named("AWS IoT Core", awsFindings(config, awsBroker)) : [],
  ];
}

/** By "Communicate with an IoT hub using the MQTT protocol", in Azure's manual. */
function iotHubFindings(config: UplinkConfig): Finding[] {
  const {
    identity,
    uplink,
    messaging: { encoding, topic = DEFAULT_TOPIC_TEMPLATE, batch, lifecycle, commands },
    devices,
  } = config;
  const ownTopic = `devices/${uplink.clientId.replace("/", "/modules/")}/messages/events/`;
  const templates = [topic, batch?.topic, uplink.will?.topic, ...devices.map(({ delivery }) => delivery?.topic)];
  const foreign = templates.find((template) => {
    const filled = template &&
      expandTokens(fillTemplate(template, { ...identity, device: "d", subtopic: "s" }), identity);
    return filled !== undefined && IOT_HUB_TOPIC.exec(filled)?.[0] !== ownTopic;
  });
  const claimsJson = (template: string): boolean => /\$\.ct=application%2Fjson/i.test(template);
  return [
    (encoding === "sparkplug" || encoding === "plain") && `has none of the topics of ${encoding}. Remove encoding.`,
    foreign !== undefined && `hangs up on the topic ${foreign}. Every topic must begin with ${ownTopic}`,
    (lifecycle !== false || commands !== false) &&
    'hangs up on the topics for births and commands. Add "lifecycle: false" and "commands: false".',
    qosLevelsOf(config).has(2) && NO_QOS_2,
    uplink.version === 5 && 'has no MQTT 5. Write version: "3.1.1".',
    uplink.maxPacketBytes! > IOT_HUB_MAX_PACKET_BYTES &&
    `takes at most 256 KB. Write "maxPacketBytes: ${IOT_HUB_MAX_PACKET_BYTES}".`,
    uplink.keepAliveSeconds > IOT_HUB_MAX_KEEP_ALIVE_SECONDS &&
    `waits no longer than for a keepAliveSeconds of ${IOT_HUB_MAX_KEEP_ALIVE_SECONDS}. Lower it.`,
    encoding === "kura" && claimsJson(topic) && "is told that protobuf is JSON. Take $.ct and $.ce out of the topic.",
    batch?.gzip && claimsJson(batch.topic ?? topic) &&
    "is told that a compressed batch is JSON. Remove batch.gzip, or give a batch.topic without $.ct and $.ce.",
  ];
}

/** By "MQTT" in the service's developer guide, and its quotas. */
function awsFindings(config: UplinkConfig, { port, isSecure, path }: Broker): Finding[] {
  const { tls, maxPacketBytes } = config.uplink;
  return [
    qosLevelsOf(config).has(2) && NO_QOS_2,
    maxPacketBytes! > AWS_MAX_PACKET_BYTES && `takes at most 128 KiB. Write "maxPacketBytes: ${AWS_MAX_PACKET_BYTES}".`,
    port === HTTPS_PORT && isSecure && path === undefined && tls.alpn === undefined &&
    'takes MQTT on port 443 only with an ALPN name. Add "alpn: x-amzn-mqtt-ca" under tls, or use port 8883.',
  ];
}
