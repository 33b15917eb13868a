export interface Endpoint {
  hostname: string;
  port: number;
}

export interface SerialSettings {
  path: string;
  baud: number;
  dataBits: number;
  parity: "none" | "even" | "odd";
  stopBits: number;
  /** Whether protocols that separate frames by silence wait for it before they send. */
  interFrameSilence: boolean;
  /** Whether the adapter hands back every byte that is sent, as some RS-485 transceivers do. */
  echo?: boolean;
}

/** Where a device is reached. Devices with the same address share one link. */
export type LinkAddress =
  | { kind: "port"; name: string; serial: SerialSettings }
  | { kind: "host"; name: string; endpoint: Endpoint; transport: "tcp" | "udp" };

export function formatEndpoint({ hostname, port }: Endpoint): string {
  return `${hostname.includes(":") ? `[${hostname}]` : hostname}:${port}`;
}

export function hostAddress(endpoint: Endpoint, transport: "tcp" | "udp" = "tcp"): LinkAddress {
  return { kind: "host", name: `${formatEndpoint(endpoint)}${transport === "udp" ? "/udp" : ""}`, endpoint, transport };
}

/** Unique among links, and how logs and reasons name one. */
export function linkLabel({ kind, name }: LinkAddress): string {
  return `${kind} ${name}`;
}

export function characterTimeMs({ baud, dataBits, parity, stopBits }: SerialSettings): number {
  const startBits = 1;
  return (startBits + dataBits + (parity === "none" ? 0 : 1) + stopBits) * 1000 / baud;
}

export function isLoopback({ hostname }: Endpoint): boolean {
  return hostname === "localhost" || hostname === "::1" || /^127(\.\d+){3}$/.test(hostname);
}
