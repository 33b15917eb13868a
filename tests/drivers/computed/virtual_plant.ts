// The computed driver by itself, in virtual time, over devices whose polls the test makes and a store in memory.

import { validate } from "../../../core/input/validate.ts";
import { pointsOf } from "../../../core/pipeline/devices/driver.ts";
import { DriverState } from "../../../core/pipeline/devices/driver_state.ts";
import { Point } from "../../../core/pipeline/points/point.ts";
import { computedDriver } from "../../../drivers/computed/driver.ts";
import { virtualTime } from "../../support/virtual_time.ts";

const METERS = {
  m: { points: { a: "float64", b: "float64", n: "uint16", on: "bool", word: "uint64", text: "string" } },
};

/**
 * Checks computed devices, each given by its points, against `meters`. A meter has `points` with their types, and
 * perhaps `pollMs`, `findsPoints`, `isDisabled`, and the `places` of its points. A point may be just its expression.
 */
export function resolved(computed, meters = METERS) {
  const configs = Object.entries(computed).map(([name, entries]) => {
    const points = Object.entries(entries).map(([name, each]) => [name, each.expr ? each : { expr: each }]);
    const settings = validate(computedDriver.schema, { driver: "computed", points: Object.fromEntries(points) }, name);
    return {
      name,
      driverName: "computed",
      driver: computedDriver,
      settings,
      fingerprint: "",
      pointRules: settings.points,
    };
  });
  const driver = {
    points: ({ points }) => Object.entries(points).map(([name, type]) => ({ name, type })),
    pollMs: ({ pollMs }) => pollMs,
    findsPoints: ({ findsPoints }) => findsPoints,
    placeOf: ({ places }, point) => places?.[point],
  };
  const others = Object.entries(meters).map(([name, settings]) => ({
    name,
    driver,
    settings,
    fingerprint: name,
    ...settings,
  }));
  const devices = new Map([...others, ...configs].map((config) => [config.name, config]));
  const mistakes = [];
  const report = (path, cause, fix) => mistakes.push(`${path.slice(1).join(".")}: ${cause}. Fix: ${fix}`);
  computedDriver.resolve(configs, { devices, contextOf: () => ({ report }) });
  return { configs, devices, mistakes };
}

/** `saved` has the states that the store starts with, by key. */
export async function virtualPlant(computed, { meters = METERS, saved = {}, isKnown = true, isLate = false } = {}) {
  const time = virtualTime(0);
  const [shared, listeners, points] = [new Map(), new Set(), new Map()];
  let stopping = new AbortController();
  const states = new Map(Object.entries(saved).map(([key, state]) => [`computed/${key}`, JSON.stringify(state)]));
  const store = {
    isWritable: true,
    status: () => ({ reason: "cannot write" }),
    latestState: (key) => states.get(key),
    statesUnder: () => states,
    flush: () => Promise.resolve(),
    saveState([key, json]) {
      plant.saves.push(key.slice("computed/".length));
      states.set(key, json);
      return new Promise((resolve) => setTimeout(resolve, 1));
    },
  };
  const clock = {
    isTrusted: true,
    span: { boot: "now" },
    spanOf: () => clock.span,
    correct: (epochMs, span) => ({ epochMs: epochMs + (span?.errorMs ?? 0), isTrusted: !span?.isLost }),
  };
  async function publish(device, subtopic, { metrics, sentOn }, { priority, states: own = [] }) {
    if (plant.refusal) throw await plant.refusal();
    for (const [key, json] of own) states.set(key, json);
    const values = Object.fromEntries(Array.from(metrics, ({ spec, value }) => [spec.name, value]));
    plant.messages.push({ topic: `${device}/${subtopic}`, priority, sentOn, ...values });
  }
  const problems = { set: (part) => delete plant.problems[part], notice: (part, text) => plant.problems[part] = text };
  const state = new DriverState("computed", { store, clock, publish }, problems, isKnown, isLate);
  const others = {
    onAcquired: (listener) => (listeners.add(listener), { [Symbol.dispose]: () => listeners.delete(listener) }),
    named: () => undefined,
    settled: (device, name) => plant.settled[`${device}.${name}`],
  };
  const plant = {
    ...{ store, clock, state, listeners, messages: [], saves: [], results: [], problems: {}, settled: {} },
    /** By computed device, its session, and the state that it has last reported. */
    ...{ sessions: {}, conditions: {} },
    pass: (ms = 0) => time.run(performance.now() + ms),
    /** The value, or else the reason. */
    shown: (name) => points.get(name).reason ?? points.get(name).value,
    /** A null value is a failed reading. */
    poll(values, device = "m") {
      const polled = Object.entries(values).map(([name, value]) => {
        const key = `${device}.${name}`;
        const type = { number: "float64", boolean: "bool", string: "string", bigint: "uint64" }[typeof value] ??
          "float64";
        if (points.get(key)?.spec.type !== type) points.set(key, new Point({ name, type }, 0));
        if (value === null) points.get(key).setBad("no answer", Date.now());
        else points.get(key).setGood(value, Date.now());
        return points.get(key);
      });
      for (const listener of listeners) listener(device, polled);
    },
    /** Stops the computed devices, and starts these. */
    async reload(computed, nextMeters = meters) {
      stopping.abort();
      await plant.pass();
      stopping = new AbortController();
      const { configs, mistakes } = resolved(computed, nextMeters);
      if (mistakes.length > 0) throw new Error(mistakes.join("\n"));
      computedDriver.adoptState(configs, state);
      for (const config of configs) plant.start(config, stopping.signal);
      await plant.pass();
    },
    start(config, signal) {
      const { name } = config;
      const own = new Map(pointsOf(config).map((spec) => [spec.name, new Point(spec, 0)]));
      for (const [point, each] of own) points.set(`${name}.${point}`, each);
      plant.sessions[name] = computedDriver.open(config.settings, {
        ...{ name, state, others, points: own },
        shared: (key, make) => shared.get(key) ?? shared.set(key, make()).get(key),
        expectProgressWithin: (ms) => plant.progressDueMs = performance.now() + ms,
        setState: (...condition) => plant.conditions[name] = condition.filter(Boolean).join(": "),
        publish: (event) => state.publish(name, event),
        publishPoints(timeMs, fresh) {
          plant.results.push({ timeMs, names: fresh.map(({ spec }) => `${name}.${spec.name}`).join() });
          for (const listener of listeners) listener(name, fresh);
        },
      });
      plant.sessions[name].run(signal);
    },
    [Symbol.dispose]: () => time[Symbol.dispose](),
  };
  await plant.reload(computed);
  return plant;
}
