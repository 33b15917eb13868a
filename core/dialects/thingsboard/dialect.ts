import * as v from "valibot";
import { messageOf } from "../../base/errors.ts";
import { exactIntegers } from "../../base/exact_json.ts";
import { quote, suggest } from "../../base/text.ts";
import type { Gateway } from "../../gateway/gateway.ts";
import { isRecord } from "../../input/source.ts";
import type { Device } from "../../pipeline/devices/device.ts";
import { Metrics } from "../../pipeline/points/metrics.ts";
import { type MessagingSettings, platformNameOf } from "../../pipeline/publish/messaging.ts";
import type { Conversation, Dialect } from "../../pipeline/uplink/dialect.ts";
import type { ArrivedMessage } from "../../pipeline/uplink/events.ts";
import { Freshness } from "../../pipeline/uplink/freshness.ts";
import type { Connection } from "../../pipeline/uplink/mqtt/connection.ts";
import type { Uplink } from "../../pipeline/uplink/uplink.ts";
import { encodeMetricsJson } from "../kura/kura_json.ts";
import { acknowledgeSpecOf, RemoteWrites, valueInText, type Write } from "../remote_writes.ts";
import { DeviceSessions } from "./device_sessions.ts";

const RPC_TOPIC = "v1/gateway/rpc";
const MAX_REQUEST_BYTES = 64 * 1024;

const rpcRequest = v.object({
  device: v.string(),
  data: v.object({ id: v.number(), method: v.string(), params: v.optional(v.unknown()) }),
});

/** ThingsBoard's gateway API: it is told of each device, and may call "read" and "write" on them. */
export class ThingsboardDialect implements Dialect {
  readonly isOptional = false;
  readonly #writes = new RemoteWrites();
  #connection: Connection | undefined;

  constructor(readonly settings: MessagingSettings, readonly gateway: Gateway, readonly uplink: Uplink) {}

  converse(): Conversation {
    const { lifecycle = true, commands = true } = this.settings;
    let sessions: DeviceSessions | undefined;
    return {
      subscriptions: commands ? [[RPC_TOPIC, this.uplink.settings.cleanSession ? 1 : 0]] : [],
      begin: (connection) => {
        this.#connection = connection;
        if (lifecycle) sessions = new DeviceSessions(this.gateway, this.settings, this.#publish);
        sessions?.connectAnswering();
      },
      publishing: (_publication, messages) => sessions?.connectSendersOf(messages),
      drained(): void {
        sessions?.connectAnswering();
        sessions?.disconnectSilent();
      },
      arrived: (message) => {
        if (!commands || message.topic !== RPC_TOPIC) return;
        this.#serve(message).catch((error) => this.uplink.discard(`${RPC_TOPIC}: ${messageOf(error)}`));
      },
      announceDisconnect: () => sessions?.disconnectAll(),
      end: () => {
        this.#connection = undefined;
        sessions?.[Symbol.dispose]();
      },
    };
  }

  async #serve(message: ArrivedMessage): Promise<void> {
    if (message.payload.length > MAX_REQUEST_BYTES) throw new Error(`it is over ${MAX_REQUEST_BYTES} bytes`);
    const json = JSON.parse(new TextDecoder().decode(message.payload), exactIntegers);
    // Replies have the same topic, and an ordinary broker sends ours back.
    if (isRecord(json) && "id" in json) return;
    const request = v.safeParse(rpcRequest, json);
    if (!request.success) throw new Error("it lacks device, data.id or data.method");
    const { device, data: { id, method, params } } = request.output;
    let result: string;
    try {
      result = await this.#call(this.#deviceNamed(device), method, params, message);
    } catch (error) {
      this.uplink.discard(`${RPC_TOPIC}: ${messageOf(error)}`);
      result = JSON.stringify({ success: false, error: messageOf(error) });
    }
    this.#publish(RPC_TOPIC, `{"device":${JSON.stringify(device)},"id":${id},"data":${result}}`);
  }

  /** Takes the name that ThingsBoard knows it by. */
  #deviceNamed(name: string): Device {
    const device = this.gateway.devices.values().find((each) => platformNameOf(each.name, this.settings) === name);
    if (device !== undefined) return device;
    const known = [...this.gateway.devices.keys()].map((each) => platformNameOf(each, this.settings));
    throw new Error(`There is no device ${quote(name)}: ${suggest(name, known)}`);
  }

  /** Resolves to the result, as JSON. A widget that sends only a value gives the point's name as its method. */
  async #call(device: Device, method: string, params: unknown, message: ArrivedMessage): Promise<string> {
    const isPoint = device.points.has(method) || method === acknowledgeSpecOf(device)?.name;
    if (method === "read" && !isPoint) return encodeMetricsJson(Metrics.of([...device.points.values()]));
    const values = isPoint ? { [method]: params } : method === "write" && isRecord(params) ? params : {};
    const writes = Object.entries(values).map(([name, value]): Write => [name, (spec) => {
      if (value === null && spec.isReleasable) return null;
      if (typeof value === "object" || value === undefined) throw new Error("Give one value, such as 1.5 or true.");
      return valueInText(spec, `${value}`);
    }]);
    if (writes.length === 0) throw new Error('Call "read", "write" with an object of points, or a point by its name.');
    const failures = await this.#writes.run(
      device,
      writes,
      new Freshness(message, undefined, this.settings.maxCommandAgeMs),
    );
    if (failures.size > 0) throw new Error([...failures].map(([name, failure]) => `${name}: ${failure}`).join(" "));
    return '{"success":true}';
  }

  readonly #publish = (topic: string, payload: string): void => {
    this.#connection?.publishOnce({ topic, payload, qos: 1, retain: false });
  };
}
