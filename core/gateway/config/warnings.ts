// Doubts about a configuration that do not stop it from running. `sluice check`, the API and the status all give these.

import type { OpenProblem } from "../../base/open_problems.ts";
import { type DeviceConfig, pointsOf, warningsAbout } from "../../pipeline/devices/driver.ts";
import { brokerName } from "../../pipeline/uplink/mqtt/broker_url.ts";
import type { Config } from "./config.ts";
import { nameCollisions } from "./name_collisions.ts";

const [MQTT_PORT, MQTT_TLS_PORT] = [1883, 8883];

type Checked = Pick<Config, "gateway" | "devices" | "uplink" | "messaging" | "registries">;

type Warned = Omit<Checked, "registries"> & Partial<Checked>;

export function warningsOf(config: Warned): OpenProblem[] {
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
  return [
    ...ofDevices,
    ...nameCollisions(config),
    ...ofPorts,
    ...ofTopics,
    ...platformWarnings(config),
    ...fallingIntervals(config),
  ];
}

function platformWarnings({ gateway, uplink, messaging, devices, registries }: Warned): OpenProblem[] {
  if (uplink === undefined) return [];
  const config = { identity: gateway, uplink, messaging, devices: devices.filter(({ isDisabled }) => !isDisabled) };
  return registries?.dialects[messaging.encoding].warnings?.(config) ?? [];
}

/** Intervals take each fall for a correction or a swap. */
function fallingIntervals({ devices }: Pick<Config, "devices">): OpenProblem[] {
  return devices.filter(({ intervals, isDisabled }) => intervals && !isDisabled).flatMap((device) =>
    pointsOf(device).filter(({ name, kind = "counter" }) =>
      kind !== "counter" && device.intervals!.points.includes(name)
    )
      .map(({ name, kind }) => ({
        part: `device ${device.name}`,
        message:
          `${name} is a ${kind}, which can fall, but intervals need a counter. Name one, or give it "kind: counter".`,
      }))
  );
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
