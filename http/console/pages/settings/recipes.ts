// The mqtt sections that the manual's recipes have, without the user's own address and secrets.

import type { ConfigMap } from "../../draft/tree.ts";

export interface BrokerRecipe {
  /** Its heading in the manual. */
  title: string;
  advice: string;
  exampleUrl: string;
  keys: ConfigMap;
}

const NO_CONTROL_TOPICS = { lifecycle: "false", commands: "false" };

export const RECIPES: readonly BrokerRecipe[] = [
  {
    title: "Mosquitto",
    advice: "Each reading arrives exactly once.",
    exampleUrl: "mqtt://broker.example",
    keys: { qos: "2" },
  },
  {
    title: "Home Assistant",
    advice: "Each device appears by itself, and each writable point is a control.",
    exampleUrl: "mqtt://homeassistant.example",
    keys: { encoding: "plain", discovery: "true", retain: "true" },
  },
  {
    title: "ThingsBoard",
    advice: "Mark the device as a gateway in ThingsBoard, and give its access token as the user name.",
    exampleUrl: "mqtt://thingsboard.example",
    keys: { encoding: "thingsboard", deviceName: "{id} {device}", batch: { maxMs: "1000" }, maxQos: "1" },
  },
  {
    title: "Ignition",
    advice: "The primary host must be the Primary Host ID that is set in MQTT Engine.",
    exampleUrl: "mqtt://ignition.example",
    keys: { encoding: "sparkplug", primaryHost: "scada" },
  },
  {
    title: "Kapua",
    advice: "The gateway's account must have the name of the account in Kapua.",
    exampleUrl: "mqtt://kapua.example",
    keys: { encoding: "kura" },
  },
  {
    title: "AWS IoT Core",
    advice: "The three files of the thing's certificate must be on the gateway.",
    exampleUrl: "mqtts://example-ats.iot.eu-west-1.amazonaws.com:443",
    keys: {
      tls: { ca: "ca.pem", cert: "gateway.pem", key: "gateway.key", alpn: "x-amzn-mqtt-ca" },
      maxQos: "1",
      maxPacketBytes: "131072",
      rateLimit: { perSecond: "90" },
      minReconnectDelayMs: "2000",
      ...NO_CONTROL_TOPICS,
    },
  },
  {
    title: "Azure IoT Hub",
    advice: "The gateway's name must be the device's id in the hub.",
    exampleUrl: "mqtts://example.azure-devices.net",
    keys: {
      version: "3.1.1",
      sas: {},
      topic: "devices/{id}/messages/events/device={device}&kind={subtopic}&$.ct=application%2Fjson&$.ce=utf-8",
      batch: { maxMs: "10000" },
      maxQos: "1",
      maxPacketBytes: "262144",
      ...NO_CONTROL_TOPICS,
    },
  },
];
