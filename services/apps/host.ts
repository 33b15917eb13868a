// The gateway's side of one run of an app. Whatever the app has opened or subscribed to ends with it.

import { Buffer } from "node:buffer";
import * as v from "valibot";
import { epochNowMs } from "../../core/base/clock.ts";
import { messageOf, Refusal } from "../../core/base/errors.ts";
import type { Log } from "../../core/base/log.ts";
import { quote, suggest } from "../../core/base/text.ts";
import { waitAtMost } from "../../core/base/timing.ts";
import type { Gateway } from "../../core/gateway/gateway.ts";
import { ERROR_SUFFIX } from "../../core/input/fields.ts";
import { section } from "../../core/input/structure.ts";
import { validate } from "../../core/input/validate.ts";
import type { AlarmStatus } from "../../core/pipeline/devices/driver.ts";
import type { DriverState } from "../../core/pipeline/devices/driver_state.ts";
import { linkLabel } from "../../core/pipeline/link/address.ts";
import type { SerialSettings } from "../../core/pipeline/link/serial_settings.ts";
import { isCommUri } from "../../core/pipeline/link/comm_uri.ts";
import { SerialError } from "../../core/pipeline/link/serial_error.ts";
import { type Payload, typedMetrics } from "../../core/pipeline/points/payload.ts";
import type { Point } from "../../core/pipeline/points/point.ts";
import { type Position, POSITION_KEYS } from "../../core/pipeline/points/position.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import { newMessage, qosNumber } from "../../core/pipeline/publish/new_message.ts";
import { expandTokens, filterMatches } from "../../core/pipeline/publish/topic.ts";
import type { Message } from "../../core/pipeline/store/message.ts";
import { UPLINK_EVENTS } from "../../core/pipeline/uplink/events.ts";
import { listenToWrites, provide, withdraw } from "../../drivers/app/driver.ts";
import { onSerialEvent } from "../../transports/serial/events.ts";
import { type ListedPort, listPorts } from "../../transports/serial/holders.ts";
import { LinkedPort, readPortOptions, withChanges } from "../../transports/serial/linked_port.ts";
import type { SerialOptions } from "../../transports/serial/port.ts";
import type { AppPublishOptions, Reading } from "./api.ts";
import type { HostMethods, ListenSource, PortMethod } from "./calls.ts";

export interface HostSurroundings {
  name: string;
  gateway: Gateway;
  log: Log;
  ports(): Readonly<Record<string, SerialSettings>>;
  /** Returns false if the app is too far behind to take it. */
  deliver(handle: number, event: unknown): boolean;
  /** Resolves to why the app refuses the value, if it does, with its secrets hidden. */
  write(handle: number, point: string, value: PointValue): Promise<string | undefined>;
}

const MAX_HANDLES = 256;
const MAX_STATE_BYTES = 64 * 1024;
const [MAX_OPEN_WRITES, WRITE_TIMEOUT_MS] = [256, 10_000];
const MAX_REFUSAL_CHARACTERS = 500;

const number = v.number("it is not a number.");
const payloadSchema = section({
  sentOn: v.optional(v.pipe(number, v.safeInteger("it is not a whole number of milliseconds.")), epochNowMs),
  metrics: v.optional(v.record(v.string(), v.unknown(), "it is not an object."), {}),
  position: v.optional(
    section(
      Object.fromEntries(
        POSITION_KEYS.map((
          key,
          index,
        ) => [key, index < 2 ? v.pipe(number, v.finite()) : v.optional(v.pipe(number, v.finite()))]),
      ),
    ),
  ),
  body: v.optional(v.instance(Uint8Array, "it is not a Uint8Array.")),
}) as v.GenericSchema<unknown, Payload>;

export class Host implements Disposable {
  /** As they were configured when the app opened them, by name. */
  readonly usedPorts: Map<string, SerialSettings> = new Map();
  readonly #resources = new Map<number, DisposableStack>();
  readonly #ports = new Map<number, LinkedPort>();
  readonly #controlTopics = new Map<number, string>();

  #openWrites = 0;

  constructor(readonly app: HostSurroundings) {}

