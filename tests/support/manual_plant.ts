import { sleep } from "../../core/base/timing.ts";
import { section } from "../../core/input/structure.ts";
import { commonDeviceEntries } from "../../core/pipeline/devices/device_entry.ts";
import { REGISTRIES } from "../../cli/registries.ts";
import { testGateway } from "./gateway.ts";

/** A gateway with the real drivers, and with devices whose polls the test makes. `types` is by device and point. */
export async function manualPlant(types, { devices = {}, ...sections } = {}) {
  const contexts = new Map();
  const drivers = { ...REGISTRIES.drivers };
  const entries = {};
  for (const [name, points] of Object.entries(types)) {
    entries[name] = { driver: `manual-${name}`, ...devices[name] };
    drivers[`manual-${name}`] = () =>
      Promise.resolve({
        schema: section(commonDeviceEntries(1)),
        points: () => Object.entries(points).map(([name, type]) => ({ name, type, writable: false })),
        findsPoints: () => Object.keys(points).length === 0,
        open(_settings, context) {
          contexts.set(name, context);
          return { run: (signal) => sleep(1e9, signal), commands: {}, counters: () => ({}) };
        },
      });
  }
  const sluice = await testGateway({ devices: { ...devices, ...entries }, ...sections }, drivers);
  const { store } = sluice.gateway;
  const [sent, note] = [[], ({ reading }) => {
    if (reading === undefined) return;
    const metrics = Array.from(
      reading.metrics,
      ({ spec: { name }, value, reason }) => reason === null ? [name, value] : [`${name}_error`, reason],
    );
    const { device, subtopic } = reading.origin;
    sent.push({ topic: `${device}/${subtopic}`, sentOn: reading.sentOn, metrics: Object.fromEntries(metrics) });
  }];
  // The store asks this about every message that it is given.
  let { consumer } = store;
  Object.defineProperty(store, "consumer", {
    get: () => ({ ...consumer, wouldSetAside: (message) => (note(message), consumer.wouldSetAside?.(message)) }),
    set: (next) => consumer = next,
  });
  return Object.assign(sluice, {
    contexts,
    sentOn: (topic) => sent.filter((message) => message.topic === topic),
    /** The value, or else the reason. */
    shown(device, name) {
      const { value, reason } = sluice.gateway.device(device).point(name);
      return reason ?? value;
    },
    /** A null value is a failed reading. */
    poll(device, values) {
      const [context, timeMs] = [contexts.get(device), Date.now()];
      const points = Object.entries(values).map(([name, value]) => {
        const point = context.points.get(name);
        if (value === null) point.setBad("no answer", timeMs);
        else point.setGood(value, timeMs);
        return point;
      });
      context.publishPoints(timeMs, points);
    },
  });
}

/** Moves the clocks by hand. Timers stay real. */
export function handClocks(wallMs = 1_800_000_000_000) {
  const real = [Date.now, performance.now];
  const clocks = {
    wallMs,
    monotonicMs: Math.ceil(performance.now()),
    pass: (ms) => void (clocks.wallMs += ms, clocks.monotonicMs += ms),
    [Symbol.dispose]: () => void ([Date.now, performance.now] = real),
  };
  [Date.now, performance.now] = [() => clocks.wallMs, () => clocks.monotonicMs];
  return clocks;
}

export function seededRandom(seed) {
  return () => (seed = Math.imul(seed, 1664525) + 1013904223 >>> 0) / 2 ** 32;
}
