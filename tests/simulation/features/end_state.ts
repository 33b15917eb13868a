// What must hold once the faults have ended.

const KEEPS_LAST_VALUES = ["plain", "sparkplug", "thingsboard"];

export function endState(site) {
  const { mqtt } = site.config;
  const status = () => site.running.gateway.status();
  site.rule("the backlog drains", function* () {
    if (!site.isDrained) yield JSON.stringify(status().store);
  });
  site.rule("the problems clear", function* () {
    for (const text of status().problems.map(({ part, message }) => `${part}: ${message}`)) {
      if (!site.lastingProblems.some((pattern) => pattern.test(text))) yield text;
    }
  });
  site.rule("the consumer's last values are the gateway's own", function* () {
    const last = site.consumer().lastValues();
    for (const [name, { config: { report, delivery, isDisabled }, points }] of site.running.gateway.devices) {
      if (isDisabled || report?.when === "never" || report?.when === "window") continue;
      // A device's own topic has its first name.
      const device = delivery.topic?.startsWith("own/") ? name.slice(0, 2) : name;
      for (const [point, { value, reason }] of points) {
        const kept = last.get(`${device}/data/${point}`);
        // A line is an event, which is not said again.
        if (reason !== null || point === "message" || delivery.asset?.omit.includes(point)) continue;
        // A position is reported only once it has moved some way.
        if (name.startsWith("nav") && report?.when === "change" && Math.abs(kept - value) < 1e-3) continue;
        if (kept !== value) yield `${name}.${point} is ${kept} there, and ${value} here`;
      }
    }
  });
  if (!KEEPS_LAST_VALUES.includes(mqtt.encoding)) return;
  site.rule("no flag stays up where the consumer keeps it", function* () {
    const isPresent = (device) => {
      const running = site.running.gateway.devices.get(device);
      return running !== undefined && !running.config.isDisabled && running.config.report?.when !== "never" &&
        !device.startsWith("scanner");
    };
    const hasPoint = (device, name) =>
      name === "device" ||
      site.running.gateway.devices.get(device).points.has(name.replace(/_(first|last|count)$/, ""));
    const keepsErrors = mqtt.encoding === "thingsboard" || mqtt.retain;
    const raisedAtMs = (device, name) =>
      site.consumer().reports.findLast((each) => each.device === device && each.metrics[name]).atMs;
    for (const [key, value] of site.consumer().lastValues()) {
      const [device, subtopic, name] = key.split("/");
      if (subtopic !== "data" || !value || !isPresent(device)) continue;
      const isFlag = name === "clock_unset" || name === "window_partial" ||
        (keepsErrors && name.endsWith("_error") && hasPoint(device, name.slice(0, -6)));
      // That a flag is up is saved as it is sent.
      if (isFlag && !site.endedUnsaved(raisedAtMs(device, name) - 5000, 5000)) yield `${key} is still ${value}`;
    }
  });
}
