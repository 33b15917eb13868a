import type { Gateway } from "../../gateway/gateway.ts";
import type { Device } from "../../pipeline/devices/device.ts";
import { type MessagingSettings, platformNameOf } from "../../pipeline/publish/messaging.ts";
import type { StoredMessage } from "../../pipeline/store/message.ts";
import { kindOfMetric, reportedMetrics } from "../reported.ts";

const [CONNECT_TOPIC, DISCONNECT_TOPIC, ATTRIBUTES_TOPIC] = ["connect", "disconnect", "attributes"].map((name) =>
  `v1/gateway/${name}`
);
// With the longest names and units, this many points stay far below ThingsBoard's limit for a packet.
const POINTS_PER_MESSAGE = 50;

/** The devices that ThingsBoard has a session for, on one connection. A device has one for as long as it answers. */
export class DeviceSessions implements Disposable {
  readonly #connected = new Set<string>();
  /** The devices whose present points ThingsBoard has been told of. */
  readonly #described = new Set<string>();
  readonly #listening: Disposable;

  constructor(
    readonly gateway: Gateway,
    readonly settings: MessagingSettings,
    readonly publish: (topic: string, payload: string) => void,
  ) {
    this.#listening = gateway.events.on("pointsChanged", ({ device }) => this.#described.delete(device));
  }

  [Symbol.dispose](): void {
    this.#listening[Symbol.dispose]();
  }

  /** Telemetry would open a session by itself, even for a device that is offline by now. */
  connectSendersOf(messages: readonly StoredMessage[]): void {
    for (const { reading } of messages) {
      const device = reading && this.gateway.devices.get(reading.origin.device);
      if (device !== undefined) this.#connect(device);
    }
  }

  connectAnswering(): void {
    for (const device of this.gateway.devices.values()) if (isAnswering(device)) this.#connect(device);
  }

  /** Must wait until their readings have been sent. */
  disconnectSilent(): void {
    for (const name of this.#connected) if (!isAnswering(this.gateway.devices.get(name))) this.#disconnect(name);
  }

  disconnectAll(): void {
    for (const name of this.#connected) this.#disconnect(name);
  }

  #connect(device: Device): void {
    const { name } = device;
    if (!this.#connected.has(name)) this.#announce(CONNECT_TOPIC, name);
    if (!this.#described.has(name)) this.#describe(device);
    this.#connected.add(name);
    this.#described.add(name);
  }

  #disconnect(name: string): void {
    this.#connected.delete(name);
    this.#announce(DISCONNECT_TOPIC, name);
  }

  #announce(topic: string, name: string): void {
    this.publish(topic, JSON.stringify({ device: platformNameOf(name, this.settings) }));
  }

  /** Gives the kind and the unit of each point that has a kind, as attributes of its device. */
  #describe(device: Device): void {
    const points = reportedMetrics(device).flatMap(([spec, point]) => {
      const kind = kindOfMetric(spec, point, device);
      return kind === undefined ? [] : [{ [`${spec.name}_kind`]: kind, [`${spec.name}_unit`]: spec.unit }];
    }).toArray();
    for (let start = 0; start < points.length; start += POINTS_PER_MESSAGE) {
      const attributes = Object.assign({}, ...points.slice(start, start + POINTS_PER_MESSAGE));
      this.publish(ATTRIBUTES_TOPIC, JSON.stringify({ [platformNameOf(device.name, this.settings)]: attributes }));
    }
  }
}

function isAnswering(device: Device | undefined): boolean {
  return device !== undefined && !device.isOffline && !device.config.isDisabled;
}
