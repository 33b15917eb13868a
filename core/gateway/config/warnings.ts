// Doubts about a configuration that do not stop it from running. `sluice check`, the API and the status all give these.

import type { OpenProblem } from "../../base/open_problems.ts";
import { type DeviceConfig, warningsAbout } from "../../pipeline/devices/driver.ts";
import { brokerName } from "../../pipeline/uplink/mqtt/broker_url.ts";
import type { Config } from "./config.ts";
import { nameCollisions } from "./name_collisions.ts";

const [MQTT_PORT, MQTT_TLS_PORT] = [1883, 8883];

type Checked = Pick<Config, "devices" | "uplink" | "messaging" | "registries">;

export function warningsOf(config: Omit<Checked, "registries"> & Partial<Checked>): OpenProblem[] {
  const ofDevices = [...warningsAbout(config.devices)].flatMap(([name, messages]) =>
    messages.map((message) => ({ part: `device ${name}`, message }))
  );
  const ofPorts = (config.uplink?.brokers ?? []).filter(({ port, isSecure }) =>
    port === (isSecure ? MQTT_PORT : MQTT_TLS_PORT)
  )
    .map((broker) => ({
      part: "mqtt",
      message: `${brokerName(broker)} is the usual port ${broker.isSecure ? "without" : "for"} TLS. ` +
        `Begin the URL with ${broker.isSecure ? "mqtt://" : "mqtts://"}, or correct the port.`,
    }));
  const { namesDevices, namesSubtopics } = config.registries?.dialects[config.messaging.encoding] ?? {};
  const ofTopics = [...namesDevices ? [] : sharedTopics(config), ...namesSubtopics ? [] : mixedIntervals(config)];
  return [...ofDevices, ...nameCollisions(config), ...ofPorts, ...ofTopics];
}

/** A record has a counter's rise under the name that its readings have. */
function mixedIntervals({ devices, messaging }: Pick<Config, "devices" | "messaging">): OpenProblem[] {
  return devices.filter(({ intervals, isDisabled, report, delivery }) =>
    intervals && !isDisabled && report?.when !== "never" &&
    (delivery?.topic ?? messaging.topic)?.includes("{subtopic}") === false
  ).map(({ name }) => ({
    part: `device ${name}`,
    message: "its intervals have the topic of its readings, so a rise would be taken for one. Put {subtopic} in it.",
  }));
}

/** A payload does not name its device, so two that share a topic and a point's name cannot be told apart. */
function sharedTopics({ devices, messaging }: Pick<Config, "devices" | "messaging">): OpenProblem[] {
  const templateOf = ({ delivery }: DeviceConfig): string | undefined =>
    delivery?.topic ?? (messaging.batch ? undefined : messaging.topic);
  const unnamed = devices.filter((device) => !device.isDisabled && templateOf(device)?.includes("{device}") === false);
  return [...Map.groupBy(unnamed, templateOf).values()].flatMap((group) => {
    const owners = new Map<string, string>();
    for (const { name, driver, settings } of group) {
      for (const { name: point } of driver.points(settings)) {
        if (!owners.has(point)) owners.set(point, name);
        else {return {
            part: "mqtt",
            message: `${owners.get(point)} and ${name} both send ${point} on one topic. Put {device} in it.`,
          };}
      }
    }
    return [];
  });
}
