import { type Endpoint, formatEndpoint } from "../../base/endpoint.ts";
import type { SerialSettings } from "./serial_settings.ts";
import type { OpenTransport } from "./transport.ts";

/** Where a device is reached. Devices with the same address share one link. */
export type LinkAddress =
  | { kind: "port"; name: string; serial: SerialSettings }
  | { kind: "host"; name: string; endpoint: Endpoint; transport: "tcp" | "udp" }
  /** A UDP socket that is bound to a local endpoint, and talks to many peers. */
  | { kind: "socket"; name: string; endpoint: Endpoint }
  /** A network interface, such as can0. Its driver supplies the transport, which is loaded only when it is used. */
  | { kind: "interface"; name: string; loadTransport(): Promise<OpenTransport> };

export function hostAddress(endpoint: Endpoint, transport: "tcp" | "udp" = "tcp"): LinkAddress {
  return { kind: "host", name: `${formatEndpoint(endpoint)}${transport === "udp" ? "/udp" : ""}`, endpoint, transport };
}

export function socketAddress(endpoint: Endpoint): LinkAddress {
  return { kind: "socket", name: formatEndpoint(endpoint), endpoint };
}

/** Unique among links, and how logs and reasons name one. */
export function linkLabel({ kind, name }: LinkAddress): string {
  return `${kind} ${name}`;
}

/** Where a link leads, which no rename of a port changes. In a check, a port whose entry has a mistake has no place. */
export function placeOfLink(address: LinkAddress): string | undefined {
  return address.kind === "port" ? address.serial?.path : address.name;
}
