// What Home Assistant cannot make use of.

import type { OpenProblem } from "../../base/open_problems.ts";
import { pointsOf } from "../../pipeline/devices/driver.ts";
import type { UplinkConfig } from "../../pipeline/uplink/mqtt_entry.ts";
import { deviceClassFault } from "./sensor_classes.ts";

const LIVE_FIRST: OpenProblem = {
  part: "mqtt",
  message: "with liveFirst, Home Assistant gets old readings between present ones, and takes the fall of a counter " +
    "for a new meter. Remove liveFirst.",
};

export function discoveryWarnings({ uplink, messaging, devices }: UplinkConfig): OpenProblem[] {
  if (!messaging.discovery) return [];
  const ofDevices = devices.flatMap((device) => {
    const { name, report, delivery } = device;
    const faults = pointsOf(device).flatMap((spec) => {
      const fault = deviceClassFault(spec);
      return fault === undefined ? [] : `${spec.name} has no class in Home Assistant, which ${fault}`;
    });
    const missesValues = report?.when === "change" && report.heartbeatMs === undefined &&
      !(delivery?.retain ?? messaging.retain);
    if (missesValues) {
      faults.push('after a restart, Home Assistant has no value until it changes. Add "retain: true" under mqtt.');
    }
    return faults.map((message) => ({ part: `device ${name}`, message }));
  });
  return uplink.liveFirst ? [LIVE_FIRST, ...ofDevices] : ofDevices;
}
