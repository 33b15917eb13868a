import * as v from "valibot";
import { formatEndpoint } from "../../base/endpoint.ts";
import { integer, name } from "../../input/fields.ts";
import type { LoadContext } from "../../input/load_context.ts";
import { section } from "../../input/structure.ts";
import { ACCESS_ENTRIES, type BrokerAccess, brokerAccess, checkAccess } from "../../pipeline/uplink/access_entry.ts";
import type { MqttEntry } from "../../pipeline/uplink/mqtt_entry.ts";
import { publicKey } from "./upgrade_entry.ts";

export interface FleetAccess extends BrokerAccess {
  clientId: string;
  keepAliveSeconds: number;
}

export interface FleetSettings {
  group: string;
  publicKey: string;
  /** Absent if a lenient check has left it out. */
  access?: FleetAccess;
}

// Pings are most of what an idle connection costs. At this period they take 2.4 MB a month over TLS.
const KEEP_ALIVE_SECONDS = 300;

export const fleetEntry = section({
  group: name(),
  publicKey: publicKey('what "sluice fleet keygen" has printed'),
  ...ACCESS_ENTRIES,
  url: v.optional(ACCESS_ENTRIES.url),
  keepAliveSeconds: v.optional(integer(1, 65535), KEEP_ALIVE_SECONDS),
}, checkAccess);

/** What the entry leaves out is taken from `mqtt`, but only for brokers that `mqtt` has too. */
export async function fleetAccess(
  own: v.InferOutput<typeof fleetEntry>,
  mqtt: MqttEntry | undefined,
  id: string,
  context: LoadContext,
): Promise<FleetAccess | undefined> {
  const url = own.url ?? mqtt?.url;
  if (url === undefined || (own.url === undefined && mqtt?.sas !== undefined)) {
    const cause = url === undefined ? "there is no mqtt section to take it from" : "Azure IoT Hub retains no messages";
    return void context.report(["url"], cause, 'add "url:" with the broker that holds the fleet');
  }
  const twins = url.map((broker) =>
    mqtt?.url.find((other) => formatEndpoint(other) === formatEndpoint(broker) && other.isSecure === broker.isSecure)
  );
  const clientId = own.clientId ?? `${id}-fleet`;
  if (clientId === (mqtt?.clientId ?? id) && twins.some(Boolean)) {
    return void context.report(
      ["clientId"],
      "mqtt has the same, so each would throw the other off",
      "change one of them",
    );
  }
  const shared = twins.includes(undefined) ? undefined : mqtt;
  const access = await brokerAccess({
    ...own,
    url,
    tls: own.tls ?? shared?.tls,
    proxy: own.proxy ?? shared?.proxy,
    version: own.version ?? shared?.version,
  }, context);
  const brokers = access.brokers.map((broker, index) => {
    const hasOwnLogin = (own.username ?? own.url?.[index].username) !== undefined;
    if (hasOwnLogin && own.url !== undefined) return broker;
    const twin = twins[index];
    const { username, password } = hasOwnLogin || twin === undefined
      ? own
      : { username: twin.username ?? mqtt!.username, password: twin.password ?? mqtt!.password };
    return { ...broker, username, password };
  });
  return { ...access, brokers, clientId, keepAliveSeconds: own.keepAliveSeconds };
}
