// What the broker retains in the plain encoding, and what Home Assistant makes of it.

import { HomeAssistant } from "../../support/platforms/home_assistant.ts";
import { entryOf } from "../names.ts";

export function retained(site) {
  const { draw, config: { mqtt } } = site;
  if (mqtt.encoding !== "plain") return;
  if (mqtt.retain && draw.chance(0.6)) mqtt.discovery = true;
  site.lastingProblems.push(/^mqtt: with liveFirst, Home Assistant/);
  const { name: meter } = site.meters[0];
  site.mayEdit(`a point of ${meter} comes or goes`, ({ devices }) => {
    const { points } = entryOf(devices, meter);
    if (points.spare) delete points.spare;
    else points.spare = { table: "holding", address: 4, writable: draw.chance(0.5) };
  });

  const homeAssistant = new HomeAssistant();
  /** By topic, when it was first retained since it was last cleared. */
  const retainedSinceMs = new Map();
  const devices = () => site.running.gateway.devices;
  site.rule("Home Assistant takes every description", function* () {
    for (const message of site.broker.delivered) {
      homeAssistant.receive(message);
      if (message.payload.length === 0) retainedSinceMs.delete(message.topic);
      else if (!retainedSinceMs.has(message.topic)) retainedSinceMs.set(message.topic, message.atMs);
    }
    yield* homeAssistant.faults;
  });
  // A value's topic is saved as it is sent, and a description's before, unless the disk fails.
  const wasNeverSaved = (topic) =>
    site.endedUnsaved(retainedSinceMs.get(topic) - 1000, 2000) &&
    (!topic.endsWith("/config") || site.had("disk fault"));
  const hasPoint = (device, metric) =>
    [metric, metric.replace(/(_(first|last|count|min|max|mean|interval|reading|estimated))?(_error|_unit)?$/, "")]
      .some((name) => devices().get(device)?.points.has(name));

  site.rule("nothing stays retained of a point or a device that has gone", function* () {
    for (const topic of homeAssistant.retained.keys().filter((topic) => !wasNeverSaved(topic))) {
      const [, device, metric] = /^(?:a\/g\/|homeassistant\/\w+\/a-g-)([^/$]+)\/([^/]+)/.exec(topic) ?? [];
      if (device === undefined || device === "gateway") continue;
      // A new box cannot know what the old one has retained since its backup.
      if (site.had("state lost", retainedSinceMs.get(topic), retainedSinceMs.get(topic))) continue;
      const isOfDevice =
        /^(alarm|acknowledged|adjustment|interval|counts|stops|faults|id|clock_unset|window_partial|device_error|position_\w+)$/;
      if (!(isOfDevice.test(metric) ? devices().has(device) : hasPoint(device, metric))) yield topic;
    }
  });
  if (!mqtt.discovery) return;
  site.rule("Home Assistant has one entity for each point, and shows it as it is", function* () {
    for (const [device, { config: { report, delivery }, points }] of devices()) {
      if (report?.when === "never" || report?.when === "window") continue;
      for (const [point, { value, reason, spec }] of points) {
        if (delivery.asset?.omit.includes(point) || !/^\w+$/.test(point)) continue;
        const ids = [...homeAssistant.entities.keys()].filter((id) =>
          id.endsWith(`/a-g-${device}/${point}`) &&
          (/sensor\//.test(id) !== spec.writable || !wasNeverSaved(`homeassistant/${id}/config`))
        );
        const shown = homeAssistant.shown(ids[0]);
        const expected = reason !== null
          ? "unavailable"
          : typeof value === "boolean"
          ? value ? "on" : "off"
          : `${value}`;
        // Lines and positions are not always sent, as the rule on last values has it.
        const isThinned = reason === null && (point === "message" || device.startsWith("nav"));
        if (ids.length !== 1) yield `${device}.${point} has the entities [${ids}]`;
        else if (shown !== expected && !isThinned) yield `${device}.${point} is ${shown} there, and ${expected} here`;
      }
    }
  });
}
