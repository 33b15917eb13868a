// The real configuration, devices, link and bus, on a simulated wire and in simulated time.

import { setImmediate } from "node:timers/promises";
import { Emitter } from "../../core/base/emitter.ts";
import { encodeKuraJson } from "../../core/dialects/kura/kura_json.ts";
import { loadConfig } from "../../core/gateway/config/load.ts";
import { Device } from "../../core/pipeline/devices/device.ts";
import { DriverStates } from "../../core/pipeline/devices/driver_state.ts";
import { Link } from "../../core/pipeline/link/link.ts";
import { RingBuffer } from "../../core/pipeline/link/ring_buffer.ts";
import { takeRequest } from "../../drivers/modbus/protocol/request_stream.ts";
import { createTables, respond } from "../../drivers/modbus/protocol/responder.ts";
import { REGISTRIES } from "../../cli/registries.ts";
import { feed, noLog, tempDirectory } from "./basics.ts";

/** Takes over the timers and the monotonic clock until it is disposed of. */
export class VirtualClock {
  nowMs = 0;
  #timers = new Set();
  #real = { setTimeout, clearTimeout };

  constructor() {
    performance.now = () => this.nowMs;
    globalThis.clearTimeout = (timer) => this.#timers.delete(timer);
    globalThis.setTimeout = (run, delayMs = 0) => {
      const timer = { run, dueMs: this.nowMs + delayMs };
      this.#timers.add(timer);
      return timer;
    };
  }

  /** Lets time pass until the work is done. */
  async finish(work) {
    let isDone = false;
    work.then(() => isDone = true, () => isDone = true);
    for (await setImmediate(); !isDone; await setImmediate()) {
      const next = [...this.#timers].reduce((first, timer) => timer.dueMs < first.dueMs ? timer : first);
      this.#timers.delete(next);
      this.nowMs = next.dueMs;
      next.run();
    }
    return work;
  }

  pass(delayMs) {
    return this.finish(new Promise((resolve) => setTimeout(resolve, delayMs)));
  }

  [Symbol.dispose]() {
    Object.assign(globalThis, this.#real);
    delete performance.now;
  }
}

export const holding = (address, rest = {}) => ({ table: "holding", address, ...rest });

export async function loadSections(sections, files = {}) {
  using directory = tempDirectory();
  for (const [name, content] of Object.entries(files)) directory.write(name, content);
  const config = { gateway: { account: "a", id: "b" }, ...sections };
  return await loadConfig(directory.write("c.json", JSON.stringify(config, null, 1)), REGISTRIES);
}

/**
 * Devices on one port, or with `host` on one host. Holding register n starts as 100 + n. `behave` gets each request,
 * with `reply()` for the frame that a sound device would send and `send(bytes, afterMs)`.
 */
export async function virtualSite(
  entries,
  behave = ({ send, reply }) => send(reply()),
  { port = {}, host, onOpen } = {},
) {
  const place = host ? { host } : { port: "bus" };
  const complete = (entry) => ({
    driver: "modbus",
    ...place,
    everyMs: 1000,
    timeoutMs: 100,
    points: { a: holding(0) },
    ...entry,
  });
  const config = await loadSections({
    ports: { bus: { path: "/none", baud: 115200, ...port } },
    devices: Object.fromEntries(Object.entries(entries).map(([name, entry]) => [name, complete(entry)])),
  });
  const clock = new VirtualClock();
  const tables = createTables(1000);
  tables.holding.set(tables.holding.map((_, address) => 100 + address));
  const requests = [];
  const connections = [];
  const link = new Link(config.devices[0].address, (events) => {
    const connection = { openedMs: clock.nowMs, isOpen: true, cut: () => events.lost("cut") };
    connections.push(connection);
    const send = (bytes, afterMs = 5) =>
      setTimeout(() => {
        // A serial server passes what its line says to whichever connection is open by then.
        const receiver = connection.isOpen || !connection.isTunnel ? connection : connections.at(-1);
        if (receiver.isOpen) receiver.receive(bytes);
      }, afterMs);
    connection.receive = (bytes) => (events.landing.set(bytes), events.received(bytes.length));
    queueMicrotask(() => (events.opened(), onOpen?.(send)));
    return {
      write(sent) {
        const ring = new RingBuffer();
        feed(ring, sent);
        const { unitId, pdu, frameReply } = takeRequest(ring, config.devices[0].settings.framing);
        const request = { unitId, pdu, hex: pdu.toHex(), atMs: clock.nowMs, index: requests.length, connection };
        requests.push(request);
        const reply = (answer = respond(tables, pdu)) => frameReply(answer);
        behave({ ...request, frame: sent.slice(), tables, send, reply });
      },
      close: () => connection.isOpen = false,
    };
  }, noLog);
  const [messages, states] = [[], new Map()];
  const store = { latestState: (key) => states.get(key), saveState: (entry) => void states.set(...entry) };
  const devices = Object.fromEntries(config.devices.map((device) => {
    const publish = (name, _, payload) =>
      Promise.resolve(messages.push({ device: name, ...JSON.parse(encodeKuraJson(payload)) }));
    return [
      device.name,
      new Device(device, link, {
        publisher: {
          publish,
          budgetIntervalMs: () => 0,
          endPolls() {},
          pollPublisher: (device) => (payload) => publish(device, "data", payload),
          shaper: { settings: {} },
          clock: { isTrusted: true },
        },
        events: new Emitter(noLog),
        driverStates: new DriverStates({ store }, undefined, true),
        shared: new Map(),
        log: noLog,
      }),
    ];
  }));
  return {
    clock,
    link,
    config,
    tables,
    requests,
    connections,
    devices,
    start() {
      for (const device of Object.values(devices)) device.start();
      return this;
    },
    pass: (delayMs) => clock.pass(delayMs),
    write: (point, value, name = "d") => clock.finish(devices[name].write(point, value)),
    metrics: (name = "d") => messages.filter(({ device }) => device === name).map(({ metrics }) => metrics),
    counters: (name = "d") => devices[name].status().counters,
    async [Symbol.asyncDispose]() {
      const stopping = Object.values(devices).map((device) => device.stop());
      link.stop();
      await Promise.all(stopping);
      clock[Symbol.dispose]();
    },
  };
}

/** One device `d`, already polling. */
export async function virtualDevice(entry, behave, options) {
  return (await virtualSite({ d: entry }, behave, options)).start();
}