  readonly methods: HostMethods = {
    openPort: (handle: number, name: string, options: SerialOptions = {}): Promise<void> =>
      this.#hold(handle, (resources) => this.#openPort(resources, handle, name, options)),
    usePort: (handle: number, method: PortMethod, argument?: unknown): unknown => {
      const port = this.#ports.get(handle);
      if (method === "close") {
        this.#release(handle);
        return port?.close();
      }
      if (port === undefined && method !== "read") throw new SerialError("closed", "The port has been closed.");
      return port?.[method](argument as never);
    },
    listPorts: (): Promise<ListedPort[]> => listPorts(),
    readPoints: (device: string): Record<string, Reading> => readings(this.app.gateway.device(device).points.values()),
    writePoint: (device: string, point: string, value: PointValue | null): Promise<void> =>
      this.app.gateway.device(device).write(point, value, `app ${this.app.name}`),
    setPoints: (device: string, values: unknown): void =>
      provide(this.app.gateway.device(device), this.app.name, values),
    runCommand: (device: string, command: string, input?: unknown): Promise<unknown> =>
      this.#runCommand(device, command, input),
    alarms: (): AlarmStatus[] => this.app.gateway.alarms(),
    position: (): Position | undefined => this.app.gateway.position.current(),
    loadState: (): unknown =>
      (this.#knownState().saved(this.app.name) as { state: unknown } | undefined)?.state ?? undefined,
    saveState: (json: string): Promise<void> => this.#saveState(json),
    isConnected: (): boolean => this.app.gateway.uplink?.isConnected ?? false,
    publish: (subtopic: string, typed: Partial<Payload>, options?: AppPublishOptions): Promise<number> => {
      const { gateway: { publisher }, name } = this.app;
      const { appRefusal } = publisher.shaper.encoding;
      if (appRefusal !== undefined) throw new Refusal("invalid", appRefusal);
      const { qos, retain, priority } = this.#message(subtopic, "", options);
      const payload = validate(payloadSchema, typed, "payload");
      return publisher.publish(name, subtopic, { ...payload, metrics: typedMetrics(payload.metrics) }, {
        qos,
        retain,
        priority,
        commit: "now",
      });
    },
    publishRaw: (topic: string, payload: string | Uint8Array, options?: AppPublishOptions): Promise<number> =>
      this.app.gateway.store.append(this.#message(topic, payload, options), "now"),
    listen: (handle: number, source: ListenSource, subject?: string, qos?: number): Promise<void> =>
      this.#hold(handle, (resources) => this.#listen(resources, handle, source, subject, qos)),
    release: (handle: number): void => this.#release(handle),
  };

  /** For what arrives on the app's control topics. */
  receive(subtopic: string, payload: Payload): void {
    const handles = [...this.#controlTopics].filter(([, topic]) => topic === subtopic);
    if (handles.length === 0) throw new Error(`the app is not listening to ${quote(subtopic)}`);
    for (const [handle] of handles) {
      if (!this.app.deliver(handle, payload)) throw new Error("the app is too far behind");
    }
  }

  [Symbol.dispose](): void {
    for (const handle of this.#resources.keys()) this.#release(handle);
    for (const device of this.app.gateway.devices.values()) withdraw(device, this.app.name);
  }

  /** An app that took a state which is not known for none would start afresh, and then overwrite it. */
  #knownState(): DriverState {
    const state = this.app.gateway.savedStateOf("apps");
    if (state.isKnown) return state;
    throw new Refusal("unavailable", `The app's state is not known: ${state.obstacle}`);
  }

  async #saveState(json: string): Promise<void> {
    if (Buffer.byteLength(json) > MAX_STATE_BYTES) {
      throw new Refusal("tooLarge", `An app's state takes at most ${MAX_STATE_BYTES} bytes as JSON.`);
    }
    await this.#knownState().saveOrRefuse(this.app.name, { format: 1, state: JSON.parse(json) });
  }

  async #write(handle: number, point: string, value: PointValue): Promise<void> {
    if (this.#openWrites === MAX_OPEN_WRITES) {
      throw new Refusal("unavailable", "Nothing was written: the app is behind.");
    }
    let answer: { refusal: string | undefined } | undefined;
    this.#openWrites++;
    const writing = this.app.write(handle, point, value).then((refusal) => answer = { refusal }, () => {});
    await waitAtMost(WRITE_TIMEOUT_MS, writing.finally(() => this.#openWrites--));
    if (answer === undefined) {
      throw new Refusal("outcomeUnknown", "The app has not answered the write, so read the point.");
    }
    if (answer.refusal === undefined) return;
    throw new Refusal("deviceRefused", `The app refused the write: ${answer.refusal.slice(0, MAX_REFUSAL_CHARACTERS)}`);
  }

  async #runCommand(device: string, command: string, input: unknown): Promise<unknown> {
    const { gateway, name } = this.app;
    let outcome = "done";
    try {
      return await gateway.device(device).runCommand(command, input);
    } catch (error) {
      outcome = messageOf(error);
      throw error;
    } finally {
      gateway.events.emit("written", {
        actor: `app ${name}`,
        action: "command",
        target: `${device}/${command}`,
        outcome,
      });
    }
  }

  #message(topic: string, payload: string | Uint8Array, options?: AppPublishOptions): Message {
    return validate(newMessage, { ...options, topic, payload }, "message");
  }

  async #hold(handle: number, acquire: (resources: DisposableStack) => Promise<void>): Promise<void> {
    if (this.#resources.size >= MAX_HANDLES) {
      throw new Refusal("tooLarge", `An app has at most ${MAX_HANDLES} ports and listeners.`);
    }
    const resources = new DisposableStack();
    this.#resources.set(handle, resources);
    await acquire(resources).catch((error) => {
      this.#release(handle);
      throw error;
    });
  }

