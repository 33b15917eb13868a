// The object that an app is given. Each method is a call to the gateway, which owns every port and subscription.

import { messageOf, Refusal } from "../../core/base/errors.ts";
import { RemoteCalls } from "../../core/base/remote_calls.ts";
import type { PortStatus, Signals } from "../../core/pipeline/link/port_status.ts";
import { type Chunk, Port, type SerialOptions } from "../../transports/serial/port.ts";
import type { App } from "./api.ts";
import type { HostMethods, ListenSource, PortMethod } from "./calls.ts";

type Call = RemoteCalls<HostMethods>["call"];
type Listener = (...args: never[]) => unknown;

const MAX_PENDING_CALLS = 4096;

export class GuestApp implements App {
  readonly #stopping = new AbortController();
  readonly signal: AbortSignal = this.#stopping.signal;
  readonly #call: Call;
  readonly #listeners = new Map<number, Listener>();
  readonly #farewells: (() => unknown)[] = [];
  #nextHandle = 0;

  constructor(
    readonly name: string,
    readonly settings: Record<never, never>,
    rpc: Pick<RemoteCalls<HostMethods>, "call" | "openCalls">,
  ) {
    this.#call = async (method, ...args) => {
      try {
        if (rpc.openCalls < MAX_PENDING_CALLS) return await rpc.call(method, ...args) as never;
        throw new Refusal("unavailable", `${MAX_PENDING_CALLS} calls are under way. Await some of them first.`);
      } catch (error) {
        // So that it leads to the app's own line.
        Error.captureStackTrace(error as Error);
        throw error;
      }
    };
  }

  // Fields rather than methods, so that an app can destructure them.
  readonly onDeactivate: App["onDeactivate"] = (listener) => void this.#farewells.push(listener);
  readonly listPorts: App["listPorts"] = () => this.#call("listPorts");
  readonly readPoints: App["readPoints"] = (device) => this.#call("readPoints", device);
  readonly writePoint: App["writePoint"] = (device, point, value) => this.#call("writePoint", device, point, value);
  readonly setPoints: App["setPoints"] = (device, values) => this.#call("setPoints", device, values);
  readonly runCommand: App["runCommand"] = (device, command, input) => this.#call("runCommand", device, command, input);
  readonly onWrite: App["onWrite"] = (device, listener) => this.#listen(listener, "writes", device);
  readonly loadState: App["loadState"] = () => this.#call("loadState") as Promise<never>;
  readonly saveState: App["saveState"] = async (state) => await this.#call("saveState", JSON.stringify(state ?? null));
  readonly onEvent: App["onEvent"] = (device, listener) => this.#listen(listener, "events", device);
  readonly alarms: App["alarms"] = () => this.#call("alarms");
  readonly position: App["position"] = () => this.#call("position");
  readonly isConnected: App["isConnected"] = () => this.#call("isConnected");
  readonly publish: App["publish"] = (subtopic, payload, options) =>
    this.#call("publish", subtopic, { ...payload }, options);
  readonly publishRaw: App["publishRaw"] = (topic, payload, options) =>
    this.#call("publishRaw", topic, payload, options);
  readonly onSerialEvent: App["onSerialEvent"] = (listener, options) => this.#listen(listener, "serial", options?.port);
  readonly onPoints: App["onPoints"] = (device, listener) => this.#listen(listener, "points", device);
  readonly onControl: App["onControl"] = (subtopic, listener) => this.#listen(listener, "control", subtopic);
  readonly onUplink: App["onUplink"] = (name, listener) => this.#listen(listener, "uplink", name);
  readonly subscribe: App["subscribe"] = (filter, listener, options) =>
    this.#listen(listener, "messages", filter, options?.qos);
  readonly openPort: App["openPort"] = async (name, options) => {
    const handle = this.#nextHandle++;
    await this.#call("openPort", handle, name, options);
    return new GuestPort(handle, this.#call);
  };

  async deliver(handle: number, event: unknown): Promise<void> {
    await this.#listeners.get(handle)?.(event as never);
  }

  /** A listener that throws refuses the value, and is no crash. */
  async write(handle: number, point: string, value: unknown): Promise<string | undefined> {
    try {
      await this.#listeners.get(handle)!(point as never, value as never);
    } catch (error) {
      return messageOf(error);
    }
  }

  async deactivate(): Promise<void> {
    this.#stopping.abort();
    for (const farewell of this.#farewells.toReversed()) await Promise.try(farewell).catch(console.error);
  }

  async #listen(listener: Listener, source: ListenSource, subject?: string, qos?: number): Promise<Disposable> {
    if (typeof listener !== "function") throw new TypeError("The listener is not a function.");
    const handle = this.#nextHandle++;
    this.#listeners.set(handle, listener);
    await this.#call("listen", handle, source, subject, qos).catch((error) => {
      this.#listeners.delete(handle);
      throw error;
    });
    return { [Symbol.dispose]: () => this.#listeners.delete(handle) && this.#call("release", handle) };
  }
}

class GuestPort extends Port {
  readonly #call: <Result>(method: PortMethod, argument?: unknown) => Promise<Result>;

  constructor(handle: number, call: Call) {
    super();
    this.#call = (method, argument) => call("usePort", handle, method, argument) as Promise<never>;
  }

  protected read(): Promise<Chunk | undefined> {
    return this.#call("read");
  }

  write(data: Uint8Array | string): Promise<void> {
    return this.#call("write", data);
  }

  drain(): Promise<void> {
    return this.#call("drain");
  }

  configure(changes: SerialOptions): Promise<void> {
    return this.#call("configure", changes);
  }

  status(): Promise<PortStatus> {
    return this.#call("status");
  }

  getSignals(): Promise<Signals> {
    return this.#call("getSignals");
  }

  setSignals(signals: { dtr?: boolean; rts?: boolean }): Promise<void> {
    return this.#call("setSignals", signals);
  }

  sendBreak(durationMs?: number): Promise<void> {
    return this.#call("sendBreak", durationMs);
  }

  close(): Promise<void> {
    return this.#call("close");
  }
}