  #release(handle: number): void {
    this.#resources.get(handle)?.dispose();
    this.#resources.delete(handle);
  }

  async #openPort(
    resources: DisposableStack,
    handle: number,
    typedName: string,
    options: SerialOptions,
  ): Promise<void> {
    const { gateway, log } = this.app;
    const ports = this.app.ports();
    if (!isCommUri(typedName) && !Object.hasOwn(ports, typedName)) {
      throw new SerialError(
        "invalid",
        `ports has no entry ${quote(`${typedName}`)}: ${suggest(`${typedName}`, Object.keys(ports))}`,
      );
    }
    const settings = withChanges(ports[typedName] ?? readPortOptions({ path: typedName }), options);
    const name = isCommUri(typedName) ? settings.path : typedName;
    // While it is unplugged or not yet open, no lock would keep the app out.
    const owner = gateway.config.devices.find(({ address }) =>
      address?.kind === "port" && address.serial.path === settings.path
    );
    if (owner !== undefined) {
      throw new SerialError(
        "inUse",
        `${linkLabel(owner.address!)} is in use by device ${owner.name}. Read its points instead.`,
      );
    }
    if (!isCommUri(typedName)) this.usedPorts.set(name, ports[name]);
    const port = new LinkedPort(settings, { name, owner: `app ${this.app.name}`, waitsForPort: true, log });
    this.#ports.set(handle, port);
    gateway.serviceLinks.add(port.link);
    resources.defer(() => {
      this.#ports.delete(handle);
      gateway.serviceLinks.delete(port.link);
      port.close();
    });
    await port.opened;
  }

  async #listen(
    resources: DisposableStack,
    handle: number,
    source: ListenSource,
    subject: string | undefined,
    qos = 1,
  ): Promise<void> {
    const { gateway } = this.app;
    const { uplink } = gateway;
    const deliver = (event: unknown): boolean => this.app.deliver(handle, event);
    if (source === "serial") {
      return void resources.use(
        onSerialEvent(deliver, { port: subject && (this.app.ports()[subject]?.path ?? subject) }),
      );
    }
    if (typeof subject !== "string") throw new Refusal("invalid", "The first argument must be text.");
    if (source === "points") {
      const { name } = gateway.device(subject);
      resources.use(
        gateway.events.on("acquired", ({ device, points }) => device === name && deliver(readings(points))),
      );
    } else if (source === "writes") {
      const write = (point: string, value: PointValue): Promise<void> => this.#write(handle, point, value);
      resources.use(listenToWrites(gateway.publisher, gateway.device(subject), this.app.name, write));
    } else if (source === "events") {
      const { name } = gateway.device(subject);
      resources.use(gateway.events.on("published", ({ device, subtopic, payload: { sentOn, metrics } }) => {
        if (device !== name) return;
        const entries = Array.from(
          metrics,
          ({ spec: { name }, value, reason }) => reason === null ? [name, value] : [name + ERROR_SUFFIX, reason],
        );
        deliver({ subtopic, time: sentOn, metrics: Object.fromEntries(entries) });
      }));
    } else if (source === "control") {
      this.#controlTopics.set(handle, subject);
      resources.defer(() => this.#controlTopics.delete(handle));
    } else if (source === "uplink") {
      const names = UPLINK_EVENTS.filter((name) => name !== "arrived");
      const name = names.find((name) => name === subject);
      if (name === undefined) {
        throw new Refusal("invalid", `There is no event ${quote(subject)}: ${suggest(subject, names)}`);
      }
      resources.use(uplink?.events.on(name, deliver));
    } else {
      if (uplink === undefined) {
        throw new Refusal("unavailable", "There is no broker. Add an mqtt section to the configuration.");
      }
      const filter = expandTokens(subject, gateway.identity);
      resources.use(
        uplink.events.on(
          "arrived",
          ({ topic, payload, qos, retain }) =>
            filterMatches(filter, topic) && deliver({ topic, payload: new Uint8Array(payload), qos, retain }),
        ),
      );
      resources.defer(() => uplink.subscriptions.remove(subject, resources));
      await uplink.subscriptions.add(subject, validate(qosNumber, qos, "qos"), resources);
    }
  }
}

function readings(points: Iterable<Point>): Record<string, Reading> {
  return Object.fromEntries(
    Array.from(
      points,
      (
        { spec: { name, unit }, value, quality, reason, timeMs },
      ) => [name, { value, quality, reason, time: timeMs, unit }],
    ),
  );
}
